"""Two PostgreSQL servers with an ICU locale that each hold the whole application."""

import hashlib
import json
import subprocess
from collections.abc import Mapping
from pathlib import Path

from analyst import SCHEMAS, TRIM_NUMERICS, generate
from bench.bed import Servers, warmed
from harness import Document, Lab, Postgres, data_source, query_engine
from harness.contract import Printed, printed

# The schemas that each server is asked for. Most joins cross from one to the other.
LAYOUT = {"one": ["shop", "tracking"], "two": ["core", "finance", "crm"]}
_ICU = "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'"


class Databases(Servers):
    database = "app"

    def __init__(self, lab: Lab, scale: int) -> None:
        self._scale = scale
        super().__init__(lab, f"application-{scale}")
        self.engines = {name: warmed(self.start(at)) for at, name in enumerate(LAYOUT)}

    def fill(self, database: Postgres) -> None:
        with database.server.connect() as connection:
            connection.execute(f"CREATE DATABASE app {_ICU}")
            connection.execute("ALTER DATABASE app SET timezone = 'UTC'")
        database.execute(
            # The generated rows satisfy their foreign keys, and checking each one is slow.
            "SET session_replication_role = replica",
            "SET maintenance_work_mem = '512MB'",
            *generate(*SCHEMAS, scale=self._scale),
            Path(__file__).with_name("indexes.sql").read_text(),
            "VACUUM (FREEZE, ANALYZE)",
        )

    def resources(self, spec: Mapping[str, object]) -> list[Document]:
        documents = [query_engine(name, it, **spec) for name, it in self.engines.items()]
        for name, schemas in LAYOUT.items():
            documents += [data_source(it, {"name": name, "schema": it}) for it in schemas]
        return documents

    def answer(self, sql: str) -> Printed:
        """That of one PostgreSQL with the locale C.UTF-8. It is kept for later runs."""
        kept = self.folder / f"{hashlib.sha256(sql.encode()).hexdigest()}.json"
        if not kept.exists():
            with self._reference().connect() as connection:
                connection.execute("SET timezone = 'UTC'")
                answer = printed(connection, sql)
            kept.write_text(json.dumps([answer.types, answer.rows]))
        return Printed(*json.loads(kept.read_text()))

    def _reference(self) -> Postgres:
        source = self.engines["one"]
        reference = Postgres(source.server, existing="reference")
        if not (self.folder / "copied").exists():
            source.execute("DROP DATABASE IF EXISTS reference", "CREATE DATABASE reference")
            dump = [str(source.server.program("pg_dump")), source.url]
            restore = [str(source.server.program("psql")), "-qvON_ERROR_STOP=1", reference.url]
            with subprocess.Popen(dump, stdout=subprocess.PIPE) as dumping:
                subprocess.run(restore, stdin=dumping.stdout, stdout=subprocess.DEVNULL, check=True)
            if dumping.returncode:
                raise subprocess.CalledProcessError(dumping.returncode, dump)
            reference.execute(TRIM_NUMERICS, "VACUUM ANALYZE")
            (self.folder / "copied").touch()
        return reference
