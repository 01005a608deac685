"""What `locate` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.objectives.base import by_objective
from voltway.algorithms.results import Result
from voltway.instances.base import Id
from voltway.instances.network import NetworkInstance
from voltway.instances.sites import opening_cost, unit_cost


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocationResult(Result):
    """A layout of chargers, with the traffic that it brings about."""

    case: NetworkInstance
    """With the edits of `extend`, and without the new chargers. `equilibrium.case` has those."""
    chargers: list[Id]
    """The links on which the plan builds."""
    charger_nodes: list[Id]
    """The nodes at which the plan builds."""
    proven: bool
    """Whether the plan is proven optimal."""
    measures: Mapping[str, float]
    """The plan's value under each objective, by name."""
    layouts_scored: int
    """The number of plans that were evaluated."""
    equilibrium: Equilibrium
    """The traffic once the plan is built, as an `Equilibrium`."""
    bound: float | None = None
    """A bound on the objective of any plan that does as well on unserved trips and overload."""
    why_no_bound: str = ""
    """The reason, if `bound` is None."""

    @property
    def investment(self) -> float:
        """The cost of the new sites and plugs."""
        return self.measures.get("investment", 0.0)

    @property
    def revenue(self) -> float:
        """What drivers pay in a period for their stops at the candidate sites."""
        return self.measures.get("revenue", 0.0)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """The stations of the equilibrium, with the plugs that the plan adds and their cost."""
        case, plugs = self.case, self.equilibrium.case.plugs
        nodes = np.flatnonzero(plugs)
        new, sites = (plugs - case.plugs)[nodes].astype(int), len(case.links) + nodes
        cost = opening_cost(case)[sites] * (new > 0) + unit_cost(case)[sites] * new
        return self.equilibrium.stations.assign(new_plugs=new, investment=cost)

    def summary(self) -> dict[str, Any]:
        traffic = self.equilibrium
        return super().summary() | {
            "chargers": list(self.chargers),
            "charger_nodes": list(self.charger_nodes),
            "proven": self.proven,
            "bound": self.bound,
            **({"why_no_bound": self.why_no_bound} if self.why_no_bound else {}),
            **{objective.column: value for objective, value in by_objective(self.measures)},
            "investment": self.investment,
            "revenue": self.revenue,
            **traffic.queues(),
            "unserved": traffic.unserved_trips,
            "stranded": traffic.stranded_trips,
            "layouts_scored": self.layouts_scored,
            "equilibrium_gap": traffic.gap,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = self.equilibrium.tables() | super().tables()
        return tables | ({"stations": self.stations} if "stations" in tables else {})
