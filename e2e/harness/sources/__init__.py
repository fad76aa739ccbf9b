"""Databases that tests fill and Tributary reads, one file for each kind of engine.

A kind in `KINDS` runs the conformance cases that list it.
"""

from harness.sources.adbc import AdbcSqlite, DuckDb
from harness.sources.flight_sql import FlightSql
from harness.sources.mysql import Mysql
from harness.sources.postgres import Postgres, PostgresServer
from harness.sources.solr import Solr
from harness.sources.source import Source
from harness.sources.spark import Spark
from harness.sources.sqlite import Sqlite

KINDS: dict[str, type[Source]] = {
    "postgres": Postgres,
    "mysql": Mysql,
    "sqlite": Sqlite,
    "flightSql": FlightSql,
    "hive": Spark,
    "solr": Solr,
}
# The kind `adbc`, by driver. These borrow the cases of other kinds.
DRIVERS: dict[str, type[Source]] = {"duckdb": DuckDb, "adbcSqlite": AdbcSqlite}

__all__ = ["DRIVERS", "KINDS", "Postgres", "PostgresServer", "Source", "Sqlite"]
