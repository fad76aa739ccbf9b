"""Runs a benchmark over two PostgreSQL servers. Every answer is checked."""

import argparse
import shlex
import signal
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import yaml

from bench import (
    application,
    bulk,
    catalog,
    copies,
    csv_files,
    estimates,
    functions,
    isolation,
    kinds,
    lakes,
    materialized,
    planning,
    point,
    queries,
    scaleout,
    search,
    serve,
    sparing,
    split,
    storage,
    sweep,
    telemetry,
)
from bench.bed import Bed
from bench.link import enter_namespaces
from harness import Lab
from tpc import WORKLOADS


class Benchmark(NamedTuple):
    module: ModuleType
    link: str
    systems: str = "auto"
    bed: type[Bed] = Bed


BENCHMARKS = {
    "queries": Benchmark(queries, "1gbit", "auto,fdw,duckdb"),
    "application": Benchmark(application, "1gbit", "auto,duckdb"),
    "materialized": Benchmark(materialized, "1gbit", "copies,duckdb", materialized.FollowedBed),
    "kinds": Benchmark(kinds, "1gbit", "auto,scan"),
    "lakes": Benchmark(lakes, "none", "delta,iceberg,parquet"),
    "bulk": Benchmark(bulk, "none"),
    "csv": Benchmark(csv_files, "none"),
    "functions": Benchmark(functions, "none"),
    "catalog": Benchmark(catalog, "none"),
    "planning": Benchmark(planning, "none"),
    "point": Benchmark(point, "none"),
    "isolation": Benchmark(isolation, "none"),
    "scaleout": Benchmark(scaleout, "none"),
    "sweep": Benchmark(sweep, "1gbit", "join_method=hash,join_method=lookup,auto"),
    "storage": Benchmark(storage, "none", "auto,booster,always,postgres"),
    "estimates": Benchmark(estimates, "1gbit", "join_method=hash,join_method=lookup,auto"),
    "sparing": Benchmark(sparing, "none", "precious,auto,always,postgres"),
    "copies": Benchmark(copies, "1gbit", "engine=postgres,engine=parquet,auto"),
    "split": Benchmark(split, "1gbit", "auto,fast,engine=slow+always"),
    "search": Benchmark(search, "none"),
    "telemetry": Benchmark(telemetry, "1gbit", "exported,unreachable,none"),
    "serve": Benchmark(serve, "none"),
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="\n".join(f"{name:14}{each.module.__doc__}" for name, each in BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("benchmark", nargs="?", choices=BENCHMARKS, default="queries")
    add("--workload", choices=WORKLOADS, default="tpch", help="for `queries` and `serve`")
    add("--scale", type=float, default=1, help="the scale factor (default 1)")
    add(
        "--layout",
        default="paper",
        help="paper (the default), orders, facts, mixed, single, or the first server's tables",
    )
    add(
        "--link", help="a rate in tc's notation, or none (default: 1gbit for `queries` and `sweep`)"
    )
    add("--queries", type=lambda text: [int(n) for n in text.split(",")], help="such as 3,5,10")
    add("--names", type=lambda text: text.split(","), help="for `application`: parts of names")
    add("--store", choices=("folder", "s3"), default="folder", help="for `materialized`")
    add("--runs", type=int, default=3, help="the median of so many is shown (default 3)")
    add(
        "--systems",
        help="duckdb, fdw, postgres, released, or Tributary: a pushdown value, or"
        " NAME=VALUE+NAME=VALUE (for `queries`: auto,fdw,duckdb)",
    )
    add("--released", type=Path, help="another build's program, to run as the system `released`")
    add("--baseline", help="the system that ratios are against (default: the last)")
    add("--workers", type=int, default=0, help="how many to start (default 0)")
    add("--flags", type=shlex.split, default="", help="for Tributary: --flags='--threads 1'")
    add("--engine", type=yaml.safe_load, default="{}", help="more QueryEngine fields, as YAML")
    add("--timeout", type=int, default=60, help="seconds for one query (default 60)")
    options = parser.parse_args()
    defaults = BENCHMARKS[options.benchmark]
    options.link = options.link or defaults.link
    options.systems = (options.systems or defaults.systems).split(",")
    if options.workload != "tpch" and options.benchmark not in ("queries", "serve"):
        parser.error(f"{options.benchmark} runs on TPC-H only")
    if options.baseline not in (None, *options.systems):
        parser.error("--baseline must be one of --systems")
    if "released" in options.systems and not options.released:
        parser.error("the system `released` needs --released")
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    return options


def main() -> int:
    options = parse()
    module = BENCHMARKS[options.benchmark].module
    if module in (catalog, csv_files, functions, planning, search):
        return 0 if module.run(options) else 1
    workload = WORKLOADS[options.workload](options.scale)
    try:
        workload.split(options.layout)
    except ValueError as error:
        sys.exit(f"--layout: {error}")
    if unknown := set(options.queries or ()) - set(workload.queries):
        sys.exit(f"--queries: {workload.name} has no query {min(unknown)}")
    enter_namespaces(network=options.benchmark != "serve")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    with Lab() as lab:
        if module is application:
            return 0 if application.run(lab, options) else 1
        print(
            f"{options.benchmark}: {workload.label}, layout {options.layout}, link {options.link}"
        )
        return 0 if module.run(BENCHMARKS[options.benchmark].bed(lab, workload), options) else 1


if __name__ == "__main__":
    sys.exit(main())
