"""A lookup by primary key through a prepared statement, beside going straight to PostgreSQL."""

import random
import statistics
import time
from argparse import Namespace

from bench import postgres_port
from bench.bed import Bed
from bench.systems import Systems
from harness import Client, assert_rows, rows_of

SQL = "SELECT c_name, c_acctbal FROM customer WHERE c_custkey = {}"
LOOKUPS_PER_RUN = 300


def run(bed: Bed, options: Namespace) -> bool:
    started = Systems(bed, options)
    postgres = bed.lab.own(started.databases[0].connect())
    # A cursor prepares again only when its text changes.
    cursor = bed.lab.own(started.cluster.client.connection.cursor())
    [(customers,)] = bed.workload.answer("SELECT count(*) FROM customer").rows
    ours, theirs = [], []
    cpu_before = time.process_time()
    for key in random.Random(0).choices(range(1, customers + 1), k=LOOKUPS_PER_RUN * options.runs):
        start = time.perf_counter()
        table = cursor.execute(SQL.format("$1"), [key]).fetch_arrow_table()
        middle = time.perf_counter()
        expected = postgres.execute(SQL.format("%s"), [key], prepare=True).fetchall()
        theirs.append(time.perf_counter() - middle)
        ours.append(middle - start)
        assert_rows(rows_of(table), expected)
    client = (time.process_time() - cpu_before) / len(ours) * 1e3
    through, straight = (statistics.median(times) * 1e3 for times in (ours, theirs))
    print(
        f"Median of {len(ours)} lookups: {through:.2f} ms through Flight SQL,"
        f" {straight:.2f} ms straight to PostgreSQL, {through - straight:.2f} ms added."
        f" The client itself took {client:.2f} ms of CPU for each pair."
    )
    print(
        f"With the key in its text, planning one takes {_planning(started.cluster.client):.3f} ms."
    )
    cursor.close()
    return postgres_port.run(started, SQL, int(customers))


def _planning(client: Client) -> float:
    """The median, in milliseconds, of the planner's own figure."""
    for key in range(1, LOOKUPS_PER_RUN):
        client.table(SQL.format(key))
    recent = "SELECT planning_seconds FROM system.queries ORDER BY started DESC LIMIT 99 OFFSET 1"
    return float(statistics.median(client.table(recent).column(0).to_pylist())) * 1e3
