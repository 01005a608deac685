"""The thesis's methods with networkx paths, as a modeller would write them from its steps.

They cover what `sioux-falls` needs: no chargers, tolls, centroids or parallel links.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from benchmarks.measure import cpu_seconds
from benchmarks.speed_gaps import link_times
from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance, VehicleClass

_WANTED, _WINDOW = 5, 3
Path = tuple[int, ...]


class Progress(NamedTuple):
    seconds: float
    """CPU time, without that of finding the true gap."""
    own_test: float
    gap: float


class _Group:
    """One class on one pair, with every path that it has loaded."""

    def __init__(self, vehicles: VehicleClass, ends: tuple[int, int], demand: float) -> None:
        self.vehicles, self.ends, self.demand = vehicles, ends, demand
        self.paths: list[Path] = []
        self.first: list[Path] = []
        self.flow, self.multiplier = np.zeros(0), np.zeros(0)

    def add(self, paths: list[Path]) -> None:
        self.paths += [path for path in paths if path not in self.paths]
        more = (0, len(self.paths) - len(self.flow))
        self.flow, self.multiplier = np.pad(self.flow, more), np.pad(self.multiplier, more)

    def sums(self, by_link: Floats) -> Floats:
        return np.array([by_link[list(path)].sum() for path in self.paths])

    def excess(self, case: NetworkInstance, times: Floats) -> Floats:
        if self.vehicles.battery is None:
            return np.zeros(len(self.paths))
        return self.sums(_energy(case, self.vehicles, times)) - self.vehicles.battery

    def load(self, case: NetworkInstance, times: Floats, offered: list[Path]) -> Floats:
        cost = self.sums(times) + self.multiplier * self.excess(case, times)
        cost[[path not in offered for path in self.paths]] = np.inf
        weight = np.exp(-self.vehicles.theta * (cost - cost.min()))
        return np.asarray(self.demand * weight / weight.sum())


def _energy(case: NetworkInstance, vehicles: VehicleClass, times: Floats) -> Floats:
    return vehicles.energy_per_length * case.length + vehicles.energy_per_time * times


def _cheapest(case: NetworkInstance, cost: Floats) -> dict[tuple[int, int], list[Path]]:
    graph = nx.DiGraph()
    for link, ends in enumerate(zip(case.tail.tolist(), case.head.tolist(), strict=True)):
        graph.add_edge(*ends, link=link, cost=float(cost[link]))
    return {
        ends: [
            tuple(graph.edges[edge]["link"] for edge in itertools.pairwise(nodes))
            for nodes in itertools.islice(nx.shortest_simple_paths(graph, *ends, "cost"), _WANTED)
        ]
        for ends in zip(case.origin.tolist(), case.destination.tolist(), strict=True)
    }


def _offer(case: NetworkInstance, groups: list[_Group], times: Floats) -> list[list[Path]]:
    """Chapter 4 filters the quickest paths. Chapter 5 collects those of least energy."""
    quickest, offers = _cheapest(case, times), []
    batteries = [vehicles for vehicles in case.classes if vehicles.battery is not None]
    frugal = {vehicles: _cheapest(case, _energy(case, vehicles, times)) for vehicles in batteries}
    for group in groups:
        found = frugal.get(group.vehicles, quickest)[group.ends]
        if group.vehicles.driving_range is not None:
            found = [p for p in found if case.length[list(p)].sum() <= group.vehicles.driving_range]
        group.first = group.first or found
        group.add(found)
        offers.append(group.paths if batteries else found or group.first)
    return offers


def iterate(case: NetworkInstance) -> Iterator[Progress]:
    """`msa`, or `dual` if a class has a battery."""
    groups = [
        _Group(vehicles, (int(origin), int(destination)), trips)
        for vehicles, demand in zip(case.classes, case.demand, strict=True)
        for origin, destination, trips in zip(case.origin, case.destination, demand, strict=True)
    ]
    flows, seconds = [np.zeros(len(case.links))], 0.0
    for n in itertools.count(1):
        started, times = cpu_seconds(), link_times(case, flows[-1])
        offers = _offer(case, groups, times)
        loads = [group.load(case, times, o) for group, o in zip(groups, offers, strict=True)]
        flows.append(np.zeros(len(case.links)))
        for group, load in zip(groups, loads, strict=True):
            group.flow += (load - group.flow) / n
            for path, flow in zip(group.paths, group.flow, strict=True):
                flows[-1][list(path)] += flow
        times = link_times(case, flows[-1])
        if any(vehicles.battery for vehicles in case.classes):
            test = np.abs(flows[-1] - flows[-2]).sum() / flows[-1].sum()
            for group, load in zip(groups, loads, strict=True):
                new = np.maximum(0, group.multiplier + load * group.excess(case, times) / n)
                test, group.multiplier = max(test, np.abs(new - group.multiplier).max()), new
        else:
            window = flows[-_WINDOW - 1 :]
            test = np.linalg.norm(window[-1] - window[0]) / (np.sum(window[:-1]) or 1)
        seconds += cpu_seconds() - started
        wrong = sum(np.abs(g.flow - g.load(case, times, g.paths)).sum() for g in groups)
        yield Progress(seconds, float(test), float(wrong / case.demand.sum()))
