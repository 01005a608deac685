"""The result of an equilibrium. Its tables are built when they are first read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from voltway.algorithms.equilibrium import tables
from voltway.algorithms.equilibrium.charging import charging_table
from voltway.algorithms.equilibrium.choice.by_name import CHOICES
from voltway.algorithms.equilibrium.outcome import Outcome
from voltway.algorithms.equilibrium.subproblem.solver import fixed_paths
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.equilibrium.unserved import unserved_table
from voltway.algorithms.results import Result
from voltway.instances.base import Id
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium(Result):
    """The traffic on a network."""

    case: NetworkInstance
    total_travel_time: float
    unserved_trips: float
    stranded_trips: float
    """Trips on paths over their limit."""
    cut_short: int
    """The number of groups whose last path search gave up."""
    warm_started: bool
    _traffic: Traffic
    _outcome: Outcome

    @cached_property
    def links(self) -> pd.DataFrame:
        """Each link's flow and time, and the flow of each class."""
        return tables.link_table(self._traffic, self._outcome.standard_error)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Every path of the final set."""
        return tables.path_table(self._traffic, self.settings["choice"], self.settings["method"])

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The mean cost, time and length of each class's trips between each pair."""
        return tables.pair_table(self._traffic)

    @cached_property
    def charging(self) -> pd.DataFrame:
        """The trips that pass each charger, and the energy that they take there."""
        return charging_table(self._traffic)

    @cached_property
    def unserved(self) -> pd.DataFrame:
        """The groups that were not assigned, with the range or battery that each would need."""
        return unserved_table(self._traffic)

    def select_link(self, link: Id) -> tables.SelectedLink:
        """The trips that drive one link: their flow on all `links`, and their `pairs`."""
        return tables.select_link(self._traffic, link)

    def fixed_paths(self) -> FixedPaths:
        """The final paths with their costs and penalties, for `build_path_subproblem`."""
        traffic, choice = self._traffic, CHOICES[self.settings["choice"]]()
        return fixed_paths(traffic, traffic.fixed_cost() + choice.correction(traffic))

    def summary(self) -> dict[str, Any]:
        return (
            super().summary()
            | {
                "total_travel_time": self.total_travel_time,
                "trips": float(self._traffic.groups.demand.sum()),
                "unserved": self.unserved_trips,
                "stranded": self.stranded_trips,
                "intrazonal": self.case.intrazonal_trips,
                "paths": len(self._traffic.store),
                "cut_short": self.cut_short,
                "warm_started": self.warm_started,
            }
            | self._outcome.figures
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("links", "paths", "pairs", "charging", "unserved")
        return super().tables() | {name: getattr(self, name) for name in names}
