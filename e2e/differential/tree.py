"""SQL as a tree in which each part knows what simpler parts could stand in its place."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Sql:
    parts: tuple["Sql | str", ...]
    simpler: tuple["Sql", ...] = ()

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def or_else(self, *simpler: "Sql") -> "Sql":
        return Sql(self.parts, (*simpler, *self.simpler))

    def optional(self) -> "Sql":
        return self.or_else(NOTHING)

    def simplifications(self) -> Iterator["Sql"]:
        """Every tree that is one step simpler, the largest steps first. Some are not valid SQL."""
        yield from self.simpler
        for at, part in enumerate(self.parts):
            if isinstance(part, Sql):
                for replacement in part.simplifications():
                    yield Sql((*self.parts[:at], replacement, *self.parts[at + 1 :]), self.simpler)


NOTHING = Sql(())


def sql(template: str, *holes: Sql | str) -> Sql:
    """Fills each `{}` of the template."""
    first, *texts = template.split("{}")
    return Sql((first, *(part for pair in zip(holes, texts, strict=True) for part in pair)))


def listed(items: Iterable[Sql | str], *, droppable: bool = False) -> Sql:
    first, *rest = items
    later = (sql(", {}", item) for item in rest)
    return Sql((first, *(item.optional() if droppable else item for item in later)))


def shrink(query: Sql, still_fails: Callable[[Sql], bool]) -> Sql:
    """Takes simplifying steps for as long as one keeps the fault."""
    tried = {str(query)}
    while True:
        for candidate in query.simplifications():
            text = str(candidate)
            if text not in tried and len(text) < len(str(query)):
                tried.add(text)
                if still_fails(candidate):
                    query = candidate
                    break
        else:
            return query
