"""The maximal covering location problem: chargers go where the most electric flow passes."""

from collections.abc import Mapping, Sequence

import pyomo.environ as pyo

from voltway.instances.base import Id, require_instance
from voltway.instances.errors import InputError, listed
from voltway.instances.network import NetworkInstance
from voltway.models.base import Model
from voltway.models.extension import Extend
from voltway.models.location.extended import extend_model
from voltway.models.location.sites import add_network, add_sites
from voltway.models.plain_numbers import add_numbers

Flow = Mapping[Id, float]


def build_covering(
    case: NetworkInstance,
    link_flow: Flow,
    node_flow: Flow | None = None,
    *,
    extend: Extend = None,
) -> pyo.ConcreteModel:
    """Build the MILP that chooses the `case.stations` candidates with the most electric flow.

    `link_flow` and `node_flow` give that flow by id, and a candidate that is left out has none.
    The binary variables are `charger[link]` and `node_charger[node]`.
    """
    require_instance(case, NetworkInstance)
    flows = _by_id(link_flow, case.links, "link"), _by_id(node_flow, case.nodes, "node")
    return extend_model(lambda edited: covering_model(edited, *flows, given=case), case, extend).m


def covering_model(
    case: NetworkInstance,
    link_flow: Flow,
    node_flow: Flow,
    *,
    given: NetworkInstance,
    needs_count: bool = True,
) -> pyo.ConcreteModel:
    """The model of `case`, with the data of `given` for an extension to edit."""
    m = Model(name="covering")
    add_sites(m, case, given, needs_count=needs_count)
    add_covered_flow(m, link_flow, node_flow)
    add_network(m, given)
    return m


def add_covered_flow(m: pyo.ConcreteModel, link_flow: Flow, node_flow: Flow) -> None:
    """A trip counts once for each new charger that it passes."""
    add_numbers(m, "flow", m.CANDIDATES, link_flow)
    add_numbers(m, "node_flow", m.CANDIDATE_NODES, node_flow)
    m.objective = pyo.Objective(
        expr=sum(m.flow[a] * m.charger[a] for a in m.CANDIDATES)
        + sum(m.node_flow[n] * m.node_charger[n] for n in m.CANDIDATE_NODES),
        sense=pyo.maximize,
    )


def _by_id(flow: Mapping[Id, float] | None, ids: Sequence[Id], noun: str) -> dict[Id, float]:
    given, known = {} if flow is None else dict(flow), set(ids)
    if unknown := [key for key in given if key not in known]:
        raise InputError(
            f"{noun}_flow names the unknown {noun} {listed(unknown)}. Index it by the {noun}s' "
            f'ids, as with set_index("{noun}").'
        )
    return given
