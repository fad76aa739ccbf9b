"""The sources, planners and workers of a soak, and the faults that befall them."""

import random
import signal
import time
from collections.abc import Callable

import yaml

from harness import Lab, PostgresServer, data_source, query_engine, resource
from harness.product import Server
from monitoring.tools import sample
from tpc import Tpch

FLAGS = ["--memory-limit=128Mi"]
ENVIRONMENT = {"TRIBUTARY_CLUSTER_KEY": "the key of a soak, which guards nothing"}


class Site:
    def __init__(self, lab: Lab, workload: Tpch) -> None:
        self.workload = workload
        self.databases = [lab.postgres(server=lab.own(PostgresServer())) for _ in range(2)]
        for database, tables in zip(self.databases, workload.split("paper"), strict=True):
            workload.load(database, tables)
            database.execute("CREATE SCHEMA staging")
        self._manifest = lab.manifest()
        self._write_resources(connections=16, has_copy=False)
        self._spill = lab.folder / "spill"
        self._spill.mkdir()
        env = ENVIRONMENT | {"TMPDIR": str(self._spill)}
        self.workers = [lab.worker(self._manifest, *FLAGS, env=env) for _ in range(3)]
        self.planners = [
            lab.planner(self._manifest, *FLAGS, "--planners=2", workers=self.workers, env=env)
            for _ in range(2)
        ]
        # These are never killed, so that their memory shows what a long life does to it.
        self.survivors = [self.planners[0], self.workers[0]]

    def _write_resources(self, connections: int, has_copy: bool) -> None:
        first, second = self.workload.split("paper")
        spec = {
            "limits": {"connections": connections},
            "staging": {"schema": "staging", "lifetime": "70s"},
        }
        documents = [
            query_engine("one", self.databases[0], **spec),
            query_engine("two", self.databases[1], **spec),
            resource("QueryEngine", "lake", {"files": {"path": str(self.workload.parquet)}}),
            data_source("one", "one", tables={"include": first}),
            data_source("two", "two", *["lake"] * has_copy, tables={"include": second}),
        ]
        saved = self._manifest.with_suffix(".new")
        saved.write_text(yaml.safe_dump_all(documents))
        saved.replace(self._manifest)

    def faults(self, dice: random.Random) -> dict[str, Callable[[], None]]:
        """Each has been undone when it returns."""

        def freeze(server: Server) -> None:
            server.signal(signal.SIGSTOP)
            time.sleep(dice.choice([2, 16]))
            server.signal(signal.SIGCONT)

        return {
            "kill a worker": lambda: dice.choice(self.workers[1:]).restart(),
            "freeze a worker": lambda: freeze(dice.choice(self.workers)),
            "kill a planner": self.planners[1].restart,
            "freeze a planner": lambda: freeze(dice.choice(self.planners)),
            "restart a source": lambda: dice.choice(self.databases).server.restart(),
            "change resources": lambda: self._write_resources(
                dice.randint(8, 24), dice.random() < 0.5
            ),
        }

    def leaks(self) -> list[str]:
        """What is still held, though no query runs."""
        found = [f"the file {path}" for path in self._spill.iterdir()]
        for database in self.databases:
            found += [f"a session that ran {sql[:200]}" for sql in database.busy_statements()]
            staged = database.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'staging'")
            found += [f"the table {name}" for (name,) in staged]
        for server in self.planners + self.workers:
            own = (
                ["queries_running", "engine_connections"]
                if server in self.planners
                else ["stages_running"]
            )
            metrics = server.http("/metrics")[1]
            for gauge in ("memory_reserved_bytes", "spill_files_bytes", *own):
                if held := sample(metrics, f"tributary_{gauge}"):
                    found.append(f"{gauge} of {held:g} in {server.name}")
        return found
