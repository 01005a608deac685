"""What an objective tells the methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.objectives import OBJECTIVES
from voltway.algorithms.location.relaxation import Context, Relaxation
from voltway.algorithms.location.screen import Screen
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.run import Run
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance

MINIMISE, MAXIMISE = 1, -1


class Objective:
    """What a layout is worth. It is either bilevel or single-level."""

    name: ClassVar[str]
    sense: ClassVar[int]
    column: ClassVar[str]
    """Its key in the summary and the history."""
    label: ClassVar[str]
    """Its words in a report."""
    needs_count: ClassVar[bool] = True
    """Whether `stations` or `budget` must limit the layout."""
    reads_loads_alone: ClassVar[bool] = False
    """Whether equilibria with the same loads get the same score, however the classes share them."""

    def __init__(self, case: NetworkInstance) -> None:
        self.case = case

    @property
    def applies(self) -> bool:
        """Whether the case has the data that it measures."""
        return True

    def shortfall(self, layout: Layout, run: Run) -> float:
        """The trips that it requires to be served, and that the layout does not serve."""
        return 0.0

    def screen(self, near: Callable[[], Equilibrium], run: Run) -> Screen | None:
        """Estimates near an equilibrium, which order the exchanges of a search.

        Without them, the search may try every exchange, in a shuffled order.
        """
        return None

    def bound(self, layout: Layout, bounds: Bounds) -> float | None:
        """A value that one layout's score cannot better. A search asks for it at every move."""
        return None

    def relaxation(self, context: Context) -> Relaxation | None:
        """What bounds a box of plans. Without it, only scoring them all gives a proof."""
        return None

    def why_no_relaxation(self, context: Context) -> str:
        return f"`objective={self.name}` has no relaxation"


class BilevelObjective(Objective, ABC):
    """Depends on how drivers react. It ranks the layouts that leave as many trips unserved."""

    @abstractmethod
    def score(self, layout: Layout, equilibrium: Equilibrium) -> float:
        """The value of a layout at its own equilibrium."""


class Milp(NamedTuple):
    """A single-level objective's own model, with the variables of `add_sites`."""

    build: Callable[[NetworkInstance], Any]
    """It takes the instance whose data the `Param`s start from."""
    is_quick: bool
    too_large: str = ""
    """Why it cannot be built."""
    inexact: str = ""
    """Why its bound does not hold for the objective."""
    service: Service | None = None
    """If given, cuts on this can stand for the routes of the model's groups."""


class SingleLevelObjective(Objective, ABC):
    """Needs no equilibrium. It ranks by its value alone."""

    @abstractmethod
    def score(self, layout: Layout, run: Run) -> float: ...

    @abstractmethod
    def milp(self, run: Run) -> Milp: ...

    def whole_milp(self, run: Run) -> Milp:
        """One that needs no cuts, for a file or for an extension that names its parts."""
        return self.milp(run)

    def demand_in(self, m: Any) -> Floats:
        """The trips by class and pair, after any edit to them on the objective's own model."""
        return self.case.demand


def listed_objectives() -> dict[str, type[Objective]]:
    return {name: resolve_name(home) for name, home in OBJECTIVES.items()}


def by_objective(measures: Mapping[str, float]) -> list[tuple[type[Objective], float]]:
    """A stored result may have measured fewer objectives than are listed."""
    listed = listed_objectives().items()
    return [(kind, measures[name]) for name, kind in listed if name in measures]
