"""What the column generation asks of a route choice model."""

from typing import Protocol

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.run import Run
from voltway.instances.base import Floats


class Choice(Protocol):
    """How a group splits its trips among its paths."""

    has_entropy: bool
    """Whether every path draws some trips, so that the result depends on the path set."""

    def correction(self, traffic: Traffic) -> Floats | float:
        """What the model adds to each path's fixed cost."""

    def split(self, traffic: Traffic, cost: Floats) -> Floats:
        """The path flows that answer fixed costs."""

    def gap(self, traffic: Traffic) -> float:
        """How far the flows are from equilibrium on the stored paths."""

    def accuracy(self, gap: float, new_share: float) -> float:
        """How closely a round is worth solving, after one that found this share of the paths."""

    def equilibrate(self, traffic: Traffic, own_cost: Floats, accuracy: float, run: Run) -> None:
        """The `native` solver of the subproblem in which paths cost their time and `own_cost`."""
