"""Completion bounds that heed the charge: at each node, every label that no other dominates.

They are exact for walks. The ng-route relaxation keeps those walks out of cycles: a few links and
nodes are watched, with one bit each. A label remembers those that it has used, for as long as it
stays among the nodes that remember them, and does not use them again.
"""

import math

from voltway.algorithms.routes.completion import Completions
from voltway.algorithms.routes.heap import pop, push
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.models.jit import Records, inline, inner
from voltway.models.route import Charge, drive, last_leg, overrun

BUILT, FOUND_CYCLE, TOO_LARGE = range(3)
_MOST_BITS = 63
_WORK_OF_A_LABEL = 20


@inner
def build_labels(
    completions: Completions,
    graph: Graph,
    vehicle: Vehicle,
    destination: int,
    walks: bool,
    work: int,
) -> int:
    """Label correction backwards, repeated until no label runs round a negative cycle."""
    outcome, most_work = FOUND_CYCLE, completions.work[0] + work
    while outcome == FOUND_CYCLE:
        outcome = _spread_labels(completions, graph, vehicle, destination, walks, most_work)
    return outcome


@inner
def _spread_labels(
    completions: Completions,
    graph: Graph,
    vehicle: Vehicle,
    destination: int,
    walks: bool,
    most_work: int,
) -> int:
    labels, charge = completions.labels, vehicle.charge
    may_go_on = walks or (graph.has_stops and charge.left_at_end > 0)
    completions.first[:] = -1
    root = labels[0]
    root.cost, root.consumed, root.excess, root.memory = 0.0, 0.0, 0.0, 0
    root.need = last_leg(charge, graph.node_has_charger[destination])
    root.link, root.rest, root.sibling, root.dominated = -1, -1, -1, 0
    completions.first[destination] = 0
    count, size, outcome = 1, push(completions.heap, 0, 0.0, 0), BUILT
    while size:
        _, rest, size = pop(completions.heap, size)
        if labels[rest].dominated:
            continue
        node = graph.tail[labels[rest].link] if rest else destination
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            link = graph.in_links[at]
            tail = graph.tail[link]
            if graph.is_centroid[node] and node != destination and link < graph.first_stop:
                continue
            if labels[rest].memory & completions.bits_of_link[link] or (
                tail == destination and not may_go_on
            ):
                continue
            if count == len(labels) or completions.work[0] > most_work:
                return TOO_LARGE
            if not _extend(completions, graph, vehicle, rest, link, count):
                continue
            cycle_end = _negative_cycle(labels, count) if vehicle.cost[link] < 0 else -1
            if cycle_end >= 0:
                if not _remember_cycle(completions, graph, count, cycle_end):
                    return TOO_LARGE
                outcome = FOUND_CYCLE
            elif _admit(completions, charge, tail, count):
                # A trip may stop at the centroid where it starts or ends.
                if graph.has_stops or not (graph.is_centroid[tail] | completions.banned[tail]):
                    size = push(completions.heap, size, labels[count].cost, count)
                count += 1
    return outcome


@inline
def _extend(
    completions: Completions, graph: Graph, vehicle: Vehicle, rest: int, link: int, new: int
) -> bool:
    """Write the label that puts a link before another label. Say whether it is feasible."""
    old, label, tail = completions.labels[rest], completions.labels[new], graph.tail[link]
    charge, consumption = vehicle.charge, vehicle.consumption[link]
    refills = graph.link_has_charger[link], graph.node_has_charger[tail]
    need, excess = drive(charge, old.need, old.excess, consumption, *refills)
    label.cost = old.cost + max(vehicle.cost[link], completions.least_cost[0])
    label.consumed = old.consumed + consumption
    label.need, label.excess = need, excess
    label.memory = (old.memory | completions.bits_of_link[link]) & completions.remembers[tail]
    if link >= graph.first_stop:  # the leg before a stop may visit the same nodes
        label.memory = 0
    label.link, label.rest, label.dominated = link, rest, 0
    return charge.stranding_cost < math.inf or (excess <= 0 and overrun(charge, need) <= 0)


@inline
def _dominates(labels: Records, charge: Charge, one: int, other: int) -> bool:
    """Whether one label is at least as good as another after every partial path."""
    a, b = labels[one], labels[other]
    if a.need > b.need or a.excess > b.excess or a.memory & ~b.memory:
        return False
    if not charge.charge_time:
        return bool(a.cost <= b.cost)
    extra = max(0.0, a.consumed - charge.free) - max(0.0, b.consumed - charge.free)
    return bool(a.cost + charge.charge_time * max(extra, a.consumed - b.consumed) <= b.cost)


@inline
def _admit(completions: Completions, charge: Charge, node: int, new: int) -> bool:
    """Add a label to its node, unless one there dominates it. Drop those that it dominates."""
    if not (completions.bit_count[0] or charge.charge_time or charge.stranding_cost < math.inf):
        return _admit_in_order(completions, node, new)
    labels = completions.labels
    other = completions.first[node]
    while other >= 0:
        completions.work[0] += 1
        if _dominates(labels, charge, other, new):
            return False
        other = labels[other].sibling
    last, other = new, completions.first[node]
    while other >= 0:
        if _dominates(labels, charge, new, other):
            labels[other].dominated = 1
        else:
            labels[last].sibling, last = other, other
        other = labels[other].sibling
    labels[last].sibling = -1
    completions.first[node] = new
    return True


@inline
def _admit_in_order(completions: Completions, node: int, new: int) -> bool:
    """The same where only cost and need count, so that a list by rising need has falling costs.

    Labels are made in order of cost, so a new one's place is near the start of the list.
    """
    labels, label = completions.labels, completions.labels[new]
    last, other = -1, completions.first[node]
    while other >= 0 and labels[other].need <= label.need:
        completions.work[0] += 1
        if labels[other].cost <= label.cost:
            return False
        if labels[other].need == label.need:
            break
        last, other = other, labels[other].sibling
    while other >= 0 and labels[other].cost >= label.cost:
        labels[other].dominated, other = 1, labels[other].sibling
    label.sibling = other
    completions.work[0] += _WORK_OF_A_LABEL
    if last < 0:
        completions.first[node] = new
    else:
        labels[last].sibling = new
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
def _remember_cycle(completions: Completions, graph: Graph, label: int, end: int) -> bool:
    bit = _watch_link(completions, completions.labels[label].link)
    while label != end:
        completions.remembers[graph.tail[completions.labels[label].link]] |= bit
        label = completions.labels[label].rest
    return bit != 0


@inner
def clear_memory(completions: Completions) -> None:
    if completions.bit_count[0]:
        completions.bits_of_link[:] = 0
        completions.node_bit[:] = 0
        completions.link_bit[:] = 0
        completions.remembers[:] = 0
        completions.bit_count[0] = 0


@inline
def _new_bit(completions: Completions) -> int:
    """An unused bit, or 0 when there is none."""
    if completions.bit_count[0] == _MOST_BITS:
        return 0
    completions.bit_count[0] += 1
    return 1 << int(completions.bit_count[0] - 1)


@inner
def watch_node(completions: Completions, graph: Graph, node: int) -> int:
    """The bit that all links into the node set."""
    if not completions.node_bit[node]:
        completions.node_bit[node] = _new_bit(completions)
        for at in range(graph.in_start[node], graph.in_start[node + 1]):
            completions.bits_of_link[graph.in_links[at]] |= completions.node_bit[node]
    return int(completions.node_bit[node])


@inline
def _watch_link(completions: Completions, link: int) -> int:
    if not completions.link_bit[link]:
        completions.link_bit[link] = _new_bit(completions)
        completions.bits_of_link[link] |= completions.link_bit[link]
    return int(completions.link_bit[link])
