"""One seed's tables behind a planner and two workers, and the smallest form of each fault.

Each table has a moderate twin without extreme numbers. A query that overflows in PostgreSQL is
asked of the twins instead. One that overflows only in Tributary, whose sums end at 64 bits and
whose plans may reach other rows, is excused only if it is right over the twins.
"""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from random import Random

import psycopg

from differential.oracle import Oracle
from differential.parquet import ParquetFolder
from differential.policies import ALLOWED, generate_grants, visible_part
from differential.queries import generate_query, is_ordered
from differential.tables import Table, generate_tables, moderated
from differential.tree import Sql, shrink
from harness import Document, Lab, QueryError, Row, Source, difference, resource
from harness.files import files_source
from monitoring.tools import sample

# By name, the kind of each engine. Any kind in the harness's `KINDS` can be added.
DATABASES = {"p": "postgres", "q": "postgres", "l": "sqlite", "m": "mysql"}
THROUGH_ADBC = {"d": "duckdb", "l": "adbcSqlite"}
ENGINES = {**DATABASES, "f": "parquet"}

Settings = dict[str, object]
_VARIED = {"pushdown": "off scan always auto", "join_method": "hash merge lookup"}
PLANS: list[Settings] = [{name: it} for name, values in _VARIED.items() for it in values.split()]
_OVERFLOW = re.compile(r"(?i)overflow|underflow|out of range|too large")
# Shrinking takes hundreds of queries, so later faults of a seed are shown as they are.
_MAX_SHRUNK = 10


class Symptom(Enum):
    WRONG_ROWS = "wrong rows"
    ERROR = "error"
    OVERFLOW = "unexplained overflow"
    UNSENT = "not sent to workers"


@dataclass(frozen=True)
class Fault:
    symptom: Symptom
    detail: str
    # The query as it ran, which may be over the twins.
    query: str


class Trial:
    def __init__(
        self, lab: Lab, seed: int, kinds: dict[str, str] = DATABASES, lake: str | None = None
    ) -> None:
        self._seed, self._engines = seed, {**kinds, "f": "parquet"}
        self._tables = generate_tables(Random(seed), self._engines)
        self._with_twins = [*self._tables, *map(Table.moderate, self._tables)]
        databases = {name: lab.source(kind) for name, kind in kinds.items()}
        files = ParquetFolder(lab, lab.folder / "parquet", lake)
        self._sources: dict[str, Source | ParquetFolder] = {**databases, "f": files}
        for table in self._with_twins:
            self._sources[table.engine].execute(*table.definition, *table.insert())
        documents = [*self._policies(), *files_source("f", files.path)]
        cluster = lab.cluster(lab.manifest(*documents, **databases))
        self._client, self._planner = cluster.client, cluster.planner
        self._oracle = Oracle(lab, [self._visible(table) for table in self._with_twins])
        self._lab = lab
        self._unsent_plans = 0.0
        self._excused = False
        self.tally: Counter[str] = Counter()

    def _policies(self) -> list[Document]:
        return []

    def _visible(self, table: Table) -> Table:
        return table

    def reproductions(self, queries: int, plans: int) -> Iterator[str]:
        """Runs each query under so many plans, half of them on workers, and describes faults."""
        faults = 0
        for number in range(queries):
            random = Random(f"{self._seed}/{number}")
            query = generate_query(random, self._tables)
            spell: Callable[[str], str] = str
            expected = self._oracle.answer(str(query))
            if isinstance(expected, psycopg.DataError):
                spell = moderated
                expected = self._oracle.answer(spell(str(query)))
            if isinstance(expected, psycopg.Error):
                self.tally["PostgreSQL failed"] += 1
                continue
            outcome, self._excused = "rows" if expected else "empty", False
            # Each plan has its own draw, so that a fault shows again with any number of plans.
            drawn = [{**it, "workers": random.choice([0, 2])} for it in PLANS]
            random.shuffle(drawn)
            for settings in drawn[:plans]:
                if fault := self._fault(spell(str(query)), settings, expected):
                    if self._has_two_answers(spell(str(query)), expected):
                        outcome = "PostgreSQL contradicted itself"
                        break
                    outcome, faults = fault.symptom.value, faults + 1
                    title = f"-- {outcome}: seed {self._seed}, query {number}, {settings}"
                    if faults <= _MAX_SHRUNK:
                        yield f"{title}\n{self._reproduce(query, spell, settings, fault)}"
                    else:
                        yield f"{title}\n{fault.query}\n{fault.detail}"
                    break
            else:
                outcome = "allowed failure" if self._excused else outcome
            self.tally[outcome] += 1

    @functools.cached_property
    def _backwards(self) -> Oracle:
        visible = map(self._visible, self._with_twins)
        return Oracle(self._lab, [replace(it, rows=it.rows[::-1]) for it in visible])

    def _has_two_answers(self, query: str, expected: list[Row]) -> bool:
        """PostgreSQL 15 may keep a hashed subquery's rows from one outer row to the next.
        Its answer then depends on the order in which the tables are stored, and proves nothing."""
        other = self._backwards.answer(query)
        return isinstance(other, list) and bool(difference(other, expected))

    def _fault(self, query: str, settings: Settings, expected: list[Row]) -> Fault | None:
        fault = self._compare(query, settings, expected)
        if fault and fault.symptom is Symptom.OVERFLOW and (moderate := moderated(query)) != query:
            answer = self._oracle.answer(moderate)
            self._excused = True
            return self._compare(moderate, settings, answer) if isinstance(answer, list) else None
        return fault

    def _compare(self, query: str, settings: Settings, expected: list[Row]) -> Fault | None:
        try:
            rows = self._client.rows(query, timeout="60s", **settings)
        except QueryError as error:
            self._was_unsent(settings)
            symptom = Symptom.OVERFLOW if _OVERFLOW.search(str(error)) else Symptom.ERROR
            return Fault(symptom, str(error), query)
        except (OverflowError, ValueError) as error:
            self._was_unsent(settings)
            return Fault(Symptom.WRONG_ROWS, f"a value that Python cannot hold: {error}", query)
        was_unsent = self._was_unsent(settings)
        if found := difference(rows, expected, ordered=is_ordered(query)):
            return Fault(Symptom.WRONG_ROWS, found, query)
        return Fault(Symptom.UNSENT, "its stages could not be sent", query) if was_unsent else None

    def _was_unsent(self, settings: Settings) -> bool:
        """Whether the last plan ran on the planner because its stages could not be sent."""
        if not settings["workers"]:
            return False
        metrics, before = self._planner.http("/metrics")[1], self._unsent_plans
        self._unsent_plans = sample(metrics, 'tributary_query_retries_total{reason="stages"')
        return self._unsent_plans > before

    def _reproduce(
        self, query: Sql, spell: Callable[[str], str], settings: Settings, first: Fault
    ) -> str:
        latest = first

        def still_fails(candidate: Sql) -> bool:
            nonlocal latest
            text = spell(str(candidate))
            expected = self._oracle.answer(text)
            fault = self._fault(text, settings, expected) if isinstance(expected, list) else None
            if fault is None or fault.symptom is not first.symptom:
                return False
            latest = fault
            return True

        query = shrink(query, still_fails)
        used = [it for it in self._with_twins if re.search(rf"\b{it.name} r\d", latest.query)]
        setup = []
        for table in used:
            for row in table.rows:
                fewer = list(table.rows)
                fewer.remove(row)
                self._refill(smaller := replace(table, rows=tuple(fewer)))
                if still_fails(query):
                    table = smaller
            self._refill(table)
            setup += [f"-- {self._engines[table.engine]}", *table.definition, *table.insert()]
        for table in used:
            self._refill(table)
        notes = self._notes(latest.query, settings, used)
        return "\n".join([*setup, latest.query, latest.detail, *notes])

    def _notes(self, query: str, settings: Settings, tables: list[Table]) -> list[str]:
        try:
            sent = self._client.explain(query, **settings).statements()
        except QueryError:
            return []
        return [f"sent: {text}" for text in sent]

    def _refill(self, table: Table) -> None:
        self._sources[table.engine].execute(f"DELETE FROM {table.name}", *table.insert())
        self._oracle.refill(self._visible(table))


class RestrictedTrial(Trial):
    """Queries meet access policies, and must answer as PostgreSQL does over what those leave."""

    def _policies(self) -> list[Document]:
        random = Random(f"{self._seed}/grants")
        self._grants = {table.name: generate_grants(random) for table in self._with_twins}
        self._sources["p"].execute(*ALLOWED)
        grants = [it.spec(table) for table in self._with_twins for it in self._grants[table.name]]
        return [resource("AccessPolicy", "generated", {"users": ["*"], "grants": grants})]

    def _visible(self, table: Table) -> Table:
        return visible_part(table, self._grants[table.name])

    def _notes(self, query: str, settings: Settings, tables: list[Table]) -> list[str]:
        return [f"grant: {it.spec(table)}" for table in tables for it in self._grants[table.name]]
