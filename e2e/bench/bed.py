"""Two PostgreSQL servers that each hold a whole workload, so that a layout is only a manifest."""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

from harness import CACHE, Lab, Postgres, PostgresServer
from harness.sources.postgres import server_folder
from tpc import Workload, duck

SETTINGS = {
    "shared_buffers": "2GB",
    "work_mem": "64MB",
    "random_page_cost": "1.1",
    "max_connections": "300",
}
SPARE_POOL_MEGABYTES = 256


_RELATIONS = """FROM pg_class c LEFT JOIN pg_index i ON i.indexrelid = c.oid
    WHERE relnamespace::regnamespace::text !~ '^(pg_|information_schema)'
    AND relkind IN ('r', 'i')"""


def _relations_of(tables: Sequence[str] | None) -> str:
    """A FROM clause for the tables and their indexes."""
    if tables is None:
        return _RELATIONS
    return (
        f"{_RELATIONS} AND coalesce(indrelid, c.oid) = ANY ('{{{','.join(tables)}}}'::regclass[])"
    )


def warmed(database: Postgres, tables: Sequence[str] | None = None) -> Postgres:
    """With these tables and their indexes in memory, or with all."""
    database.execute(f"SELECT pg_prewarm(c.oid) {_relations_of(tables)}")
    return database


class Servers(ABC):
    """The two servers' files. They are loaded once, and kept in the cache."""

    database = "postgres"

    def __init__(self, lab: Lab, label: str) -> None:
        self.lab = lab
        self.folder = CACHE / "bench" / label
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = lab.enter_context((self.folder / "lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit(f"Another benchmark is using {self.folder}: stop it first.")
        self._data = self._reachable(server_folder(self.folder / "servers"))
        if not (self.folder / "loaded").exists():
            self._load()

    @abstractmethod
    def fill(self, database: Postgres) -> None:
        """Loads the first server. The second is a copy of it."""

    def _reachable(self, folder: Path) -> Path:
        """The folder, at a path that the servers' user can follow: root's home is closed to it."""
        if os.geteuid() != 0:
            return folder
        # Outside the scratch folders, whose removal must never reach into the cache.
        mounted = Path(tempfile.mkdtemp(prefix="tributary-bed-"))
        self.lab.callback(mounted.rmdir)
        subprocess.check_call(["mount", "--bind", folder, mounted])
        self.lab.callback(subprocess.check_call, ["umount", "--lazy", str(mounted)])
        return mounted

    def _load(self) -> None:
        print(f"Loading {self.folder}", file=sys.stderr)
        for unfinished in self._data.iterdir():
            shutil.rmtree(unfinished)
        quiet = {"wal_level": "minimal", "max_wal_senders": 0, "autovacuum": "off"}
        database = self.start(0, quiet)
        self.fill(database)
        database.execute("CREATE EXTENSION pg_prewarm")
        database.server.close()
        subprocess.run(["cp", "-a", self._data / "0", self._data / "1"], check=True)
        (self.folder / "loaded").touch()

    def start(
        self,
        number: int,
        settings: Mapping[str, object] | None = None,
        env: Mapping[str, str] | None = None,
    ) -> Postgres:
        data = self._data / str(number)
        server = PostgresServer({**SETTINGS, **(settings or {})}, data=data, env=env)
        return Postgres(self.lab.own(server), existing=self.database)


class Bed(Servers):
    """The servers for TPC-H or TPC-DS."""

    suffix = ""

    def __init__(self, lab: Lab, workload: Workload) -> None:
        self.workload = workload
        super().__init__(lab, workload.label + self.suffix)

    def fill(self, database: Postgres) -> None:
        self.workload.load(database, self.workload.tables)

    def start_warm(self, layout: str) -> list[Postgres]:
        """Past scale factor 1, a server's pool is made to hold the tables that it is asked for."""
        if self.workload.scale <= 1:
            return [warmed(self.start(0)), warmed(self.start(1))]
        return [self._start_holding(*part) for part in enumerate(self.workload.split(layout))]

    def _start_holding(self, number: int, tables: Sequence[str]) -> Postgres:
        measured = self.start(number)
        [(size,)] = measured.rows(f"SELECT sum(pg_relation_size(c.oid)) {_relations_of(tables)}")
        measured.server.close()
        pool = int(size or 0) // 2**20 + SPARE_POOL_MEGABYTES
        return warmed(self.start(number, {"shared_buffers": f"{pool}MB"}), tables)

    def exported(self, database: Postgres) -> Path:
        """The tables as Parquet. A copy needs the database's types, which the generator's lack."""
        folder = self.folder / "parquet"
        if not folder.exists():
            unfinished = Path(tempfile.mkdtemp(dir=self.folder))
            with duck("postgres_scanner") as exporter:
                exporter.execute(f"ATTACH '{database.url}' AS source (TYPE postgres, READ_ONLY)")
                for table in self.workload.tables:
                    exporter.execute(f"COPY source.{table} TO '{unfinished / table}.parquet'")
            unfinished.rename(folder)
        return folder
