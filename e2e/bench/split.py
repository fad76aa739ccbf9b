"""A fast engine that cannot hold a large join, and a slow one that can: PostgreSQL and Spark."""

import functools
from argparse import Namespace

from bench.bed import Bed, warmed
from bench.link import Link
from bench.measure import Report, side_by_side
from bench.systems import direct, through
from harness import data_source, query_engine
from harness.sources import spark

# Like Impala in the paper, it joins by hashing and has no room to spill.
CRAMPED = {"work_mem": "4MB", "temp_file_limit": "1MB", "enable_mergejoin": "off"}
MEMORY = "8Mi"
SQL = """SELECT o_orderpriority, count(*), sum(l_quantity)
    FROM orders JOIN lineitem ON l_orderkey = o_orderkey
    WHERE l_shipmode = 'AIR' AND {} GROUP BY 1 ORDER BY 1"""
QUERIES = {"large": SQL.format("o_orderstatus = 'F'"), "small": SQL.format("o_custkey < 20")}


def run(bed: Bed, options: Namespace) -> bool:
    lab, link, fast = bed.lab, Link(options.link), warmed(bed.start(0, CRAMPED))
    spark.at_full_speed()
    slow = lab.source("hive")
    for table in ("orders", "lineitem"):
        file = bed.exported(fast) / f"{table}.parquet"
        slow.execute(f"CREATE TABLE {table} USING parquet LOCATION '{file}'")
        slow.execute(f"ANALYZE TABLE {table} COMPUTE STATISTICS")
    link.carry([fast.server.port, spark.thrift_port()])
    source = data_source("tpch", "fast", "slow", tables={"include": ["orders", "lineitem"]})
    fast_engine = query_engine("fast", fast, limits={"memory": MEMORY})
    client = lab.serve(fast_engine, query_engine("slow", slow), source)
    alone = direct(lab.own(fast.connect()), options.timeout)
    systems = {
        name: alone if name == "postgres" else through(client, name, options.timeout)
        for name in options.systems
    }
    report = Report("join", options.systems, options.baseline)
    for label, sql in QUERIES.items():
        check = functools.partial(bed.workload.mistake, sql)
        # Spark's first runs are spent compiling, and show the planner how slow it is.
        side_by_side(systems, sql, link, check, 2)
        report.add(label, side_by_side(systems, sql, link, check, options.runs))
    for label, sql in QUERIES.items():
        print(f"\nThe {label} join:\n{client.explain(sql)}")
    return report.succeeded()
