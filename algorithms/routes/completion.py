"""Completion bounds: lower bounds on the cost from each node to one destination.

They steer and prune the path search. Each node has a list of labels, and a label is one way of
completing the trip from there. The shortest-path tree, which is built here, ignores the charge and
has one label a node.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes.heap import HEAP, pop, push
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.jit import Records, inline, inner, kernel
from voltway.models.route import Charge, overrun, route_cost

LABEL = np.dtype(
    [
        ("cost", "f8"),
        ("consumed", "f8"),  # over the whole of the rest of the trip
        ("need", "f8"),  # to reach the next charger, or to finish
        ("excess", "f8"),  # of the worst leg after that charger, under a soft limit
        ("memory", "i8"),  # the watched links and nodes that may not come before it
        ("link", "i4"),
        ("rest", "i4"),  # the label that this one extends
        ("sibling", "i4"),  # the next label at this node
        ("dominated", "i4"),
    ]
)


class Completions(NamedTuple):
    labels: Records
    first: Indices
    """Each node's first label, or -1."""
    heap: Records
    banned: Flags
    """Nodes that the rest of the trip may not visit."""
    bits_of_link: Offsets
    """The bits of ng-route memory that each link sets: its own, and that of its head."""
    node_bit: Offsets
    link_bit: Offsets
    remembers: Offsets
    """By node, the bits that a label keeps in its memory there."""
    bit_count: Offsets
    work: Offsets
    """How many labels have been examined, which unlike time is the same in every run."""
    least_cost: Floats
    """A link that costs less than this counts as this much in the labels."""
    needed: Flags
    """The shortest-path tree grows until it holds these nodes. Others may be left too dear."""


@kernel
def new_completions(graph: Graph, capacity: int) -> Completions:
    nodes, links = len(graph.is_centroid), len(graph.tail)
    return Completions(
        np.empty(max(capacity, nodes), LABEL),
        np.empty(nodes, np.int32),
        np.empty(max(capacity, links) + 2, HEAP),
        np.zeros(nodes, np.bool_),
        np.zeros(links, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(links, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(1, np.int64),
        np.zeros(1, np.int64),
        np.full(1, -math.inf),
        np.ones(nodes, np.bool_),
    )


@inner
def build_shortest_tree(
    completions: Completions, graph: Graph, vehicle: Vehicle, destination: int
) -> None:
    """Dijkstra's method backwards, with negative costs taken as zero."""
    labels, heap = completions.labels, completions.heap
    for node in range(len(completions.first)):
        label = labels[node]
        label.cost, label.consumed, label.need, label.excess = math.inf, 0.0, 0.0, 0.0
        label.memory, label.link, label.sibling = 0, -1, -1
        completions.first[node] = node
    labels[destination].cost = 0.0
    size, needed, awaited = push(heap, 0, 0.0, destination), completions.needed, 0
    while size:
        cost, node, size = pop(heap, size)
        while not needed[np.uint64(awaited)] or labels[np.uint64(awaited)].cost < cost:
            awaited += 1
            if awaited == len(needed):
                return
        if cost > labels[np.uint64(node)].cost:
            continue
        for at in range(graph.in_start[np.uint64(node)], graph.in_start[np.uint64(node + 1)]):
            link = np.uint32(graph.in_links[np.uint64(at)])
            tail, reached = np.uint32(graph.tail[link]), cost + max(0.0, vehicle.cost[link])
            label = labels[tail]
            if reached < label.cost:
                label.cost, label.link = reached, link
                if not (graph.is_centroid[tail] | completions.banned[tail]):
                    size = push(heap, size, reached, np.int64(tail))  # type: ignore[arg-type]
            elif reached == label.cost and reached > cost and link < label.link:
                label.link = link


@inline
def completion_bound(
    completions: Completions, charge: Charge, node: int, partial: np.record
) -> tuple[float, int]:
    """A lower bound on any trip that begins with a partial path, and the next link of the best."""
    least, link = math.inf, -1
    at = completions.first[node]
    while at >= 0:
        label = completions.labels[np.uint32(at)]
        completions.work[0] += 1
        if not label.memory & partial.memory:
            excess = max(partial.excess, label.excess, overrun(charge, partial.used + label.need))
            cost = route_cost(
                charge, partial.cost + label.cost, partial.consumed + label.consumed, excess
            )
            if cost < least or (cost == least and label.link < link):
                least, link = cost, label.link
        at = label.sibling
    return least, link


@inner
def grant_negative_costs(completions: Completions, vehicle: Vehicle) -> None:
    """Make labels that ignore negative costs into lower bounds, by granting every such cost."""
    gain = 0.0
    for cost in vehicle.cost:
        gain -= min(0.0, cost)
    for at in completions.first:
        while at >= 0:
            completions.labels[at].cost -= gain
            at = completions.labels[at].sibling
