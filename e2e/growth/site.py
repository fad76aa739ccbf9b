"""A planner and its sources, each under a cap on memory, so that a blow-up harms nothing else."""

from pathlib import Path

from growth.shapes import SETUP
from harness import Document, Lab, Postgres, PostgresServer, Row, Source

PUSHDOWNS = ("auto", "always", "scan", "off")
MEMORY_LIMIT = 256 << 20
SOURCE_CAP = 1 << 30
# Most of this is never touched: each thread has a large stack, and the allocator reserves ahead.
PLANNER_CAP = 5 << 30


def capped_postgres(lab: Lab) -> Postgres:
    server = lab.own(PostgresServer({"statement_timeout": "60s"}))
    server.cap_memory(SOURCE_CAP)
    return lab.postgres(*SETUP, "ANALYZE", server=server)


class Site:
    """A planner over one source that has the table `t`."""

    def __init__(self, lab: Lab, source: Source, *documents: Document) -> None:
        manifest = lab.manifest(*documents, db=source)
        self.planner = lab.planner(manifest, "--memory-limit", f"{MEMORY_LIMIT >> 20}Mi")
        self.planner.cap_memory(PLANNER_CAP)
        self.client = lab.connect(self.planner, timeout="120s")
        self.client.rows("SELECT count(*) FROM t")

    def run(self, sql: str, **settings: object) -> tuple[list[Row], float, int]:
        """The rows, the planner's seconds of CPU, and the most bytes that it added meanwhile."""
        Path(f"/proc/{self.planner.pid}/clear_refs").write_text("5")
        seconds, memory = self.planner.cpu_seconds(), self.planner.peak_memory()
        rows = self.client.rows(sql, **settings)
        return rows, self.planner.cpu_seconds() - seconds, self.planner.peak_memory() - memory
