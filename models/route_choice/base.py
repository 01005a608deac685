"""What the equilibrium asks of a route choice model."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.instances.network import NetworkInstance, by_class
from voltway.models.formula import Formula, Quantity
from voltway.models.jit import kernel


class Alternatives(NamedTuple):
    """Paths sorted by group. A group is one class on one pair."""

    start: Offsets
    """Where each group's paths start, and where the last group's end."""
    group: Indices
    """By path."""
    demand: Floats
    """By group."""

    def least(self, by_path: Floats, rank: int = 1) -> Floats:
        """By group, the least value among its paths, or the one of another rank."""
        return _kth_least(by_path, self.start, rank)

    def total(self, by_path: Quantity) -> Floats:
        """By group, the sum over its paths."""
        return np.bincount(self.group, by_path, len(self.demand)).astype(float, copy=False)


class RouteChoice(Formula, ABC):
    """A model whose fields are symbols of a class.

    The methods that take `Alternatives` are called with the symbols by group, and those that take
    one path's numbers with the symbols by path.
    """

    default_paths: ClassVar[int] = 5
    """How many of its cheapest paths a group asks for in each round."""
    gap_needs_search: ClassVar[bool] = False
    """Whether the gap is measured against all feasible paths, and so counts the missing ones."""
    needs_unused_paths: ClassVar[bool] = True
    """False if a path that has lost its flow can simply be found again."""
    path_attribute: ClassVar[str] = ""
    """The name of what `measure` gives, if the model corrects the paths' costs."""

    @classmethod
    def by_class(cls, case: NetworkInstance) -> Self:
        return cls.of(lambda symbol: by_class(case, symbol))

    @abstractmethod
    def flows(self, cost: Floats, among: Alternatives) -> Floats:
        """The path flows that answer fixed costs. A path of infinite cost gets none."""

    @abstractmethod
    def expected_cost(self, cost: Floats, among: Alternatives) -> Floats:
        """By group, the cost to which its demand reacts."""

    def gap(self, flow: Floats, cost: Floats, among: Alternatives) -> float:
        """How far the flows are from those that the costs call for."""
        error = self.flows(cost, among)
        error -= flow
        return float(np.abs(error, out=error).sum() / (among.demand.sum() or 1.0))

    def accuracy(self, gap: float, new_share: float) -> float:
        """How closely a round is worth solving, after one that found this share of the paths."""
        return min(1e-3, new_share**2)

    def term(self, flow: Quantity, demand: Quantity) -> Quantity:
        """What a path adds to the convex model's objective, given its group's demand."""
        return 0.0

    def elastic_term(self, flow: Quantity, trips: Quantity) -> Quantity:
        """The same where the trips vary. It must be the trips times a function of the share."""
        return self.term(flow, trips)

    def cost_scale(self, flow: Floats, cost: Floats) -> float:
        """The error in a path's cost that makes a gap of about 1."""
        return float((flow * np.abs(np.where(flow > 0, cost, 0.0))).sum() / flow.sum()) or 1.0

    def ceiling(self, cost: Floats, among: Alternatives, wanted: int) -> Floats:
        """By group, the cost below which it wants a path that it lacks."""
        return among.least(cost, wanted)

    def band(self) -> tuple[Floats, Floats] | None:
        """By group, the theta and delta of a ceiling below which it wants every path."""
        return None

    def worth_keeping(self, flow: Floats, cost: Floats, among: Alternatives) -> Flags:
        """Under a `band`, the paths that stay stored between rounds."""
        return flow > 0

    def measure(
        self, start: Offsets, link_start: Offsets, links: Indices, length: Floats
    ) -> Floats:
        """Each path's attribute, from the links of the paths of some groups."""
        raise NotImplementedError

    def correction(self, attribute: Floats) -> Floats:
        """What that attribute adds to a path's cost."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class SmoothChoice(RouteChoice):
    """A perturbed-utility model: flows minimise their cost plus a strictly convex `term`."""

    theta: Quantity
    """Costs that differ by 1 / theta differ noticeably."""

    @abstractmethod
    def sensitivity(self, flow: Floats, demand: Floats) -> Floats:
        """One over the second derivative of `term`, and 0 on a path that stays empty."""

    def choose(self, cost: Floats, among: Alternatives) -> tuple[Floats, Floats]:
        """The flows, and each group's expected cost."""
        flow = self.flows(cost, among)
        terms = self[among.group].elastic_term(flow, among.demand[among.group])
        return flow, among.total(flow * np.where(flow > 0, cost, 0.0) + terms) / among.demand

    def expected_cost(self, cost: Floats, among: Alternatives) -> Floats:
        return self.choose(cost, among)[1]

    def cost_scale(self, flow: Floats, cost: Floats) -> float:
        return float(1 / self.theta.max())


class FixedPointChoice(RouteChoice):
    """A model with no convex program of its own, which is the fixed point of a smooth one."""

    @abstractmethod
    def stand_in(
        self, cost: Floats, among: Alternatives, flow: Floats
    ) -> tuple[SmoothChoice, Floats]:
        """A smooth model, and a penalty by path under which it chooses alike at these costs."""


class SampledChoice(RouteChoice):
    """A model that has no convex program, and is simulated: each draw perturbs the link times."""

    @abstractmethod
    def spread(self, time: Floats) -> Floats:
        """The standard deviation of a time as it is perceived."""


@kernel
def _kth_least(values: Floats, start: Offsets, k: int) -> Floats:
    """Each group's k-th least value, counting from 1. It is infinite in a smaller group."""
    kth = np.full(len(start) - 1, math.inf)
    least = np.empty(min(k, len(values)))
    for group in range(len(kth)):
        if start[group + 1] - start[group] < k:
            continue
        least[:] = math.inf
        for path in range(start[group], start[group + 1]):
            value, at = values[path], k - 1
            if value < least[at]:
                while at and value < least[at - 1]:
                    least[at] = least[at - 1]
                    at -= 1
                least[at] = value
        kth[group] = least[k - 1]
    return kth
