"""The sources, planners and workers of a soak, and the faults that befall them."""

import random
import signal
import time
from collections.abc import Callable

import yaml

from harness import Client, Lab, PostgresServer, data_source, query_engine, resource, tributary
from harness.product import Server
from monitoring.tools import sample
from soak.ledger import Ledger
from tpc import Tpch

MEMORY_LIMIT = 128 << 20
FLAGS = [f"--memory-limit={MEMORY_LIMIT}"]
TIMEOUT = 60
STEADY_ROWS = 300_000
ENVIRONMENT = {"TRIBUTARY_CLUSTER_KEY": "the key of a soak, which guards nothing"}


class Site:
    def __init__(self, lab: Lab, workload: Tpch) -> None:
        self.workload = workload
        self.databases = [lab.postgres(server=lab.own(PostgresServer())) for _ in range(2)]
        for database, tables in zip(self.databases, workload.split("paper"), strict=True):
            workload.load(database, tables)
            database.execute("CREATE SCHEMA staging")
        # No fault befalls this source, so no query that reads it alone may fail.
        self.healthy = lab.postgres(
            "CREATE TABLE steady AS SELECT n, repeat('x', 200) AS pad"
            f" FROM generate_series(1, {STEADY_ROWS}) n",
            "CREATE UNIQUE INDEX ON steady(n)",
            "ANALYZE",
        )
        self.ledger = Ledger(lab)
        users = lab.folder / "users.yaml"
        for user in ("analyst", "auditor", "bystander", "rogue"):
            tributary("user", "add", user, "--users", users, stdin=f"{user}-secret")
        self._manifest = lab.manifest()
        self._write_resources(connections=16, has_copy=False)
        self._spill = lab.folder / "spill"
        self._spill.mkdir()
        env = ENVIRONMENT | {"TMPDIR": str(self._spill)}
        self.workers = [lab.worker(self._manifest, *FLAGS, env=env) for _ in range(3)]
        flags = [*FLAGS, "--planners=2", f"--users={users}"]
        self.planners = [
            lab.planner(self._manifest, *flags, workers=self.workers, env=env) for _ in range(2)
        ]
        self.replicator = lab.replicator(self._manifest, *FLAGS, env=env)
        self.servers = [*self.planners, *self.workers, self.replicator]
        # These are never killed, so that their memory shows what a long life does to it.
        self.survivors = [self.planners[0], self.workers[0]]

    def login(self, user: str, planner: Server | None = None) -> Client:
        """By default at the planner that is never killed."""
        options = {"username": user, "password": f"{user}-secret"}
        return Client((planner or self.planners[0]).url, options, timeout=f"{TIMEOUT}s")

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
            query_engine("three", self.healthy),
            data_source("three", "three"),
            data_source("one", "one", tables={"include": first}),
            data_source("two", "two", *["lake"] * has_copy, tables={"include": second}),
            *self.ledger.documents,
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

        def reload() -> None:
            for database, table in ((self.databases[1], "customer"), (self.healthy, "steady")):
                with database.connect() as connection, connection.transaction():
                    connection.execute(f"CREATE TEMP TABLE saved AS TABLE {table}")
                    connection.execute(f"TRUNCATE {table}")
                    time.sleep(1)
                    connection.execute(f"INSERT INTO {table} TABLE saved")

        return {
            "reload tables": reload,
            "kill a worker": lambda: dice.choice(self.workers[1:]).restart(),
            "freeze a worker": lambda: freeze(dice.choice(self.workers)),
            "kill a planner": self.planners[1].restart,
            "freeze a planner": lambda: freeze(dice.choice(self.planners)),
            "restart a source": lambda: dice.choice(self.databases).server.restart(),
            "change resources": lambda: self._write_resources(
                dice.randint(8, 24), dice.random() < 0.5
            ),
            **self.ledger.faults(self.replicator),
        }

    def leaks(self) -> list[str]:
        """What is still held, though no query runs."""
        found = [f"the file {path}" for path in self._spill.iterdir()]
        for database in [*self.databases, self.healthy]:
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
