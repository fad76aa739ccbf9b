"""Real PostgreSQL servers, and databases in them."""

import functools
import itertools
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg

from harness.compare import Row
from harness.conda import conda_prefix
from harness.process import LOOPBACK, Process, cpu_seconds_of, free_port, scratch_folder
from harness.sources.source import Source

SUPERUSER = "postgres"
# PostgreSQL refuses to run as root.
SYSTEM_USER = "postgres" if os.geteuid() == 0 else None

_DEFAULTS = {
    "listen_addresses": LOOPBACK,
    "unix_socket_directories": "",
    "fsync": "off",
    "full_page_writes": "off",
    "synchronous_commit": "off",
    "jit": "off",
    "max_connections": "200",
}
_PRODUCT_SESSIONS = """FROM pg_stat_activity WHERE datname = current_database()
    AND backend_type = 'client backend' AND application_name <> 'harness'"""
# It polls, since a statement that shares a snapshot does not wait for locks.
_GATE = """CREATE FUNCTION pass_gate() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
    WHILE NOT pg_try_advisory_xact_lock_shared(1) LOOP PERFORM pg_sleep(0.02); END LOOP;
    RETURN true;
END $$"""


def server_folder(path: Path) -> Path:
    """Makes a folder that belongs to the user whom servers run as."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if SYSTEM_USER:
        shutil.chown(path, SYSTEM_USER)
    return path


@functools.cache
def slow_storage() -> dict[str, str]:
    """The environment of a server whose storage is simulated to take 2 ms for each seek."""
    library = scratch_folder("storage") / "slow_storage.so"
    source = Path(__file__).with_name("slow_storage.c")
    subprocess.check_call(["cc", "-O2", "-Wall", "-shared", "-fPIC", "-o", library, source])
    return {"LD_PRELOAD": str(library)}


class PostgresServer(Process):
    """A server on loopback that trusts everyone. It can be stopped and started again.

    `data` is initialised unless it holds a cluster already.
    """

    def __init__(
        self,
        settings: Mapping[str, object] | None = None,
        *,
        data: Path | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.port = free_port()
        self.data = server_folder(data or scratch_folder("postgres") / "data")
        if not (self.data / "PG_VERSION").exists():
            options = ["--auth=trust", "--no-sync", "--encoding=UTF8", "--locale=C.UTF-8"]
            subprocess.run(
                [self.program("initdb"), *options, "-U", SUPERUSER, self.data],
                user=SYSTEM_USER,
                cwd="/",
                check=True,
                stdout=subprocess.DEVNULL,
            )
        chosen = {**_DEFAULTS, "port": self.port, **(settings or {})}
        flags = [f"--{name}={value}" for name, value in chosen.items()]
        super().__init__(
            f"postgres {self.port}",
            [self.program("postgres"), "-D", self.data, *flags],
            env={**os.environ, **(env or {})},
            user=SYSTEM_USER,
            stop_signal=signal.SIGINT,
        )
        self.start()

    def program(self, name: str) -> Path:
        """One of the server's programs, which Debian keeps off the PATH."""
        debian = Path("/usr/lib/postgresql").glob(f"*/bin/{name}")
        found = max(debian, key=lambda path: float(path.parts[-3]), default=shutil.which(name))
        if found is None:
            raise FileNotFoundError(f"PostgreSQL's {name} is not installed: run `make setup`")
        return Path(found)

    @classmethod
    @functools.cache
    def shared(cls, number: int, /) -> "PostgresServer":
        """Server 0, 1, … of those that last for the whole run. No test may stop or alter one."""
        return cls()

    def standby(self, settings: Mapping[str, object]) -> "PostgresServer":
        """A new hot standby that follows this server."""
        data = server_folder(scratch_folder("standby") / "data")
        address = ["-h", LOOPBACK, "-p", str(self.port), "-U", SUPERUSER]
        options: list[str | Path] = ["-D", data, "-R", "--no-sync", "-c", "fast"]
        backup = [self.program("pg_basebackup"), *address, *options]
        subprocess.run(backup, user=SYSTEM_USER, cwd="/", check=True)
        return type(self)(settings, data=data)

    def start(self) -> None:
        super().start()
        self.wait_for(self._answers, "accepting connections")

    def cpu_seconds(self) -> float:
        """With that of its sessions, open or ended."""
        sessions = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return super().cpu_seconds() + sum(cpu_seconds_of(int(pid)) for pid in sessions)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Stops all its processes. Their sockets stay open."""
        self.signal(signal.SIGSTOP)
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        try:
            for pid in children:
                os.kill(int(pid), signal.SIGSTOP)
            yield
        finally:
            for pid in children:
                os.kill(int(pid), signal.SIGCONT)
            self.signal(signal.SIGCONT)

    def _answers(self) -> bool:
        try:
            self.connect().close()
        except psycopg.OperationalError:
            return False
        return True

    def connect(self, database: str = "postgres") -> psycopg.Connection[Row]:
        return psycopg.connect(
            host=LOOPBACK,
            port=self.port,
            user=SUPERUSER,
            dbname=database,
            application_name="harness",
            autocommit=True,
        )


class Postgres18Server(PostgresServer):
    """PostgreSQL 18, from conda-forge. A test that uses it is marked `conda`."""

    def program(self, name: str) -> Path:
        return conda_prefix("postgresql=18") / "bin" / name


class Postgres(Source):
    """A new database, or the one called `existing`."""

    pushes = Source.pushes | {"OVER"}
    _numbers = itertools.count(1)

    def __init__(self, server: PostgresServer | None = None, existing: str | None = None) -> None:
        self.server = server or PostgresServer.shared(0)
        self._user = SUPERUSER
        self.name = existing or f"test{next(self._numbers)}"
        self.url = f"postgres://{SUPERUSER}@{LOOPBACK}:{self.server.port}/{self.name}"
        if not existing:
            with self.server.connect() as connection:
                connection.execute(f"CREATE DATABASE {self.name}")

    def connect(self) -> psycopg.Connection[Row]:
        return self.server.connect(self.name)

    def execute(self, *statements: str) -> None:
        with self.connect() as connection:
            for statement in statements:
                connection.execute(statement)

    def rows(self, sql: str, parameters: Sequence[object] | None = None) -> list[Row]:
        with self.connect() as connection:
            return connection.execute(sql, parameters).fetchall()

    def busy_statements(self, connection: psycopg.Connection[Row] | None = None) -> list[str]:
        """The latest statement of each of the product's sessions here that is not idle."""
        sql = f"SELECT query {_PRODUCT_SESSIONS} AND state <> 'idle'"
        return [query for (query,) in (connection.execute(sql) if connection else self.rows(sql))]

    def blocked_sessions(self) -> int:
        """How many of the product's sessions here are waiting for a lock."""
        return len(self.rows(f"SELECT pid {_PRODUCT_SESSIONS} AND wait_event_type = 'Lock'"))

    @contextmanager
    def locked(self, table: str) -> Iterator[None]:
        """Holds up every query that reads the table, before it sends any statement here."""
        with self.connect() as connection, connection.transaction():
            connection.execute(f"LOCK TABLE {table}")
            yield

    def add_gate(self, table: str) -> None:
        """Lets `gate_closed` hold up reads of the table, by a policy for a new user of `spec`."""
        self._user = f"gated_{self.name}"
        self.execute(
            f"CREATE USER {self._user} IN ROLE pg_read_all_data",
            _GATE,
            f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY",
            f"CREATE POLICY gate ON {table} USING ((SELECT pass_gate()))",
        )

    @contextmanager
    def gate_closed(self) -> Iterator[None]:
        """Holds up the statements that read a gated table, once they are running."""
        with self.connect() as connection, connection.transaction():
            connection.execute("SELECT pg_advisory_xact_lock(1)")
            yield

    def spec(self, **fields: Any) -> dict[str, Any]:
        """Keyword arguments replace or add fields, such as `user` or `tls`."""
        address = {"host": LOOPBACK, "port": self.server.port, "database": self.name}
        return {"postgres": {**address, "user": self._user, **fields}}

    def close(self) -> None:
        if self.server.running:
            with self.server.connect() as connection:
                connection.execute(f"DROP DATABASE {self.name} WITH (FORCE)")
