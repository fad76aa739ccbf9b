"""A selective join in one PostgreSQL on simulated slow storage, from cold and then warm."""

import functools
from argparse import Namespace
from collections import defaultdict

from bench.bed import Bed
from bench.link import Link
from bench.measure import Figures, Report
from bench.systems import System, direct, through
from harness import Lab, Postgres
from harness.sources.postgres import slow_storage

SQL = """SELECT c_mktsegment, count(*), sum(l_extendedprice)
    FROM customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey
    WHERE c_custkey BETWEEN 1 AND {} GROUP BY c_mktsegment"""
CUSTOMERS = (256, 1024)
WARM_RUNS = 5


def _cold(lab: Lab, bed: Bed, database: Postgres, name: str, options: Namespace) -> System:
    """A system that has run nothing yet, over a server that has just started."""
    if name == "postgres":
        database.server.restart()
        return direct(lab.own(database.connect()), options.timeout)
    spec = {"limits": {"connections": 64}, **options.engine}
    if name == "booster":
        # The statement is sent whole, and left as it is.
        name, spec = "always", {**spec, "booster": True}
    manifest = lab.manifest(*bed.workload.resources("single", [database] * 2, **spec))
    client = lab.cluster(manifest, *options.flags, workers=options.workers).client
    database.server.restart()
    return through(client, name, options.timeout)


def run(bed: Bed, options: Namespace) -> bool:
    database = bed.start(0, {"shared_buffers": "256MB"}, slow_storage())
    link = Link(options.link)
    link.carry([database.server.port])
    report = Report("customers", options.systems, options.baseline)
    for customers in CUSTOMERS:
        sql = SQL.format(customers)
        check = functools.partial(bed.workload.mistake, sql)
        cold: dict[str, Figures] = defaultdict(Figures)
        warm: dict[str, Figures] = defaultdict(Figures)
        for name in options.systems * options.runs:
            with Lab() as lab:
                system = _cold(lab, bed, database, name, options)
                for figures in (cold[name], *[warm[name]] * WARM_RUNS):
                    figures.add_run(system, sql, link, check)
        report.add(f"{customers} cold", cold)
        report.add(f"{customers} warm", warm)
    return report.succeeded()
