"""Runs the soak, and exits with 1 unless all went well."""

import argparse
import random
import signal
import statistics
import sys
import time
from collections import Counter
from contextlib import closing, suppress

from harness import Lab, wait_until
from monitoring.tools import sample
from soak.clients import Load
from soak.rogue import Rogue
from soak.site import MEMORY_LIMIT, Site
from tpc import Tpch

SECONDS_BETWEEN_FAULTS = 12
FEWEST_SUCCESSES = 0.95
# Of resident memory, from the second quarter of the run to the last.
MOST_GROWTH = 1.25
MAX_BYTES_PAST_LIMIT = 300e6
# Long enough for what a killed planner had staged to be swept.
SECONDS_TO_SETTLE = 150


def torment(
    site: Site, rogue: Rogue, seconds: int, dice: random.Random
) -> tuple[dict[str, list[float]], int]:
    """Deals out faults in shuffled rounds. Returns each survivor's resident bytes over time, and
    the most that any process had."""
    resident: dict[str, list[float]] = {server.name: [] for server in site.survivors}
    faults, peak = site.faults(dice) | rogue.faults(dice), 0
    start, pending = time.monotonic(), list[str]()
    while (elapsed := time.monotonic() - start) < seconds:
        pending = pending or dice.sample(list(faults), len(faults))
        print(f"{elapsed:4.0f} s: {pending[-1]}", flush=True)
        faults[pending.pop()]()
        for _ in range(SECONDS_BETWEEN_FAULTS):
            time.sleep(1)
            for server in site.survivors:
                metrics = server.http("/metrics")[1]
                resident[server.name].append(sample(metrics, "tributary_memory_resident_bytes"))
        peak = max(peak, *(it.peak_memory() for it in site.servers))
    return resident, peak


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
        rogue = Rogue(site)
        resident, peak = torment(site, rogue, options.seconds, random.Random(options.seed))
        problems = ["a client hangs"] * load.finish()
        with closing(site.login("auditor")) as client:
            problems += ["the copy differs from its source"] * (
                not site.ledger.has_recovered(client)
            )
        with suppress(TimeoutError):
            wait_until(lambda: not site.leaks(), "everything to be let go of", SECONDS_TO_SETTLE)
        problems += [f"leaked: {leak}" for leak in site.leaks()]
        problems += [f"{it.name} panicked" for it in site.servers if "panicked" in it.log()]
    tallies = [*load.tallies, load.bystander, load.auditor, rogue.tally]
    problems += [problem for tally in tallies for problem in tally.problems]
    print(f"The most memory that any process had: {peak / 1e6:.0f} MB")
    problems += ["a process passed its limit"] * (peak > MEMORY_LIMIT + MAX_BYTES_PAST_LIMIT)
    print(f"{load.bystander.right} right answers for the bystander")
    print(
        f"{load.auditor.right} for the auditor, and these failures: {dict(load.auditor.failures)}"
    )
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
