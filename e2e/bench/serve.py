"""Leaves the servers up, unshaped, with a manifest for each layout and the queries as files."""

import signal
from argparse import Namespace

from bench.bed import Bed


def run(bed: Bed, options: Namespace) -> bool:
    workload = bed.workload
    databases = bed.start_warm(options.layout)
    for layout in {*workload.layouts, "single", options.layout}:
        manifest = bed.lab.manifest(*workload.resources(layout, databases, **options.engine))
        (bed.folder / f"{layout}.yaml").write_text(manifest.read_text())
    for number, sql in workload.queries.items():
        (bed.folder / f"q{number}.sql").write_text(f"{sql}\n")
    print(*(database.url for database in databases), sep="\n")
    print(f"Manifests and queries are in {bed.folder}. Ctrl-C stops the servers.", flush=True)
    signal.pause()
    return True
