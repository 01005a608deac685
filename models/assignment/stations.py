"""The part of the equilibrium in which drivers stop at stations and queue."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import pyomo.environ as pyo

from voltway.instances.network import NetworkInstance, has_equivalents
from voltway.models.queue import SplineQueue


def add_stops(m: pyo.ConcreteModel, case: NetworkInstance) -> None:
    m.STATIONS = pyo.Set(initialize=list(compress(case.nodes, case.plugs)))
    m.class_stops = pyo.Var(m.CLASSES, m.STATIONS)
    m.stop_flow = pyo.Var(m.STATIONS)

    def stop_flow_definition(m: pyo.ConcreteModel, n: Any) -> Any:
        return m.stop_flow[n] == sum(m.class_stops[c, n] for c in m.CLASSES)

    def station_load_definition(m: pyo.ConcreteModel, n: Any) -> Any:
        return m.station_load[n] == sum(m.pce[c] * m.class_stops[c, n] for c in m.CLASSES)

    m.stop_flow_definition = pyo.Constraint(m.STATIONS, rule=stop_flow_definition)
    if has_equivalents(case):
        m.station_load = pyo.Var(m.STATIONS)
        m.station_load_definition = pyo.Constraint(m.STATIONS, rule=station_load_definition)
    else:
        m.station_load = pyo.Expression(m.STATIONS, rule=lambda m, n: m.stop_flow[n])


def add_waits(m: pyo.ConcreteModel, case: NetworkInstance, tol: float) -> Callable[[], Any]:
    """Add `station_wait`. Return a maker of the integral of the stops' times."""
    accuracy, plugs = max(tol / 30, 1e-10), dict(zip(case.nodes, case.plugs.tolist(), strict=True))
    queues = [
        (
            SplineQueue(plugs[n], m.session_time[n], m.session_cv[n], m.period, accuracy),
            m.station_load[n],
        )
        for n in m.STATIONS
    ]
    waits = [queue.wait(load) for queue, load in queues]
    m.station_wait = pyo.Expression(
        m.STATIONS, initialize=dict(zip(m.STATIONS, waits, strict=True))
    )
    return lambda: sum(queue.integral(load) for queue, load in queues)
