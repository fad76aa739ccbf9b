"""Subqueries in expressions. Each may refer to the row at hand, and to those of outer queries."""

from differential.context import Context
from differential.expressions import KINDS, Scope, simplest
from differential.tree import Sql, listed, sql

_COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]


def _inner(context: Context, scope: Scope) -> Context:
    return context.below(scope if context.chance(0.75) else [])


def scalar(context: Context, kind: str, scope: Scope) -> Sql:
    """It never gives more than one row."""
    inner, alias = _inner(context, scope), context.name("r")
    table = context.table()
    columns = [name for name, its_kind in table.kinds().items() if its_kind == kind]
    if table.keyed and columns and context.chance(0.4):
        lookup = f"(SELECT {alias}.{context.choose(*columns)} FROM {table.name} {alias}"
        query = sql("{} WHERE {}.k = {})", lookup, alias, context.value("int", scope))
    elif context.chance(0.5):
        offset = context.choose("", "", " OFFSET 1")
        rest = sql("{} ORDER BY {} LIMIT 1{}", alias, context.order(["x0"]), offset)
        query = sql("(SELECT x0 FROM ({}) {})", inner.query([kind]), rest)
    else:
        query = sql("({})", inner.make_total(inner, kind))
    return query.or_else(simplest(kind))


def test(context: Context, scope: Scope) -> Sql:
    inner, kind = _inner(context, scope), context.random.choice(KINDS)
    negation, comparison = context.choose("", "NOT "), context.choose(*_COMPARISONS)
    match context.choose("in", "in", "row", "quantified", "exists", "exists", "scalar", "scalar"):
        case "in":
            text = sql("{} {}IN ({})", context.value(kind, scope), negation, inner.query([kind]))
        case "row":
            row = listed(context.value(it, scope) for it in ("int", kind))
            operator = context.choose("IN", "IN", "NOT IN", "= ANY", "<> ALL", "< ANY", ">= ALL")
            text = sql("({}) {} ({})", row, operator, inner.query(["int", kind]))
        case "quantified":
            operator = f"{comparison} {context.choose('ANY', 'ALL', 'ALL', 'SOME')}"
            text = sql("{} {} ({})", context.value(kind, scope), operator, inner.query([kind]))
        case "exists":
            text = sql("{}EXISTS ({})", negation, inner.query([kind]))
        case _:
            value = context.value(kind, scope)
            text = sql("{} {} {}", value, comparison, scalar(context, kind, scope))
    return sql("({})", text).or_else(simplest("bool"))


def value(context: Context, kind: str, scope: Scope) -> Sql:
    """An expression with a subquery in it."""
    if kind == "bool" and context.chance(0.7):
        return test(context, scope)
    other = context.value(kind, scope)
    match context.choose("bare", "bare", "bare", "coalesce", "condition", "branch"):
        case "bare":
            return scalar(context, kind, scope)
        case "coalesce":
            inner = scalar(context, kind, scope)
            return sql("coalesce({}, {})", inner, other).or_else(other, inner)
        case "condition":
            when, then = test(context, scope), context.value(kind, scope)
        case _:
            when, then = context.condition(scope), scalar(context, kind, scope)
    return sql("CASE WHEN {} THEN {} ELSE {} END", when, then, other).or_else(other, then)
