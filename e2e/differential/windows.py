"""Queries with window functions.

A call that tells peers apart is ordered by every column, so that its peers are equal rows. A query
has at most one, since two could number equal rows in different orders.
"""

from differential import relations
from differential.aggregates import aggregate
from differential.context import Context, select_list
from differential.relations import Relation
from differential.tree import NOTHING, Sql, listed, sql

_BOUNDS = [
    "UNBOUNDED PRECEDING",
    "{} PRECEDING",
    "CURRENT ROW",
    "{} FOLLOWING",
    "UNBOUNDED FOLLOWING",
]
_COUNTS = ["0", "1", "1", "2"]
_INTERVALS = ["INTERVAL '1 month'", "INTERVAL '29 days'", "INTERVAL '10 years'"]
_DISTANCES = {
    "int": _COUNTS,
    "decimal": ["0.1", "0.5", "1"],
    "float": ["0.5", "1"],
    "date": _INTERVALS,
    "timestamp": _INTERVALS,
}
_EXCLUSIONS = ["CURRENT ROW", "GROUP", "TIES", "NO OTHERS"]


def _frame(context: Context, unit: str, offsets: list[str]) -> Sql:
    if context.chance(0.25):
        return NOTHING
    bounds = [bound for bound in _BOUNDS if offsets or "{}" not in bound]
    first = context.random.randrange(len(bounds) - 1)
    last = context.random.randrange(max(first, 1), len(bounds))
    start, end = (bounds[at].format(context.choose(*offsets or [""])) for at in (first, last))
    extent = start if end == "CURRENT ROW" and context.chance(0.5) else f"BETWEEN {start} AND {end}"
    exclusion = sql(f" EXCLUDE {context.choose(*_EXCLUSIONS)}") if context.chance(0.3) else NOTHING
    return sql(" {} {}{}", unit, extent, exclusion.optional()).optional()


def _over(context: Context, rows: Relation, order: Sql, frame: Sql, named: list[Sql]) -> Sql:
    """An OVER clause. Parts of it may be in windows that are added to `named`."""
    partition = NOTHING
    if context.chance(0.5):
        column, _ = context.random.choice(rows.scope + context.outer[:1])
        partition = sql("PARTITION BY {} ", column).optional()
    inherited, written = "", NOTHING
    for position, part in enumerate((partition, order, frame)):
        written = Sql((written, part))
        if context.chance(0.2):
            name = context.name("w")
            named.append(sql("{} AS ({}{})", name, inherited, written))
            if position == 2:
                return sql(f" OVER {name}")
            inherited, written = f"{name} ", NOTHING
    return sql(" OVER ({}{})", inherited, written)


def _by_peers(context: Context, kind: str, rows: Relation, named: list[Sql]) -> Sql:
    column, its_kind = context.random.choice(rows.scope)
    if context.chance(0.15):
        return aggregate(context, kind, rows, _over(context, rows, NOTHING, NOTHING, named))
    unit = context.choose("RANGE", "GROUPS")
    frame = _frame(context, unit, _COUNTS if unit == "GROUPS" else _DISTANCES.get(its_kind, []))
    over = _over(context, rows, sql("ORDER BY {}", context.order([column])), frame, named)
    ranks = {"int": ["rank()", "dense_rank()"], "float": ["percent_rank()", "cume_dist()"]}
    if kind in ranks and context.chance(0.3):
        return sql("{}{}", context.choose(*ranks[kind]), over)
    return aggregate(context, kind, rows, over)


def _by_rows(context: Context, kind: str, rows: Relation, named: list[Sql]) -> Sql:
    order = sql("ORDER BY {}", context.order([name for name, _ in rows.scope]))
    frame = _frame(context, context.choose("ROWS", "ROWS", "GROUPS"), _COUNTS)
    over = _over(context, rows, order, frame, named)
    if context.chance(0.35):
        return aggregate(context, kind, rows, over)
    if kind == "int" and context.chance(0.3):
        return sql("{}{}", context.choose("row_number()", "ntile(3)"), over)
    # A bare quoted literal has no type for these functions to take.
    argument = "CAST(<same> AS TEXT)" if kind == "text" else "<same>"
    form = context.choose(
        f"<lag|lead>({argument})",
        f"<lag|lead>({argument}, <0|2|-1>, <same>)",
        f"<lag|lead>({argument}, CAST(<int> % 3 AS INT))",
        f"<lag|lead>({argument}, CAST(<int> % 3 AS INT), <same>)",
        f"<first_value|last_value>({argument})",
        f"nth_value({argument}, <1|2|3>)",
    )
    return Sql((*context.expressions.fill(form, kind, rows.scope, 1).parts, over))


def windowed(context: Context, kinds: list[str]) -> Sql:
    named: list[Sql] = []
    if context.chance(0.5):
        rows = relations.rows(context, relations.derived(context.below()))
        last = _by_rows(context, kinds[-1], rows, named)
    else:
        rows = relations.rows(context)
        last = _by_peers(context, kinds[-1], rows, named)
    items = [
        _by_peers(context, it, rows, named)
        if context.chance(0.2)
        else context.value(it, rows.scope)
        for it in kinds[:-1]
    ]
    windows = sql(" WINDOW {}", listed(named, droppable=True)).optional() if named else NOTHING
    return sql("SELECT {} {}{}", select_list([*items, last]), rows.text, windows)
