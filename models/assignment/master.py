"""The equilibrium without its routes, for an extension that names none.

Variables stand in for the terms of the objective, which the native solver minimises.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from voltway.instances.base import Floats
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.assignment.edits import TERMS, extend_model
from voltway.models.assignment.loads import add_flow_limits, add_loads, add_network_data, add_times
from voltway.models.assignment.routes import add_groups
from voltway.models.base import Model, is_partial, own, whole
from voltway.models.extension import Extend, as_extension

_OF_GROUPS = {"GROUPS", "demand"}
_OF_ROUTES = {
    *("PATHS", "GROUP_PATHS", "path_links", "path_flow", "fixed_cost", "penalty", "unrouted"),
    *("unmet", "demand_is_met", "class_flow_definition", "shortfall_price"),
    *("ELASTIC_GROUPS", "trips", "path_stops", "unmet_stops", "class_stops_definition"),
}


class PartNeeded(BaseException):
    """The extension names a part that was left out. No handler of the user's may swallow this."""

    def __init__(self, of_routes: bool) -> None:
        self.of_routes = of_routes


class _WithoutRoutes(Model):
    """Once the extension has run, a missing part is looked up in the whole model."""

    def _require(self, name: str | None) -> None:
        is_missing = name is None or (name in _OF_ROUTES | _OF_GROUPS and name not in vars(self))
        if is_missing and vars(self).get("_is_watched"):
            raise PartNeeded(name not in _OF_GROUPS)

    def __getattr__(self, name: str) -> Any:
        self._require(name)
        if name in _OF_ROUTES | _OF_GROUPS and is_partial(self):
            return getattr(whole(self), name)
        return super().__getattr__(name)

    def add_component(self, name: str, val: Any) -> None:
        self._require(name)
        super().add_component(name, val)

    def component(self, name_or_object: Any) -> Any:
        if isinstance(name_or_object, str):
            self._require(name_or_object)
            if name_or_object in _OF_ROUTES | _OF_GROUPS:
                return getattr(self, name_or_object, None)
        return super().component(name_or_object)

    def component_map(self, *args: Any, **kwargs: Any) -> Any:
        self._require(None)
        return super().component_map(*args, **kwargs)

    def component_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._require(None)
        return super().component_objects(*args, **kwargs)

    def component_data_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._require(None)
        return super().component_data_objects(*args, **kwargs)


class LinkModel(NamedTuple):
    m: pyo.ConcreteModel
    stand_ins: Any
    """A variable for each of the `TERMS`."""
    beckmann: Callable[[], Any]
    """Makes the term that the first of them stands for."""
    definitions: set[int]
    """The ids of the rows that add up the flows."""


def build_link_model(
    case: NetworkInstance,
    extend: Extend,
    edited: NetworkInstance,
    paths: FixedPaths | None,
    tol: float,
) -> LinkModel:
    """With `paths` it has their groups. `case` and `edited` are as in `build_assignment`.

    Raises:
        PartNeeded: The extension names the groups or the routes, or goes through all components.
    """
    m = _WithoutRoutes(name="path_subproblem")
    with PauseGC():
        add_network_data(m, case)
        add_loads(m, edited)
        if paths is not None:
            add_groups(m, edited, paths)
        beckmann = add_times(m, edited, np.ones(len(edited.links), bool), tol)
    m._stand_in = stand_ins = pyo.Var(list(TERMS), initialize=0.0)
    for name in TERMS:
        m.add_component(name, pyo.Expression(expr=stand_ins[name]))
    m.objective = pyo.Objective(expr=sum(sign * m.component(name) for name, sign in TERMS.items()))
    definitions = {id(row) for row in m.component_data_objects(pyo.Constraint)}
    add_flow_limits(m, edited)

    def watch(on: bool) -> Callable[[Any], None]:
        return lambda m: vars(m).update(_is_watched=on)

    given = as_extension(extend)
    extend_model(m, given and [watch(True), given, watch(False)], case)
    return LinkModel(m, stand_ins, beckmann, definitions)


def hold_flows(m: pyo.ConcreteModel, solved: pyo.ConcreteModel, path_flow: Floats) -> None:
    """Give the whole model the values of one without routes, and the flows on its paths."""
    for variable in solved.component_objects(pyo.Var):
        if (twin := m.find_component(variable.name)) is not None:
            twin.set_values(variable.get_values(), skip_validation=True)
    m.path_flow.set_values(dict(enumerate(path_flow.tolist())))
    for g, trips in own(m, "trips").items():
        trips.set_value(sum(m.path_flow[p].value for p in m.GROUP_PATHS[g]))
