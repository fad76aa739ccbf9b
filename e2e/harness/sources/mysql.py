"""Real MariaDB servers, and databases in them. `MYSQLD` names a MySQL server to use instead."""

import functools
import itertools
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

import pymysql

from harness.compare import Row
from harness.process import LOOPBACK, Process, free_port, scratch_folder
from harness.sources.source import Source

SUPERUSER = "root"
MYSQLD = os.environ.get("MYSQLD")

_RECURSION = "cte_max_recursion_depth" if MYSQLD else "max_recursive_iterations"
_DEFAULTS = {
    "bind-address": LOOPBACK,
    "character-set-server": "utf8mb4",
    # Not UTC, so that a reader that depends on the server's zone is found out.
    "default-time-zone": "+09:00",
    "innodb-flush-log-at-trx-commit": "0",
    "max-connections": "300",
    # MySQL knows its root only as root@localhost.
    "skip-name-resolve": "off" if MYSQLD else "on",
}


def _program(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if found is None:
        raise FileNotFoundError(f"MariaDB's {name} is not installed: run `make setup`")
    return found


class MysqlServer(Process):
    """A server on loopback whose root has no password. It can be stopped and started again."""

    def __init__(self, settings: Mapping[str, object] | None = None) -> None:
        self.port = free_port()
        folder = scratch_folder("mysql")
        common = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=16M"]
        if os.geteuid() == 0:
            common.append("--user=root")
        install = ["--auth-root-authentication-method=normal", "--skip-test-db"]
        if MYSQLD:
            subprocess.run(
                [MYSQLD, *common, "--initialize-insecure"], check=True, capture_output=True
            )
            common += ["--mysqlx=off", "--local-infile", "--skip-log-bin", "--host-cache-size=0"]
        else:
            subprocess.run(
                [_program("mariadb-install-db"), *common, *install], check=True, capture_output=True
            )
        chosen = {**_DEFAULTS, "port": self.port, "socket": folder / "socket", **(settings or {})}
        flags = [f"--{name}={value}" for name, value in chosen.items()]
        super().__init__(f"mysql {self.port}", [MYSQLD or _program("mariadbd"), *common, *flags])
        self.start()

    @staticmethod
    @functools.cache
    def shared() -> "MysqlServer":
        """The one that lasts for the whole run. No test may stop or alter it."""
        return MysqlServer()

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
            init_command=f"SET {_RECURSION} = 10000000",
        )


class Mysql(Source):
    """A new database."""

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
