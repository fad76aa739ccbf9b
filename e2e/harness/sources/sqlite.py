"""A SQLite file."""

import sqlite3
from contextlib import closing
from typing import Any

from harness.process import scratch_folder
from harness.sources.source import Source


class Sqlite(Source):
    pushes = Source.pushes | {"OVER"}

    def __init__(self) -> None:
        self.path = scratch_folder("sqlite") / "data.sqlite"
        self.path.touch()

    def execute(self, *statements: str) -> None:
        with closing(sqlite3.connect(self.path, isolation_level=None)) as connection:
            connection.execute("PRAGMA synchronous = OFF")
            for statement in statements:
                connection.execute(statement)

    def spec(self) -> dict[str, Any]:
        return {"sqlite": {"path": str(self.path)}}

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
