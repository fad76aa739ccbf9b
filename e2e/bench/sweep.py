"""One prepared join of two servers, from a few rows to all of them, under each join method."""

import functools
import re
import statistics
from argparse import Namespace

from adbc_driver_manager.dbapi import Cursor

from bench.bed import Bed
from bench.measure import Report, side_by_side
from bench.systems import Result, Systems, settings_of

SQL = """SELECT o_orderpriority, count(*), sum(l_extendedprice)
    FROM orders JOIN lineitem ON l_orderkey = o_orderkey
    WHERE o_custkey <= {} GROUP BY o_orderpriority"""
# Below so many seconds, one execution's share of choosing is mostly noise.
SHORT = 0.1


def _execute(cursor: Cursor, last_customer: int, sql: str) -> Result:
    return cursor.execute(sql, [last_customer]).fetch_arrow_table()


def _share_of_choosing(cursor: Cursor, last_customer: int) -> float:
    """How much of one execution, in the planner, goes into choosing its plan."""
    lines = cursor.execute(f"EXPLAIN ANALYZE {SQL.format('$1')}", [last_customer]).fetchall()
    times = dict(re.findall(r"(\w+) time: ([\d.]+)", "\n".join(line for (line,) in lines)))
    return float(times["Planning"]) / 1e3 / float(times["Actual"])


def run(bed: Bed, options: Namespace) -> bool:
    started = Systems(bed, options)
    # A cursor prepares again only when its text changes.
    cursors = {
        name: bed.lab.own(
            bed.lab.connect(started.cluster.planner, None, **settings_of(name)).connection.cursor()
        )
        for name in options.systems
    }
    [(customers,)] = bed.workload.answer("SELECT count(*) FROM customer").rows
    report = Report("customers", options.systems, options.baseline)
    worst, choosing = 0.0, {}
    for last in sorted({min(4**step, customers) for step in range(16)}):
        systems = {name: functools.partial(_execute, cursors[name], last) for name in cursors}
        check = functools.partial(bed.workload.mistake, SQL.format(last))
        row = side_by_side(systems, SQL.format("$1"), started.link, check, options.runs)
        report.add(str(last), row)
        worst = max(worst, row[options.systems[-1]].seconds / min(f.seconds for f in row.values()))
        cursor = cursors[options.systems[-1]]
        repeats = 25 if row[options.systems[-1]].seconds < SHORT else 1
        choosing[last] = statistics.median(_share_of_choosing(cursor, last) for _ in range(repeats))
    print(f"\nAt worst, {options.systems[-1]} took {worst:.2f} times as long as the best.")
    shares = ", ".join(f"{share:.2%} at {last}" for last, share in choosing.items())
    print(f"Choosing the plan took {shares}.")
    return report.succeeded()
