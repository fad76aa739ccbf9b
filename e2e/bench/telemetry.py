"""TPC-H with traces and metrics exported, with a collector that is not there, and with neither."""

import functools
from argparse import Namespace

from bench.bed import Bed
from bench.measure import Report, side_by_side
from bench.systems import Systems, through
from harness import free_port
from harness.process import LOOPBACK
from harness.product import Server
from monitoring.tools import Collector


def run(bed: Bed, options: Namespace) -> bool:
    started, lab, workload = Systems(bed, options), bed.lab, bed.workload
    manifest = lab.manifest(*workload.resources(options.layout, started.databases))
    collector = lab.own(Collector())
    nowhere = {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{LOOPBACK}:{free_port()}"}
    settings = {"exported": collector.env, "unreachable": collector.env | nowhere, "none": None}
    planners = {
        name: lab.own(
            Server("planner", ["-f", manifest], settings[name], serves_http=name != "none")
        )
        for name in options.systems
    }
    for planner in planners.values():
        planner.wait_ready()
    systems = {
        name: through(lab.connect(it), "auto", options.timeout) for name, it in planners.items()
    }
    report = Report("query", options.systems, options.baseline)
    for number in options.queries or workload.queries:
        check = functools.partial(workload.mistake, sql := workload.queries[number])
        report.add(f"Q{number}", side_by_side(systems, sql, started.link, check, options.runs))
    report.add_summary()
    used = ", ".join(f"{name} {it.cpu_seconds():.1f} s" for name, it in planners.items())
    print(f"\nThe planners' CPU time: {used}. {len(collector.spans)} spans were received.")
    return report.succeeded()
