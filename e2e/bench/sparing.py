"""The CPU time that a large join with a sort takes from its source, if that is precious or not."""

import statistics
from argparse import Namespace

from bench.bed import Bed
from bench.measure import Figures
from bench.systems import System, Systems, through

SQL = """SELECT o_orderkey, l_linenumber, o_totalprice FROM orders
    JOIN lineitem ON l_orderkey = o_orderkey
    ORDER BY o_totalprice DESC, o_orderkey, l_linenumber OFFSET {} LIMIT 1000"""


def _system(started: Systems, name: str) -> System:
    lab, options = started.bed.lab, started.options
    if name == "postgres":
        return started.named(name)
    limits = {"preciousCpu": name == "precious"}
    documents = started.bed.workload.resources("single", started.databases, limits=limits)
    cluster = lab.cluster(lab.manifest(*documents), *options.flags, workers=options.workers)
    return through(cluster.client, "auto" if name == "precious" else name, options.timeout)


def run(bed: Bed, options: Namespace) -> bool:
    started = Systems(bed, options)
    server = started.databases[0].server
    [(rows,)] = bed.workload.answer("SELECT count(*) FROM lineitem").rows
    sql = SQL.format(rows // 2)
    print("| system | s | the source's CPU, s | MB |\n| --- | ---: | ---: | ---: |")
    for name in options.systems:
        system, figures, used = _system(started, name), Figures(), []
        for _ in range(options.runs):
            before = server.cpu_seconds()
            figures.add_run(system, sql, started.link, lambda it: bed.workload.mistake(sql, it))
            used.append(server.cpu_seconds() - before)
        if figures.fault:
            print(f"! {name}: {figures.fault}")
            return False
        cpu = statistics.median(used)
        print(f"| {name} | {figures.seconds:.2f} | {cpu:.2f} | {figures.megabytes:.0f} |")
    return True
