"""What branch and bound asks of an objective: a bound on every plan in a box."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.bounding.median import Room
from voltway.algorithms.location.bounds import Bounds
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.run import Run
from voltway.instances.base import Indices

if TYPE_CHECKING:
    from voltway.algorithms.location.layout_model import LayoutModel


class Split(NamedTuple):
    """Parts the plans with at most `units` at a site from those with more."""

    site: int
    units: int = 0


class Box(NamedTuple):
    """The plans with `least` to `most` units at each of the `sites`, which are all the candidates.

    A unit is a plain charger or a new plug.
    """

    sites: Indices
    least: Indices
    most: Indices

    @property
    def smallest(self) -> Layout:
        return tuple(np.repeat(self.sites, self.least).tolist())

    @property
    def largest(self) -> Layout:
        return tuple(np.repeat(self.sites, self.most).tolist())

    @property
    def is_one_plan(self) -> bool:
        return bool((self.least == self.most).all())

    def is_parted_by(self, split: Split) -> bool:
        at = self.sites.searchsorted(split.site)
        return bool(self.least[at] <= split.units < self.most[at])

    def halves(self, split: Split) -> tuple["Box", "Box"]:
        """The one with more units comes first."""
        least, most, at = self.least.copy(), self.most.copy(), self.sites.searchsorted(split.site)
        least[at], most[at] = split.units + 1, split.units
        return self._replace(least=least), self._replace(most=most)


class Rival(NamedTuple):
    """The incumbent, as far as a bound depends on it. By default there is none.

    A bound need hold only for the admitted plans that leave fewer trips `unserved`, and for those
    that leave as many and are not `overloaded` unless the rival is.
    """

    unserved: float = math.inf
    overloaded: bool = True
    value: float = math.nan
    """A bound that is worse than this is not worth improving."""


class Bound(NamedTuple):
    """What a relaxation says of a box."""

    value: float
    """No plan in it scores better. It is the worst infinity if none can be admitted."""
    split: Split | None = None
    """Where branching is likely to tighten the bound."""
    plan: Layout | None = None
    """One that is worth scoring. It is passed over if it is not feasible."""


class Relaxation(ABC):
    """A problem that admits every plan in a box, and is easier than scoring them."""

    settles_ties = True
    """Whether a plan that can only tie with the incumbent is scored, since it may win the tie."""
    finds_plans = False
    """Whether it has an `estimate`, on which a climb does as well as a short search."""

    @abstractmethod
    def bound(self, box: Box, rival: Rival) -> Bound:
        """It must hold even if the run must stop. The tree heeds the user's constraints."""

    def estimate(self, plan: Box) -> float:
        """Roughly the score of a single plan, without its equilibrium. It is nan if unknown."""
        return math.nan

    def learn(self, layout: Layout, *, admitted: bool, is_incumbent: bool) -> None:  # noqa: B027
        """Hear of a plan that has been scored."""


class Context(NamedTuple):
    """What a relaxation may rest on, beside the case."""

    options: EquilibriumOptions
    bounds: Bounds
    run: Run
    room: Callable[[Box], Room]
    """What the budget, `stations` and the user's constraints let a box open."""
    traffic: Callable[[Layout], Equilibrium]
    """A plan's equilibrium. The incumbent's is at hand, as a rule."""
    model: "LayoutModel"
    """Every admitted plan is feasible in it."""
