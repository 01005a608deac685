"""Lower bounds on the cost from each node to one destination, which steer the path search.

A guide is a list of labels at each node, each for one way of finishing the trip. The tree guide,
which is built here, ignores the charge and has one label a node.
"""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes.graph import Charge, Driver, Graph
from voltway.algorithms.routes.heap import HEAP, pop, push
from voltway.algorithms.routes.jit import Records, inline, inner, kernel
from voltway.instances.base import Flags, Floats, Indices, Offsets

LABEL = np.dtype(
    [
        ("cost", "f8"),
        ("drained", "f8"),  # over the whole of the rest of the trip
        ("need", "f8"),  # to reach the next charger, or to finish
        ("excess", "f8"),  # of the worst leg after that charger, under a soft limit
        ("marks", "i8"),
        ("link", "i4"),
        ("rest", "i4"),  # the label that this one extends
        ("sibling", "i4"),  # the next label at this node
        ("beaten", "i4"),
    ]
)


class Guide(NamedTuple):
    labels: Records
    first: Indices
    """Each node's first label, or -1."""
    heap: Records
    banned: Flags
    """Nodes that the rest of the trip may not visit."""
    link_marks: Offsets
    node_mark: Offsets
    own_mark: Offsets
    remembered: Offsets
    """By node, the marks that a label keeps there."""
    mark_count: Offsets
    looks: Offsets
    """How many labels have been looked at: a measure of work that is the same in every run."""
    least_cost: Floats
    """A link that costs less than this counts as this much in the labels."""


@kernel
def new_guide(graph: Graph, capacity: int) -> Guide:
    nodes, links = len(graph.is_centroid), len(graph.tail)
    return Guide(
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
    )


@inner
def build_tree(guide: Guide, graph: Graph, driver: Driver, destination: int) -> None:
    """Dijkstra's method backwards, with negative costs taken as zero."""
    labels, heap = guide.labels, guide.heap
    for node in range(len(guide.first)):
        label = labels[node]
        label.cost, label.drained, label.need, label.excess = math.inf, 0.0, 0.0, 0.0
        label.marks, label.link, label.sibling = 0, -1, -1
        guide.first[node] = node
    labels[destination].cost = 0.0
    size = push(heap, 0, 0.0, destination)
    while size:
        cost, node, size = pop(heap, size)
        if cost > labels[node].cost:
            continue
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            link = graph.in_links[at]
            tail, reached = graph.tail[link], cost + max(0.0, driver.cost[link])
            label = labels[tail]
            if reached < label.cost:
                label.cost, label.link = reached, link
                if not (graph.is_centroid[tail] | guide.banned[tail]):
                    size = push(heap, size, reached, tail)
            elif reached == label.cost and reached > cost and link < label.link:
                label.link = link


@inline
def trip_cost(charge: Charge, cost: float, drained: float, excess: float) -> float:
    """Link costs, plus the time spent charging and the price of running over the limit."""
    if drained > charge.free:
        cost += charge.charge_time * (drained - charge.free)
    return cost + charge.stranding_cost * excess if excess > 0 else cost


@inline
def cheapest_finish(guide: Guide, charge: Charge, node: int, start: np.record) -> tuple[float, int]:
    """A lower bound on any trip with this start, and the link by which the bound goes on."""
    least, link = math.inf, -1
    at = guide.first[node]
    while at >= 0:
        label = guide.labels[at]
        guide.looks[0] += 1
        if not label.marks & start.marks:
            excess = max(start.excess, label.excess, start.used + label.need - charge.full)
            cost = trip_cost(charge, start.cost + label.cost, start.drained + label.drained, excess)
            if cost < least or (cost == least and label.link < link):
                least, link = cost, label.link
        at = label.sibling
    return least, link


@inner
def discount(guide: Guide, driver: Driver) -> None:
    """Make a guide that ignores negative costs a lower bound, by granting all of them."""
    gain = 0.0
    for cost in driver.cost:
        gain -= min(0.0, cost)
    for at in guide.first:
        while at >= 0:
            guide.labels[at].cost -= gain
            at = guide.labels[at].sibling
