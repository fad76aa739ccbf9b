"""Whole queries with one right answer: every limit has a total order, or keeps its ties."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random

from differential import grouping, relations, subqueries
from differential.context import Context, outputs, select_list
from differential.tables import Table
from differential.tree import NOTHING, Sql, listed, sql
from differential.windows import windowed

Shape = Callable[[Context, list[str]], Sql]

_SET_OPERATIONS = ["UNION ALL", "UNION", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]
_LIMITS = [
    *(f" LIMIT {count}" for count in ("1", "1", "3", "5", "2 OFFSET 1", "0", "ALL")),
    " OFFSET 1",
    " OFFSET 1 ROW FETCH FIRST 2 ROWS ONLY",
]
# Both terms of a recursive query must have the same types.
_TYPES = {"int": "BIGINT", "decimal": "DECIMAL(30,3)", "float": "FLOAT8", "bool": "BOOLEAN"}


def generate_query(random: Random, tables: Sequence[Table]) -> Sql:
    """Most of its tables lie in one engine, so that there is much to push."""
    home, loyalty = random.choice(tables).engine, random.choice([1, 5, 1000])
    weights = [(len(it.rows) + 1) * (loyalty if it.engine == home else 1) for it in tables]
    depth = random.choice([0, 1, 1, 1, 2])
    context = Context(
        random, tables, weights, itertools.count(1), _query, grouping.total, depth, []
    )
    return _query(context, context.kinds())


def is_ordered(query: str) -> bool:
    """Whether a generated query decides the order of all its rows."""
    return bool(re.search(r"(LIMIT|OFFSET|ORDER BY x)[^()]*(?<!TIES)$", query))


def _query(context: Context, kinds: list[str]) -> Sql:
    shapes: dict[Shape, int] = {_unordered: 72, _limited: 14, _with_ties: 3, _distinct_on: 4}
    if context.depth:
        shapes |= {_limited_outside: 3, _with: 7, _recursive: 4}
    return _one_of(context, kinds, shapes)


def _unordered(context: Context, kinds: list[str]) -> Sql:
    shapes: dict[Shape, int] = {
        _plain: 50,
        grouping.grouped: 18,
        grouping.grouping_sets: 7,
        grouping.by_primary_key: 2,
        windowed: 13,
        _set_returning: 3,
        _set_operation: 14 if context.depth else 4,
    }
    return _one_of(context, kinds, shapes)


def _one_of(context: Context, kinds: list[str], weights: dict[Shape, int]) -> Sql:
    [shape] = context.random.choices(list(weights), list(weights.values()))
    return shape(context, kinds)


def _items(context: Context, kinds: list[str], rows: relations.Relation) -> list[Sql]:
    return [
        subqueries.value(context, kind, rows.scope)
        if context.nests(0.15)
        else context.value(kind, rows.scope)
        for kind in kinds
    ]


def _plain(context: Context, kinds: list[str], first: relations.Relation | None = None) -> Sql:
    rows = relations.rows(context, first)
    distinct = sql("DISTINCT ").optional() if context.chance(0.15) else NOTHING
    return sql("SELECT {}{} {}", distinct, select_list(_items(context, kinds, rows)), rows.text)


def _set_returning(context: Context, kinds: list[str]) -> Sql:
    rows = relations.rows(context)
    items = _items(context, kinds, rows)
    for at in context.random.choices(range(len(kinds)), k=2):
        items[at] = relations.set_returning_call(context, kinds[at], rows.scope).or_else(items[at])
    return sql("SELECT {} {}", select_list(items), rows.text)


def _set_operation(context: Context, kinds: list[str]) -> Sql:
    left, right = context.below().query(kinds), context.below().query(kinds)
    return sql("({}) {} ({})", left, context.choose(*_SET_OPERATIONS), right).or_else(left, right)


def _limited(context: Context, kinds: list[str]) -> Sql:
    query, order = _unordered(context, kinds), context.order(outputs(kinds))
    return sql("{} ORDER BY {}{}", query, order, context.choose("", *_LIMITS)).or_else(query)


def _with_ties(context: Context, kinds: list[str]) -> Sql:
    query, order = _unordered(context, kinds), context.order([context.choose(*outputs(kinds))])
    fetch = f"FETCH FIRST {context.choose('1 ROW', '3 ROWS')} WITH TIES"
    return sql("{} ORDER BY {} {}", query, order, fetch).or_else(query)


def _limited_outside(context: Context, kinds: list[str]) -> Sql:
    """The subquery's order decides which rows the limit keeps."""
    query, names = _unordered(context.below(), kinds), outputs(kinds)
    ordered, alias = sql("{} ORDER BY {}", query, context.order(names)), context.name("r")
    columns, limit = context.choose("*", ", ".join(names)), context.choose(*_LIMITS)
    if context.chance(0.3):
        whole = sql("WITH {} AS ({}) SELECT {} FROM {}{}", alias, ordered, columns, alias, limit)
    else:
        whole = sql("SELECT {} FROM ({}) {}{}", columns, ordered, alias, limit)
    return whole.or_else(query)


def _distinct_on(context: Context, kinds: list[str]) -> Sql:
    rows = relations.rows(context)
    key, *rest = context.random.sample(outputs(kinds), len(kinds))
    if context.chance(0.4):
        key, rest = context.random.choice(rows.scope)[0], [key, *rest]
    items = select_list(_items(context, kinds, rows))
    order = listed(context.order(columns) for columns in ([key], rest) if columns)
    return sql("SELECT DISTINCT ON ({}) {} {} ORDER BY {}", key, items, rows.text, order)


def _with(context: Context, kinds: list[str]) -> Sql:
    name, its_kinds = context.name("cte"), context.kinds()
    body = context.below().query(its_kinds)
    inside = replace(context, named=(*context.named, (name, its_kinds)))
    first, second = (relations.named(inside, name, its_kinds) for _ in range(2))
    uses = relations.join(inside, first, second) if context.chance(0.7) else first
    hint = context.choose("", "", "", "MATERIALIZED ", "NOT MATERIALIZED ")
    return sql("WITH {} AS {}({}) {}", name, hint, body, _plain(inside, kinds, uses))


def _recursive(context: Context, kinds: list[str]) -> Sql:
    """A counter ends it, or else UNION does, since its columns are then copied from a table."""
    name, its_kinds, counted = context.name("cte"), context.kinds(), context.chance(0.7)
    start = relations.rows(context.below(), relations.stored(context, context.table()))
    previous = relations.named(context, name, [*its_kinds, "int"])
    table = relations.stored(context, context.table())

    def term(scope: list[tuple[str, str]], counter: str) -> Sql:
        pick = context.value if counted else context.expressions.column
        casts = [sql("CAST({} AS {})", pick(it, scope), _TYPES.get(it, it)) for it in its_kinds]
        return listed([*casts, counter])

    counter, _ = previous.scope[-1]
    step = sql(
        "SELECT {} FROM {} {} {} ON {}{}",
        term(table.scope + previous.scope * counted, f"{counter} + 1" if counted else "1"),
        previous.text,
        context.choose("JOIN", "JOIN", "LEFT JOIN"),
        table.text,
        context.link(previous.scope, table.scope),
        f" WHERE {counter} < 3" * counted,
    )
    union = context.choose("UNION ALL", "UNION ALL", "UNION") if counted else "UNION"
    body = sql("SELECT {} {} {} {}", term(start.scope, "1"), start.text, union, step)
    columns = ", ".join(outputs([*its_kinds, "int"]))
    use = relations.named(context, name, [*its_kinds, "int"])
    return sql("WITH RECURSIVE {}({}) AS ({}) {}", name, columns, body, _plain(context, kinds, use))
