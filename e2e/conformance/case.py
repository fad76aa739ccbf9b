"""The cases in `cases/`, as data. docs/testing.md describes their fields."""

import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import yaml

from harness import Row, difference
from harness.sources import KINDS

# The files whose faults may lie in our own execution. They run on workers and over Parquet too.
EVERYWHERE = {
    "constants",
    "correlation",
    "expressions",
    "functions",
    "grouping",
    "guards",
    "names",
    "queries",
    "time_functions",
    "windows",
}
_ENDS_SORTED = re.compile(r"ORDER BY ([^()]|\([^()]*\))*$")


@dataclass(frozen=True)
class Check:
    sql: str
    rows: list[list[Any]] | None = None
    error: str | None = None
    pushed: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    # What to ask PostgreSQL instead, where it lacks our syntax or the contract lets us differ.
    postgres: str | None = None
    # Why PostgreSQL cannot confirm the answer.
    unverified: str | None = None
    # Wrong rows that pass too, for a fault that is known and not yet mended.
    known_wrong: list[list[Any]] | None = None
    # What the check needs that Parquet cannot express.
    files_lack: str | None = None

    def __post_init__(self) -> None:
        if self.rows is None and self.error is None:
            raise ValueError(f"a check needs `rows` or `error`: {self.sql}")

    def difference(self, rows: list[Row]) -> str | None:
        """How these rows differ from the right answer."""
        if self.rows is None:
            return f"gave {rows}, not an error about {self.error}"
        return difference(rows, self.rows, ordered=bool(_ENDS_SORTED.search(self.sql)))

    def tolerates(self, rows: list[Row]) -> bool:
        return self.known_wrong is not None and not difference(rows, self.known_wrong)


@dataclass(frozen=True)
class Case:
    file: str
    name: str
    setup: list[str]
    checks: list[Check]
    engines: list[str] = field(default_factory=lambda: list(KINDS))
    other: dict[str, list[str]] = field(default_factory=dict)
    # The same tables for PostgreSQL, as the contract reads them, where `setup` does not serve.
    postgres: list[str] | None = None


class _ExactLoader(yaml.SafeLoader):
    """Reads 0.1 as a decimal, so that a decimal result must match it exactly."""

    def construct_number(self, node: yaml.ScalarNode) -> Decimal | float:
        special = node.value.lower().endswith(("nan", "inf"))
        return self.construct_yaml_float(node) if special else Decimal(node.value)


_ExactLoader.add_constructor("tag:yaml.org,2002:float", _ExactLoader.construct_number)


def read_cases() -> list[Case]:
    return [
        Case(path.stem, **{**case, "checks": [Check(**check) for check in case["checks"]]})
        for path in sorted(Path(__file__).with_name("cases").glob("*.yaml"))
        for case in yaml.load(path.read_text(), _ExactLoader)
    ]


def cases_for_files() -> list[Case]:
    """Those that can run over tables exported from PostgreSQL."""
    return [
        replace(case, checks=[check for check in case.checks if not check.files_lack])
        for case in read_cases()
        if case.file in EVERYWHERE and "postgres" in case.engines and not case.other
    ]
