"""The workload's queries, on Tributary and its peers."""

import functools
from argparse import Namespace

from bench.bed import Bed
from bench.measure import Report, side_by_side
from bench.systems import Systems


def run(bed: Bed, options: Namespace) -> bool:
    workload = bed.workload
    started = Systems(bed, options)
    systems = {name: started.named(name) for name in options.systems}
    report = Report("query", options.systems, options.baseline)
    for number in options.queries or workload.queries:
        sql = workload.queries[number]
        check = functools.partial(workload.mistake, sql)
        report.add(f"Q{number}", side_by_side(systems, sql, started.link, check, options.runs))
    report.add_summary()
    return report.succeeded()
