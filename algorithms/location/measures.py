"""What an equilibrium says about its layout, and which of two layouts is better."""

import math
from dataclasses import dataclass, field

import numpy as np

from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.location.sites import Layout, has_charger, passes
from voltway.instances.base import Flags, Floats
from voltway.instances.network import electric_classes

Rank = tuple[float, float]
"""The unserved trips, and the objective with the sign that makes less better."""

# Trips and objectives that differ by less than this share differ by rounding alone.
ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """The measures of one layout. It is small, so that another process can send it back."""

    layout: Layout
    unserved: float = 0.0
    """Infinite if the layout has no equilibrium within the user's limits on flows."""
    measures: dict[str, float] = field(default_factory=dict)
    """By the name of the objective."""
    failure: str = ""
    """Why the equilibrium does not exist, or did not meet its tolerance."""
    stopped: bool = False
    """Whether the time limit or the user cut the solve short."""

    def rank(self, objective: str) -> Rank:
        if math.isinf(self.unserved):
            return math.inf, math.inf
        unserved = 0.0 if objective == "served" else self.unserved
        return unserved, signed(objective) * self.measures[objective]


def signed(objective: str) -> float:
    """The factor that makes less of the objective better."""
    return 1.0 if objective == "travel-time" else -1.0


def beats(one: Rank, other: Rank, margin: float = ROUNDING) -> bool:
    """Fewer unserved trips win. With as many, the objective must be better by the margin."""
    if not math.isclose(one[0], other[0], rel_tol=ROUNDING):
        return one[0] < other[0]
    return one[1] < other[1] - margin * abs(other[1])


def measure(layout: Layout, traffic: Traffic) -> dict[str, float]:
    """The objectives that depend on the traffic."""
    flow = electric_flow(traffic)
    return {
        "link-flow": float(site_flows(traffic, flow)[list(layout)].sum()),
        "captured": float(flow[passes(traffic.store, has_charger(traffic.case)) > 0].sum()),
        "travel-time": traffic.total_travel_time,
    }


def electric_flow(traffic: Traffic) -> Floats:
    """By path, and zero on those of other classes."""
    return np.where(electric_classes(traffic.case)[traffic.path_class], traffic.flow, 0.0)


def flow_of(traffic: Traffic, groups: Flags) -> Floats:
    """By path, the flow of some groups, which are given by class and pair."""
    chosen = groups[traffic.groups.vehicle_class, traffic.groups.pair]
    return np.where(chosen[traffic.store.group], traffic.flow, 0.0)


def site_flows(traffic: Traffic, flow: Floats) -> Floats:
    """By site, the sum of some path flows. A trip passes the nodes at both of its ends."""
    case, on_link = traffic.case, traffic.store.load(flow)
    arriving = np.bincount(case.head, on_link, len(case.nodes))
    leaving = np.bincount(traffic.groups.origin, traffic.total(flow), len(case.nodes))
    return np.concatenate([on_link, arriving + leaving])
