"""What a solve that gives no result raises."""

from collections.abc import Mapping
from typing import Any


class InfeasibleError(Exception):
    """The problem has no solution. `tables` lists the cause, such as the `unserved` pairs."""

    def __init__(self, message: str, tables: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.tables = dict(tables or {})


class SolverError(RuntimeError):
    """A solver is missing, cannot do what was asked of it, or failed."""


class LimitError(SolverError):
    """The time ran out, or the user interrupted, before there was any result to return."""
