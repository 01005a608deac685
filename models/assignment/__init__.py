"""Traffic equilibrium on a fixed set of paths, as a convex program."""

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from voltway.instances.base import require_instance
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.assignment.edits import extend_model, open_to_later_edits
from voltway.models.assignment.loads import (
    add_congestion,
    add_flow_limits,
    add_loads,
    add_network_data,
)
from voltway.models.assignment.routes import (
    add_dispersion,
    add_groups,
    add_route_costs,
    add_route_flows,
    add_trips,
    allow_shortfall,
    charge_for_shortfall,
)
from voltway.models.base import Model
from voltway.models.data import edited_case
from voltway.models.extension import Extend
from voltway.models.route_choice import Deterministic, Logit, RouteChoice


def build_path_subproblem(
    case: NetworkInstance, paths: FixedPaths, *, entropy: bool = True, extend: Extend = None
) -> pyo.ConcreteModel:
    """Build the convex program of the logit SUE, or of the user equilibrium without `entropy`.

    `paths` comes from an equilibrium's `fixed_paths()`. The main components are `link_flow[link]`,
    `path_flow[path]` and `penalty[path]`. The paths may be too few to obey a `flow_limit` or an
    extension. The heavily penalised variables `unrouted` and `unmet` then take up the shortfall.
    """
    require_instance(case, NetworkInstance)
    choice = Logit if entropy else Deterministic
    m = build_assignment(case, paths, choice, extend)
    if (edited := edited_case(m, case)) is not case:
        m = build_assignment(case, paths, choice, extend, edited)
    open_to_later_edits(m, case, edited)
    return m


def build_assignment(
    case: NetworkInstance,
    paths: FixedPaths,
    choice: type[RouteChoice],
    extend: Extend = None,
    edited: NetworkInstance | None = None,
    tol: float = 1e-6,
) -> pyo.ConcreteModel:
    """The equilibrium of any choice model that has a convex program.

    The `Param`s hold the data of `case` when `extend` is called. If it edits them, `edited` is the
    case that this makes, and decides which terms there are. Waits are approximated within `tol`.
    """
    m, edited = Model(name="path_subproblem"), edited or case
    with PauseGC():
        add_network_data(m, case)
        add_loads(m, edited)
        add_groups(m, edited, paths)
        add_trips(m, edited)
        add_route_flows(m, edited, paths)
        add_congestion(m, edited, paths, tol)
        add_route_costs(m, paths)
        add_dispersion(m, edited, paths, choice)
        m.objective = pyo.Objective(
            expr=m.congestion + m.route_costs + m.dispersion - m.trip_benefit
        )

    if is_extended := add_flow_limits(m, edited) or extend is not None:
        allow_shortfall(m, edited, paths)
    extend_model(m, extend, case)
    if is_extended:
        charge_for_shortfall(m)
    return m
