"""A planner that serves PostgreSQL's protocol over TLS with passwords, and clients for it.

port = PostgresPort(lab, lab.manifest(shop=shop))
assert port.connect().execute("SELECT current_user").fetchall() == [("alice",)]
assert port.psql("-Atc", "SELECT 1").stdout == "1\\n"
"""

import functools
import os
import subprocess
import urllib.parse
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import psycopg
from psycopg import sql as composed
from psycopg.types.string import TextBinaryLoader, TextLoader

from harness.client import Client, Plan, QueryError
from harness.compare import Row
from harness.lab import Lab
from harness.process import LOOPBACK, free_port, scratch_folder
from harness.product import Server, tributary

# The types that reach a Flight SQL client as text.
_TEXT_TYPES = """cidr daterange inet int4range int8range json jsonb numrange timetz tsrange
    tstzrange uuid""".split()  # noqa: SIM905


def certify(folder: Path) -> list[str | Path]:
    """Writes a new `ca.pem` into a folder, with a `cert.pem` and `key.pem` for loopback.

    Returns the flags that make a planner use them.
    """
    new = ["openssl", "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec"]
    new += ["-pkeyopt", "ec_paramgen_curve:P-256"]
    authority = ["-subj", "/CN=authority", "-keyout", "ca.key", "-out", "ca.pem"]
    authority += ["-addext", "keyUsage=keyCertSign"]
    server = ["-subj", "/CN=localhost", "-keyout", "key.pem", "-out", "cert.pem"]
    server += ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    server += ["-addext", "subjectAltName=DNS:localhost,DNS:tributary-cluster,IP:127.0.0.1"]
    for arguments in (authority, server):
        subprocess.run([*new, *arguments], cwd=folder, check=True, capture_output=True)
    return ["--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"]


@functools.cache
def users_file() -> Path:
    """Alice is an analyst and Bob is not. Each one's password is their name and `-secret`."""
    path = scratch_folder("users") / "users.yaml"
    tributary("user", "add", "alice", "--users", path, "--group", "analysts", stdin="alice-secret")
    tributary("user", "add", "bob", "--users", path, stdin="bob-secret\n")
    return path


class PostgresPort:
    """A new planner. Unless `users` names another file, its users are those of `users_file`."""

    def __init__(
        self,
        lab: Lab,
        manifest: Path,
        *flags: str | Path,
        users: Path | None = None,
        tls: bool = True,
        host: str = LOOPBACK,
        workers: Iterable[Server] = (),
        env: Mapping[str, str] | None = None,
    ) -> None:
        self._lab, self.port, self.tls = lab, free_port(), tls
        folder = scratch_folder("tls")
        self.ca = folder / "ca.pem"
        own = ["--postgres-listen", f"{host}:{self.port}", "--users", str(users or users_file())]
        all_flags = [*own, *(certify(folder) if tls else []), *flags]
        self.planner = lab.planner(manifest, *all_flags, workers=workers, env=env)

    def parameters(self, user: str = "alice", **others: Any) -> dict[str, Any]:
        """libpq's parameters for a connection."""
        address = {"host": LOOPBACK, "port": self.port, "dbname": "tributary"}
        tls = {"sslmode": "verify-full", "sslrootcert": str(self.ca)} if self.tls else {}
        return {**address, "user": user, "password": f"{user}-secret", **tls, **others}

    def url(self, user: str = "alice") -> str:
        query = urllib.parse.urlencode({"sslmode": "verify-full", "sslrootcert": self.ca})
        address = f"{LOOPBACK}:{self.port}/tributary{f'?{query}' * self.tls}"
        return f"postgresql://{user}:{user}-secret@{address}"

    def connect(self, user: str = "alice", **others: Any) -> psycopg.Connection[Row]:
        """A psycopg connection, in autocommit mode unless `others` say otherwise."""
        parameters = {"autocommit": True, **self.parameters(user, **others)}
        connection: psycopg.Connection[Row] = psycopg.connect(**parameters)
        return self._lab.own(connection)

    def client(self, user: str = "alice") -> "PostgresClient":
        return PostgresClient(self.connect(user))

    def flight(self, user: str = "alice") -> Client:
        """A Flight SQL client of the same planner."""
        options = {"username": user, "password": f"{user}-secret"}
        if not self.tls:
            return self._lab.connect(self.planner, options)
        options["adbc.flight.sql.client_option.tls_root_certs"] = self.ca.read_text()
        return self._lab.own(Client(f"grpc+tls://{self.planner.address}", options))

    def psql(
        self, *arguments: str | Path, user: str = "alice", stdin: str = ""
    ) -> subprocess.CompletedProcess[str]:
        return psql(self.url(user), *arguments, stdin=stdin)


def psql(url: str, *arguments: str | Path, stdin: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        ["psql", "--no-psqlrc", url, *arguments],
        input=stdin,
        env={**os.environ, "LC_ALL": "C.UTF-8"},
        capture_output=True,
        text=True,
        timeout=120,
    )


class PostgresClient:
    """Has the methods of `Client` that return rows, so that one test can run through both."""

    def __init__(self, connection: psycopg.Connection[Row], *, is_binary: bool = False) -> None:
        self.connection, self._is_binary = connection, is_binary
        self._settings: Mapping[str, object] = {}
        # For types that the driver does not know, such as enums.
        connection.adapters.register_loader(0, TextBinaryLoader)
        for name in _TEXT_TYPES:
            connection.adapters.register_loader(name, TextLoader)

    def rows(
        self, sql: str, parameters: Sequence[object] | None = None, /, **settings: object
    ) -> list[Row]:
        """Parameters are written `?` or `$1`, as for `Client`."""
        try:
            self._choose(settings)
            with psycopg.RawCursor(self.connection) as cursor:
                cursor.execute(sql, parameters, binary=self._is_binary)
                types = {it.type_display.partition("[")[0] for it in cursor.description or []}
                # The driver would turn the binary form of these into objects.
                if self._is_binary and not types.isdisjoint(_TEXT_TYPES):
                    cursor.execute(sql, parameters, binary=False)
                return cursor.fetchall() if cursor.description is not None else []
        except psycopg.Error as error:
            raise QueryError(f"{error} (SQLSTATE {error.sqlstate})") from None

    def _choose(self, settings: Mapping[str, object]) -> None:
        if settings != self._settings:
            change = composed.SQL("SET {} = {}").format
            changes = [change(composed.Identifier(k), str(v)) for k, v in settings.items()]
            self.connection.execute(composed.SQL("; ").join([composed.SQL("RESET ALL"), *changes]))
            self._settings = settings

    def value(
        self, sql: str, parameters: Sequence[object] | None = None, /, **settings: object
    ) -> Any:
        [(value,)] = self.rows(sql, parameters, **settings)
        return value

    def explain(self, sql: str, /, **settings: object) -> Plan:
        return Plan("\n".join(line for (line,) in self.rows(f"EXPLAIN {sql}", **settings)))
