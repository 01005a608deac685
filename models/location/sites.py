"""The sites of the new chargers, on which every location model stands."""

from itertools import compress

import pyomo.environ as pyo

from voltway.instances.errors import InputError, counted
from voltway.instances.network import NetworkInstance
from voltway.models.data import add_data


def add_sites(m: pyo.ConcreteModel, case: NetworkInstance, given: NetworkInstance) -> None:
    """The chargers that exist already are not among the candidates."""
    m.CANDIDATES = pyo.Set(
        initialize=list(compress(case.links, case.link_is_candidate & case.is_open))
    )
    m.CANDIDATE_NODES = pyo.Set(initialize=list(compress(case.nodes, case.node_is_candidate)))
    m.charger = pyo.Var(m.CANDIDATES, domain=pyo.Binary)
    m.node_charger = pyo.Var(m.CANDIDATE_NODES, domain=pyo.Binary)
    add_data(m, given, only=["stations"])
    if not (len(m.CANDIDATES) or len(m.CANDIDATE_NODES)):
        require_stations(case)
    m.station_count = pyo.Constraint(
        expr=sum(m.charger.values()) + sum(m.node_charger.values()) == m.stations
    )


def add_network(m: pyo.ConcreteModel, given: NetworkInstance) -> None:
    """The data that drivers react to, which an extension may read and, but for the ends, edit."""
    add_data(m, given)
    for name, ends in (("tail", given.tail), ("head", given.head)):
        nodes = dict(zip(given.links, (given.nodes[end] for end in ends.tolist()), strict=True))
        m.add_component(name, pyo.Param(m.LINKS, initialize=nodes, within=pyo.Any))


def require_stations(case: NetworkInstance) -> None:
    """Refuse a case whose stations cannot be placed."""
    if case.stations is None:
        raise no_stations()
    candidates = int((case.link_is_candidate & case.is_open).sum() + case.node_is_candidate.sum())
    if case.stations > candidates or not candidates:
        raise InputError(
            f"{counted(case.stations, 'station')} cannot be placed on "
            f"{counted(candidates, 'candidate')} (closed links and existing chargers do not "
            "count). Ask for fewer stations, or list more CANDIDATES or CANDIDATE_NODES."
        )


def no_stations() -> InputError:
    return InputError(
        "the number of stations is not given. Use `stations=N`, or give it in the data."
    )
