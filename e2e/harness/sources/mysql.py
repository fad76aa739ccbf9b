"""Real MariaDB and MySQL servers, and databases in them."""

import functools
import itertools
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import pymysql

from harness import debian
from harness.compare import Row
from harness.conda import conda_prefix
from harness.process import LOOPBACK, Process, free_port, scratch_folder
from harness.sources.source import Source

SUPERUSER = "root"

_DEFAULTS = {
    "bind-address": LOOPBACK,
    "character-set-server": "utf8mb4",
    # Not UTC, so that a reader that depends on the server's zone is found out.
    "default-time-zone": "+09:00",
    "innodb-flush-log-at-trx-commit": "0",
    "max-connections": "300",
}


def _program(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if found is None:
        raise FileNotFoundError(f"MariaDB's {name} is not installed: run `make setup`")
    return found


class MysqlServer(Process):
    """Debian's MariaDB on loopback, whose root has no password. It can be started again."""

    is_mariadb: ClassVar[bool] = True

    def __init__(self, settings: Mapping[str, object] | None = None) -> None:
        self.port = free_port()
        folder = scratch_folder("mysql")
        common = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=16M"]
        if os.geteuid() == 0:
            common.append("--user=root")
        subprocess.run(self._installer(common), check=True, capture_output=True)
        chosen = {**_DEFAULTS, "port": self.port, "socket": folder / "socket", **(settings or {})}
        flags = [f"--{name}={value}" for name, value in chosen.items()]
        super().__init__(f"mysql {self.port}", [*self._server(common), *flags])
        self.start()

    def _installer(self, flags: list[str]) -> list[str | Path]:
        own = ["--auth-root-authentication-method=normal", "--skip-test-db"]
        return [_program("mariadb-install-db"), *flags, *own]

    def _server(self, flags: list[str]) -> list[str | Path]:
        return [_program("mariadbd"), *flags, "--skip-name-resolve"]

    @classmethod
    @functools.cache
    def shared(cls) -> "MysqlServer":
        """The one that lasts for the whole run. No test may stop or alter it."""
        return cls()

    def start(self) -> None:
        super().start()
        self.wait_for(lambda: "ready for connections" in self.log() and self._answers(), "a login")

    def _answers(self) -> bool:
        try:
            self.connect().close()
        except pymysql.OperationalError:
            return False
        return True

    def connect(self, database: str | None = None) -> "pymysql.Connection[pymysql.cursors.Cursor]":
        recursion = "max_recursive_iterations" if self.is_mariadb else "cte_max_recursion_depth"
        return pymysql.connect(
            host=LOOPBACK,
            port=self.port,
            user=SUPERUSER,
            database=database,
            autocommit=True,
            local_infile=True,
            ssl_disabled=True,
            # Portable SQL then means here what it does elsewhere.
            sql_mode="ANSI_QUOTES,NO_BACKSLASH_ESCAPES,PIPES_AS_CONCAT,STRICT_ALL_TABLES",
            # MySQL tells the driver that autocommit is on, even where its default is off.
            init_command=f"SET autocommit = 1, {recursion} = 10000000",
        )


class Mariadb11Server(MysqlServer):
    """MariaDB 11.8, from Debian 13. A test that uses it is marked `slow`."""

    def _server(self, flags: list[str]) -> list[str | Path]:
        root = debian.unpacked("trixie", "mariadb-server-core", "mariadb-server")
        own = ["--skip-name-resolve", f"--plugin-dir={root / 'usr/lib/mysql/plugin'}"]
        return [*debian.command(root, "usr/sbin/mariadbd"), *flags, *own]


class Mysql8Server(MysqlServer):
    """MySQL 8.4, from conda-forge. A test that uses it is marked `conda`."""

    is_mariadb = False

    def _installer(self, flags: list[str]) -> list[str | Path]:
        return [*self._server(flags), "--initialize-insecure"]

    def _server(self, flags: list[str]) -> list[str | Path]:
        own = ["--mysqlx=off", "--local-infile", "--skip-log-bin", "--host-cache-size=0"]
        # Like MariaDB, it then offers TLS only if it is given a certificate.
        own.append("--auto-generate-certs=off")
        return [conda_prefix("mysql-server=8.4") / "bin/mysqld", *flags, *own]


class Mysql(Source):
    """A new database."""

    pushes = Source.pushes | {"OVER"}
    _numbers = itertools.count(1)

    def __init__(self, server: MysqlServer | None = None) -> None:
        self.server = server or MysqlServer.shared()
        self.name = f"test{next(self._numbers)}"
        self.url = f"mysql://{SUPERUSER}@{LOOPBACK}:{self.server.port}/{self.name}"
        with self.server.connect() as connection:
            connection.cursor().execute(f"CREATE DATABASE {self.name}")

    def execute(self, *statements: str) -> None:
        with self.server.connect(self.name) as connection:
            for statement in statements:
                connection.cursor().execute(statement)

    def rows(self, sql: str, parameters: Sequence[object] | None = None) -> list[Row]:
        with self.server.connect(self.name) as connection, connection.cursor() as cursor:
            cursor.execute(sql, parameters)
            return list(cursor.fetchall())

    def busy_statements(self) -> list[str]:
        """The product's statements that are running here."""
        sessions = self.rows(
            "SELECT info FROM information_schema.processlist"
            " WHERE db = database() AND info LIKE '/* tributary %'"
        )
        return [statement for (statement,) in sessions]

    def spec(self, **fields: Any) -> dict[str, Any]:
        """Keyword arguments replace or add fields, such as `user` or `tls`."""
        address = {"host": LOOPBACK, "port": self.server.port, "database": self.name}
        return {"mysql": {**address, "user": SUPERUSER, **fields}}

    def close(self) -> None:
        if self.server.running:
            self.execute(f"DROP DATABASE {self.name}")
