"""Statements of any size, in shapes that tempt a planner to copy an operand or a subtree.

All read the table `t`. A statement's size is the number of its nested, chained or parallel parts.
"""

import functools
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

SETUP = (
    "CREATE TABLE t(k int PRIMARY KEY, x bigint, y bigint, s varchar(20))",
    "INSERT INTO t VALUES (1, 1, 2, 'a'), (2, 5, 0, 'bb'), (3, NULL, 7, NULL), (4, 12, NULL, ''),"
    " (5, 0, 3, 'ccc'), (6, -4, 1, 'a'), (7, 19, 19, 'dd'), (8, 3, -2, 'e')",
)

# Each wraps the integer `{e}`. `{i}` is its position, from 1.
WRAPPERS = {
    "coalesce of nullif": "coalesce(nullif({e}, {i}), {i} + 1)",
    "coalesce that can fail": "coalesce(nullif({e}, {i}), y + {i})",
    "coalesce that guards": "coalesce({e}, 100 / (k - 1))",
    "coalesce on the right": "coalesce(nullif(y, {i}), {e} + 1)",
    "simple case": "CASE {e} WHEN 1 THEN 2 WHEN 2 THEN y WHEN 3 THEN 1 ELSE k END",
    "case in a condition": "CASE WHEN {e} > {i} % 5 THEN y ELSE k END",
    "call in a case": "CASE WHEN k <> {i} THEN abs({e}) ELSE y END",
    "case in an else": "CASE WHEN k = {i} THEN y WHEN s = 'z{i}' THEN 0 ELSE {e} END",
    "between": "CASE WHEN {e} BETWEEN 2 AND 5 THEN y ELSE k END",
    "between symmetric": "CASE WHEN {e} BETWEEN SYMMETRIC 5 AND y THEN y ELSE k END",
    "greatest": "greatest(least({e}, 50), y - {i})",
    "is distinct from": "CASE WHEN {e} IS DISTINCT FROM y THEN k ELSE 2 END",
    "in": "CASE WHEN {e} IN (1, y, {i}) THEN k ELSE y END",
    "in floats": "CASE WHEN CAST({e} AS float8) IN (1, 2, 7) THEN k ELSE y END",
    "and and or": "CASE WHEN y <> 0 AND 9 / y > 1 OR k + {e} > 6 THEN k ELSE 1 END",
    "row comparison": "CASE WHEN ({e}, k) < (3, {i}) THEN k ELSE y END",
    "overlaps": "CASE WHEN (DATE '2030-01-01' + CAST({e} AS int), DATE '2030-01-04')"
    " OVERLAPS (DATE '2030-01-05', DATE '2030-01-09') THEN 1 ELSE k END",
    "extract": "CASE WHEN extract(year FROM DATE '2030-12-28' + CAST({e} AS int)) = 2031"
    " THEN 1 ELSE k END",
    "quotient": "CAST(CAST({e} AS numeric(12, 2)) / 1.5 + y AS bigint)",
    "casts": "CAST(CAST({e} AS text) || '' AS bigint)",
    "text": "length(coalesce(nullif(s || CAST({e} AS text), 'a1'), s || 'z'))",
    "arithmetic": "({e} * 3 + y) % 101",
}

# Each makes the columns `k` and `x` from those of `{p}`.
LINKS = {
    "join and group": "SELECT p.k, max(p.x + t.k) AS x FROM {p} p JOIN t ON t.k = p.k GROUP BY p.k",
    "join and sum": "SELECT t.k, sum(p.x) AS x FROM {p} p JOIN t ON t.k = p.k GROUP BY t.k",
    "case": "SELECT k, CASE WHEN x > {i} THEN x - 1 WHEN x < 0 THEN -x ELSE x + 2 END AS x"
    " FROM {p}",
    "case and filter": "SELECT k, CASE WHEN x > 9 THEN x - 3 ELSE x + 2 END AS x FROM {p}"
    " WHERE x <> 1000 + {i}",
    "case as a key": "SELECT min(k) AS k, CASE WHEN x > 9 THEN x - 1 ELSE x + 1 END AS x FROM {p}"
    " GROUP BY 2",
    "case and distinct": "SELECT DISTINCT k, CASE WHEN x > 9 THEN x - 3 ELSE x + 2 END AS x"
    " FROM {p}",
    "coalesce": "SELECT k, coalesce(nullif(x, {i}), x + 1, 0) AS x FROM {p}",
    "sum of itself": "SELECT k, x + x - x AS x FROM {p}",
    "increment": "SELECT k, x + 1 AS x FROM {p}",
    "left join": "SELECT t.k, coalesce(p.x, t.y) + 1 AS x FROM t LEFT JOIN {p} p ON p.k = t.k",
    "full join": "SELECT k, coalesce(p.x, t.y) AS x FROM {p} p FULL JOIN t USING (k)",
    "window": "SELECT k, max(x) OVER (ORDER BY k, x ROWS 1 PRECEDING) - 1 AS x FROM {p}",
    "partitions": "SELECT k, x + count(*) OVER (PARTITION BY x) AS x FROM {p}",
    "limit": "SELECT k, x + 1 AS x FROM {p} ORDER BY k LIMIT 100",
    "union": "SELECT k, x FROM {p} UNION SELECT k, x FROM t",
    "union all": "SELECT k, CASE WHEN x > 9 THEN x - 1 ELSE x + 1 END AS x FROM {p}"
    " UNION ALL SELECT k + 10 * {i}, y FROM t WHERE k = 1",
    "except": "SELECT k, x FROM {p} EXCEPT SELECT k, y + {i} FROM t",
    "rollup": "SELECT k, max(x) AS x FROM {p} GROUP BY ROLLUP (k) HAVING grouping(k) = 0",
    "in a subquery": "SELECT k, x FROM t WHERE k IN (SELECT k FROM {p})",
    "correlated": "SELECT k, (SELECT count(*) FROM t WHERE t.x <= p.x) AS x FROM {p} p",
    "lateral": "SELECT k, l.x FROM {p} p, LATERAL (SELECT p.x + p.x - p.x + 1 AS x) l",
    "joined to itself": "SELECT a.k, (a.x + b.x) % 97 AS x FROM {p} a JOIN {p} b ON a.k = b.k",
    "united with itself": "SELECT k, max(x) AS x FROM"
    " (SELECT k, x FROM {p} UNION ALL SELECT k, x + 1 FROM {p}) u GROUP BY k",
    "beside its maximum": "SELECT k, (SELECT max(x) FROM {p}) - x AS x FROM {p}",
}


class Statement(NamedTuple):
    sql: str
    # The same, with the fences without which PostgreSQL runs out of memory.
    fenced: str


class Shape(NamedTuple):
    statement: Callable[[int], Statement]
    # Ten times this is within the limits on a statement.
    size: int


def nested(wrappers: Sequence[str], frame: str = "SELECT k, {e} AS x FROM t") -> Statement:
    expression = "x"
    for i, wrapper in enumerate(wrappers, 1):
        expression = wrapper.format(e=expression, i=i)
    steps = [f"SELECT k, y, s, {it.replace('{e}', 'x')} AS x FROM {{p}}" for it in wrappers]
    last = frame.format(e="x").replace("FROM t", "FROM {p}")
    return Statement(frame.format(e=expression), chained(steps, last).fenced)


def chained(links: Sequence[str], last: str = "SELECT k, x FROM {p}") -> Statement:
    def text(fence: str) -> str:
        queries = ["c0 AS (SELECT * FROM t)"]
        for i, link in enumerate(links, 1):
            queries.append(f"c{i} AS {fence}({link.format(p=f'c{i - 1}', i=i)})")
        return f"WITH {', '.join(queries)} {last.format(p=f'c{len(links)}')}"

    return Statement(text(""), text("MATERIALIZED "))


def _listed(frame: str, part: str, separator: str, size: int) -> Statement:
    sql = frame.format(separator.join(part.format(i=i, h=i - 1) for i in range(1, size + 1)))
    return Statement(sql, sql)


def _subqueries(level: str, size: int) -> Statement:
    """`level` has the query `{q}` within it, and may read the alias of level `{h}` around it."""
    sql = f"SELECT max(x) FROM t WHERE k <= t{size}.k"
    for i in range(size, 0, -1):
        sql = level.format(q=sql, i=i, h=i - 1)
    sql = f"SELECT k, ({sql}) AS x FROM t t0"
    return Statement(sql, sql)


def _repeated(make: Callable[[Sequence[str]], Statement], part: str, size: int) -> Statement:
    return make([part] * size)


_LISTS = {
    "columns": ("SELECT {} FROM t", "x + {i} AS c{i}", ", ", 100),
    "aggregates": ("SELECT {} FROM t", "sum(x + {i})", ", ", 50),
    "distinct aggregates": ("SELECT {} FROM t", "count(DISTINCT x % {i})", ", ", 20),
    "windows": ("SELECT k, {} FROM t", "max(x) OVER (PARTITION BY k % {i})", ", ", 10),
    "scalar subqueries": (
        "SELECT {} FROM t",
        "(SELECT max(x) + {i} FROM t u WHERE u.k < t.k)",
        ", ",
        10,
    ),
    "terms": ("SELECT k, {} FROM t", "x", " + ", 150),
    "concatenation": ("SELECT k, {} FROM t", "s", " || ", 150),
    "branches": ("SELECT k, CASE {} END FROM t", "WHEN x + y = {i} THEN k + {i}", " ", 100),
    "arguments": ("SELECT k, coalesce({}) FROM t", "nullif(x / {i}, 0)", ", ", 50),
    "conditions": ("SELECT k FROM t WHERE {}", "x <> 9 + {i} AND x + y <> 9 + {i}", " AND ", 50),
    "alternatives": ("SELECT k FROM t WHERE {}", "(x = {i} AND y + k > {i})", " OR ", 100),
    "list": ("SELECT k FROM t WHERE x IN ({})", "{i}", ", ", 1000),
    "values": ("SELECT sum(a) FROM (VALUES {}) v(a, b)", "({i}, 'v{i}')", ", ", 500),
    "unions": ("{}", "SELECT k, x + {i} FROM t WHERE k = {i} % 8", " UNION ALL ", 60),
    "distinct unions": ("{}", "SELECT k, x + {i} % 3 FROM t", " UNION ", 20),
    "joins": ("SELECT t0.k FROM t t0 {}", "JOIN t t{i} ON t{i}.k = t{h}.k", " ", 10),
    "left joins": ("SELECT t0.k FROM t t0 {}", "LEFT JOIN t t{i} ON t{i}.k = t{h}.y", " ", 10),
    "full joins": ("SELECT k FROM t t0 {}", "FULL JOIN t t{i} USING (k)", " ", 5),
    "exists": (
        "SELECT k FROM t WHERE {}",
        "EXISTS (SELECT FROM t u WHERE u.k = t.k AND u.y <> 9 + {i})",
        " AND ",
        10,
    ),
    "grouping sets": ("SELECT count(*) FROM t GROUP BY GROUPING SETS ({})", "(k % {i})", ", ", 10),
}
_SUBQUERIES = {
    "scalar": "SELECT max(x + ({q})) FROM t t{i} WHERE t{i}.k = t{h}.k",
    "scalar by a range": "SELECT max(({q})) FROM t t{i} WHERE t{i}.k BETWEEN t{h}.k AND t{h}.k",
    "outermost": "SELECT min(k) FROM t t{i} WHERE t{i}.k = t0.k AND t{i}.x <= ({q})",
    "in": "SELECT max(x) FROM t t{i} WHERE t{i}.k = t{h}.k AND x NOT IN ({q})",
}

SHAPES = {
    **{
        f"nested {name}": Shape(functools.partial(_repeated, nested, it), 2)
        for name, it in WRAPPERS.items()
    },
    **{
        f"chained {name}": Shape(functools.partial(_repeated, chained, it), 25)
        for name, it in LINKS.items()
    },
    **{
        f"many {name}": Shape(functools.partial(_listed, *it[:3]), it[3])
        for name, it in _LISTS.items()
    },
    **{
        f"subqueries, {name}": Shape(functools.partial(_subqueries, it), 2)
        for name, it in _SUBQUERIES.items()
    },
}

_FRAMES = (
    "SELECT k, {e} AS x FROM t",
    "SELECT k FROM t WHERE {e} > 2",
    "SELECT sum({e}) FROM t",
    "SELECT {e}, count(*) FROM t GROUP BY 1",
    "SELECT k, rank() OVER (ORDER BY {e}), max(k) OVER (ORDER BY {e}) FROM t",
    "SELECT k, j FROM t JOIN (VALUES (1), (2), (7)) v(j) ON j = {e}",
)
_ENDINGS = (
    "SELECT k, x FROM {p}",
    "SELECT k FROM {p} WHERE x > 2",
    "SELECT k, x FROM {p} ORDER BY x, k LIMIT 3",
    "SELECT p.k, t.k FROM {p} p JOIN t ON t.y = p.x",
)


def generated(seed: int, size: int) -> Statement:
    """A mixture of a few wrappers or links, in one of several clauses."""
    chosen = random.Random(seed)
    if seed % 2:
        few = chosen.sample(sorted(LINKS.values()), 3)
        return chained(chosen.choices(few, k=size), chosen.choice(_ENDINGS))
    few = chosen.sample(sorted(it for it in WRAPPERS.values() if "100 /" not in it), 3)
    return nested(chosen.choices(few, k=size), chosen.choice(_FRAMES))
