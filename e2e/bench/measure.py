"""Timing systems side by side, and printing their figures as ratios."""

import statistics
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from bench.link import Link
from bench.systems import FAILURES, PEERS, Result, System
from harness import Row, rows_of

# Says what is wrong with an answer, if anything.
Check = Callable[[Sequence[Row]], str | None]


@dataclass
class Figures:
    """The runs of one query on one system. A run that failed or was wrong is the last."""

    times: list[float] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    fault: str | None = None
    wrong: bool = False

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    @property
    def megabytes(self) -> float:
        return statistics.median(self.sizes) / 1e6

    def add_run(self, system: System, sql: str, link: Link, check: Check) -> None:
        result = self.time(system, sql, link)
        if result is not None:
            self.judge(check(result if isinstance(result, list) else rows_of(result)))

    def time(self, system: System, sql: str, link: Link) -> Result | None:
        if self.fault:
            return None
        result = None
        sent, start = link.bytes_sent(), time.perf_counter()
        try:
            result = system(sql)
        except FAILURES as error:
            self.fault = str(error)
        self.times.append(time.perf_counter() - start)
        self.sizes.append(link.bytes_sent() - sent)
        return result

    def judge(self, mistake: str | None) -> None:
        self.fault, self.wrong = mistake, mistake is not None


def side_by_side(
    systems: Mapping[str, System], sql: str, link: Link, check: Check, runs: int
) -> dict[str, Figures]:
    """Takes turns among the systems, so that a noisy moment falls on all of them."""
    figures = {name: Figures() for name in systems}
    for _ in range(runs):
        for name, system in systems.items():
            figures[name].add_run(system, sql, link, check)
    return figures


class Report:
    """A Markdown table, printed row by row. Ratios are the baseline's figure over the system's."""

    def __init__(
        self, heading: str, systems: Sequence[str], baseline: str | None = None, width: int = 0
    ) -> None:
        self._baseline = baseline or systems[-1]
        self._rows: list[tuple[str, Mapping[str, Figures]]] = []
        titles = [
            title
            for name in systems
            for title in (f"{name} s", "MB", *(("speed-up", "fewer bytes") * self._rated(name)))
        ]
        self._widths = [max(len(title), 8) for title in (heading.rjust(width), *titles)]
        print(f"Ratios are against {self._baseline}: above 1 is better.\n")
        self._print([heading, *titles])
        self._print(["-" * (width - 1) + ":" for width in self._widths])

    def _rated(self, name: str) -> bool:
        return name != self._baseline

    def _print(self, cells: Sequence[str]) -> None:
        padded = (cell.rjust(width) for cell, width in zip(cells, self._widths, strict=True))
        print(f"| {' | '.join(padded)} |", flush=True)

    def _print_figures(self, label: str, figures: Mapping[str, tuple[float, float, bool]]) -> None:
        base_seconds, base_megabytes, _ = figures[self._baseline]
        cells = [label]
        for name, (seconds, megabytes, faulty) in figures.items():
            cells += [f"{'!' * faulty}{seconds:.3f}", f"{megabytes:.2f}"]
            if self._rated(name):
                cells += [f"{base_seconds / seconds:.2f}", f"{base_megabytes / megabytes:.1f}"]
        self._print(cells)

    def add(self, label: str, row: Mapping[str, Figures]) -> None:
        self._rows.append((label, row))
        self._print_figures(label, {name: _summary([row[name]], sum) for name in row})
        for name, figures in row.items():
            if figures.fault:
                verdict = "gave a wrong answer" if figures.wrong else "failed"
                print(f"! {label}: {name} {verdict}: {figures.fault[:600]}", file=sys.stderr)

    def add_summary(self) -> None:
        labels = {label for label, _ in self._rows}
        self._add_combined("total", labels, sum)
        self.add_mean("geo mean", labels)

    def add_mean(self, label: str, of: Collection[str]) -> None:
        self._add_combined(label, of, statistics.geometric_mean)

    def _add_combined(
        self, label: str, of: Collection[str], combine: Callable[[list[float]], float]
    ) -> None:
        rows = [row for name, row in self._rows if name in of]
        self._print_figures(label, {n: _summary([it[n] for it in rows], combine) for n in rows[0]})

    def succeeded(self, excuses_peers: bool = False) -> bool:
        """Whether every answer was right, and only peers failed to give one."""
        return not any(
            (figures.wrong and not excuses_peers) or (figures.fault and name not in PEERS)
            for _, row in self._rows
            for name, figures in row.items()
        )


def _summary(
    figures: Sequence[Figures], combine: Callable[[list[float]], float]
) -> tuple[float, float, bool]:
    # A query that sent nothing counts as one byte, so that ratios stay defined.
    sizes = [max(each.megabytes, 1e-6) for each in figures]
    faulty = any(each.fault for each in figures)
    return combine([each.seconds for each in figures]), combine(sizes), faulty
