"""A case's tables in a real PostgreSQL, which confirms its answers and exports them as Parquet."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
import pyarrow as pa
from psycopg.types.string import TextLoader

from conformance.case import Case, Check
from harness import Postgres, Row

Connection = psycopg.Connection[Row]

# The contract has text compare by bytes, and `char(n)` lose its padding.
_AS_THE_CONTRACT_READS = {r' (COLLATE|CHARACTER SET) ("[^"]+"|\w+)': "", r"\bchar\(": "varchar("}
_ARROW_TYPES = {
    "bool": pa.bool_(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float8": pa.float64(),
    "text": pa.string(),
    "varchar": pa.string(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "timestamptz": pa.timestamp("us", "UTC"),
    "int4[]": pa.list_(pa.int32()),
}


@contextmanager
def loaded(database: Postgres, case: Case) -> Iterator[Connection]:
    """A session that sees the case's tables. It leaves the database as it was."""
    others = [statement for setup in case.other.values() for statement in setup]
    statements = [
        "SET timezone = 'UTC'",
        *(case.postgres or case.setup),
        "CREATE SCHEMA other",
        "SET search_path = other, public",
        *others,
        "SET search_path = public",
    ]
    with database.connect() as connection, connection.transaction(force_rollback=True):
        for name in ("uuid", "inet", "json", "jsonb"):
            connection.adapters.register_loader(name, TextLoader)
        for statement in statements:
            for pattern, replacement in _AS_THE_CONTRACT_READS.items():
                statement = re.sub(pattern, replacement, statement)
            connection.execute(statement)
        yield connection


def disagreement(connection: Connection, check: Check) -> str | None:
    """How PostgreSQL's answer differs from what the check expects."""
    try:
        with connection.transaction():
            rows = connection.execute(check.postgres or check.sql).fetchall()
    except psycopg.Error as error:
        # Only a fault in the data counts, or a mistyped query would confirm any error.
        in_data = isinstance(error, psycopg.DataError | psycopg.errors.CardinalityViolation)
        return None if in_data and check.error else str(error)
    return check.difference(rows)


def _arrow_type(column: psycopg.Column) -> pa.DataType:
    name = re.sub(r"\(.*\)", "", column.type_display)
    if name == "numeric":
        precision, scale = column.precision or 38, 10 if column.scale is None else column.scale
        # Parquet has no negative scales.
        return pa.decimal128(precision - min(scale, 0), max(scale, 0))
    return _ARROW_TYPES[name]


def exported(connection: Connection) -> dict[str, pa.Table]:
    """The tables by name, without their intervals, which Parquet lacks."""
    tables = {}
    names = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    for (name,) in names.fetchall():
        cursor = connection.execute(f"SELECT * FROM {name}")
        rows = cursor.fetchall()
        tables[name] = pa.table(
            {
                column.name: pa.array([row[at] for row in rows], _arrow_type(column))
                for at, column in enumerate(cursor.description or [])
                if column.type_display != "interval"
            }
        )
    return tables
