"""What may be built where, and at what cost. Every location model stands on this."""

import math
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from voltway.instances.base import Id
from voltway.instances.errors import InputError, counted, listed
from voltway.instances.network import NetworkInstance
from voltway.instances.sites import is_station_site, most_units, opens
from voltway.models.data import add_data


def add_sites(
    m: pyo.ConcreteModel, case: NetworkInstance, given: NetworkInstance, *, needs_count: bool = True
) -> None:
    """With a budget, or without `needs_count`, the number of stations need not be given."""
    add_chargers(m, case)
    add_plugs(m, case, given)
    add_investment(m, case, given)
    add_station_count(m, case, given)
    if case.stations is None and not (needs_count and case.budget is None):
        m.station_count.deactivate()


def add_chargers(m: Any, case: NetworkInstance) -> None:
    """A variable is 1 where the plan builds: a plain charger, a station, or more plugs."""
    links, nodes = np.split(most_units(case) > 0, [len(case.links)])
    if not (links.any() or nodes.any()):
        raise _too_few_candidates(case.stations, 0)
    m.CANDIDATES = pyo.Set(initialize=list(compress(case.links, links)))
    m.CANDIDATE_NODES = pyo.Set(initialize=list(compress(case.nodes, nodes)))
    m.charger = pyo.Var(m.CANDIDATES, domain=pyo.Binary)
    m.node_charger = pyo.Var(m.CANDIDATE_NODES, domain=pyo.Binary)


def add_plugs(m: Any, case: NetworkInstance, given: NetworkInstance) -> None:
    """`plugs` is the total after building, so the datum of that name is `existing_plugs`."""
    add_data(m, given, only=["plugs", "max_plugs"])
    m.del_component(existing := m.plugs)
    m.existing_plugs = existing
    is_site = is_station_site(case)[len(case.links) :]
    if missing := list(compress(case.nodes, is_site & np.isnan(case.session_time))):
        raise InputError(
            f"session_time is not given for node {listed(missing)}, where max_plugs lets a station "
            "be built. Give it one, or leave out max_plugs for a plain charger."
        )
    m.STATION_SITES = pyo.Set(initialize=list(compress(case.nodes, is_site)))
    least = dict(zip(case.nodes, case.plugs.astype(int).tolist(), strict=True))
    most = np.where(is_site, case.max_plugs, case.plugs).astype(int).tolist()
    limits = {node: (least[node], top) for node, top in zip(case.nodes, most, strict=True)}
    m.plugs = pyo.Var(m.NODES, domain=pyo.NonNegativeIntegers, bounds=limits, initialize=least)
    for node in compress(case.nodes, ~is_site):
        m.plugs[node].fix()

    def site_has_a_plug(m: Any, n: Id) -> Any:
        return m.plugs[n] - m.existing_plugs[n] >= m.node_charger[n]

    def plugs_need_a_site(m: Any, n: Id) -> Any:
        room = limits[n][1] - limits[n][0]
        return m.plugs[n] - m.existing_plugs[n] <= room * m.node_charger[n]

    m.site_has_a_plug = pyo.Constraint(m.STATION_SITES, rule=site_has_a_plug)
    m.plugs_need_a_site = pyo.Constraint(m.STATION_SITES, rule=plugs_need_a_site)


def add_investment(m: Any, case: NetworkInstance, given: NetworkInstance) -> None:
    """A station that exists grows for the cost of the plugs alone."""
    add_data(m, given, only=["charger_cost", "site_cost", "plug_cost", "budget"])
    m.investment = pyo.Expression(
        expr=sum(m.charger_cost[a] * m.charger[a] for a in m.CANDIDATES)
        + sum(m.site_cost[n] * m.node_charger[n] for n in _new_nodes(case))
        + sum(m.plug_cost[n] * (m.plugs[n] - m.existing_plugs[n]) for n in m.STATION_SITES)
    )
    if case.budget is not None and case.budget < math.inf:
        m.within_budget = pyo.Constraint(expr=m.investment <= m.budget)


def add_station_count(m: Any, case: NetworkInstance, given: NetworkInstance) -> None:
    """A station that grows is not a new one."""
    add_data(m, given, only=["stations"])
    new = [*m.charger.values(), *(m.node_charger[n] for n in _new_nodes(case))]
    none = 0 * next(iter(m.node_charger.values()), 0)  # Pyomo wants a variable in a constraint
    m.station_count = pyo.Constraint(expr=(sum(new) if new else none) == m.stations)


def _new_nodes(case: NetworkInstance) -> list[Id]:
    return list(compress(case.nodes, opens(case)[len(case.links) :]))


def add_network(m: pyo.ConcreteModel, given: NetworkInstance) -> None:
    """The data that drivers react to, which an extension may read and, but for the ends, edit."""
    add_data(m, given)
    for name, ends in (("tail", given.tail), ("head", given.head)):
        nodes = dict(zip(given.links, (given.nodes[end] for end in ends.tolist()), strict=True))
        m.add_component(name, pyo.Param(m.LINKS, initialize=nodes, within=pyo.Any))


def require_stations(case: NetworkInstance) -> None:
    """Refuse a case whose stations cannot be placed."""
    if case.stations is None and case.budget is None:
        raise no_stations()
    candidates = int(opens(case).sum())
    if (case.stations or 0) > candidates or not most_units(case).any():
        raise _too_few_candidates(case.stations, candidates)


def _too_few_candidates(stations: int | None, candidates: int) -> InputError:
    return InputError(
        f"{'a station' if stations is None else counted(stations, 'station')} cannot be placed on "
        f"{counted(candidates, 'candidate')} (closed links and existing chargers do not "
        "count). Ask for fewer stations, or list more CANDIDATES or CANDIDATE_NODES."
    )


def no_stations() -> InputError:
    return InputError(
        "the number of stations is not given. Use `stations=N`, or give it in the data. "
        "With a `budget`, it may be left out."
    )
