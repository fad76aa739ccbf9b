"""What a part of a generated query may refer to, and the random choices that all parts make."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random

from differential.expressions import KINDS, Expressions, Scope
from differential.tables import Table
from differential.tree import Sql, listed, sql

_DIRECTIONS = ["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"]


@dataclass(frozen=True)
class Context:
    random: Random
    tables: Sequence[Table]
    weights: Sequence[int]
    numbers: Iterator[int]
    # Makes a query whose columns are `x0`, `x1`, … and have the given kinds.
    make_query: Callable[["Context", list[str]], Sql]
    # Makes a query that gives at most one value, an aggregate of the given kind.
    make_total: Callable[["Context", str], Sql]
    # How many levels of subqueries may still lie below.
    depth: int
    # The columns of enclosing queries.
    outer: Scope
    # The WITH queries in reach: their names and the kinds of their columns.
    named: tuple[tuple[str, list[str]], ...] = ()

    @property
    def expressions(self) -> Expressions:
        return Expressions(self.random)

    def below(self, visible: Scope | None = None) -> "Context":
        """For a subquery, which may refer to `visible` too."""
        return replace(self, depth=max(self.depth - 1, 0), outer=self.outer + (visible or []))

    def query(self, kinds: list[str]) -> Sql:
        return self.make_query(self, kinds)

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def nests(self, share: float) -> bool:
        return self.depth > 0 and self.chance(share)

    def choose(self, *texts: str) -> str:
        return self.random.choice(texts)

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self.numbers)}"

    def table(self) -> Table:
        return self.random.choices(self.tables, self.weights)[0]

    def kinds(self) -> list[str]:
        return ["int", *self.random.choices(KINDS, k=self.random.randint(0, 3))]

    def _with_outer(self, scope: Scope) -> Scope:
        return scope + self.outer if self.chance(0.25) else scope

    def value(self, kind: str, scope: Scope) -> Sql:
        depth = self.random.choice([0, 0, 1, 1, 2])
        return self.expressions.any(kind, self._with_outer(scope), depth)

    def condition(self, scope: Scope) -> Sql:
        return self.expressions.any("bool", self._with_outer(scope), self.random.randint(1, 3))

    def link(self, left: Scope, right: Scope, equalities: int = 16) -> Sql:
        """A condition between two scopes. `equalities` is their weight against 4 for the rest."""
        kind = self.random.choice([kind for _, kind in right] + ["int"] * (4 + len(right)))
        pick = self.value if self.chance(0.15) else self.expressions.column
        operators = ["="] * equalities + ["<", ">=", "<>", "IS NOT DISTINCT FROM"]
        link = sql("({} {} {})", pick(kind, left), self.choose(*operators), pick(kind, right))
        if self.chance(0.75):
            return link.or_else(sql("true"))
        more = self.link(left, right, 2) if self.chance(0.4) else self.condition(left + right)
        return sql("({} {} {})", link, self.choose("AND", "AND", "OR"), more).or_else(link, more)

    def order(self, columns: Sequence[str]) -> Sql:
        shuffled = self.random.sample(columns, len(columns))
        return listed(column + self.choose(*_DIRECTIONS) for column in shuffled)


def outputs(kinds: Sequence[str]) -> list[str]:
    """The names of a query's columns."""
    return [f"x{at}" for at in range(len(kinds))]


def select_list(items: Sequence[Sql]) -> Sql:
    named = (sql("{} AS {}", item, f"x{at}") for at, item in enumerate(items))
    return listed(named, droppable=True)
