"""What the harness needs from a kind of engine."""

from abc import ABC, abstractmethod
from typing import Any


class Source(ABC):
    """One database, which is empty when it is made. Its server, if any, is shared."""

    @abstractmethod
    def execute(self, *statements: str) -> None:
        """Runs SQL in one session of the source itself, and makes the outcome visible."""

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """The `spec` of a QueryEngine that reads it."""

    @abstractmethod
    def close(self) -> None:
        """Removes it."""
