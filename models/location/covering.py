"""The maximal covering location problem: chargers go where the most electric flow passes."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import pyomo.environ as pyo

from voltway.instances.base import Id, require_instance
from voltway.instances.errors import InputError, counted, listed
from voltway.instances.network import NetworkInstance
from voltway.models.base import Model
from voltway.models.extension import apply_extension


def build_covering(
    case: NetworkInstance,
    link_flow: Mapping[Id, float],
    node_flow: Mapping[Id, float] | None = None,
    *,
    extend: Callable[[Any], object] | None = None,
) -> pyo.ConcreteModel:
    """Choose `case.stations` candidates, given the electric flow at each. One left out has none."""
    require_instance(case, NetworkInstance)
    m = Model(name="covering")
    add_sites(m, case)
    on_links = _by_id(link_flow, case.links, "link")
    add_covered_flow(m, on_links, _by_id(node_flow, case.nodes, "node"))
    apply_extension(m, extend, case)
    return m


def _by_id(flow: Mapping[Id, float] | None, ids: Sequence[Id], noun: str) -> dict[Id, float]:
    given, known = {} if flow is None else dict(flow), set(ids)
    if unknown := [key for key in given if key not in known]:
        raise InputError(
            f"{noun}_flow names the unknown {noun} {listed(unknown)}. Index it by the {noun}s' "
            f'ids, as with set_index("{noun}").'
        )
    return given


def add_sites(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    """The new chargers. Those that exist already are not among the candidates."""
    require_stations(case)
    m.CANDIDATES = pyo.Set(
        initialize=list(compress(case.links, case.link_is_candidate & case.is_open))
    )
    m.CANDIDATE_NODES = pyo.Set(initialize=list(compress(case.nodes, case.node_is_candidate)))
    m.charger = pyo.Var(m.CANDIDATES, domain=pyo.Binary)
    m.node_charger = pyo.Var(m.CANDIDATE_NODES, domain=pyo.Binary)
    m.station_count = pyo.Constraint(
        expr=sum(m.charger.values()) + sum(m.node_charger.values()) == case.stations
    )


def add_covered_flow(
    m: pyo.ConcreteModel, link_flow: Mapping[Id, float], node_flow: Mapping[Id, float]
) -> None:
    """A trip counts once for each new charger that it passes."""
    m.flow = pyo.Param(m.CANDIDATES, initialize=lambda m, a: float(link_flow.get(a, 0)))
    m.node_flow = pyo.Param(m.CANDIDATE_NODES, initialize=lambda m, n: float(node_flow.get(n, 0)))
    m.objective = pyo.Objective(
        expr=sum(m.flow[a] * m.charger[a] for a in m.CANDIDATES)
        + sum(m.node_flow[n] * m.node_charger[n] for n in m.CANDIDATE_NODES),
        sense=pyo.maximize,
    )


def require_stations(case: NetworkInstance) -> None:
    """Refuse a case whose stations cannot be placed."""
    if case.stations is None:
        raise InputError(
            "the number of stations is not given. Use `stations=N`, or give it in the data."
        )
    candidates = int((case.link_is_candidate & case.is_open).sum() + case.node_is_candidate.sum())
    if case.stations > candidates or not candidates:
        raise InputError(
            f"{counted(case.stations, 'station')} cannot be placed on "
            f"{counted(candidates, 'candidate')} (closed links and existing chargers do not "
            "count). Ask for fewer stations, or list more CANDIDATES or CANDIDATE_NODES."
        )
