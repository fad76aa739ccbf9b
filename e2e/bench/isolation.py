"""A light user's lookups, alone and beside another user's scans, idle cursors and busy queries."""

import random
import statistics
import threading
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from bench.bed import Bed
from harness import Client, QueryError, Server, assert_rows, rows_of, tributary, wait_until

SCANS, IDLE_CURSORS, BUSY_QUERIES = 20, 8, 8
SCAN = "SELECT * FROM lineitem"
BUSY = "SELECT count(*) FROM generate_series(1, 20000000) n WHERE md5(n::text) < '1'"
LOOKUP = "SELECT l_quantity FROM lineitem WHERE l_orderkey = {} AND l_linenumber = 1"
SECONDS_PER_RUN = 20
PAUSE_BETWEEN_LOOKUPS = 0.02


def run(bed: Bed, options: Namespace) -> bool:
    lab, databases = bed.lab, bed.start_warm(options.layout)
    users = lab.folder / "users.yaml"
    for user in ("light", "heavy"):
        tributary("user", "add", user, "--users", users, stdin=f"{user}-secret")
    manifest = lab.manifest(*bed.workload.resources(options.layout, databases, **options.engine))
    workers = [lab.worker(manifest, *options.flags) for _ in range(options.workers)]
    planner = lab.planner(manifest, "--users", users, *options.flags, workers=workers)
    some = "SELECT l_orderkey, l_quantity FROM lineitem WHERE l_linenumber = 1 LIMIT 10000"
    expected, light = bed.workload.answer(some).rows, lab.own(_login(planner, "light"))
    cursor, dice = light.connection.cursor(), random.Random(0)

    def look_up(seconds: float) -> list[float]:
        times, deadline = [], time.monotonic() + seconds
        while time.monotonic() < deadline:
            (key, quantity), start = dice.choice(expected), time.perf_counter()
            table = cursor.execute(LOOKUP.format("$1"), [key]).fetch_arrow_table()
            times.append(time.perf_counter() - start)
            assert_rows(rows_of(table), [(quantity,)])
            time.sleep(PAUSE_BETWEEN_LOOKUPS)
        return times

    _report("alone", look_up(SECONDS_PER_RUN / 4))
    load = HeavyUser(planner)
    with ThreadPoolExecutor(IDLE_CURSORS + SCANS + BUSY_QUERIES) as threads:
        running = [threads.submit(load.repeat, load.idle) for _ in range(IDLE_CURSORS)]
        try:
            # Otherwise they would be queued behind the scans for most of the run.
            wait_until(lambda: load.tally["idle cursors"] == IDLE_CURSORS, "the cursors", 300)
            jobs = [load.scan] * SCANS + [load.busy] * BUSY_QUERIES
            running += [threads.submit(load.repeat, job) for job in jobs]
            _report("beside the heavy user", look_up(SECONDS_PER_RUN * options.runs))
        finally:
            load.stop.set()
            print(f"The planner's peak resident memory: {planner.peak_memory() / 1e6:.0f} MB")
            print(f"The heavy user's progress: {dict(load.tally)}")
            cursor.close()
            planner.stop()
        for each in running:
            each.result()
    return not load.tally["failures"]


class HeavyUser:
    def __init__(self, planner: Server) -> None:
        self.stop, self.tally = threading.Event(), Counter[str]()
        self._planner = planner

    def repeat(self, job: Callable[[Client], None]) -> None:
        try:
            with closing(_login(self._planner, "heavy")) as client:
                while not self.stop.is_set():
                    job(client)
        except QueryError as error:
            if not self.stop.is_set():
                self.tally["failures"] += 1
                print(f"! {error}")

    def scan(self, client: Client) -> None:
        with client.stream(SCAN) as reader:
            for batch in reader:
                self.tally["rows scanned"] += batch.num_rows

    def idle(self, client: Client) -> None:
        with client.stream(SCAN) as reader:
            reader.read_next_batch()
            self.tally["idle cursors"] += 1
            self.stop.wait()

    def busy(self, client: Client) -> None:
        client.table(BUSY)
        self.tally["busy queries"] += 1


def _login(planner: Server, user: str) -> Client:
    return Client(planner.url, {"username": user, "password": f"{user}-secret"})


def _report(label: str, times: list[float]) -> None:
    cuts = [cut * 1e3 for cut in statistics.quantiles(times, n=100)]
    print(
        f"{len(times)} lookups {label}: {cuts[49]:.1f} ms at the median,"
        f" {cuts[98]:.1f} ms at the 99th percentile, {max(times) * 1e3:.1f} ms at most"
    )
