"""How far 2, 4 and 8 workers could speed a query up, by the CPU time of the busiest process."""

import os
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bench.bed import Bed
from bench.systems import Systems
from harness import Cluster, Lab, QueryError, Server, data_source, resource
from tpc import Workload

WORKERS = (2, 4, 8)
OVER_PARQUET, PARQUET_TARGET = (1, 3, 5, 9, 13, 18, 21), 5
KEY_JOIN, KEY_JOIN_TARGET = 9, 3
# A worker frees a query's tasks after its last row, and that is a part of its cost.
SETTLING_SECONDS = 0.2
PREFACE = """\
Every process has one thread. A bound is the CPU time of one process alone, over that of the busiest
process when there are workers, the planner included. It is not a timing: it is what workers with a
core each would gain if they never waited for each other, for the network or for a source.
"""


class Usage(NamedTuple):
    busiest: float
    total: float


class WrongAnswerError(Exception):
    pass


def _cpu_seconds(server: Server) -> float:
    """From the process's CPU clock, since /proc counts in hundredths of a second."""
    return time.clock_gettime(~server.pid << 3 | time.CLOCK_PROCESS_CPUTIME_ID)


def _pin(servers: Sequence[Server]) -> None:
    """To one CPU. Two may share a core, and the same work then takes longer while both are busy."""
    cpu = min(os.sched_getaffinity(0))
    for server in servers:
        for thread in Path(f"/proc/{server.pid}/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), {cpu})


def _usage(cluster: Cluster, workload: Workload, sql: str, options: Namespace) -> Usage:
    servers = [cluster.planner, *cluster.workers]
    before = [_cpu_seconds(it) for it in servers]
    rows = cluster.client.rows(sql, workers=len(cluster.workers), timeout=f"{options.timeout}s")
    time.sleep(SETTLING_SECONDS)
    used = [_cpu_seconds(it) - then for it, then in zip(servers, before, strict=True)]
    if mistake := workload.mistake(sql, rows):
        raise WrongAnswerError(mistake)
    return Usage(max(used), sum(used))


def _measure(
    manifest: Path, workload: Workload, numbers: Sequence[int], options: Namespace
) -> dict[int, list[Usage]]:
    """For each query: alone, and with each number of workers.

    The clusters take turns, and each keeps its best run: a busy host inflates even CPU time.
    """
    with Lab() as lab:
        flags = ["--threads", "1", *options.flags]
        clusters = [lab.cluster(manifest, *flags, workers=count) for count in (0, *WORKERS)]
        _pin([server for it in clusters for server in (it.planner, *it.workers)])

        def best(sql: str) -> list[Usage]:
            turns = [
                [_usage(it, workload, sql, options) for it in clusters] for _ in range(options.runs)
            ]
            return [min(runs) for runs in zip(*turns, strict=True)]

        return {number: best(workload.queries[number]) for number in numbers}


def _print(title: str, usages: dict[int, list[Usage]], target: int) -> None:
    most = WORKERS[-1]
    bounds = " | ".join(f"bound at {count}" for count in WORKERS)
    print(f"\n| {title} | alone, s | {bounds} | busiest at {most}, s | all at {most}, s | target |")
    print("| --- |" + " ---: |" * (len(WORKERS) + 4))
    for number, (alone, *spread) in usages.items():
        bounds = " | ".join(f"{alone.busiest / it.busiest:.1f}" for it in spread)
        busiest, total = spread[-1]
        verdict = "met" if alone.busiest / busiest >= target else "missed"
        figures = f"{alone.busiest:.3f} | {bounds} | {busiest:.3f} | {total:.3f}"
        print(f"| Q{number} | {figures} | {target}, {verdict} |", flush=True)


def over_parquet(lab: Lab, workload: Workload, options: Namespace) -> None:
    lake = resource("QueryEngine", "lake", {"files": {"path": str(workload.parquet)}})
    manifest = lab.manifest(lake, data_source("lake", "lake"))
    usages = _measure(manifest, workload, options.queries or OVER_PARQUET, options)
    _print("Parquet", usages, PARQUET_TARGET)


def run(bed: Bed, options: Namespace) -> bool:
    print(PREFACE, end="")
    try:
        over_parquet(bed.lab, bed.workload, options)
        if KEY_JOIN in (options.queries or OVER_PARQUET):
            usages = _measure(Systems(bed, options).manifest(), bed.workload, [KEY_JOIN], options)
            _print("PostgreSQL", usages, KEY_JOIN_TARGET)
    except (QueryError, WrongAnswerError) as error:
        print(f"! {error}")
        return False
    return True
