"""One seed's tables behind a planner and two workers, and the smallest form of each fault."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

from differential.queries import Query
from differential.tables import Table, generate_tables
from differential.tree import Sql, shrink
from harness import Lab, QueryError, Row, difference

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
_MAY_FAIL = re.compile(r"(?i)overflow|underflow|out of range|too large|by zero")


@dataclass(frozen=True)
class Fault:
    failed: bool
    detail: str


class Trial:
    def __init__(self, lab: Lab, seed: int) -> None:
        self._seed = seed
        self._tables = generate_tables(Random(seed), ENGINES)
        self._sources = {name: lab.source(kind) for name, kind in ENGINES.items()}
        for table in self._tables:
            self._sources[table.engine].execute(*table.definition, *table.insert())
        self._client = lab.cluster(lab.manifest(**self._sources)).client
        self.tally: Counter[str] = Counter()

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

    def _rows(self, query: Sql, settings: Settings) -> list[Row]:
        return self._client.rows(str(query), timeout="60s", **settings)

    def _reference(self, query: Sql) -> list[Row] | None:
        try:
            return self._rows(query, REFERENCE)
        except (QueryError, OverflowError, ValueError):
            # The last two: a date that Python cannot hold.
            return None

    def _compare(self, query: Sql, settings: Settings, expected: list[Row]) -> Fault | None:
        try:
            rows = self._rows(query, settings)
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
        sent = [] if first.failed else self._client.explain(str(query), **settings).statements()
        return "\n".join([*setup, str(query), latest.detail, *(f"sent: {text}" for text in sent)])

    def _refill(self, table: Table) -> None:
        self._sources[table.engine].execute(f"DELETE FROM {table.name}", *table.insert())
