"""Grants on the generated tables, and what each should leave of a table, worked out in Python."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random

from differential.tables import COLUMNS, Table
from harness import Document

# By column, a SQL literal.
Cells = dict[str, str]

# Only the policies may read it.
ALLOWED = ("CREATE TABLE allowed(n int)", "INSERT INTO allowed VALUES (1), (2), (5), (7), (NULL)")

_FILTERS: dict[str, Callable[[Cells], bool]] = {
    "k < 4": lambda row: row["k"] in ("0", "1", "2", "3"),
    "i IS NULL OR i > 0": lambda row: row["i"] == "NULL" or int(row["i"]) > 0,
    "m <= 1.99": lambda row: row["m"] != "NULL" and float(row["m"]) <= 1.99,
    "s <> 'a'": lambda row: row["s"] not in ("NULL", "'a'"),
    "upper(s) <> 'B'": lambda row: row["s"] not in ("NULL", "'b'", "'B'"),
    "k IN (SELECT n FROM p.allowed)": lambda row: row["k"] in ("1", "2", "5", "7"),
}
_MASKS: dict[str, tuple[str, Callable[[Cells], str]]] = {
    "s": ("'*'", lambda _: "'*'"),
    "i": ("k", lambda row: row["k"]),
    "m": ("CASE WHEN k = 1 THEN m END", lambda row: row["m"] if row["k"] == "1" else "NULL"),
    "d": ("DATE '2000-01-01'", lambda _: "'2000-01-01'"),
}


@dataclass(frozen=True)
class Grant:
    columns: list[str]
    row_filter: str | None
    masked: list[str]

    def spec(self, table: Table) -> Document:
        return {
            "schema": table.engine,
            "tables": [table.name],
            "columns": self.columns,
            "masks": {column: _MASKS[column][0] for column in self.masked},
            **({"rowFilter": self.row_filter} if self.row_filter else {}),
        }

    def shows(self, row: Cells) -> bool:
        return self.row_filter is None or _FILTERS[self.row_filter](row)


def generate_grants(random: Random) -> list[Grant]:
    """One on every column, since queries may name any, and sometimes a narrower one."""

    def grant(columns: list[str]) -> Grant:
        masked = [column for column in columns if column in _MASKS and random.random() < 0.3]
        return Grant(columns, random.choice([*_FILTERS, None]), masked)

    narrow = ["k", *random.sample(list(COLUMNS)[1:], 4)]
    return [grant(list(COLUMNS)), *([grant(narrow)] if random.random() < 0.4 else [])]


def visible_part(table: Table, grants: list[Grant]) -> Table:
    def cell(row: Cells, column: str) -> str:
        showing = [grant for grant in grants if grant.shows(row) and column in grant.columns]
        if any(column not in grant.masked for grant in showing):
            return row[column]
        return _MASKS[column][1](row) if showing else "NULL"

    rows = [dict(zip(COLUMNS, row[1:-1].split(","), strict=True)) for row in table.rows]
    seen = [row for row in rows if any(grant.shows(row) for grant in grants)]
    texts = (f"({','.join(cell(row, column) for column in COLUMNS)})" for row in seen)
    return replace(table, rows=tuple(texts))
