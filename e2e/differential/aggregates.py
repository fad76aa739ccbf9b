"""Calls of aggregate functions, for groups and for windows."""

from differential.context import Context
from differential.relations import Relation
from differential.tree import NOTHING, Sql, sql

_EXTREMES = ["<min|max>(<same>)"]
# Floats are summed only where that is exact, since their last digits depend on the plan.
_CALLS = {
    "int": ["count(*)", "count(*)", "count(<any>)", "sum(<int>)", "sum(<int>)", *_EXTREMES],
    "decimal": ["sum(<decimal>)", "avg(<decimal> % 1000)", *_EXTREMES],
    "float": ["<sum|avg>(CAST(<int> % 100 AS FLOAT8))", *_EXTREMES],
    "bool": ["<bool_and|bool_or>(<bool>)"],
}
_DISTINCT_CALLS = ["count(DISTINCT <any>)", "sum(DISTINCT <int>)"]


def aggregate(context: Context, kind: str, rows: Relation, over: Sql = NOTHING) -> Sql:
    # A call that named only outer columns would belong to the outer query.
    expressions, scope = context.expressions, rows.scope
    form = context.random.choice(_CALLS.get(kind, _EXTREMES))
    if kind == "int":
        if context.chance(0.1):
            form = f"count({context.choose(*rows.aliases)}.*)"
        elif context.outer and context.chance(0.15):
            own, outer = expressions.column("int", scope), expressions.column("int", context.outer)
            form = f"<sum|max>({own} <+|*> {outer})"
        elif over is NOTHING and context.chance(0.15):
            form = context.choose(*_DISTINCT_CALLS)
    call = Sql(expressions.fill(form, kind, scope, 1).parts)
    if context.chance(0.1):
        call = sql("{} FILTER (WHERE {})", call, expressions.any("bool", scope, 1)).or_else(call)
    call = Sql((call, over))
    if kind == "int" and "sum" in form:
        # PostgreSQL's sum of bigints is a decimal, which divides differently.
        return sql("CAST({} AS BIGINT)", call)
    if form.startswith("avg"):
        return sql(f"round({{}}, {context.choose('2', '10')})", call)
    return call
