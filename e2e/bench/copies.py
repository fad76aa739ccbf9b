"""TPC-H in both PostgreSQL and Parquet, with no costs given: `auto` beside each forced engine."""

import functools
import sys
from argparse import Namespace

from bench.bed import Bed
from bench.measure import Report, side_by_side
from bench.systems import Systems, through
from harness import data_source, query_engine, resource

LOOKUP = "SELECT o_orderkey, o_totalprice FROM orders WHERE o_custkey = 4243 ORDER BY o_orderkey"
# A lookup is so short that more runs are needed to see through the noise.
LOOKUP_RUNS = 10


def run(bed: Bed, options: Namespace) -> bool:
    started, lab, workload = Systems(bed, options), bed.lab, bed.workload
    postgres = started.databases[0]
    manifest = lab.manifest(
        query_engine("postgres", postgres),
        resource("QueryEngine", "parquet", {"files": {"path": str(bed.exported(postgres))}}),
        data_source("tpch", "postgres", "parquet"),
    )
    queries = {f"Q{number}": workload.queries[number] for number in options.queries or (1, 18)}
    report = Report("query", options.systems, options.baseline)
    # A planner each, so that `auto` learns nothing from the others.
    clients = {name: lab.connect(lab.planner(manifest)) for name in options.systems}
    systems = {name: through(client, name, options.timeout) for name, client in clients.items()}
    if (
        "Scan parquet"
        not in lab.connect(lab.planner(manifest)).explain(LOOKUP, engine="parquet").text
    ):
        sys.exit("The Parquet copy is not used.")
    for label, sql in (queries | {"lookup": LOOKUP}).items():
        check = functools.partial(workload.mistake, sql)
        runs = options.runs * (LOOKUP_RUNS if sql == LOOKUP else 1)
        report.add(f"{label} first", side_by_side(systems, sql, started.link, check, 1))
        report.add(f"{label} later", side_by_side(systems, sql, started.link, check, runs))
    return report.succeeded()
