"""The systems under test. Each runs a query to its last row, within a time limit."""

import functools
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import adbc_driver_manager
import duckdb
import psycopg
import pyarrow as pa

from bench.bed import SETTINGS, Bed
from bench.link import Link
from harness import Client, Cluster, Postgres, PostgresServer, QueryError, Row, Server
from harness.postgres_port import PostgresPort
from harness.process import LOOPBACK
from tpc import POSTGRES_SEMANTICS, duck

# Rows stay in the form in which a system gives them until the clock has stopped.
Result: TypeAlias = pa.Table | list[Row]
System = Callable[[str], Result]
FAILURES = (QueryError, adbc_driver_manager.Error, duckdb.Error, psycopg.Error)
PEERS = ("duckdb", "fdw", "postgres", "fast", "released")


def settings_of(name: str) -> dict[str, str]:
    """Tributary's settings in a system's name: `always`, or `join_method=hash+workers=2`."""
    pairs = (part.rpartition("=") for part in name.split("+"))
    return {setting or "pushdown": value for setting, _, value in pairs}


@contextmanager
def _interrupted_after(seconds: float, interrupt: Callable[[], None]) -> Iterator[None]:
    timer = threading.Timer(seconds, interrupt)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Systems:
    """Starts each system when it is first asked for, over the same warm servers and link."""

    def __init__(self, bed: Bed, options: Namespace) -> None:
        self.bed = bed
        self.options = options
        self.databases = bed.start_warm(options.layout)
        self.link = Link(options.link)
        self.link.carry(database.server.port for database in self.databases)

    def named(self, name: str) -> System:
        match name:
            case "duckdb":
                return in_duckdb(self.attached_duckdb, self.options.timeout)
            case "fdw":
                return self._direct(self._foreign_tables())
            case "postgres":
                return self._direct(self.databases[0])
            case "released":
                return through(self.released, "auto", self.options.timeout)
        return through(self.cluster.client, name, self.options.timeout)

    @functools.cached_property
    def cluster(self) -> Cluster:
        lab, options = self.bed.lab, self.options
        return lab.cluster(self.manifest(), *options.flags, workers=options.workers)

    @functools.cached_property
    def postgres_port(self) -> PostgresPort:
        """Another planner, without TLS, as the PostgreSQL servers are."""
        return PostgresPort(self.bed.lab, self.manifest(), *self.options.flags, tls=False)

    @functools.cached_property
    def released(self) -> Client:
        arguments: list[str | Path] = ["-f", self.manifest(), *self.options.flags]
        planner = self.bed.lab.own(Server("planner", arguments, program=self.options.released))
        planner.wait_ready()
        return self.bed.lab.connect(planner)

    def manifest(self) -> Path:
        bed, options = self.bed, self.options
        resources = bed.workload.resources(options.layout, self.databases, **options.engine)
        return bed.lab.manifest(*resources)

    def _parts(self) -> Iterator[tuple[str, Postgres, list[str]]]:
        return zip(
            ("one", "two"),
            self.databases,
            self.bed.workload.split(self.options.layout),
            strict=True,
        )

    @functools.cached_property
    def attached_duckdb(self) -> duckdb.DuckDBPyConnection:
        connection = self.bed.lab.own(duck("postgres_scanner"))
        connection.execute(POSTGRES_SEMANTICS)
        for name, database, tables in self._parts():
            connection.execute(f"ATTACH '{database.url}' AS {name} (TYPE postgres, READ_ONLY)")
            for table in tables:
                connection.execute(f"CREATE VIEW {table} AS FROM {name}.{table}")
        return connection

    def _foreign_tables(self) -> Postgres:
        hub = self.bed.lab.postgres(
            "CREATE EXTENSION postgres_fdw", server=self.bed.lab.own(PostgresServer(SETTINGS))
        )
        for name, database, tables in self._parts():
            if tables:
                hub.execute(
                    f"""CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
                        host '{LOOPBACK}', port '{database.server.port}', dbname '{database.name}',
                        use_remote_estimate 'true', fetch_size '10000')""",
                    f"CREATE USER MAPPING FOR CURRENT_USER SERVER {name}",
                    f"""IMPORT FOREIGN SCHEMA public LIMIT TO ({", ".join(tables)})
                        FROM SERVER {name} INTO public""",
                )
        return hub

    def _direct(self, database: Postgres) -> System:
        return direct(self.bed.lab.own(database.connect()), self.options.timeout)


def through(client: Client, name: str, timeout: int) -> System:
    """Tributary, with the settings in `name`."""
    return functools.partial(client.table, timeout=f"{timeout}s", **settings_of(name))


def in_duckdb(connection: duckdb.DuckDBPyConnection, timeout: int) -> System:
    def query(sql: str) -> pa.Table:
        with _interrupted_after(timeout, connection.interrupt):
            return connection.execute(sql).to_arrow_table()

    return query


def direct(connection: psycopg.Connection[Row], timeout: int) -> System:
    """PostgreSQL by itself, with `char(n)` read as the others read it."""
    connection.adapters.register_loader("bpchar", _Unpadded)
    connection.execute(f"SET statement_timeout = '{timeout}s'")
    return lambda sql: connection.execute(sql, prepare=False).fetchall()


class _Unpadded(psycopg.adapt.Loader):
    def load(self, data: psycopg.abc.Buffer) -> str:
        return bytes(data).decode().rstrip(" ")
