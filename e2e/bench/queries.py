"""The workload's queries, on Tributary and its peers."""

import functools
from argparse import Namespace

from bench.bed import Bed
from bench.link import Link
from bench.measure import Report, side_by_side
from bench.systems import PEERS, System, Systems
from tpc import Workload


def run(bed: Bed, options: Namespace) -> bool:
    started = Systems(bed, options)
    systems = {name: started.named(name) for name in options.systems}
    succeeded = compare(bed.workload, systems, started.link, options)
    if set(systems) - set(PEERS):
        peak = started.cluster.planner.peak_memory()
        print(f"\nThe planner's peak resident memory: {peak / 1e6:.0f} MB")
    return succeeded


def compare(
    workload: Workload,
    systems: dict[str, System],
    link: Link,
    options: Namespace,
    *,
    excuses_peers: bool = False,
) -> bool:
    report = Report("query", options.systems, options.baseline)
    for number in options.queries or workload.queries:
        sql = workload.queries[number]
        check = functools.partial(workload.mistake, sql)
        report.add(f"Q{number}", side_by_side(systems, sql, link, check, options.runs))
    report.add_summary()
    return report.succeeded(excuses_peers)
