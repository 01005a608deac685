"""The flow-refuelling location model, which serves the most trips: by cuts, or by paths."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from voltway.instances.base import Id, require_instance
from voltway.instances.network import NetworkInstance
from voltway.models.base import Model, add_own, own
from voltway.models.extension import Extend
from voltway.models.location.extended import extend_model
from voltway.models.location.sites import add_network, add_sites
from voltway.models.location.stretches import Group, Stretches, check_paths, find_stretches
from voltway.models.location.watch import WithoutPaths
from voltway.models.plain_numbers import add_numbers

Paths = Mapping[Group, Sequence[Sequence[Id]]]


def build_served(
    case: NetworkInstance, paths: Paths, *, extend: Extend = None
) -> pyo.ConcreteModel:
    """Build the MILP that chooses the `case.stations` candidates that serve the most trips.

    `paths` maps (class, origin, destination) to that group's paths, each a list of link ids.
    The binary variables are `charger[link]` and `node_charger[node]`.
    """
    require_instance(case, NetworkInstance)
    check_paths(case, paths)
    return extend_model(lambda edited: served_model(edited, paths, given=case), case, extend).m


def served_model(
    case: NetworkInstance, paths: Paths, *, given: NetworkInstance
) -> pyo.ConcreteModel:
    """The model of `case`, with the data of `given` for an extension to edit."""
    m = Model(name="served")
    add_sites(m, case, given)
    with PauseGC():
        stretches = find_stretches(case, paths)
        add_stretches(m, stretches)
        add_paths(m, stretches)
        add_groups(m, stretches.demand)
        add_group_paths(m, stretches)
    add_network(m, given)
    return m


def served_master(
    case: NetworkInstance, demand: Mapping[Group, float], *, given: NetworkInstance
) -> pyo.ConcreteModel:
    """The model without paths. Only the cuts of `add_cut` tie `served` to the sites."""
    m = WithoutPaths(name="served")
    add_sites(m, case, given)
    with PauseGC():
        add_groups(m, demand)
    add_network(m, given)
    return m


def add_cut(m: Any, groups: Iterable[Group], sites: Iterable[tuple[float, Any]]) -> None:
    """A served group has a charger in each set that blocks it. This may be a sum of such cuts.

    Each site's variable comes with the number of the groups' sets that it is in.
    """
    cuts = own(m, "blocking_set_has_charger")
    if cuts is None:
        cuts = add_own(m, "blocking_set_has_charger", pyo.ConstraintList())
    cuts.add(sum(m.served[g] for g in groups) <= sum(count * built for count, built in sites))


def add_stretches(m: Any, stretches: Stretches) -> None:
    """A stretch is a run of sites that no vehicle can cross without charging."""
    m.STRETCHES = pyo.Set(initialize=range(len(stretches.sites)))
    m.covered = pyo.Var(m.STRETCHES, bounds=(0, 1))

    def stretch_has_charger(m: Any, stretch: int) -> Any:
        links, nodes = stretches.sites[stretch]
        chargers = sum(m.charger[a] for a in links) + sum(m.node_charger[n] for n in nodes)
        return m.covered[stretch] <= chargers

    m.stretch_has_charger = pyo.Constraint(m.STRETCHES, rule=stretch_has_charger)


def add_paths(m: Any, stretches: Stretches) -> None:
    """A path is feasible when every one of its stretches is covered."""
    m.PATHS = pyo.Set(initialize=range(len(stretches.of_path)))
    m.PATH_STRETCHES = pyo.Set(
        initialize=[(p, s) for p in m.PATHS for s in stretches.of_path[p]], dimen=2
    )
    m.feasible = pyo.Var(m.PATHS, bounds=(0, 1))

    def path_is_covered(m: Any, path: int, stretch: int) -> Any:
        return m.feasible[path] <= m.covered[stretch]

    m.path_is_covered = pyo.Constraint(m.PATH_STRETCHES, rule=path_is_covered)


def add_groups(m: Any, demand: Mapping[Group, float]) -> None:
    """A group is one electric class on one pair."""
    m.GROUPS = pyo.Set(initialize=list(demand), dimen=3)
    add_numbers(m, "demand", m.GROUPS, demand)
    m.served = pyo.Var(m.GROUPS, bounds=(0, 1))
    m.objective = pyo.Objective(
        expr=sum(m.demand[group] * m.served[group] for group in m.GROUPS), sense=pyo.maximize
    )


def add_group_paths(m: Any, stretches: Stretches) -> None:
    """A group is served when one of its paths is feasible."""

    def group_has_path(m: Any, *group: Any) -> Any:
        return m.served[group] <= sum(m.feasible[path] for path in stretches.paths[group])

    m.group_has_path = pyo.Constraint(m.GROUPS, rule=group_has_path)
