"""What the harness needs from a kind of engine."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar


class Source(ABC):
    """One database, which is empty when it is made. Its server, if any, is shared."""

    # The clauses that its dialect takes. The conformance suite checks that these are pushed, and
    # that the others are not.
    pushes: ClassVar[frozenset[str]] = frozenset(
        {"WHERE", "LIMIT", "ORDER BY", "JOIN", "EXISTS", "GROUP BY", "UNION ALL"}
    )

    # Whether its conformance cases run under `make test-all` only.
    is_slow: ClassVar[bool] = False

    @abstractmethod
    def execute(self, *statements: str) -> None:
        """Runs SQL in one session of the source itself, and makes the outcome visible."""

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """The `spec` of a QueryEngine that reads it."""

    def environment(self) -> dict[str, str]:
        """The variables that a planner or a worker needs to read it."""
        return {}

    @abstractmethod
    def close(self) -> None:
        """Removes it."""
