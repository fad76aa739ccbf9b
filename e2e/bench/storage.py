"""A selective join in one PostgreSQL on simulated slow storage, from cold and then warm."""

import functools
import subprocess
from argparse import Namespace
from collections import defaultdict
from pathlib import Path

from bench.bed import Bed
from bench.link import Link
from bench.measure import Figures, Report
from bench.systems import System, direct, through
from harness import Lab, Postgres

SQL = """SELECT c_mktsegment, count(*), sum(l_extendedprice)
    FROM customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey
    WHERE c_custkey BETWEEN 1 AND {} GROUP BY c_mktsegment"""
CUSTOMERS = (256, 1024)
WARM_RUNS = 5


def _start_slow(bed: Bed) -> Postgres:
    library = bed.lab.folder / "slow_storage.so"
    source = Path(__file__).with_name("slow_storage.c")
    subprocess.check_call(["cc", "-O2", "-Wall", "-shared", "-fPIC", "-o", library, source])
    return bed.start(0, {"shared_buffers": "256MB"}, {"LD_PRELOAD": str(library)})


def _cold(lab: Lab, bed: Bed, database: Postgres, name: str, options: Namespace) -> System:
    """A system that has run nothing yet, over a server that has just started."""
    if name == "postgres":
        database.server.restart()
        return direct(lab.own(database.connect()), options.timeout)
    spec = {"limits": {"connections": 64}, **options.engine}
    manifest = lab.manifest(*bed.workload.resources("single", [database] * 2, **spec))
    client = lab.cluster(manifest, *options.flags, workers=options.workers).client
    database.server.restart()
    return through(client, name, options.timeout)


def run(bed: Bed, options: Namespace) -> bool:
    database = _start_slow(bed)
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
