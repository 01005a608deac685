"""The label guide: at each node, every way of finishing the trip that no other beats.

It heeds the charge, and is exact for walks.
"""

import math

from voltway.algorithms.routes.graph import Charge, Driver, Graph
from voltway.algorithms.routes.guide import Guide
from voltway.algorithms.routes.heap import pop, push
from voltway.algorithms.routes.jit import Records, inline, inner
from voltway.algorithms.routes.marks import mark_link

BUILT, LEARNT, TOO_LARGE = range(3)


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
    mark = mark_link(guide, guide.labels[start].link)
    while start != end:
        guide.remembered[graph.tail[guide.labels[start].link]] |= mark
        start = guide.labels[start].rest
    return mark != 0
