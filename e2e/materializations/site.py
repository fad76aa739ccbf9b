"""A database that is followed as `copy`, with its replicator and a planner."""

import functools
import json
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from harness import (
    Client,
    Document,
    Lab,
    PostgresServer,
    Process,
    Row,
    assert_rows,
    data_source,
    materialization,
    resource,
    wait_until,
)
from harness.process import scratch_folder
from harness.sources.postgres import SUPERUSER

LOGICAL = {"wal_level": "logical", "synchronous_commit": "on", "max_prepared_transactions": 4}
PUBLISH = "CREATE PUBLICATION tributary FOR TABLES IN SCHEMA public"
# Enough rows that a scan of the copy is cheaper than one of the source.
LARGE = (
    "CREATE TABLE t(id int PRIMARY KEY, n int, note text)",
    "INSERT INTO t SELECT i, i % 100, md5(i::text) FROM generate_series(1, 300000) i",
    "ANALYZE t",
)
TOTAL = "SELECT count(*), sum(id), sum(n), max(note) FROM t"


@functools.cache
def logical_server() -> PostgresServer:
    """Shared, so no test may stop it."""
    return PostgresServer(LOGICAL)


class Site:
    def __init__(
        self,
        lab: Lab,
        *statements: str,
        server: PostgresServer | None = None,
        publication: str = PUBLISH,
        store: Path | Document | None = None,
        documents: Sequence[Document] = (),
        user: str = SUPERUSER,
        workers: int = 0,
        **spec: Any,
    ) -> None:
        """Further keyword arguments are fields of the Materialization."""
        self.lab, self.folder = lab, lab.folder / "store"
        self.database = lab.postgres(*statements, publication, server=server or logical_server())
        lab.callback(self._wait_until_unfollowed)
        self.sources = [
            resource("QueryEngine", "db", self.database.spec(user=user)),
            data_source("db", "db"),
        ]
        self.copy = materialization("copy", store or self.folder, source="db", **spec)
        self.manifest = lab.manifest(*self.sources, self.copy, *documents)
        self.replicator = lab.replicator(self.manifest)
        cluster = lab.cluster(self.manifest, workers=workers)
        self.planner = cluster.planner
        self.client: Client = lab.connect(self.planner, result_cache="off")

    def rewrite(self, *documents: Document) -> None:
        saved = self.manifest.with_suffix(".new")
        saved.write_text(yaml.safe_dump_all(documents))
        saved.replace(self.manifest)

    def states(self, name: str = "copy") -> dict[str, tuple[str, str | None]]:
        sql = f"SELECT table_name, state, fault FROM system.materializations WHERE name = '{name}'"
        return {table: (state, fault) for table, state, fault in self.client.rows(sql)}

    def wait_for(self, table: str, state: str = "ready", name: str = "copy") -> str | None:
        """Returns the table's fault."""

        def found() -> tuple[str, str | None] | None:
            return it if (it := self.states(name).get(table)) and it[0] == state else None

        return wait_until(found, f"{table} to be {state}")[1]

    def copied(self, sql: str, **settings: object) -> list[Row]:
        return self.client.rows(sql, engine="copy", **settings)

    def assert_same(self, *queries: str, **settings: object) -> None:
        """The copy is asked first, so that it has no time to catch up unseen."""
        answers = [self.copied(sql, **settings) for sql in queries]
        for sql, answer in zip(queries, answers, strict=True):
            assert_rows(answer, self.database.rows(sql))

    def reads_copy(self, sql: str, **settings: object) -> bool:
        return "Scan copy:" in self.client.explain(sql, **settings).text

    def slots(self, column: str = "slot_name") -> list[Any]:
        sql = f"SELECT {column} FROM pg_replication_slots WHERE database = current_database()"
        return [value for (value,) in self.database.rows(sql)]

    def files(self, pattern: str = "*") -> set[Path]:
        return {path for path in self.folder.rglob(pattern) if not path.is_dir()}

    def latest_manifest(self) -> Any:
        return json.loads(max(self.folder.glob("copy/_versions/*.json")).read_text())["content"]

    def stop_replicator(self) -> None:
        self.replicator.signal(signal.SIGTERM)
        assert self.replicator.wait() == 0

    def _wait_until_unfollowed(self) -> None:
        """A database with an active slot cannot be dropped."""
        if self.database.server.running:
            wait_until(lambda: not any(self.slots("active")), "the slot to be let go of")


class SmallDisk(Process):
    """A file system in memory, in a mount namespace of its own. Others reach it at `path`."""

    def __init__(self, megabytes: int) -> None:
        folder = scratch_folder("disk")
        script = f"mount -t tmpfs -o size={megabytes}m disk $0 && touch $0/up && exec sleep inf"
        super().__init__("disk", ["unshare", "-rm", "sh", "-c", script, folder])
        self.path = Path(f"/proc/{self.pid}/root{folder}")
        self.wait_for((self.path / "up").exists, "being mounted")

    def fill(self) -> Path:
        """Returns the file that takes the room."""
        ballast = self.path / "ballast"
        with ballast.open("ab", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(4096))
            except OSError:
                return ballast
