"""The interface of the solvers of convex programs, which give ever better solutions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from voltway.algorithms.solvers.base import SolverOptions
from voltway.instances.base import Flags, Floats

if TYPE_CHECKING:
    from voltway.algorithms.solvers.compiled import CompiledModel
    from voltway.algorithms.solvers.nonlinear import NonlinearProgram
    from voltway.algorithms.solvers.program import Outcome


@dataclass(frozen=True, kw_only=True, eq=False)
class Start:
    """Where to begin, and what the caller knows about that point."""

    x: Floats
    duals: Floats
    """A guess at the dual of each row."""
    slope_error: float
    """A guess at how far the objective's derivatives are from their values at the optimum."""
    influential: Flags | bool = True
    """The few variables that many others depend on."""
    floor: Floats | float = -math.inf
    """Lower bounds that the constraints imply. The objective need not be convex below them."""


class ConvexSolver(Protocol):
    """A solver of smooth continuous programs. The caller judges when a solution is good enough."""

    @property
    def name(self) -> str: ...

    @property
    def threaded(self) -> bool: ...

    @property
    def accuracy(self) -> float:
        """The relative error that it reaches in good time."""

    def check(self, compiled: CompiledModel, program: NonlinearProgram) -> None:
        """Refuse a model that this solver cannot take, naming the part."""

    def solutions(
        self, program: NonlinearProgram, start: Start, options: Callable[[], SolverOptions]
    ) -> Iterator[Outcome]:
        """Ever better points with their duals. `options` is asked before each call of the solver.

        An outcome without a point is the last.
        """
