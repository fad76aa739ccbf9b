"""TPC-H over Delta Lake and Iceberg beside plain Parquet; pruning by keys; planning many files."""

import ctypes
import os
import re
import statistics
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random

from bench import queries
from bench.bed import Bed
from bench.link import Link
from bench.systems import through
from harness import Lab
from harness.files import files_source
from lakes.bulk import adopt, sorted_files
from lakes.writers import FORMATS

# These are for scale factor 1, and shrink with a smaller one.
SORTED_FILES, MANY_FILES = 1000, 10_000
ROWS_IN_A_FILE, JOINED_FILES, KEYS_IN_A_FILE = 1000, 10, 20
_IN_OPEN = 0x20


def run(bed: Bed, options: Namespace) -> bool:
    lab, share = bed.lab, min(bed.workload.scale, 1)
    is_right = _tpch(bed, options)
    print()
    is_right &= _selective_join(lab, max(int(SORTED_FILES * share), JOINED_FILES))
    return _planning(lab, max(int(MANY_FILES * share), 1), options.runs) and is_right


def _tpch(bed: Bed, options: Namespace) -> bool:
    """All three read copies of the same files, so only the formats differ."""
    lab, systems = bed.lab, {}
    for name in options.systems:
        folder = lab.folder / name if name in FORMATS else bed.workload.parquet
        for file in bed.workload.parquet.glob("*.parquet") if name in FORMATS else ():
            adopt(name, folder / file.stem, [file])
        manifest = lab.manifest(*files_source("tpch", folder))
        client = lab.cluster(manifest, *options.flags, workers=options.workers).client
        systems[name] = through(client, "auto", options.timeout)
    return queries.compare(bed.workload, systems, Link(options.link), options)


@contextmanager
def _opened_in(folder: Path) -> Iterator[set[bytes]]:
    """Gives the names of the data files that any process has opened, once the block has ended."""
    libc, names = ctypes.CDLL(None), set[bytes]()
    with os.fdopen(libc.inotify_init1(os.O_NONBLOCK), "rb") as events:
        if libc.inotify_add_watch(events.fileno(), bytes(folder), _IN_OPEN) < 0:
            raise OSError(f"{folder} cannot be watched")
        yield names
        names.update(re.findall(rb"\d+\.parquet", events.read() or b""))


def _selective_join(lab: Lab, count: int) -> bool:
    files, random = sorted_files(lab.folder / "sorted", count, ROWS_IN_A_FILE), Random(0)
    keys = [
        file * ROWS_IN_A_FILE + row
        for file in random.sample(range(count), JOINED_FILES)
        for row in random.sample(range(ROWS_IN_A_FILE), KEYS_IN_A_FILE)
    ]
    shop = lab.postgres(f"CREATE TABLE wanted AS SELECT unnest(ARRAY{keys}) AS id", "ANALYZE")
    is_right = True
    for kind in FORMATS:
        table = lab.folder / f"sorted-{kind}" / "t"
        adopt(kind, table, files)
        client = lab.serve(*files_source("lake", table.parent), shop=shop)
        with _opened_in(next(table.rglob(files[0].name)).parent) as opened:
            total = client.value("SELECT sum(v) FROM wanted JOIN t USING (id)")
        is_right &= total == sum(key % 7 for key in keys)
        print(
            f"{kind}: a join of {len(keys)} keys opens {len(opened)} of {count} files,"
            f" {len(opened) / count:.1%}"
        )
    return is_right


def _planning(lab: Lab, count: int, runs: int) -> bool:
    """`EXPLAIN` reads no metadata, so these are whole queries that need few rows or none."""
    files, is_right = sorted_files(lab.folder / "many", count, 2), True
    cases = {
        "a lookup": ("SELECT v FROM t WHERE id = 1", 1),
        "a count": ("SELECT count(*) FROM t", 2 * count),
        "the first row of all": ("SELECT count(v) FROM (SELECT * FROM t LIMIT 1)", 1),
    }
    for kind in FORMATS:
        adopt(kind, lab.folder / f"many-{kind}" / "t", files)
        start = time.perf_counter()
        client = lab.serve(*files_source("lake", lab.folder / f"many-{kind}"))
        print(f"{kind}: {count} files: starting the planner {time.perf_counter() - start:.2f} s")
        for label, (sql, expected) in cases.items():
            times = []
            for _ in range(runs):
                start = time.perf_counter()
                is_right &= client.value(sql) == expected
                times.append(time.perf_counter() - start)
            print(f"{kind}: {count} files: {label} {statistics.median(times):.3f} s")
    return is_right
