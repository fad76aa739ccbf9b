"""A fast engine that cannot hold a large join, and Spark, which can."""

import functools
from argparse import Namespace

from bench.bed import Bed, warmed
from bench.link import Link
from bench.measure import Report, side_by_side
from bench.systems import System, direct, through
from harness import Document, data_source, query_engine, resource
from harness.sources import spark

# Like Impala in the paper, each fast engine joins by hashing and has no room to spill.
CRAMPED_POSTGRES = {"work_mem": "4MB", "temp_file_limit": "1MB", "enable_mergejoin": "off"}
CRAMPED_TRIBUTARY = ["--memory-limit=32Mi", "--spill-limit=1Mi"]
TABLES = ["orders", "lineitem"]
SQL = """SELECT o_orderpriority, count(*), sum(l_quantity)
    FROM orders JOIN lineitem ON l_orderkey = o_orderkey
    WHERE l_shipmode = 'AIR' AND {} GROUP BY 1 ORDER BY 1"""
QUERIES = {"large": SQL.format("o_orderstatus = 'F'"), "small": SQL.format("o_custkey < 20")}


def run(bed: Bed, options: Namespace) -> bool:
    lab, link = bed.lab, Link(options.link)
    postgres = warmed(bed.start(0, CRAMPED_POSTGRES))
    folder = bed.exported(postgres)
    files = resource("QueryEngine", "lake", {"files": {"path": str(folder)}})
    far = lab.planner(lab.manifest(files, data_source("lake", "lake")), *CRAMPED_TRIBUTARY)
    spark.at_full_speed()
    slow = lab.source("hive")
    for table in TABLES:
        slow.execute(f"CREATE TABLE {table} USING parquet LOCATION '{folder / table}.parquet'")
        slow.execute(f"ANALYZE TABLE {table} COMPUTE STATISTICS")
    link.carry([postgres.server.port, int(far.url.rpartition(":")[2]), spark.thrift_port()])

    flight_sql = {"flightSql": {"url": far.url}, "limits": {"memory": "32Mi"}}
    fast: dict[str, tuple[Document, System]] = {
        "PostgreSQL": (
            query_engine("fast", postgres, limits={"memory": "8Mi"}),
            direct(lab.own(postgres.connect()), options.timeout),
        ),
        "Flight SQL": (
            resource("QueryEngine", "fast", flight_sql),
            through(lab.connect(far), "auto", options.timeout),
        ),
    }
    source = data_source("tpch", "fast", "slow", tables={"include": TABLES})
    report, plans = Report("join", options.systems, options.baseline), []
    for kind, (engine, alone) in fast.items():
        client = lab.serve(engine, query_engine("slow", slow), source)
        systems = {
            name: alone if name == "fast" else through(client, name, options.timeout)
            for name in options.systems
        }
        for size, sql in QUERIES.items():
            check = functools.partial(bed.workload.mistake, sql)
            # Spark's first runs are spent compiling, and show the planner how slow it is.
            side_by_side(systems, sql, link, check, 2)
            report.add(f"{kind}, {size}", side_by_side(systems, sql, link, check, options.runs))
            plans.append(f"\n{kind}, the {size} join:\n{client.explain(sql)}")
    print(*plans, sep="\n")
    return report.succeeded()
