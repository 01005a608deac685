"""What `locate` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.objectives.base import by_objective
from voltway.algorithms.results import Result
from voltway.instances.base import Id
from voltway.instances.network import NetworkInstance


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocationResult(Result):
    """A layout of chargers, with the traffic that it brings about."""

    case: NetworkInstance
    """With the edits of `extend`, and without the new chargers. `equilibrium.case` has those."""
    chargers: list[Id]
    """The links of the new chargers."""
    charger_nodes: list[Id]
    proven: bool
    """Whether it is proven that no layout is better."""
    measures: Mapping[str, float]
    """The layout's value under each objective, by name."""
    layouts_scored: int
    equilibrium: Equilibrium

    def summary(self) -> dict[str, Any]:
        traffic = self.equilibrium
        return super().summary() | {
            "chargers": list(self.chargers),
            "charger_nodes": list(self.charger_nodes),
            "proven": self.proven,
            **{objective.column: value for objective, value in by_objective(self.measures)},
            "unserved": traffic.unserved_trips,
            "stranded": traffic.stranded_trips,
            "layouts_scored": self.layouts_scored,
            "equilibrium_gap": traffic.gap,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.equilibrium.tables() | super().tables()
