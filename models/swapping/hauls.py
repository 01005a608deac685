"""Central charging: a site sends empty batteries to a hub, and gets full ones back."""

from collections import defaultdict
from typing import Any

from pyomo.environ import Block, ConcreteModel, Constraint, Expression, Set, Var, quicksum

from voltway.instances.base import Id
from voltway.models.swapping.parameters import has_hubs


def add_hauls(m: ConcreteModel, day: Block, counts: Set) -> None:
    """Each counts in the slot in which it leaves. A closed hub has no `hub_traffic`."""
    day.empty_sent = Var(m.HAULS, m.SLOTS, domain=counts)
    day.full_returned = Var(m.HAULS, m.SLOTS, domain=counts)

    def hub_passage(day: Block, h: Id) -> Expression:
        hauls = [(j, hub, t) for j, hub in m.HAULS if hub == h for t in m.SLOTS]
        passing = quicksum(day.empty_sent[each] + day.full_returned[each] for each in hauls)
        return passing <= m.hub_traffic[h]

    day.hub_passage = Constraint(m.HUBS, rule=hub_passage)


def hauled_km(m: ConcreteModel, day: Block) -> Expression:
    return quicksum(
        m.haul_distance[j, h] * (day.empty_sent[j, h, t] + day.full_returned[j, h, t])
        for j, h, t in day.empty_sent
    )


class Road:
    """What leaves a site in a slot, and what is there at its start. Without hubs, all are 0."""

    def __init__(self, m: ConcreteModel, day: Block) -> None:
        self._m, self._day = m, day
        self._hauls = list(m.HAULS) if has_hubs(m) else []
        self._as_site, self._as_hub = defaultdict(list), defaultdict(list)
        for haul in self._hauls:
            self._as_site[haul[0]].append(haul)
            self._as_hub[haul[1]].append(haul)

    def empty_out(self, j: Id, t: int) -> Any:
        return sum(self._day.empty_sent[*haul, t] for haul in self._as_site[j])

    def full_out(self, j: Id, t: int) -> Any:
        return sum(self._day.full_returned[*haul, t] for haul in self._as_hub[j])

    def empty_in(self, j: Id, t: int) -> Any:
        return sum(self._day.empty_sent[*haul, self._left(haul, t)] for haul in self._as_hub[j])

    def full_in(self, j: Id, t: int) -> Any:
        return sum(self._day.full_returned[*haul, self._left(haul, t)] for haul in self._as_site[j])

    def receives_empties(self, j: Id) -> bool:
        return bool(self._as_hub[j])

    def under_way(self, t: int, since: int) -> Any:
        """The batteries that left `since` slots before this one or earlier, and are not there."""
        m, day = self._m, self._day
        return quicksum(
            day.empty_sent[*haul, left] + day.full_returned[*haul, left]
            for haul in self._hauls
            for left in (m.SLOTS.prevw(t, ago) for ago in range(since, m.haul_slots[haul]))
        )

    def _left(self, haul: tuple[Id, Id], t: int) -> Any:
        return self._m.SLOTS.prevw(t, self._m.haul_slots[haul])
