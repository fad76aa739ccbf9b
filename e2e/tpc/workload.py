"""What TPC-H and TPC-DS have in common: generating, loading, spreading and checking."""

import functools
import re
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import duckdb
import duckdb_extensions

from harness import CACHE, Document, Postgres, Row, data_source, difference, query_engine
from harness.sources.mysql import Mysql

# Makes DuckDB divide integers and sort NULLs as PostgreSQL and Tributary do.
POSTGRES_SEMANTICS = (
    "SET integer_division = true; SET default_null_order = 'NULLS_LAST_ON_ASC_FIRST_ON_DESC'"
)


def duck(*extensions: str) -> duckdb.DuckDBPyConnection:
    """DuckDB in memory, with extensions from their Python packages."""
    connection = duckdb.connect(
        config={"extension_directory": str(CACHE / "duckdb"), "autoinstall_known_extensions": False}
    )
    connection.execute("SET enable_progress_bar = false")
    for name in extensions:
        duckdb_extensions.import_extension(name, con=connection)
        connection.load_extension(name)
    return connection


class Answer(NamedTuple):
    names: list[str]
    rows: list[Row]


class Workload(ABC):
    name: ClassVar[str]
    # By layout, the tables of the first server. The second has all the others.
    layouts: ClassVar[dict[str, list[str]]]
    # The quotient of two decimals is a decimal of fixed scale for us, and a float for DuckDB.
    tolerance: ClassVar[float]

    def __init__(self, scale: float) -> None:
        self.scale = scale
        self.label = f"{self.name}-{scale:g}"
        self._answers: dict[str, Answer] = {}

    @abstractmethod
    def _generate(self, folder: Path) -> None:
        """Writes one Parquet file for each table."""

    @abstractmethod
    def _columns(self, table: str) -> str:
        """The column definitions for PostgreSQL."""

    @abstractmethod
    def _indexing(self, table: str) -> list[str]:
        """The statements that add keys and indexes."""

    @functools.cached_property
    def parquet(self) -> Path:
        """A folder with the data, which is kept for later runs."""
        folder = CACHE / "data" / self.label
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            partial = Path(tempfile.mkdtemp(prefix="partial-", dir=folder.parent))
            self._generate(partial)
            partial.rename(folder)
        return folder

    @property
    def tables(self) -> list[str]:
        return sorted(file.stem for file in self.parquet.glob("*.parquet"))

    @functools.cached_property
    def queries(self) -> dict[int, str]:
        listed = duck(self.name).execute(f"FROM {self.name}_queries()").fetchall()
        return {number: sql.strip().rstrip(";") for number, sql in listed}

    @functools.cached_property
    def reference(self) -> duckdb.DuckDBPyConnection:
        """DuckDB over the Parquet files."""
        connection = duck()
        # At a large scale, the servers' pools need the rest of the machine's memory.
        connection.execute("SET memory_limit = '2GB'")
        for table in self.tables:
            connection.read_parquet(str(self.parquet / f"{table}.parquet")).create_view(table)
        return connection

    def load(self, database: Postgres, tables: Sequence[str]) -> None:
        """Fills the database with these tables, indexed, vacuumed and analysed."""
        with duck("postgres_scanner") as loader:
            database.execute(*(f"CREATE TABLE {t} ({self._columns(t)})" for t in tables))
            loader.execute(f"ATTACH '{database.url}' AS target (TYPE postgres)")
            for table in tables:
                file = str(self.parquet / f"{table}.parquet")
                loader.execute(f"INSERT INTO target.{table} FROM read_parquet(?)", [file])
                database.execute("SET maintenance_work_mem = '512MB'", *self._indexing(table))
        database.execute("VACUUM (FREEZE, ANALYZE)")

    def load_mysql(self, database: Mysql, tables: Sequence[str]) -> None:
        """Fills the database with these tables, indexed and analysed."""
        for table in tables:
            with tempfile.NamedTemporaryFile(suffix=".csv") as file:
                self.reference.execute(f"COPY {table} TO '{file.name}' (HEADER false)")
                database.execute(
                    f"CREATE TABLE {table} ({self._columns(table)})",
                    *self._indexing(table),
                    f"LOAD DATA LOCAL INFILE '{file.name}' INTO TABLE {table}"
                    " FIELDS TERMINATED BY ',' OPTIONALLY ENCLOSED BY '\"'",
                    f"ANALYZE TABLE {table}",
                )

    def split(self, layout: str) -> tuple[list[str], list[str]]:
        """The tables of each server. `layout` is a name, or the first's tables with commas."""
        first = self.tables if layout == "single" else self.layouts.get(layout, layout.split(","))
        if unknown := set(first) - set(self.tables):
            names = ", ".join([*self.layouts, "single"])
            raise ValueError(f"{sorted(unknown)} is neither a table nor a layout ({names})")
        return first, [table for table in self.tables if table not in first]

    def resources(self, layout: str, databases: Sequence[Postgres], **spec: Any) -> list[Document]:
        """Engines `one` and `two`, each showing its part of the tables."""
        parts = zip(("one", "two"), databases, self.split(layout), strict=True)
        return [
            document
            for name, database, tables in parts
            if tables
            for document in (
                query_engine(name, database, **spec),
                data_source(name, name, tables={"include": tables}),
            )
        ]

    def answer(self, sql: str) -> Answer:
        """DuckDB's."""
        if sql not in self._answers:
            cursor = self.reference.cursor().execute(POSTGRES_SEMANTICS).execute(sql)
            names = [column[0].lower() for column in cursor.description]
            self._answers[sql] = Answer(names, cursor.fetchall())
        return self._answers[sql]

    def mistake(self, sql: str, rows: Sequence[Row]) -> str | None:
        """How `rows` differ from DuckDB's answer. Rows that tie may stand in for each other."""
        names, expected = self.answer(sql)
        compare = functools.partial(difference, tolerance=self.tolerance)
        exact = compare(rows, expected, ordered=True)
        keys = _sort_columns(sql, names)
        if exact is None or compare(_pick(rows, keys), _pick(expected, keys), ordered=True):
            return exact
        unlimited = self.answer(re.sub(r"(?i)LIMIT \d+$", "", sql)).rows
        return compare(rows, unlimited, subset=True)


def _pick(rows: Sequence[Row], columns: Collection[int]) -> list[Row]:
    return [tuple(row[column] for column in columns) for row in rows]


def _sort_columns(sql: str, names: list[str]) -> list[int]:
    """The result's columns that the last ORDER BY starts with, up to any other expression."""
    clause = re.search(r"(?s).*order by(.*?)(limit \d+)?$", sql.lower())
    columns = []
    for key in clause[1].split(",") if clause else []:
        plain = re.fullmatch(r"\s*(?:\w+\.)?(\w+)(?:\s+(?:asc|desc|nulls|first|last))*\s*", key)
        if plain and plain[1].isdigit():
            columns.append(int(plain[1]) - 1)
        elif plain and names.count(plain[1]) == 1:
            columns.append(names.index(plain[1]))
        else:
            break
    return columns
