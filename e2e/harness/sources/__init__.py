"""Databases that tests fill and Tributary reads, one file for each kind of engine.

A kind in `KINDS` runs the conformance cases that list it.
"""

from collections.abc import Callable

from harness.sources.mysql import Mysql
from harness.sources.postgres import Postgres, PostgresServer
from harness.sources.source import Source
from harness.sources.sqlite import Sqlite

KINDS: dict[str, Callable[[], Source]] = {
    "postgres": Postgres,
    "mysql": Mysql,
    "sqlite": Sqlite,
}

__all__ = ["KINDS", "Postgres", "PostgresServer", "Source", "Sqlite"]
