"""The part of the equilibrium that knows no route: the flows on links, and their delays."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from voltway.instances.base import Flags, Floats
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance, by_class, has_equivalents, resource_count
from voltway.instances.symbols import symbols_of
from voltway.models.assignment.stations import add_stops, add_waits
from voltway.models.base import own
from voltway.models.data import add_data
from voltway.models.delay import Delay, Delays, delay_named

# The first two are the names of other components, and only `locate` or a map uses the others.
_LEFT_OUT = "demand flow_limit x y CANDIDATES CANDIDATE_NODES stations detour"
_LEFT_OUT += " max_plugs site_cost plug_cost charger_cost budget max_wait"


def add_network_data(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    add_data(m, case, without={s.name for s in symbols_of("network")} & set(_LEFT_OUT.split()))


def add_loads(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    """These have no bounds, so that the duals of their definitions are unique on an empty link."""
    m.class_flow = pyo.Var(m.CLASSES, m.LINKS)
    m.link_flow = pyo.Var(m.LINKS)

    def link_flow_definition(m: pyo.ConcreteModel, a: Any) -> Any:
        return m.link_flow[a] == sum(m.class_flow[c, a] for c in m.CLASSES)

    m.link_flow_definition = pyo.Constraint(m.LINKS, rule=link_flow_definition)
    add_stops(m, case)
    if not has_equivalents(case):  # a time is then a function of `link_flow`, as LP solvers prefer
        m.link_load = pyo.Expression(m.LINKS, rule=lambda m, a: m.link_flow[a] + m.preload[a])
        return

    def link_load_definition(m: pyo.ConcreteModel, a: Any) -> Any:
        return m.link_load[a] == m.preload[a] + sum(
            m.pce[c] * m.class_flow[c, a] for c in m.CLASSES
        )

    m.link_load = pyo.Var(m.LINKS)
    m.link_load_definition = pyo.Constraint(m.LINKS, rule=link_load_definition)


def add_congestion(
    m: pyo.ConcreteModel, case: NetworkInstance, paths: FixedPaths, tol: float
) -> None:
    """Beckmann's term: the integral of the time of each link and each stop."""
    is_driven = np.bincount(paths.links, minlength=len(case.links)) > 0
    m.congestion = pyo.Expression(expr=add_times(m, case, is_driven, tol)())


def add_times(
    m: pyo.ConcreteModel, case: NetworkInstance, is_driven: Flags, tol: float
) -> Callable[[], Any]:
    """Add `link_time`, which is constant where nobody drives. Return a maker of Beckmann's term."""
    links = []
    for at, (a, congests) in enumerate(zip(m.LINKS, Delays(case).congests, strict=False)):
        delay = delay_named(case.delay_function[at]).of(partial(entry, m, index=a))
        at_rest = m.preload[a] if congests and case.preload[at] else None
        links.append((delay, m.link_load[a], congests and is_driven[at], at_rest))
    times = [
        delay.time(load if rises else 0.0 if at_rest is None else at_rest)
        for delay, load, rises, at_rest in links
    ]
    m.link_time = pyo.Expression(m.LINKS, initialize=dict(zip(m.LINKS, times, strict=True)))

    def integral(time: Any, delay: Delay, load: Any, rises: bool, at_rest: Any) -> Any:
        if rises:
            return delay.integral(load)
        return time * load if at_rest is None else delay.integral(at_rest) + time * (load - at_rest)

    at_stations = add_waits(m, case, tol)
    return lambda: (
        at_stations() + sum(integral(time, *link) for time, link in zip(times, links, strict=True))
    )


def entry(m: pyo.ConcreteModel, symbol: str, index: Any) -> Any:
    """A symbol's `Param` at an index, which a scalar does without."""
    param = own(m, symbol)
    return param[index] if param.is_indexed() else param


def add_flow_limits(m: pyo.ConcreteModel, case: NetworkInstance) -> bool:
    """Say whether the case has any."""
    limits = dict(zip(case.links, case.flow_limit.tolist(), strict=True))
    if limited := [link for link in case.links if limits[link] < np.inf]:
        m.flow_limit = pyo.Constraint(limited, rule=lambda m, a: m.link_load[a] <= limits[a])
    return bool(limited)


class Sums(NamedTuple):
    """The variables that add up flows. Each is `offset` plus `weights` times the classes' flows."""

    variables: list[Any]
    weights: Any
    """A sparse array by variable, and by class and resource."""
    offset: Floats

    @classmethod
    def of(cls, m: pyo.ConcreteModel, case: NetworkInstance) -> "Sums":
        classes, resources = len(case.classes), sparse.eye_array(resource_count(case), format="csr")
        by_classes = [np.eye(classes), np.ones((1, classes)), by_class(case, "pce")[None]]
        kinds = {
            ("class_flow", "link_flow", "link_load"): np.arange(len(case.links)),
            ("class_stops", "stop_flow", "station_load"): len(case.links)
            + np.flatnonzero(case.plugs),
        }
        variables, weights, offset = [], [], []
        for names, chosen in kinds.items():
            for name, weight in zip(names[: 2 + has_equivalents(case)], by_classes, strict=False):
                variables += own(m, name).values()
                weights.append(sparse.kron(weight, resources[chosen]))
                offset.append(
                    case.preload if name == "link_load" else np.zeros(weights[-1].shape[0])
                )
        return cls(variables, sparse.csr_array(sparse.vstack(weights)), np.concatenate(offset))

    def at(self, class_flow: Floats) -> Floats:
        return np.asarray(self.offset + self.weights @ class_flow.ravel())

    def hold(self, class_flow: Floats) -> None:
        """Give the variables their values."""
        for variable, value in zip(self.variables, self.at(class_flow).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def loosen(self, at: int) -> None:
        """Make a fixed sum a bounded one, and drop a lower bound that the flows imply."""
        variable = self.variables[at]
        unfix(variable)
        if variable.is_continuous() and variable.lb is not None and variable.lb <= self.offset[at]:
            variable.domain, variable.bounds = pyo.Reals, (None, variable.ub)


def unfix(flow: Any) -> None:
    """Hold a fixed flow by its bounds, since a bound has a price and a constant has none."""
    if flow.fixed and flow.value is not None:
        flow.unfix()
        flow.setlb(flow.value if flow.lb is None else max(flow.lb, flow.value))
        flow.setub(flow.value if flow.ub is None else min(flow.ub, flow.value))
