"""DuckDB and SQLite files, read through their own ADBC drivers."""

import functools
import importlib.util
import platform
import shutil
from pathlib import Path
from typing import Any

import duckdb

from harness.npm import npm_package
from harness.process import scratch_folder
from harness.sources.source import Source
from harness.sources.sqlite import Sqlite


@functools.cache
def duckdb_folder() -> Path:
    """It holds libduckdb.so. The library in DuckDB's Python package loads only into Python."""
    processor = "arm64" if platform.machine() == "aarch64" else "x64"
    return npm_package(f"@duckdb/node-bindings-linux-{processor}", "1.5.6-r.1")


def wheel_folder(driver: str) -> Path:
    """It holds the library of the Python package adbc-driver-DRIVER."""
    package = importlib.util.find_spec(f"adbc_driver_{driver}")
    assert package and package.origin, f"adbc-driver-{driver} is not installed"
    return Path(package.origin).parent


def driver_environment() -> dict[str, str]:
    folders = [duckdb_folder(), *map(wheel_folder, ("sqlite", "flightsql", "postgresql"))]
    return {"TRIBUTARY_ADBC_DRIVER_DIR": ",".join(map(str, folders))}


class DuckDb(Source):
    pushes = Source.pushes | {"OVER"}

    def __init__(self) -> None:
        self.path = scratch_folder("duckdb") / "data.duckdb"

    def execute(self, *statements: str) -> None:
        with duckdb.connect(self.path, config={"autoinstall_known_extensions": False}) as database:
            for statement in statements:
                database.execute(statement)

    def spec(self, **fields: Any) -> dict[str, Any]:
        return {"adbc": {"driver": "duckdb", "uri": str(self.path), **fields}}

    def environment(self) -> dict[str, str]:
        return driver_environment()

    def close(self) -> None:
        shutil.rmtree(self.path.parent, ignore_errors=True)


class AdbcSqlite(Sqlite):
    def spec(self, **fields: Any) -> dict[str, Any]:
        return {"adbc": {"driver": "sqlite", "uri": str(self.path), **fields}}

    def environment(self) -> dict[str, str]:
        return driver_environment()
