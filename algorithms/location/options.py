"""The choices that a caller makes about a layout of chargers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from voltway.algorithms.assignment.options import EquilibriumOptions

METHODS = ("auto", "alternate", "search", "exact")


@dataclass(frozen=True, kw_only=True)
class LocationOptions:
    """The options of `locate`. `solver`, `tol`, `extend` and `solver_options` are the MILP's."""

    stations: int | None = None
    budget: float | None = None
    objective: str = "link-flow"
    method: str = "auto"
    solver: str = "auto"
    tol: float | None = None
    gap: float | None = None
    """A method ends once its plan is this close to its bound."""
    evaluations: int | None = None
    """The most equilibria that a method may solve."""
    seed: int | None = None
    extend: Callable[[Any], object] | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    equilibrium: EquilibriumOptions = field(default_factory=EquilibriumOptions)
