"""Small tables full of the values on which engines disagree."""

from dataclasses import dataclass, field
from random import Random

# By name: the kind of value for the query generator, the declared type, and values to draw from.
COLUMNS = {
    "k": ("int", "int", "0 1 1 2 2 3 4 5"),
    "i": ("int", "int", "0 1 2 3 -1 -7 7 100 2147483647 -2147483648"),
    "b": ("int", "bigint", "0 1 2 -3 9007199254740993 9223372036854775807 -9223372036854775808"),
    "m": ("decimal", "decimal(9,2)", "0 1 2 0.1 0.2 2.5 -2.5 1.99 -0.01 9999999.99"),
    "f": ("float", "double precision", "0 1 2 0.1 0.5 2.5 -2.5 1e15 1e300 -1e-300"),
    "s": ("text", "varchar(9)", "'a'|'A'|'a '|'B'|'b'|''|' '|'ab'|'é'|'É'|'ß'|'%'|'a\\b'|'o''k'"),
    "c": ("text", "char(3)", "'a'|'A'|'B'|''|'ab'|'1'|'_'|' a'"),
    "d": ("date", "date", "'2032-01-31'|'2032-02-29'|'2027-01-03'|'1969-12-31'|'1900-03-01'"),
    "ts": (
        "timestamp",
        "timestamp",
        "'2032-01-31 00:00:00'|'2032-02-29 23:59:59.5'|'1969-12-31 23:59:59.999999'",
    ),
    "o": ("bool", "boolean", "true false"),
}


@dataclass(frozen=True)
class Flavour:
    """What a kind of engine adds to the common tables."""

    collations: tuple[str, ...] = ("",)
    floats: tuple[str, ...] = ()
    table_options: str = ""
    # By column, where the common declaration would mean another type.
    types: dict[str, str] = field(default_factory=dict)
    has_booleans: bool = True


FLAVOURS = {
    # Nearly empty pages make even these tables large enough to be split among workers.
    "postgres": Flavour(
        ("", ' COLLATE "en-x-icu"', ' COLLATE "C"'),
        ("'NaN'", "'Infinity'", "'-0'"),
        " WITH (fillfactor = 10)",
    ),
    "sqlite": Flavour(("", " COLLATE NOCASE", " COLLATE RTRIM")),
    "mysql": Flavour(
        ("", " COLLATE utf8mb4_bin", " COLLATE utf8mb4_unicode_ci", " CHARACTER SET latin1"),
        types={"ts": "datetime(6)"},
        has_booleans=False,
    ),
}


@dataclass(frozen=True)
class Table:
    engine: str
    name: str
    definition: tuple[str, ...]
    rows: tuple[str, ...]
    has_booleans: bool

    def column(self, alias: str, name: str) -> str:
        """An expression for the column that has its kind."""
        is_number = COLUMNS[name][0] == "bool" and not self.has_booleans
        return f"({alias}.{name} <> 0)" if is_number else f"{alias}.{name}"

    def insert(self) -> list[str]:
        return [f"INSERT INTO {self.name} VALUES {', '.join(self.rows)}"] if self.rows else []


def values_of(column: str) -> list[str]:
    values = COLUMNS[column][2]
    return values.split("|" if "|" in values else " ")


def _table(random: Random, engine: str, kind: str, number: int, size: int) -> Table:
    flavour = FLAVOURS.get(kind, Flavour())
    name, keyed = f"{engine}{number}", number == 0
    suffixes = {"s": random.choice(flavour.collations), "k": " NOT NULL PRIMARY KEY" * keyed}
    types = {column: sql for column, (_, sql, _) in COLUMNS.items()} | flavour.types
    columns = ", ".join(f"{c} {sql}{suffixes.get(c, '')}" for c, sql in types.items())
    definition = [f"CREATE TABLE {name}({columns}){flavour.table_options}"]
    if kind in FLAVOURS:
        definition.append(f"CREATE INDEX {name}_index ON {name}({random.choice('kimsc')})")

    def value(column: str, position: int) -> str:
        if column == "k" and keyed:
            return str(position)
        choices = [*values_of(column), *(flavour.floats if column == "f" else ())]
        return "NULL" if random.random() < 0.15 else random.choice(choices)

    rows = [f"({','.join(value(column, at) for column in COLUMNS)})" for at in range(size)]
    duplicates = [] if keyed else rows[:2]
    return Table(engine, name, tuple(definition), (*rows, *duplicates), flavour.has_booleans)


def generate_tables(random: Random, engines: dict[str, str]) -> list[Table]:
    """For each engine, given by name and kind: a keyed table, two others and an empty one."""
    return [
        _table(random, engine, kind, number, size)
        for engine, kind in engines.items()
        for number, size in enumerate([random.randint(8, 14), 10, random.randint(1, 4), 0])
    ]
