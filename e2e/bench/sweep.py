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
# Below so many seconds, one execution's time for choosing is mostly noise.
SHORT = 0.1


def _execute(cursor: Cursor, last_customer: int, sql: str) -> Result:
    return cursor.execute(sql, [last_customer]).fetch_arrow_table()


def _seconds_of_choosing(cursor: Cursor, last_customer: int) -> float:
    """What the planner takes to choose a plan and to write the value into its statements."""
    lines = cursor.execute(f"EXPLAIN ANALYZE {SQL.format('$1')}", [last_customer]).fetchall()
    [milliseconds] = re.findall(r"Planning time: ([\d.]+)", "\n".join(line for (line,) in lines))
    return float(milliseconds) / 1e3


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
    worst, choosing = 0.0, []
    for last in sorted({min(4**step, customers) for step in range(16)}):
        systems = {name: functools.partial(_execute, cursors[name], last) for name in cursors}
        check = functools.partial(bed.workload.mistake, SQL.format(last))
        row = side_by_side(systems, SQL.format("$1"), started.link, check, options.runs)
        report.add(str(last), row)
        seconds, cursor = row[options.systems[-1]].seconds, cursors[options.systems[-1]]
        worst = max(worst, seconds / min(figures.seconds for figures in row.values()))
        repeats = range(25 if seconds < SHORT else 1)
        chosen_in = statistics.median(_seconds_of_choosing(cursor, last) for _ in repeats)
        choosing.append(f"{chosen_in * 1e3:.2f} ms ({chosen_in / seconds:.2%}) at {last}")
    print(f"\nAt worst, {options.systems[-1]} took {worst:.2f} times as long as the best.")
    print(f"Choosing the plan took {', '.join(choosing)}.")
    return report.succeeded()
