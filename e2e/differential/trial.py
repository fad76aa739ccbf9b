"""One seed's tables behind a planner and two workers, and the smallest form of each fault."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

from differential.policies import ALLOWED, generate_grants, visible_part
from differential.queries import Query
from differential.tables import Table, generate_tables
from differential.tree import Sql, shrink
from harness import Client, Cluster, Lab, QueryError, Row, Source, difference, resource
from monitoring.tools import sample

# By name, the kind of each engine. Any kind in the harness's `KINDS` can be added.
ENGINES = {"p": "postgres", "q": "postgres", "l": "sqlite", "m": "mysql"}

Settings = dict[str, object]
REFERENCE: Settings = {"pushdown": "off", "workers": 0}
PLANS: list[Settings] = [
    {"pushdown": "always"},
    {"pushdown": "auto"},
    {"pushdown": "scan"},
    {"join_method": "hash"},
    {"join_method": "merge"},
    {"join_method": "lookup"},
]
# Whether these happen depends on where and in what order the operators run.
_MAY_FAIL = re.compile(r"(?i)overflow|underflow|out of range|too large|by zero|of a negative")


@dataclass(frozen=True)
class Fault:
    failed: bool
    detail: str


def _filled(lab: Lab, tables: list[Table]) -> dict[str, Source]:
    sources = {name: lab.source(kind) for name, kind in ENGINES.items()}
    for table in tables:
        sources[table.engine].execute(*table.definition, *table.insert())
    return sources


class Trial:
    def __init__(self, lab: Lab, seed: int) -> None:
        self._seed = seed
        self._tables = generate_tables(Random(seed), ENGINES)
        self._sources = _filled(lab, self._tables)
        cluster, self._reference_client = self._start(lab)
        self._client, self._planner = cluster.client, cluster.planner
        self.tally: Counter[str] = Counter()

    def _start(self, lab: Lab) -> tuple[Cluster, Client]:
        """The cluster to test, and the client whose answers are right."""
        cluster = lab.cluster(lab.manifest(**self._sources))
        return cluster, cluster.client

    def runs_taken_from_workers(self) -> float:
        """A plan that fails on workers is run again without, which hides the fault."""
        metrics = self._planner.http("/metrics")[1]
        return sample(metrics, 'tributary_query_retries_total{reason="stages"')

    def reproductions(self, queries: int) -> Iterator[str]:
        """Runs so many queries under each plan, half of them on workers, and describes faults."""
        for number in range(queries):
            random = Random(f"{self._seed}/{number}")
            query = Query(random, self._tables).make()
            expected = self._reference(query)
            self.tally["refused" if expected is None else "rows" if expected else "empty"] += 1
            for plan in PLANS if expected is not None else []:
                settings = {**plan, "workers": random.choice([0, 2])}
                if fault := self._compare(query, settings, expected or []):
                    yield f"-- seed {self._seed}, query {number}, {settings}\n" + self._reproduce(
                        query, settings, fault
                    )
                    break

    def _reference(self, query: Sql) -> list[Row] | None:
        try:
            return self._reference_client.rows(str(query), timeout="60s", **REFERENCE)
        except (QueryError, OverflowError, ValueError):
            # The last two: a date that Python cannot hold.
            return None

    def _compare(self, query: Sql, settings: Settings, expected: list[Row]) -> Fault | None:
        try:
            rows = self._client.rows(str(query), timeout="60s", **settings)
        except QueryError as error:
            return None if _MAY_FAIL.search(str(error)) else Fault(True, str(error))
        ordered = bool(re.search(r"LIMIT [^()]*$", str(query)))
        found = difference(rows, expected, ordered=ordered)
        return Fault(False, found) if found else None

    def _reproduce(self, query: Sql, settings: Settings, first: Fault) -> str:
        latest = first

        def still_fails(candidate: Sql) -> bool:
            nonlocal latest
            expected = self._reference(candidate)
            fault = None if expected is None else self._compare(candidate, settings, expected)
            if fault is None or fault.failed != first.failed:
                return False
            latest = fault
            return True

        query = shrink(query, still_fails)
        used = [table for table in self._tables if re.search(rf"\b{table.name} r", str(query))]
        setup = []
        for table in used:
            for row in table.rows:
                fewer = list(table.rows)
                fewer.remove(row)
                self._refill(smaller := replace(table, rows=tuple(fewer)))
                if still_fails(query):
                    table = smaller
            self._refill(table)
            setup += [f"-- {ENGINES[table.engine]}", *table.definition, *table.insert()]
        for table in used:
            self._refill(table)
        notes = self._notes(query, settings, used)
        return "\n".join([*setup, str(query), latest.detail, *notes])

    def _notes(self, query: Sql, settings: Settings, tables: list[Table]) -> list[str]:
        try:
            sent = self._client.explain(str(query), **settings).statements()
        except QueryError:
            return []
        return [f"sent: {text}" for text in sent]

    def _refill(self, table: Table) -> None:
        self._sources[table.engine].execute(f"DELETE FROM {table.name}", *table.insert())


class RestrictedTrial(Trial):
    """Queries meet access policies, and must answer as over a copy of what those leave."""

    def _start(self, lab: Lab) -> tuple[Cluster, Client]:
        random = Random(f"{self._seed}/grants")
        self._grants = {table.name: generate_grants(random) for table in self._tables}
        self._copies = _filled(lab, [self._visible(table) for table in self._tables])
        self._sources["p"].execute(*ALLOWED)
        grants = [grant.spec(table) for table in self._tables for grant in self._grants[table.name]]
        policy = resource("AccessPolicy", "generated", {"users": ["*"], "grants": grants})
        return lab.cluster(lab.manifest(policy, **self._sources)), lab.serve(**self._copies)

    def _visible(self, table: Table) -> Table:
        return visible_part(table, self._grants[table.name])

    def _notes(self, query: Sql, settings: Settings, tables: list[Table]) -> list[str]:
        return [f"grant: {it.spec(table)}" for table in tables for it in self._grants[table.name]]

    def _refill(self, table: Table) -> None:
        super()._refill(table)
        inserts = self._visible(table).insert()
        self._copies[table.engine].execute(f"DELETE FROM {table.name}", *inserts)
