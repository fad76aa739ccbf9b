"""A join whose small side has 1,000 times as many rows as its statistics say, or as few."""

import functools
import re
from argparse import Namespace

from bench.bed import Bed
from bench.measure import Figures, Report
from bench.systems import Systems, through
from harness import Lab, resources

SQL = "SELECT count(*), sum(l_extendedprice) FROM {} JOIN lineitem ON l_orderkey = k"
WRONG_BY = 1000


def _stale(table: str, believed: int, real: int) -> list[str]:
    """A table of one size, in which `believed` rows were wanted when it was analysed."""
    return [
        f"CREATE TABLE {table}(k int, wanted int) WITH (autovacuum_enabled = false)",
        f"""INSERT INTO {table} SELECT n, (n <= {believed})::int
            FROM generate_series(1, {max(believed, real)}) n""",
        f"ALTER TABLE {table} ALTER wanted SET STATISTICS 10000",
        f"ANALYZE {table}",
        f"UPDATE {table} SET wanted = 1 - wanted WHERE k > {min(believed, real)}",
    ]


def run(bed: Bed, options: Namespace) -> bool:
    started = Systems(bed, options)
    [(highest,)] = bed.workload.answer("SELECT max(l_orderkey) FROM lineitem").rows
    many = highest * 2 // 3
    few = many // WRONG_BY
    cases = {"more": (few, many), "fewer": (many, few)}
    keys = bed.lab.postgres(*(it for name in cases for it in _stale(name, *cases[name])))
    documents = [*bed.workload.resources(options.layout, started.databases), *resources(keys=keys)]
    report, changes = Report("rows", options.systems, options.baseline), []
    for table, (_, real) in cases.items():
        sql = SQL.format(f'(SELECT k FROM keys."{table}" WHERE wanted = 1) chosen')
        truth = SQL.format(f"range(1, {real + 1}) chosen(k)")
        check = functools.partial(bed.workload.mistake, truth)
        figures = {name: Figures() for name in options.systems}
        # Each run has a new planner, since one that has seen the sizes is not surprised again.
        for name in options.systems * options.runs:
            with Lab() as lab:
                system = through(lab.serve(*documents), name, options.timeout)
                figures[name].add_run(system, sql, started.link, check)
        report.add(table, figures)
        with Lab() as lab:
            plan = lab.serve(*documents).analyze(sql).text
        changes += re.findall(r"keys: .*every row was read|Planned again.*", plan)
    print("\nWhat auto did:", *changes, sep="\n  ")
    return report.succeeded() and len(changes) == len(cases)
