"""The planner's CPU time and memory for each shape of statement, and for one ten times as large."""

from argparse import Namespace

from growth.shapes import SHAPES, Statement
from growth.site import Site, capped_postgres
from harness import Lab, Postgres, difference

# CPU time is counted in ticks of 10 ms, so a small statement is run until it has used this much.
MIN_SECONDS = 0.3


def _measure(source: Postgres, statement: Statement) -> tuple[float, float] | None:
    """Seconds of CPU for one run, and the peak MB of a new planner. None if the answer is wrong."""
    with Lab() as lab:
        site, runs, seconds = Site(lab, source), 0, 0.0
        while seconds < MIN_SECONDS:
            rows, used, _ = site.run(statement.sql)
            runs, seconds = runs + 1, seconds + used
        is_wrong = difference(rows, source.rows(statement.fenced))
        return None if is_wrong else (seconds / runs, site.planner.peak_memory() / 1e6)


def run(_: Namespace) -> bool:
    """The table has eight rows, so nearly all of the time is planning."""
    print("| shape | size | ms | ms at 10 times | ratio | peak MB | at 10 times |")
    print("| --- |" + " ---: |" * 6)
    with Lab() as lab:
        source = capped_postgres(lab)
        for name, (statement, size) in SHAPES.items():
            small, large = _measure(source, statement(size)), _measure(source, statement(10 * size))
            if small is None or large is None:
                print(f"The answer for {name} was wrong.")
                return False
            times = f"{small[0] * 1e3:.1f} | {large[0] * 1e3:.1f} | {large[0] / small[0]:.1f}"
            print(f"| {name} | {size} | {times} | {small[1]:.0f} | {large[1]:.0f} |", flush=True)
    return True
