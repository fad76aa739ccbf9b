"""Queries with aggregates: plain groups, grouping sets, and groups by a primary key."""

from differential import relations, subqueries
from differential.aggregates import aggregate
from differential.context import Context, select_list
from differential.expressions import Scope, simplest
from differential.relations import MERGED_PREFIX, Relation
from differential.tables import COLUMNS
from differential.tree import NOTHING, Sql, listed, sql

_GROUPING_SETS = [
    "ROLLUP ({all})",
    "CUBE ({all})",
    "ROLLUP (({all}))",
    "{first}, ROLLUP ({all})",
    "GROUPING SETS (({all}), ({last}), ())",
    "GROUPING SETS ({first}, {first}, ({all}))",
    "GROUPING SETS (ROLLUP ({all}), {last})",
]


def _key_columns(rows: Relation) -> Scope:
    # A merged column may be the same as one side's, which would give one key two names.
    return [(name, kind) for name, kind in rows.scope if f".{MERGED_PREFIX}" not in name]


def _distinct_columns(context: Context, rows: Relation) -> Scope:
    """Before version 18, PostgreSQL confuses two keys that a subquery copies from one column."""
    columns = list(dict.fromkeys(_key_columns(rows)))
    stored = [(name, kind) for name, kind in columns if name.partition(".")[2] in COLUMNS]
    if stored and context.chance(0.6):
        return stored
    context.random.shuffle(columns)
    return list({kind: (name, kind) for name, kind in columns}.values())


def _having(context: Context, rows: Relation, keys: Scope) -> Sql:
    if context.chance(0.75):
        return NOTHING
    if context.nests(0.3):
        bound = subqueries.scalar(context, "int", keys)
    elif context.chance(0.4):
        bound = context.expressions.column("int", keys + context.outer)
    else:
        bound = sql(context.choose("0", "1", "2"))
    operator = context.choose(">", ">=", "<", "<>")
    return sql(" HAVING {} {} {}", aggregate(context, "int", rows), operator, bound).optional()


def _per_group(context: Context, kind: str, rows: Relation, keys: Scope) -> Sql:
    if context.nests(0.1):
        return subqueries.value(context, kind, keys)
    return aggregate(context, kind, rows).or_else(sql("max({})", simplest(kind)))


def total(context: Context, kind: str) -> Sql:
    rows = relations.rows(context)
    call = aggregate(context, kind, rows)
    return sql("SELECT {} {}{}", call, rows.text, _having(context, rows, []))


def grouped(context: Context, kinds: list[str]) -> Sql:
    rows = relations.rows(context)
    columns = context.random.sample(_key_columns(rows), 1) if context.chance(0.4) else []
    items, keys = [], [name for name, _ in columns]
    for position, kind in enumerate(kinds, 1):
        if context.chance(0.35):
            items.append(context.value(kind, rows.scope))
            keys.append(str(position))
        elif kind == "int" and columns and context.chance(0.25):
            call = context.choose("rank()", "max(count(*))")
            items.append(sql("{} OVER (ORDER BY {})", call, context.order([columns[0][0]])))
        else:
            items.append(_per_group(context, kind, rows, columns))
    group_by = sql(" GROUP BY {}", listed(keys, droppable=True)) if keys else NOTHING
    having = _having(context, rows, columns)
    return sql("SELECT {} {}{}{}", select_list(items), rows.text, group_by, having)


def grouping_sets(context: Context, kinds: list[str]) -> Sql:
    rows = relations.rows(context)
    candidates = _distinct_columns(context, rows)
    columns = context.random.sample(candidates, min(len(candidates), context.random.randint(1, 3)))
    keys = {name: name for name, _ in columns}
    items = []
    for position, kind in enumerate(kinds, 1):
        fitting = [name for name, its_kind in columns if its_kind == kind]
        if fitting and context.chance(0.7):
            items.append(sql(name := context.choose(*fitting)))
            keys[name] = context.choose(name, str(position))
        elif kind == "int" and context.chance(0.4):
            names = context.random.sample(list(keys), context.random.randint(1, len(keys)))
            items.append(sql("GROUPING({})", listed(names)))
        else:
            items.append(_per_group(context, kind, rows, columns))
    written = list(keys.values())
    sets = context.choose(*_GROUPING_SETS)
    sets = sets.format(all=", ".join(written), first=written[0], last=written[-1])
    having = _having(context, rows, columns)
    query = sql("SELECT {} {} GROUP BY {}{}", select_list(items), rows.text, sets, having)
    # Sorting it directly, PostgreSQL before version 18 would skip a key that WHERE makes constant.
    return sql("SELECT * FROM ({}) {}", query, context.name("r"))


def by_primary_key(context: Context, kinds: list[str]) -> Sql:
    """Every column of the table may then be selected."""
    table = context.random.choice([it for it in context.tables if it.keyed])
    keyed, other = relations.stored(context, table), relations.stored(context, context.table())
    rows = relations.rows(context, relations.join(context, keyed, other))
    items = [
        context.value(kind, keyed.scope) if context.chance(0.6) else aggregate(context, kind, rows)
        for kind in kinds
    ]
    [alias], having = keyed.aliases, _having(context, rows, keyed.scope)
    return sql("SELECT {} {} GROUP BY {}.k{}", select_list(items), rows.text, alias, having)
