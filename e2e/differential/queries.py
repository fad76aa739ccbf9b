"""Queries with one right answer: every limit and every row-counting window has a total order."""

import itertools
from collections.abc import Sequence
from random import Random

from differential.expressions import COMPARISON, KINDS, Expressions, Scope, simplest
from differential.tables import COLUMNS, Table
from differential.tree import NOTHING, Sql, listed, sql

_JOINS = ["JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
_SET_OPERATIONS = ["UNION ALL", "UNION ALL", "UNION", "INTERSECT", "EXCEPT"]
_DIRECTIONS = ["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"]
_FRAMES = [
    "",
    " ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING",
    " ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING",
    " RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
]
# Sums of floats are left out: their last digits depend on the plan, and a filter would show it.
_EXTREMES = ["<min|max>(<same>)"]
_AGGREGATES = {
    "int": ["count(*)", "count(*)", "count(<any>)", "sum(<int>)", "sum(<int>)", *_EXTREMES],
    "decimal": ["sum(<decimal>)", "avg(<decimal>)", *_EXTREMES],
    "float": ["avg(<int> % 100)", *_EXTREMES],
    "bool": ["<bool_and|bool_or>(<bool>)", *_EXTREMES],
}
_DISTINCT_AGGREGATES = ["count(DISTINCT <any>)", "sum(DISTINCT <int>)"]


class Query:
    """Makes one query. Most of its tables lie in one engine, so that there is much to push."""

    def __init__(self, random: Random, tables: Sequence[Table]) -> None:
        self._random = random
        self._expressions = Expressions(random)
        self._numbers = itertools.count(1)
        self._tables = tables
        home, loyalty = random.choice(tables).engine, random.choice([1, 5, 1000])
        self._weights = [
            (len(table.rows) + 1) * (loyalty if table.engine == home else 1) for table in tables
        ]

    def make(self) -> Sql:
        return self._query(self._kinds(), self._random.choice([0, 1, 1, 2]))

    def _chance(self, share: float) -> bool:
        return self._random.random() < share

    def _kinds(self) -> list[str]:
        return ["int", *self._random.choices(KINDS, k=self._random.randint(0, 3))]

    def _value(self, kind: str, scope: Scope) -> Sql:
        return self._expressions.any(kind, scope, self._random.choice([0, 0, 1, 1, 2]))

    def _query(self, kinds: list[str], depth: int) -> Sql:
        """Its columns are `x0`, `x1`, … and have these kinds."""
        if depth and self._chance(0.15):
            left, right = self._query(kinds, depth - 1), self._query(kinds, depth - 1)
            operation = self._random.choice(_SET_OPERATIONS)
            query = sql("({}) {} ({})", left, operation, right).or_else(left, right)
        else:
            shape = self._random.choices([self._plain, self._grouped, self._windowed], [6, 3, 1])
            query = shape[0](kinds, depth)
        if self._chance(0.2):
            order = self._order([f"x{at}" for at in range(len(kinds))])
            limit = self._random.choice(["1", "3", "5", "2 OFFSET 1", "0"])
            query = sql("{} ORDER BY {} LIMIT {}", query, order, limit).or_else(query)
        return query

    def _order(self, columns: list[str]) -> Sql:
        shuffled = self._random.sample(columns, len(columns))
        return listed(column + self._random.choice(_DIRECTIONS) for column in shuffled)

    def _select(self, items: Sequence[Sql], rest: Sql) -> Sql:
        distinct = sql("DISTINCT ").optional() if self._chance(0.15) else NOTHING
        named = (sql("{} AS {}", item, f"x{at}") for at, item in enumerate(items))
        return sql("SELECT {}{} {}", distinct, listed(named, droppable=True), rest)

    def _plain(self, kinds: list[str], depth: int) -> Sql:
        rows, scope = self._rows(depth)
        items = [self._value(kind, scope) for kind in kinds]
        if depth and self._chance(0.1):
            items[-1] = self._scalar(kinds[-1], scope, depth - 1)
        return self._select(items, rows)

    def _aggregate(self, kind: str, scope: Scope, *, plain: bool = False) -> Sql:
        forms = _AGGREGATES.get(kind, _EXTREMES)
        if not plain and kind == "int" and self._chance(0.15):
            forms = _DISTINCT_AGGREGATES
        call = Sql(self._expressions.fill(self._random.choice(forms), kind, scope, 1).parts)
        if not plain and self._chance(0.1):
            return sql("{} FILTER (WHERE {})", call, self._condition(scope)).or_else(call)
        return call

    def _grouped(self, kinds: list[str], depth: int) -> Sql:
        rows, scope = self._rows(depth)
        items, keys = [], []
        for position, kind in enumerate(kinds, 1):
            if self._chance(0.4):
                items.append(self._value(kind, scope))
                keys.append(str(position))
            else:
                items.append(self._aggregate(kind, scope).or_else(sql("max({})", simplest(kind))))
        if self._chance(0.2):
            keys.append(self._random.choice(scope)[0])
        if keys:
            rows = sql("{} GROUP BY {}", rows, listed(keys, droppable=True))
        if self._chance(0.2):
            test = sql(" HAVING {} > {}", self._aggregate("int", scope), self._random.choice("012"))
            rows = Sql((rows, test.optional()))
        return self._select(items, rows)

    def _windowed(self, kinds: list[str], depth: int) -> Sql:
        source, scope = self._derived(max(depth - 1, 0))
        columns = [name for name, _ in scope]
        calls = [f"{name}({{}})" for name in ("lag", "lead", "first_value", "last_value")]
        if self._chance(0.3):
            call = sql(self._random.choice(calls), self._value(kinds[-1], scope))
        elif kinds[-1] == "int" and self._chance(0.5):
            call = sql(self._random.choice(["row_number()", "rank()", "dense_rank()", "ntile(3)"]))
        else:
            call = self._aggregate(kinds[-1], scope, plain=True)
            if self._chance(0.5):
                columns = self._random.sample(columns, 1)
        frame = self._random.choice(_FRAMES) if len(columns) == len(scope) else ""
        partition = sql("PARTITION BY {} ", self._random.choice(scope)[0]).optional()
        window = sql(
            "{} OVER ({}ORDER BY {}{})",
            call,
            partition if self._chance(0.5) else NOTHING,
            self._order(columns),
            frame,
        )
        items = [*(self._value(kind, scope) for kind in kinds[:-1]), window]
        return self._select(items, sql("FROM {}", source))

    def _relation(self, depth: int) -> tuple[Sql, Scope]:
        if depth and self._chance(0.35):
            return self._derived(depth - 1)
        [table] = self._random.choices(self._tables, self._weights)
        alias = f"r{next(self._numbers)}"
        # The key twice, since it makes the joins that find rows.
        scope = [(table.column(alias, name), COLUMNS[name][0]) for name in ("k", *COLUMNS)]
        return sql(f"{table.name} {alias}"), scope

    def _derived(self, depth: int) -> tuple[Sql, Scope]:
        kinds, alias = self._kinds(), f"r{next(self._numbers)}"
        scope = [(f"{alias}.x{at}", kind) for at, kind in enumerate(kinds)]
        return sql("({}) {}", self._query(kinds, depth), alias), scope

    def _link(self, left: Scope, right: Scope) -> Sql:
        """A condition between two relations: mostly an equality, sometimes with more."""
        kind = self._random.choice([kind for _, kind in right] + ["int"] * 4)
        pick = self._value if self._chance(0.15) else self._expressions.column
        operator = self._random.choices(["=", "<", "<>", "IS NOT DISTINCT FROM"], [16, 1, 1, 1])[0]
        link = sql("({} {} {})", pick(kind, left), operator, pick(kind, right))
        if self._chance(0.7):
            return link.or_else(sql("true"))
        more = self._link(left, right) if self._chance(0.4) else self._condition(left + right)
        connective = "OR" if self._chance(0.2) else "AND"
        return sql("({} {} {})", link, connective, more).or_else(link, more)

    def _condition(self, scope: Scope) -> Sql:
        return self._expressions.any("bool", scope, self._random.randint(1, 3))

    def _rows(self, depth: int) -> tuple[Sql, Scope]:
        """FROM and WHERE."""
        first, scope = self._relation(depth)
        parts = [sql("FROM {}", first)]
        for _ in range(self._random.choice([0, 0, 1, 1, 1, 2, 3][: 5 + depth])):
            relation, more = self._relation(depth)
            join = sql(
                " {} {} ON {}", self._random.choice(_JOINS), relation, self._link(scope, more)
            )
            parts.append(join.optional())
            scope = scope + more
        filters = [self._condition(scope)] if self._chance(0.5) else []
        if depth and self._chance(0.35):
            filters.append(self._subquery_test(scope, depth - 1))
        if len(filters) == 2:
            connective = "OR" if self._chance(0.2) else "AND"
            filters = [sql("{} {} {}", filters[0], connective, filters[1]).or_else(*filters)]
        parts += [sql(" WHERE {}", test).optional() for test in filters]
        return Sql(tuple(parts)), scope

    def _correlated(self, outer: Scope, depth: int) -> tuple[Sql, Scope]:
        relation, scope = self._relation(depth)
        test = self._link(outer, scope) if self._chance(0.8) else self._condition(scope)
        return sql("FROM {}{}", relation, sql(" WHERE {}", test).optional()), scope

    def _scalar(self, kind: str, outer: Scope, depth: int) -> Sql:
        rows, scope = self._correlated(outer, depth)
        return sql("(SELECT {} {})", self._aggregate(kind, scope), rows).or_else(simplest(kind))

    def _subquery_test(self, outer: Scope, depth: int) -> Sql:
        kind, negation = self._random.choice(KINDS), self._random.choice(["", "NOT "])
        match self._random.choice(["in", "in", "exists", "exists", "scalar"]):
            case "in":
                inner = self._query([kind], depth)
                return sql("{} {}IN ({})", self._value(kind, outer), negation, inner)
            case "exists":
                return sql("{}EXISTS (SELECT 1 {})", negation, self._correlated(outer, depth)[0])
        comparison = self._expressions.fill(f"<same> {COMPARISON} ", kind, outer, 0)
        return Sql((*comparison.parts, self._scalar(kind, outer, depth)))
