"""The result of an equilibrium. Its tables are built when they are first read."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.assignment import tables
from voltway.algorithms.assignment.charging import charging_table
from voltway.algorithms.assignment.flows import Costs, Flows, Outcome, Prices
from voltway.algorithms.assignment.network import Network
from voltway.algorithms.assignment.stations import Stations
from voltway.algorithms.assignment.unserved import unserved_table
from voltway.algorithms.results import Result
from voltway.algorithms.run import Run
from voltway.instances.base import Id
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.instances.old_pickles import equilibrium_state
from voltway.models.route_choice import CHOICES


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium(Result):
    """The traffic on a network."""

    case: NetworkInstance
    total_travel_time: float
    """The time of all trips together, including stops and waits at stations."""
    unserved_trips: float
    """The trips that have no feasible path, and were not assigned."""
    stranded_trips: float
    """The trips on paths that exceed their range or battery."""
    cut_short: int
    """The number of groups (class and pair) whose last route search gave up."""
    warm_started: bool
    """Whether the solve started from an earlier result."""
    _outcome: Outcome

    @cached_property
    def links(self) -> pd.DataFrame:
        """Each link's flow and time, and the flow of each class."""
        return tables.link_table(self._outcome)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Every path that was kept, with its flow and cost."""
        return tables.path_table(self._outcome)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The mean cost, time and length of each class's trips between each pair."""
        return tables.pair_table(flows_of(self))

    @cached_property
    def charging(self) -> pd.DataFrame:
        """The trips that pass each charger, and the energy that they take there."""
        return charging_table(flows_of(self))

    @cached_property
    def stations(self) -> pd.DataFrame:
        """The stops, the use and the wait at each station."""
        return Stations(flows_of(self)).table()

    @cached_property
    def unserved(self) -> pd.DataFrame:
        """The groups that were not assigned, with the range or battery that each would need."""
        return unserved_table(flows_of(self).sets)

    @property
    def dependence_on_paths(self) -> str:
        """How to get an answer that does not depend on the number of paths, if this one does."""
        if self.settings["paths"] == "all" or flows_of(self).network.choice.gap_needs_search:
            return ""
        return (
            f"This depends on `paths={self.settings['paths']}`. With `choice=bounded` it would not."
        )

    def select_link(self, link: Id) -> tables.SelectedLink:
        """The trips that drive one link: their flow on all `links`, and their `pairs`."""
        return tables.select_link(flows_of(self), link)

    def fixed_paths(self) -> FixedPaths:
        """The final paths with their costs and penalties, for `build_path_subproblem`."""
        return flows_of(self).fixed_paths(flows_of(self).costs.fixed)

    def summary(self) -> dict[str, Any]:
        paths = flows_of(self).paths
        return (
            super().summary()
            | {
                "total_travel_time": self.total_travel_time,
                "trips": float(flows_of(self).trips.sum()),
                "unserved": self.unserved_trips,
                "stranded": self.stranded_trips,
                "intrazonal": self.case.intrazonal_trips,
                "paths": len(paths),
                "cut_short": self.cut_short,
                "warm_started": self.warm_started,
            }
            | self.queues()
            | dict(self._outcome.figures)
        )

    def queues(self) -> dict[str, Any]:
        """The `longest_wait` and the `overloaded` nodes, if there are stations."""
        if not self.case.plugs.any():
            return {}
        stations = Stations(flows_of(self))
        return {"longest_wait": float(stations.wait.max()), "overloaded": stations.overloaded}

    def tables(self) -> dict[str, pd.DataFrame]:
        names = (
            "links",
            "paths",
            "pairs",
            "charging",
            "unserved",
            *["stations"] * bool(self.case.plugs.any()),
        )
        return super().tables() | {name: getattr(self, name) for name in names}

    def __getstate__(self) -> dict[str, Any]:
        """The public fields, and the paths as plain arrays."""
        names = (f.name for f in fields(self) if f.name not in ("_outcome", "solved_model"))
        state = {name: getattr(self, name) for name in names}
        return state | {"solution": _as_arrays(self._outcome)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = equilibrium_state(state)
        network = Network(state["case"], CHOICES[state["settings"]["choice"]])
        solution = state.pop("solution")
        extras = {name: solution[name] for name in ("figures", "link_columns", "path_columns")}
        flows = _from_arrays(network, solution)
        vars(self).update(state, _outcome=Outcome(flows=flows, gap=state["gap"], **extras))


def flows_of(equilibrium: Equilibrium) -> Flows:
    """The arrays behind a result, for the algorithms that build on it."""
    return equilibrium._outcome.flows


def _as_arrays(outcome: Outcome) -> dict[str, Any]:
    """Groups are those that are served, by destination, then class, then origin."""
    flows = outcome.flows
    link_start, links = flows.paths.links()
    return {
        "range_needed": flows.sets.range_needed,
        "walks": flows.sets.walks,
        "group": flows.paths.group,
        "link_start": link_start,
        "links": links,
        "flow": flows.flow,
        "penalty": flows.penalty,
        "load": flows.load,
        "prices": flows.prices and flows.prices._asdict(),
        "figures": dict(outcome.figures),
        "link_columns": dict(outcome.link_columns),
        "path_columns": dict(outcome.path_columns),
    }


def _from_arrays(network: Network, stored: dict[str, Any]) -> Flows:
    empty, needed = Flows.none(network, Run().workers), stored["range_needed"]
    groups = empty.paths.groups
    paths = empty.paths.only_groups(np.isnan(needed[groups.vehicle_class, groups.pair]))
    paths = paths.with_listed(stored["group"], stored["link_start"], stored["links"])
    sets = empty.with_sets(paths=paths, walks=stored["walks"], range_needed=needed).sets
    prices = stored["prices"] and Prices(**stored["prices"])
    return Flows(Costs(sets, stored["load"]), stored["flow"], stored["penalty"], prices)
