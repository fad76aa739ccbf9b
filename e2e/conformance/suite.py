"""Runs cases on Tributary, under every setting that may change their plans."""

import functools
import itertools
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from conformance.case import EVERYWHERE, Case, Check
from harness import (
    Client,
    Document,
    Lab,
    Postgres,
    QueryError,
    Row,
    Server,
    Source,
    difference,
    resources,
)
from harness.postgres_port import PostgresClient, PostgresPort
from monitoring.tools import sample

Settings = Mapping[str, object]
Connect = Callable[[], Client | PostgresClient]

JOIN_METHODS: list[Settings] = [{"join_method": value} for value in ("hash", "merge", "lookup")]
_CHECKS_AT_ONCE = 4
_DRAWN_PLANS = 2
_MAY_JOIN = re.compile(r"(?s)JOIN|SELECT.*SELECT|FROM [\w.]+( \w+)?,")


def schema_names(cases: list[Case]) -> dict[tuple[str, str], str]:
    """By the file and name of each case."""
    return {(case.file, case.name): f"case{number}" for number, case in enumerate(cases)}


class Runner:
    """One planner over several cases. `documents` give each its schema of `schema_names`."""

    # Files run no SQL, so the other values would give them the same plans.
    pushdown: tuple[str, ...] = ("auto", "off")
    runs_all_plans = False

    def __init__(
        self, lab: Lab, cases: list[Case], documents: list[Document], workers: int
    ) -> None:
        self._schemas = schema_names(cases)
        self._workers = sorted({0, workers})
        self._planner, self._connect = self._start(lab, lab.manifest(*documents), workers)
        self._thread = threading.local()
        self._pool = lab.enter_context(ThreadPoolExecutor(_CHECKS_AT_ONCE))

    def _start(self, lab: Lab, manifest: Path, workers: int) -> tuple[Server, Connect]:
        planner = lab.cluster(manifest, workers=workers).planner
        return planner, functools.partial(lab.connect, planner)

    @property
    def _client(self) -> Client | PostgresClient:
        """This thread's own."""
        if not hasattr(self._thread, "client"):
            self._thread.client = self._connect()
        client: Client | PostgresClient = self._thread.client
        return client

    def faults(self, case: Case) -> list[str]:
        schema = self._schemas[case.file, case.name]

        def faults_of(check: Check) -> list[str]:
            sql = check.sql.replace("other.", f"{schema}_other.")
            return [f"{check.sql}\n  {fault}" for fault in self._faults(check, sql, schema)]

        def run(checks: list[Check]) -> list[str]:
            return [fault for found in self._pool.map(faults_of, checks) for fault in found]

        # A plan whose stages cannot be sent to workers runs on the planner, and so tests no worker.
        before = self._unsent_plans()
        faults = run([check for check in case.checks if not check.error])
        if not faults and self._unsent_plans() > before:
            faults.append("a query's stages could not be sent to workers, so it ran on the planner")
        return faults + run([check for check in case.checks if check.error])

    def _unsent_plans(self) -> float:
        metrics = self._planner.http("/metrics")[1]
        return sample(metrics, 'tributary_query_retries_total{reason="stages"')

    def _tolerates(self, check: Check, rows: list[Row], schema: str) -> bool:
        return check.tolerates(rows)

    def _plans(self, sql: str) -> list[Settings]:
        """All, or else the one that pushes most and a few that the statement's text draws."""
        plans: list[Settings] = [{"pushdown": value} for value in self.pushdown]
        plans += JOIN_METHODS if _MAY_JOIN.search(sql) else []
        first, *others = ({**plan, "workers": count} for count in self._workers for plan in plans)
        if not self.runs_all_plans:
            others = Random(sql).sample(others, min(len(others), _DRAWN_PLANS))
        return [first, *others]

    def _faults(self, check: Check, sql: str, schema: str) -> Iterator[str]:
        for settings in self._plans(sql):
            try:
                rows = self._client.rows(sql, schema=schema, timeout="30s", **settings)
            except QueryError as error:
                if check.error is None or check.error not in str(error):
                    yield f"{settings}: {error}"
                    return
                continue
            if (fault := check.difference(rows)) and not self._tolerates(check, rows, schema):
                plan = self._client.explain(sql, schema=schema, **settings)
                yield "\n  ".join([f"{settings}: {fault}", *plan.statements()])
                return


class Stage(Runner):
    """Cases on one kind of engine, each with a source of its own."""

    pushdown: tuple[str, ...] = ("always", "auto", "scan", "off")

    def __init__(self, lab: Lab, kind: str, cases: list[Case]) -> None:
        self._sources: dict[str, Source] = {}
        for case, schema in zip(cases, schema_names(cases).values(), strict=True):
            self._sources[schema] = lab.source(kind, *case.setup)
            for other_kind, setup in case.other.items():
                self._sources[f"{schema}_other"] = lab.source(other_kind, *setup)
        on_workers = kind == "postgres" and any(case.file in EVERYWHERE for case in cases)
        super().__init__(lab, cases, resources(**self._sources), workers=2 if on_workers else 0)

    def _faults(self, check: Check, sql: str, schema: str) -> Iterator[str]:
        yield from super()._faults(check, sql, schema)
        if not (check.pushed or check.kept):
            return
        sent = self._client.explain(sql, schema=schema, pushdown="always").statements(schema)
        for clause in (*check.pushed, *check.kept):
            wanted = clause in check.pushed and clause in self._sources[schema].pushes
            if any(clause in statement for statement in sent) != wanted:
                yield f"{clause} was {'not ' * wanted}pushed: {sent}"


class PostgresStage(Stage):
    """The same cases through PostgreSQL's protocol, with results as text or in binary."""

    pushdown = ("auto", "off")

    def _start(self, lab: Lab, manifest: Path, workers: int) -> tuple[Server, Connect]:
        self._workers = [0]
        port, formats = PostgresPort(lab, manifest), itertools.cycle([False, True])
        return port.planner, lambda: PostgresClient(port.connect(), is_binary=next(formats))

    def _tolerates(self, check: Check, rows: list[Row], schema: str) -> bool:
        """Where `rows` show an Arrow type, as with 20 places, this port gives PostgreSQL's own."""
        source = self._sources[schema]
        if check.postgres and isinstance(source, Postgres):
            return check.tolerates(rows) or not difference(rows, source.rows(check.sql))
        return check.tolerates(rows)
