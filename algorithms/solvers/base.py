"""The interface that every solver offers, with one meaning for each of its terms."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from voltway.algorithms.errors import SolverError

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

    from voltway.algorithms.results import Status


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """What a caller asks of one solve. An option that the solver cannot honour is an error."""

    time_limit: float | None = None
    gap: float | None = None
    """The relative gap of a MILP, or the accuracy of a nonlinear model."""
    threads: int | None = None
    raw: Mapping[str, Any] = field(default_factory=dict)
    """Options in the solver's own words."""
    duals: bool = False
    start_from_values: bool = False
    """A hint: the variables hold a solution that a solver may start from, if it is able to."""
    interrupted: threading.Event | None = None
    """When this is set, the solver stops as soon as it can, with status `limit`."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """What a solve found. If `objective` is not None, the model's variables hold the solution."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    """A proven bound on the optimum, if the solver gives one."""
    duals: Mapping[Any, float] = field(default_factory=dict)
    """By constraint: the change in the objective per unit rise of the bound on its `body`."""


class Solver(Protocol):
    """A solver of Pyomo models."""

    @property
    def name(self) -> str: ...

    @property
    def threaded(self) -> bool:
        """Whether it takes a number of threads. Asking any other for several is an error."""

    def solve(self, model: ConcreteModel, options: SolverOptions) -> Solution: ...


def unbounded(solver: str) -> SolverError:
    """The error for a model whose objective improves without end."""
    return SolverError(
        f"{solver} found the model unbounded. Give bounds to the variables that were added to it."
    )


def require_one_thread(solver: str, options: SolverOptions) -> None:
    """Refuse several threads for a solver that has one."""
    if options.threads is not None and options.threads > 1:
        raise SolverError(
            f"{solver} runs on one thread, and cannot use {options.threads}. "
            "Leave out the number of threads, or choose highs."
        )
