"""Time and peak memory for large text files, beside DuckDB. It needs no servers."""

import functools
import statistics
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import duckdb

from harness import Lab, Row
from harness.files import files_source

SQL = "SELECT count(*), sum(id), sum(price::decimal(18,2)), max(placed), max(note) FROM t"
# At scale 1, about 500 MB of CSV. Types are inferred from the first 4 MiB, however large a file is.
ROWS = 10_000_000
PARTS = 8


def _write(path: Path, first: int, end: int) -> None:
    path.parent.mkdir(exist_ok=True)
    rows = f"""
        SELECT range AS id, (hash(range) % 100000 / 100)::decimal(9,2) AS price,
            DATE '2020-01-01' + (hash(range, 1) % 2000)::int AS placed,
            'a note, with ' || hash(range, 2) % 100000000 AS note
        FROM range({first}, {end})"""
    duckdb.execute(f"COPY ({rows}) TO '{path}'")


def _timed(query: Callable[[], list[Row]]) -> tuple[float, list[Row]]:
    start = time.perf_counter()
    rows = query()
    return time.perf_counter() - start, rows


def _measure(name: str, rows: int, parts: int, options: Namespace) -> list[float] | None:
    """The figures of one line of the table, from a new planner. None if the answers differ."""
    with Lab() as lab, duckdb.connect() as duck:
        paths = [lab.folder / "t" / f"{part}-{name}" for part in range(parts)]
        for part, path in enumerate(paths):
            _write(path, rows * part // parts, rows * (part + 1) // parts)
        planner = lab.planner(lab.manifest(*files_source("text", lab.folder)), *options.flags)
        ours = functools.partial(lab.connect(planner).rows, SQL)
        theirs = SQL.replace("FROM t", f"FROM '{lab.folder}/t/*-{name}'")
        times, used = [], planner.cpu_seconds()
        for _ in range(options.runs):
            one, other = _timed(ours), _timed(lambda: duck.execute(theirs).fetchall())
            if one[1] != other[1]:
                return None
            times.append((one[0], other[0]))
        seconds, duck_seconds = map(statistics.median, zip(*times, strict=True))
        return [
            sum(path.stat().st_size for path in paths) / 1e6,
            seconds,
            duck_seconds,
            seconds / duck_seconds,
            (planner.cpu_seconds() - used) / options.runs,
            planner.peak_memory() / 1e6,
        ]


def run(options: Namespace) -> bool:
    rows = max(round(ROWS * options.scale), 1000)
    print("\n| | MB | s | DuckDB, s | ratio | s of CPU | peak resident, MB |")
    print("| --- |" + " ---: |" * 6)
    for label, name, count, parts in (
        ("a small CSV file", "t.csv", rows // 10, 1),
        ("a large CSV file", "t.csv", rows, 1),
        (f"{PARTS} CSV files", "t.csv", rows, PARTS),
        ("JSON lines", "t.jsonl", rows // 2, 1),
    ):
        if (figures := _measure(name, count, parts, options)) is None:
            print(f"The answers over {label} differ.")
            return False
        print(f"| {label} | {' | '.join(f'{figure:.2f}' for figure in figures)} |", flush=True)
    return True
