"""TPC-H from Materializations that are proved current: loading, querying, and following changes."""

import itertools
import random
import statistics
import threading
import time
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from bench.bed import Bed
from bench.queries import compare
from bench.systems import Systems, through
from harness import Client, Document, Lab, Postgres, Server, materialization, wait_until
from lakes.servers import SeaweedFs

TRANSACTIONS_A_SECOND = 200
SECONDS_OF_FLOOD = 10
LAG_SAMPLES = 50
LOAD_TIMEOUT = 3600
# New versions of rows with the same values, so that every answer can still be checked.
TOUCH = {
    "orders": "UPDATE orders SET o_comment = o_comment WHERE o_orderkey BETWEEN {} AND {}",
    "lineitem": "UPDATE lineitem SET l_comment = l_comment WHERE l_orderkey BETWEEN {} AND {}",
}


class FollowedBed(Bed):
    """Kept apart, since changes would leave dead rows in the tables of the other benchmarks."""

    suffix = "-followed"

    def fill(self, database: Postgres) -> None:
        super().fill(database)
        database.execute("CREATE PUBLICATION tributary FOR TABLES IN SCHEMA public")

    def start(
        self,
        number: int,
        settings: Mapping[str, object] | None = None,
        env: Mapping[str, str] | None = None,
    ) -> Postgres:
        logical = {"wal_level": "logical", "synchronous_commit": "on"}
        database = super().start(number, {**logical, **(settings or {})}, env)
        database.execute("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots")
        return database


class Changes:
    """Transactions on `orders` and `lineitem`, each in the server that is asked for it."""

    def __init__(self, bed: Bed, databases: Sequence[Postgres], layout: str) -> None:
        parts = zip(("one", "two"), databases, bed.workload.split(layout), strict=True)
        self.holders = {
            table: (f"{name}-copy", database)
            for name, database, tables in parts
            for table in TOUCH
            if table in tables
        }
        # Of each 32 keys the first 8 are used.
        self._groups = int(bed.workload.scale * 6_000_000) // 32

    @contextmanager
    def running(self, rate: float, orders: int = 1) -> Iterator[list[int]]:
        """Each transaction takes this many orders. Gives the number of rows of each so far."""
        stop, counts = threading.Event(), list[int]()

        def change(table: str) -> None:
            dice, start = random.Random(table), time.monotonic()
            with self.holders[table][1].connect() as connection:
                for done in itertools.count():
                    if stop.wait(start + done * len(TOUCH) / rate - time.monotonic()):
                        return
                    first = dice.randrange(self._groups) * 32 + 1
                    sql = TOUCH[table].format(first, first + (orders - 1) * 4)
                    counts.append(connection.execute(sql).rowcount)

        threads = [threading.Thread(target=change, args=[table]) for table in TOUCH]
        for thread in threads:
            thread.start()
        try:
            yield counts
        finally:
            stop.set()
            for thread in threads:
                thread.join()

    def seconds_to_catch_up(self, client: Client, tables: Sequence[str] = tuple(TOUCH)) -> float:
        start = time.monotonic()
        for table in tables:
            client.rows(f"SELECT 1 FROM {table} LIMIT 1", engine=self.holders[table][0])
        return time.monotonic() - start


def _store(lab: Lab, kind: str) -> tuple[object, list[Document]]:
    if kind == "folder":
        return lab.folder / "store", []
    return lab.own(SeaweedFs()).store("copies")


def _seconds_of_bulk_read(client: Client, tables: Sequence[str]) -> float:
    start = time.monotonic()
    for table in tables:
        with client.stream(f"SELECT * FROM {table}") as reader:
            for _ in reader:
                pass
    return time.monotonic() - start


def _print_peak(replicator: Server) -> None:
    print(f"The replicator's peak resident memory so far: {replicator.peak_memory() / 1e6:.0f} MB")


def run(bed: Bed, options: Namespace) -> bool:
    started, lab, workload = Systems(bed, options), bed.lab, bed.workload
    store, secrets = _store(lab, options.store)
    sources = workload.resources(options.layout, started.databases, **options.engine)
    names = [it["metadata"]["name"] for it in sources if it["kind"] == "DataSource"]
    copies = [materialization(f"{name}-copy", store, source=name) for name in names]
    manifest = lab.manifest(*sources, *copies, *secrets)
    client = lab.connect(lab.planner(manifest, *options.flags), result_cache="off")

    bulk = _seconds_of_bulk_read(started.cluster.client, workload.tables)
    start, replicator = time.monotonic(), lab.replicator(manifest)
    ready = "SELECT count(*) FROM system.materializations WHERE state = 'ready'"
    wait_until(lambda: client.value(ready) == len(workload.tables), "the load", LOAD_TIMEOUT)
    load = time.monotonic() - start
    print(f"The first load took {load:.1f} s, {load / bulk:.2f} times a bulk read of every table.")
    _print_peak(replicator)

    systems = {
        name: through(client, "auto", options.timeout) if name == "copies" else started.named(name)
        for name in options.systems
    }
    print("\nWhile nothing changes")
    succeeded = compare(workload, systems, started.link, options)

    changes = Changes(bed, started.databases, options.layout)
    print(f"\nDuring {TRANSACTIONS_A_SECOND} transactions a second")
    with changes.running(TRANSACTIONS_A_SECOND):
        # DuckDB's connections share no snapshot, so it may count a row twice or not at all.
        succeeded &= compare(workload, systems, started.link, options, excuses_peers=True)
        lags = []
        for _ in range(LAG_SAMPLES):
            time.sleep(0.1)
            lags.append(changes.seconds_to_catch_up(client, ["lineitem"]) * 1000)
    median, most = statistics.median(lags), max(lags)
    print(f"\nThe copy has every earlier commit after {median:.0f} ms, and at most {most:.0f} ms.")
    _print_peak(replicator)

    for orders in (1, 1000):
        with changes.running(float("inf"), orders) as counts:
            time.sleep(SECONDS_OF_FLOOD)
        behind = changes.seconds_to_catch_up(client)
        seconds = SECONDS_OF_FLOOD + behind
        print(
            f"As fast as two clients can: {len(counts) / seconds:,.0f} transactions and"
            f" {sum(counts) / seconds:,.0f} rows a second, and {behind:.2f} s behind at the end."
        )
        _print_peak(replicator)
    return succeeded
