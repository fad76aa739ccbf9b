"""Reads the cases in `cases/`, and runs one. docs/testing.md describes their fields."""

import functools
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import yaml

from harness import Client, Lab, QueryError, Source, difference
from harness.sources import KINDS

PUSHDOWN = [{"pushdown": value} for value in ("off", "scan", "always", "auto")]
JOIN_METHODS = [{"join_method": value} for value in ("hash", "merge", "lookup")]
_CHECKS_AT_ONCE = 4
_MAY_JOIN = re.compile(r"(?s)JOIN|SELECT.*SELECT|FROM [\w.]+( \w+)?,")
_ENDS_SORTED = re.compile(r"ORDER BY ([^()]|\([^()]*\))*$")


@dataclass(frozen=True)
class Check:
    sql: str
    rows: list[list[Any]] | None = None
    error: str | None = None
    pushed: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Case:
    file: str
    name: str
    setup: list[str]
    checks: list[Check]
    engines: list[str] = field(default_factory=lambda: list(KINDS))
    other: dict[str, list[str]] = field(default_factory=dict)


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


class Stage:
    """One planner over several cases on one kind of engine. Each case has a source of its own."""

    def __init__(self, lab: Lab, kind: str, cases: list[Case]) -> None:
        self._schemas = {case.name: f"case{number}" for number, case in enumerate(cases)}
        self._sources: dict[str, Source] = {}
        for case in cases:
            schema = self._schemas[case.name]
            self._sources[schema] = lab.source(kind, *case.setup)
            for other_kind, setup in case.other.items():
                self._sources[f"{schema}_other"] = lab.source(other_kind, *setup)
        planner = lab.planner(lab.manifest(**self._sources))
        self._thread = threading.local()
        self._pool = lab.enter_context(ThreadPoolExecutor(_CHECKS_AT_ONCE))
        self._connect = functools.partial(lab.connect, planner)

    @property
    def _client(self) -> Client:
        """This thread's own."""
        if not hasattr(self._thread, "client"):
            self._thread.client = self._connect()
        client: Client = self._thread.client
        return client

    def faults(self, case: Case) -> list[str]:
        schema = self._schemas[case.name]

        def faults_of(check: Check) -> list[str]:
            sql = check.sql.replace("other.", f"{schema}_other.")
            found = (*self._wrong(check, sql, schema), *self._misplaced(check, sql, schema))
            return [f"{check.sql}\n  {fault}" for fault in found]

        return [fault for found in self._pool.map(faults_of, case.checks) for fault in found]

    def _wrong(self, check: Check, sql: str, schema: str) -> Iterator[str]:
        expected: Any = check.rows
        for settings in PUSHDOWN + (JOIN_METHODS if _MAY_JOIN.search(sql) else []):
            try:
                rows = self._client.rows(sql, schema=schema, **settings)
            except QueryError as error:
                if check.error is None or check.error not in str(error):
                    yield f"{settings}: {error}"
                    return
                continue
            if expected is None:
                expected = rows
            if check.error:
                fault: str | None = f"gave {rows}, not an error about {check.error}"
            else:
                fault = difference(rows, expected, ordered=bool(_ENDS_SORTED.search(sql)))
            if fault:
                plan = self._client.explain(sql, schema=schema, **settings)
                yield "\n  ".join([f"{settings}: {fault}", *plan.statements()])
                return

    def _misplaced(self, check: Check, sql: str, schema: str) -> Iterator[str]:
        if not (check.pushed or check.kept):
            return
        sent = self._client.explain(sql, schema=schema, pushdown="always").statements(schema)
        for clause in (*check.pushed, *check.kept):
            wanted = clause in check.pushed and clause in self._sources[schema].pushes
            if any(clause in statement for statement in sent) != wanted:
                yield f"{clause} was {'not ' * wanted}pushed: {sent}"
