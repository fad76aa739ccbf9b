"""How each kind of tool logs in to a server that speaks PostgreSQL's protocol."""

from dataclasses import dataclass
from pathlib import Path

import psycopg

from harness import Row


@dataclass(frozen=True)
class Target:
    port: int
    database: str
    user: str
    password: str
    # With it, a tool uses TLS and checks the server's certificate.
    authority: Path | None = None

    @property
    def _tls(self) -> str:
        return f"sslmode=verify-full&sslrootcert={self.authority}" if self.authority else ""

    @property
    def url(self) -> str:
        login = f"{self.user}:{self.password}"
        return f"postgresql://{login}@localhost:{self.port}/{self.database}?{self._tls}"

    @property
    def jdbc(self) -> str:
        return f"jdbc:postgresql://localhost:{self.port}/{self.database}?{self._tls}"

    @property
    def odbc(self) -> str:
        tls = (
            f"SSLmode=verify-full;Pqopt={{sslrootcert={self.authority}}}" if self.authority else ""
        )
        server = f"Server=localhost;Port={self.port};Database={self.database}"
        return f"Driver={{PostgreSQL Unicode}};{server};Uid={self.user};Pwd={self.password};{tls}"

    @property
    def login(self) -> dict[str, str]:
        """For Flight SQL."""
        return {"username": self.user, "password": self.password}

    def connect(self) -> psycopg.Connection[Row]:
        return psycopg.connect(self.url, autocommit=True)

    def rows(self, sql: str) -> list[Row]:
        with self.connect() as connection:
            return connection.execute(sql).fetchall()
