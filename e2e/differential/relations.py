"""FROM and WHERE: tables, subqueries, VALUES, functions, and joins of every kind."""

from dataclasses import dataclass

from differential import subqueries
from differential.context import Context, outputs
from differential.expressions import KINDS, Scope
from differential.tables import Table
from differential.tree import NOTHING, Sql, listed, sql

_JOINS = ["JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
# Of the columns that USING and NATURAL merge. Their names are unique, so they need no qualifier.
MERGED_PREFIX = "u"


@dataclass(frozen=True)
class Relation:
    text: Sql
    scope: Scope
    # The kinds of the columns of `*`, and by alias those of `alias.*`.
    star: list[str]
    aliases: dict[str, list[str]]

    def joined(self, text: Sql, other: "Relation") -> "Relation":
        aliases = self.aliases | other.aliases
        return Relation(text, self.scope + other.scope, self.star + other.star, aliases)


def _aliased(
    context: Context, body: Sql | str, kinds: list[str], names: list[str] | None = None
) -> Relation:
    """`names` rename the columns, which are otherwise those of a generated query."""
    alias = context.name("r")
    scope = [
        (f"{alias}.{it}", kind) for it, kind in zip(names or outputs(kinds), kinds, strict=True)
    ]
    renaming = f"({', '.join(names)})" if names else ""
    return Relation(sql("{} {}", body, alias + renaming), scope, kinds, {alias: kinds})


def stored(context: Context, table: Table) -> Relation:
    alias, kinds = context.name("r"), table.kinds()
    # The key thrice, since it makes the joins that find rows.
    scope = [(f"{alias}.{name}", kinds[name]) for name in ("k", "k", *kinds)]
    star = list(kinds.values())
    return Relation(sql(f"{table.name} {alias}"), scope, star, {alias: star})


def derived(context: Context) -> Relation:
    kinds = context.kinds()
    return _aliased(context, sql("({})", context.query(kinds)), kinds)


def named(context: Context, name: str, kinds: list[str]) -> Relation:
    """A use of a WITH query."""
    return _aliased(context, name, kinds)


def _values(context: Context) -> Relation:
    kinds = context.kinds()
    rows = [
        sql("({})", listed(context.value(kind, context.outer) for kind in kinds))
        for _ in range(context.random.randint(1, 4))
    ]
    return _aliased(
        context, sql("(VALUES {})", listed(rows, droppable=True)), kinds, outputs(kinds)
    )


def set_returning_call(context: Context, kind: str, scope: Scope) -> Sql:
    if kind == "int" and context.chance(0.6):
        form = context.choose("<0|1>, <int> % 4", "<int> % 3, 3, <1|2>", "2, <int> % 3, -1")
        return Sql(context.expressions.fill(f"generate_series({form})", kind, scope, 0).parts)
    elements = (context.value(kind, scope) for _ in range(context.random.randint(1, 3)))
    return sql("unnest(ARRAY[{}])", listed(elements, droppable=True))


def _function(context: Context) -> Relation:
    kind = context.random.choice(KINDS)
    call = set_returning_call(context, kind, context.outer)
    if kind == "int" and context.chance(0.6):
        return _aliased(context, call, [kind], ["x0"])
    return _aliased(context, sql("{} WITH ORDINALITY", call), [kind, "int"], ["x0", "x1"])


def _starred(context: Context) -> Relation:
    """`*` or `alias.*`, whose columns are then named by position."""
    inner = rows(context)
    alias = context.choose(*inner.aliases)
    star, kinds = ("*", inner.star) if context.chance(0.5) else (f"{alias}.*", inner.aliases[alias])
    return _aliased(context, sql("(SELECT {} {})", star, inner.text), kinds, outputs(kinds))


def _merge_side(context: Context, merged: dict[str, str]) -> Relation:
    """A relation with the given columns, by name and kind, among others with unique names."""
    body: Sql | str
    if context.nests(0.4):
        kinds = [*merged.values(), *context.kinds()[:2]]
        context.random.shuffle(kinds)
        body = sql("({})", context.below().query(kinds))
    else:
        table = context.table()
        body, kinds = table.name, list(table.kinds().values())
    names = [context.name("v") for _ in kinds]
    for name, kind in merged.items():
        names[kinds.index(kind)] = name
    return _aliased(context, body, kinds, names)


def _merging_join(context: Context) -> Relation:
    """USING or NATURAL, over two or three relations."""
    kinds = ["int", context.choose("text", "decimal", "date")][: 1 + context.chance(0.25)]
    merged = {context.name(MERGED_PREFIX): kind for kind in kinds}
    first, *later = sides = [_merge_side(context, merged) for _ in range(2 + context.chance(0.25))]
    whole, natural = first, context.chance(0.3)
    if natural:
        # Its merged columns come in the order of its left side.
        kinds = [kind for name, kind in first.scope if name.split(".")[1] in merged]
    for side in later:
        join = context.choose(*_JOINS)
        if natural:
            text = sql("{} NATURAL {} {}", whole.text, join, side.text)
        else:
            text = sql("{} {} {} USING ({})", whole.text, join, side.text, ", ".join(merged))
        whole = whole.joined(text, side)
    rest = [kind for it in sides for name, kind in it.scope if name.split(".")[1] not in merged]
    scope = whole.scope + list(merged.items()) * (len(whole.scope) // 4)
    return Relation(sql("({})", whole.text), scope, kinds + rest, whole.aliases)


def _relation(context: Context) -> Relation:
    if context.named and context.chance(0.3):
        return named(context, *context.random.choice(context.named))
    if context.nests(0.3):
        return (_starred if context.chance(0.2) else derived)(context.below())
    if context.chance(0.16):
        return context.random.choice([_values, _function, _merging_join, _merging_join])(context)
    return stored(context, context.table())


def _lateral(context: Context, left: Relation) -> Relation:
    inner = context.below(left.scope)
    shapes = [derived] * 5 * (context.depth > 0) + [_function, _function, _values]
    right = context.random.choice(shapes)(inner)
    join = context.choose("CROSS JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN")
    test = context.link(left.scope, right.scope, 2) if context.chance(0.25) else sql("true")
    on = NOTHING if join == "CROSS JOIN" else sql(" ON {}", test)
    text = sql("{} {} LATERAL {}{}", left.text, join, right.text, on)
    return left.joined(text.or_else(left.text), right)


def join(context: Context, left: Relation, right: Relation) -> Relation:
    kind, both = context.choose(*_JOINS), left.scope + right.scope
    if kind == "FULL JOIN":
        # PostgreSQL refuses a full join without an equality.
        column = context.expressions.column
        test = sql("{} = {}", column("int", left.scope), column("int", right.scope))
        if context.chance(0.3):
            test = sql("{} AND {}", test, context.condition(both)).or_else(test)
    else:
        test = context.link(left.scope, right.scope)
    if context.outer and context.chance(0.2):
        test = sql("{} AND {}", test, context.link(context.outer, both, 2)).or_else(test)
    if context.nests(0.08):
        test = sql("{} AND {}", test, subqueries.test(context, both)).or_else(test)
    text = sql("{} {} {} ON {}", left.text, kind, right.text, test)
    return left.joined(text.or_else(left.text, right.text), right)


def rows(context: Context, first: Relation | None = None) -> Relation:
    """FROM and WHERE."""
    whole = first or _relation(context)
    counts = [0, 0, 0, 1, 1, 1, 2, 3][: 5 + context.depth]
    for _ in range(0 if first else context.random.choice(counts)):
        if context.chance(0.25 if context.depth else 0.08):
            whole = _lateral(context, whole)
        else:
            whole = join(context, whole, _relation(context))
    filters = [context.condition(whole.scope)] if context.chance(0.3) else []
    if context.outer and context.chance(0.7):
        filters.append(context.link(context.outer, whole.scope, 5))
    if context.nests(0.3):
        filters.append(subqueries.test(context, whole.scope))
    while len(filters) > 1:
        a, b = filters.pop(), filters.pop()
        filters.append(sql("{} {} {}", a, context.choose("AND", "AND", "OR"), b).or_else(a, b))
    where = sql(" WHERE {}", filters[0]).optional() if filters else NOTHING
    return Relation(sql("FROM {}{}", whole.text, where), whole.scope, whole.star, whole.aliases)
