"""Runs the soak, and exits with 1 unless all went well."""

import argparse
import random
import signal
import statistics
import sys
import time
from collections import Counter
from contextlib import suppress

from harness import Lab, wait_until
from monitoring.tools import sample
from soak.clients import Load
from soak.site import Site
from tpc import Tpch

SECONDS_BETWEEN_FAULTS = 12
FEWEST_SUCCESSES = 0.95
# Of resident memory, from the second quarter of the run to the last.
MOST_GROWTH = 1.25
# Long enough for what a killed planner had staged to be swept.
SECONDS_TO_SETTLE = 150


def torment(site: Site, seconds: int, dice: random.Random) -> dict[str, list[float]]:
    """Deals out faults in shuffled rounds. Returns each survivor's resident bytes over time."""
    resident: dict[str, list[float]] = {server.name: [] for server in site.survivors}
    start, faults, pending = time.monotonic(), site.faults(dice), list[str]()
    while (elapsed := time.monotonic() - start) < seconds:
        pending = pending or dice.sample(list(faults), len(faults))
        print(f"{elapsed:4.0f} s: {pending[-1]}", flush=True)
        faults[pending.pop()]()
        for _ in range(SECONDS_BETWEEN_FAULTS):
            time.sleep(1)
            for server in site.survivors:
                metrics = server.http("/metrics")[1]
                resident[server.name].append(sample(metrics, "tributary_memory_resident_bytes"))
    return resident


def growth(name: str, resident: list[float]) -> list[str]:
    quarter = len(resident) // 4
    early, late = map(statistics.median, (resident[quarter : 2 * quarter], resident[-quarter:]))
    print(f"{name}: {early / 1e6:.0f} MB resident early, {late / 1e6:.0f} MB late")
    return [f"the memory of {name} grew"] * (late > early * MOST_GROWTH)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m soak")
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--scale", type=float, default=0.02, help="of TPC-H")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Lab() as lab:
        site = Site(lab, Tpch(options.scale))
        load = Load(site, options.clients, options.seed)
        resident = torment(site, options.seconds, random.Random(options.seed))
        problems = ["a client hangs"] * load.finish()
        with suppress(TimeoutError):
            wait_until(lambda: not site.leaks(), "everything to be let go of", SECONDS_TO_SETTLE)
        problems += [f"leaked: {leak}" for leak in site.leaks()]
        problems += [
            f"{it.name} panicked" for it in site.planners + site.workers if "panicked" in it.log()
        ]
    problems += [problem for tally in load.tallies for problem in tally.problems]
    problems += [problem for name, sizes in resident.items() for problem in growth(name, sizes)]
    right = sum(tally.right for tally in load.tallies)
    failures = sum((tally.failures for tally in load.tallies), Counter[str]())
    share = right / max(right + failures.total(), 1)
    print(f"{right} right answers ({share:.1%}), and these clean failures: {dict(failures)}")
    problems += ["too few queries succeeded"] * (share < FEWEST_SUCCESSES)
    for problem, count in Counter(problems).most_common(30):
        print(f"! {count} times: {problem[:800]}")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
