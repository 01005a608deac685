"""Lower bounds on the cost from each node to one destination, which steer the path search.

A guide is a list of labels at each node, one for each way of finishing the trip that no other
beats. The tree guide ignores the charge and has one label a node. The label guide is exact for
walks. To keep its walks out of cycles, a label remembers the marked links that it has used, for
as long as it stays among the nodes that are told to remember them (the ng-route relaxation).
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
MAX_MARKS = 63
BUILT, LEARNT, TOO_LARGE = range(3)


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
def forget_marks(guide: Guide) -> None:
    if guide.mark_count[0]:
        guide.link_marks[:] = 0
        guide.node_mark[:] = 0
        guide.own_mark[:] = 0
        guide.remembered[:] = 0
        guide.mark_count[0] = 0


@inline
def _new_mark(guide: Guide) -> int:
    """An unused bit, or 0 when there is none."""
    if guide.mark_count[0] == MAX_MARKS:
        return 0
    guide.mark_count[0] += 1
    return 1 << int(guide.mark_count[0] - 1)


@inner
def mark_node(guide: Guide, graph: Graph, node: int) -> int:
    """The mark that all links into the node carry."""
    if not guide.node_mark[node]:
        guide.node_mark[node] = _new_mark(guide)
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            guide.link_marks[graph.in_links[at]] |= guide.node_mark[node]
    return int(guide.node_mark[node])


@inline
def _mark_link(guide: Guide, link: int) -> int:
    if not guide.own_mark[link]:
        guide.own_mark[link] = _new_mark(guide)
        guide.link_marks[link] |= guide.own_mark[link]
    return int(guide.own_mark[link])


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


@inner
def build_labels(
    guide: Guide, graph: Graph, driver: Driver, destination: int, walks: bool, looks: int
) -> int:
    """Label correction backwards, repeated until no label runs round a negative cycle."""
    outcome, most_looks = LEARNT, guide.looks[0] + looks
    while outcome == LEARNT:
        outcome = _spread_labels(guide, graph, driver, destination, walks, most_looks)
    return outcome


@inner
def _spread_labels(
    guide: Guide, graph: Graph, driver: Driver, destination: int, walks: bool, most_looks: int
) -> int:
    labels, charge = guide.labels, driver.charge
    guide.first[:] = -1
    root = labels[0]
    root.cost, root.drained, root.excess, root.marks = 0.0, 0.0, 0.0, 0
    root.need = 0.0 if graph.node_has_charger[destination] else charge.left_at_end
    root.link, root.rest, root.sibling, root.beaten = -1, -1, -1, 0
    guide.first[destination] = 0
    count, size, outcome = 1, push(guide.heap, 0, 0.0, 0), BUILT
    while size:
        _, rest, size = pop(guide.heap, size)
        if labels[rest].beaten:
            continue
        node = graph.tail[labels[rest].link] if rest else destination
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            link = graph.in_links[at]
            tail = graph.tail[link]
            if labels[rest].marks & guide.link_marks[link] or (tail == destination and not walks):
                continue
            if count == len(labels) or guide.looks[0] > most_looks:
                return TOO_LARGE
            if not _extend(guide, graph, driver, rest, link, count):
                continue
            cycle_end = _negative_cycle(labels, count) if driver.cost[link] < 0 else -1
            if cycle_end >= 0:
                if not _remember_cycle(guide, graph, count, cycle_end):
                    return TOO_LARGE
                outcome = LEARNT
            elif _admit(guide, charge, tail, count):
                if not (graph.is_centroid[tail] | guide.banned[tail]):
                    size = push(guide.heap, size, labels[count].cost, count)
                count += 1
    return outcome


@inline
def _extend(guide: Guide, graph: Graph, driver: Driver, rest: int, link: int, new: int) -> bool:
    """Write the label that puts a link before another label. Say whether it is feasible."""
    old, label, tail = guide.labels[rest], guide.labels[new], graph.tail[link]
    drain, full = driver.drain[link], driver.charge.full
    need, excess = old.need + drain, old.excess
    if graph.link_has_charger[link]:
        need, excess = drain / 2, max(excess, old.need + drain / 2 - full)
    if graph.node_has_charger[tail]:
        need, excess = 0.0, max(excess, need - full)
    label.cost = old.cost + max(driver.cost[link], guide.least_cost[0])
    label.drained = old.drained + drain
    label.need, label.excess = need, excess
    label.marks = (old.marks | guide.link_marks[link]) & guide.remembered[tail]
    label.link, label.rest, label.beaten = link, rest, 0
    return bool(driver.charge.stranding_cost < math.inf or (excess <= 0 and need <= full))


@inline
def _beats(labels: Records, charge: Charge, one: int, other: int) -> bool:
    """Whether one label is at least as good as another after every start of a trip."""
    a, b = labels[one], labels[other]
    if a.need > b.need or a.excess > b.excess or a.marks & ~b.marks:
        return False
    if not charge.charge_time:
        return bool(a.cost <= b.cost)
    extra = max(0.0, a.drained - charge.free) - max(0.0, b.drained - charge.free)
    return bool(a.cost + charge.charge_time * max(extra, a.drained - b.drained) <= b.cost)


@inline
def _admit(guide: Guide, charge: Charge, node: int, new: int) -> bool:
    """Add a label to its node, unless one there beats it. Drop those that it beats."""
    labels = guide.labels
    other = guide.first[node]
    while other >= 0:
        guide.looks[0] += 1
        if _beats(labels, charge, other, new):
            return False
        other = labels[other].sibling
    last, other = new, guide.first[node]
    while other >= 0:
        if _beats(labels, charge, new, other):
            labels[other].beaten = 1
        else:
            labels[last].sibling, last = other, other
        other = labels[other].sibling
    labels[last].sibling = -1
    guide.first[node] = new
    return True


@inline
def _negative_cycle(labels: Records, new: int) -> int:
    """An older label of the walk that starts with the same link and costs more, or -1."""
    older = labels[new].rest
    while older > 0:
        if labels[older].link == labels[new].link and labels[new].cost < labels[older].cost:
            return int(older)
        older = labels[older].rest
    return -1


@inner
def _remember_cycle(guide: Guide, graph: Graph, start: int, end: int) -> bool:
    mark = _mark_link(guide, guide.labels[start].link)
    while start != end:
        guide.remembered[graph.tail[guide.labels[start].link]] |= mark
        start = guide.labels[start].rest
    return mark != 0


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
