"""Time and peak memory for a CSV file, and for one ten times as large. It needs no servers."""

import statistics
import time
from argparse import Namespace
from decimal import Decimal
from pathlib import Path

from harness import Lab, data_source, resource

SQL = "SELECT count(*), sum(id), sum(price), count(placed), max(note) FROM t"
# At scale 1, about 50 MB. Types are inferred from the first 4 MiB, however large the file is.
ROWS = 1_000_000
BLOCK = 1000


def _write(path: Path, blocks: int) -> None:
    rest = [f',12.50,2026-04-{n % 28 + 1:02},"a note, with a comma"\n' for n in range(BLOCK)]
    with path.open("w") as file:
        file.write("id,price,placed,note\n")
        for first in range(0, blocks * BLOCK, BLOCK):
            file.write("".join(f"{n}{text}" for n, text in enumerate(rest, first)))


def _measure(blocks: int, options: Namespace) -> list[float] | None:
    """The file's MB, seconds, seconds of CPU and peak MB of a new planner. None if it is wrong."""
    rows = blocks * BLOCK
    expected = [
        (rows, rows * (rows - 1) // 2, rows * Decimal("12.5"), rows, "a note, with a comma")
    ]
    with Lab() as lab:
        _write(path := lab.folder / "t.csv", blocks)
        engine = resource("QueryEngine", "csv", {"files": {"path": str(path)}})
        planner = lab.planner(lab.manifest(engine, data_source("csv", "csv")), *options.flags)
        client = lab.connect(planner)
        times, used = [], planner.cpu_seconds()
        for _ in range(options.runs):
            start = time.perf_counter()
            if client.rows(SQL) != expected:
                return None
            times.append(time.perf_counter() - start)
        cpu = (planner.cpu_seconds() - used) / options.runs
        return [
            path.stat().st_size / 1e6,
            statistics.median(times),
            cpu,
            planner.peak_memory() / 1e6,
        ]


def run(options: Namespace) -> bool:
    blocks = max(round(ROWS * options.scale / BLOCK), 1)
    small, large = _measure(blocks, options), _measure(10 * blocks, options)
    if small is None or large is None:
        print("The answer was wrong.")
        return False
    ratios = [after / max(before, 1e-3) for before, after in zip(small, large, strict=True)]
    print(
        "\n| | file, MB | s | s of CPU | peak resident, MB |\n| --- | ---: | ---: | ---: | ---: |"
    )
    for label, figures in (("small", small), ("large", large), ("ratio", ratios)):
        print(f"| {label} | {' | '.join(f'{figure:.2f}' for figure in figures)} |")
    return True
