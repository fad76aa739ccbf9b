"""Small tables full of the values on which engines disagree."""

import re
from dataclasses import dataclass, field, replace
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
_EXTREME = re.compile(r"\b(\d{10,}|9999999\.99|1e-?\d+)\b")
_TABLE_IN_QUERY = re.compile(r"\b[a-z]\d(?= r\d)")
_MODERATE_SUFFIX = "_moderate"


@dataclass(frozen=True)
class Flavour:
    """What a kind of engine adds to the common tables."""

    collations: tuple[str, ...] = ("",)
    floats: tuple[str, ...] = ()
    table_options: str = ""
    # By column, where the common declaration would mean another type.
    types: dict[str, str] = field(default_factory=dict)
    has_booleans: bool = True
    has_keys: bool = True


FLAVOURS = {
    # Nearly empty pages make even these tables large enough to be split among workers.
    "postgres": Flavour(
        ("", ' COLLATE "en-x-icu"', ' COLLATE "C"'),
        ("'NaN'", "'Infinity'", "'-0'"),
        " WITH (fillfactor = 10)",
    ),
    "parquet": Flavour(
        floats=("'NaN'", "'Infinity'", "'-0'"), types={"c": "varchar(3)"}, has_keys=False
    ),
    "sqlite": Flavour(("", " COLLATE NOCASE", " COLLATE RTRIM")),
    "adbcSqlite": Flavour(("", " COLLATE NOCASE", " COLLATE RTRIM")),
    "duckdb": Flavour(
        ("", " COLLATE NOCASE", " COLLATE NOACCENT"),
        ("'NaN'::float8", "'Infinity'::float8", "'-0'::float8"),
    ),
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
    keyed: bool

    def kinds(self) -> dict[str, str]:
        """By column."""
        kinds = {name: kind for name, (kind, _, _) in COLUMNS.items()}
        return kinds if self.has_booleans else {**kinds, "o": "int"}

    def moderate(self) -> "Table":
        """A twin without the values that overflow."""
        name = self.name + _MODERATE_SUFFIX
        definition = tuple(statement.replace(self.name, name) for statement in self.definition)
        rows = tuple(map(moderated, self.rows))
        return replace(self, name=name, definition=definition, rows=rows)

    def for_oracle(self) -> "Table":
        """As the contract reads it: no collation, no padding, and MySQL's booleans as numbers."""
        types = {column: sql for column, (_, sql, _) in COLUMNS.items()} | {"c": "varchar(3)"}
        rows = self.rows
        if not self.has_booleans:
            types["o"] = "smallint"
            rows = tuple(row.replace("true", "1").replace("false", "0") for row in rows)
        types["k"] += " PRIMARY KEY" * self.keyed
        columns = ", ".join(f"{column} {sql}" for column, sql in types.items())
        return replace(self, definition=(f"CREATE TABLE {self.name}({columns})",), rows=rows)

    def insert(self) -> list[str]:
        return [f"INSERT INTO {self.name} VALUES {', '.join(self.rows)}"] if self.rows else []


def moderated(text: str) -> str:
    """A row or a query, with small numbers for extreme ones and each table's twin for the table."""
    return _TABLE_IN_QUERY.sub(rf"\g<0>{_MODERATE_SUFFIX}", _EXTREME.sub("9", text))


def values_of(column: str) -> list[str]:
    values = COLUMNS[column][2]
    return values.split("|" if "|" in values else " ")


def _table(random: Random, engine: str, kind: str, number: int, size: int) -> Table:
    flavour = FLAVOURS.get(kind, Flavour())
    name, keyed = f"{engine}{number}", number == 0 and flavour.has_keys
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
    return Table(engine, name, tuple(definition), (*rows, *duplicates), flavour.has_booleans, keyed)


def generate_tables(random: Random, engines: dict[str, str]) -> list[Table]:
    """For each engine, given by name and kind: a keyed table, two others and an empty one."""
    return [
        _table(random, engine, kind, number, size)
        for engine, kind in engines.items()
        for number, size in enumerate([random.randint(8, 14), 10, random.randint(1, 4), 0])
    ]
