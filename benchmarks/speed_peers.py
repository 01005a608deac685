"""The peers, each set up ahead so that only its solve is timed."""

import contextlib
import io
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.speed_gaps import extra_cost
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance


def _curves(case: NetworkInstance) -> tuple[Floats, Floats, Floats]:
    """Free time, b and power, with power 0 rewritten since both peers refuse it."""
    flat = case.power == 0
    free_time = case.free_time * (1 + case.b * flat)
    return free_time, np.where(flat, 0.0, case.b), np.where(flat, 1.0, case.power)


def pytraf_solver(case: NetworkInstance, gap: float) -> Callable[[], Floats]:
    import pytraf

    free_time, b, power = _curves(case)
    ends = case.tail.astype(np.int64), case.head.astype(np.int64)
    numbers = free_time, np.array(case.capacity), b, power, np.array(case.is_centroid)
    network = pytraf.Network(len(case.nodes), *ends, *numbers)
    pairs = case.origin.astype(np.int64), case.destination.astype(np.int64)
    demand = pytraf.Demand(len(case.nodes), *pairs, case.demand.sum(axis=0))
    traffic = pytraf.TrafficClass(demand, extra_link_cost=extra_cost(case))
    return lambda: np.array(network.assign(traffic, gap=gap, max_iter=5000, threads=1).links.flow)


def aequilibrae_solver(case: NetworkInstance, gap: float) -> Callable[[], Floats]:
    """Bi-conjugate Frank-Wolfe, the quickest of its methods."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    free_time, b, power = _curves(case)
    zones = np.union1d(np.flatnonzero(case.is_centroid), [*case.origin, *case.destination])
    ids = np.arange(len(case.links)) + 1
    graph = Graph()
    graph.network = pd.DataFrame(
        {"link_id": ids, "a_node": case.tail + 1, "b_node": case.head + 1, "direction": 1}
        | {"time": np.maximum(free_time, 1e-9), "capacity": case.capacity}  # it refuses a time of 0
        | {"b": b, "power": power, "extra": extra_cost(case)}
    )
    graph.prepare_graph((zones + 1).astype(np.int64))
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(bool(case.is_centroid.any()))

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = zones + 1
    matrix.matrix["trips"][:] = 0
    cells = np.searchsorted(zones, case.origin), np.searchsorted(zones, case.destination)
    matrix.matrix["trips"][cells] = case.demand.sum(axis=0)
    matrix.computational_view(["trips"])

    traffic, assignment = TrafficClass("all", graph, matrix), TrafficAssignment()
    if extra_cost(case).any():
        traffic.set_fixed_cost("extra")
    assignment.set_classes([traffic])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 20_000, gap

    def solve() -> Floats:
        with contextlib.redirect_stderr(io.StringIO()):
            assignment.execute()
        return np.asarray(assignment.results()["PCE_tot"].reindex(ids).fillna(0))

    return solve
