"""The stretches of a path on which a charger must stand: the data of the `served` model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from voltway.instances.base import Id
from voltway.instances.errors import InputError, shown
from voltway.instances.network import NetworkInstance, VehicleClass, can_charge
from voltway.instances.sites import opens
from voltway.models.route import Charge, empty_road_consumption, list_resources, overrun

Group = tuple[Id, Id, Id]
Sites = frozenset[int]
"""Links by their position, and nodes by theirs after the links."""


@dataclass
class Stretches:
    """Stretches and paths are numbered. Groups share the paths that make the same demands."""

    sites: list[tuple[list[Id], list[Id]]] = field(default_factory=list)
    """By stretch, its candidate links and nodes."""
    of_path: list[list[int]] = field(default_factory=list)
    paths: dict[Group, list[int]] = field(default_factory=dict)
    demand: dict[Group, float] = field(default_factory=dict)


def find_stretches(
    case: NetworkInstance, paths: Mapping[Group, Sequence[Sequence[Id]]]
) -> Stretches:
    """The stretches of every electric group's paths. A group that is left out has no path."""
    found = Stretches()
    stretch_number: dict[Sites, int] = {}
    path_number: dict[frozenset[Sites], int] = {}
    pairs = case.ids("PAIRS")
    for vehicles, demand in zip(case.classes, case.demand.tolist(), strict=True):
        if not vehicles.electric:
            continue
        road = _Road(case, vehicles)
        for pair, trips in zip(pairs, demand, strict=True):
            if trips > 0:
                group = (vehicles.name, pair[0], pair[1])
                needs = dict.fromkeys(road.needs(path) for path in paths.get(group, ()))
                # No layout can cover a stretch that has no candidate.
                found.paths[group] = [
                    path_number.setdefault(need, len(path_number)) for need in needs if all(need)
                ]
                found.demand[group] = trips
    for stretches in path_number:
        ordered = sorted(stretches, key=sorted)
        found.of_path.append([stretch_number.setdefault(s, len(stretch_number)) for s in ordered])
    first_node = len(case.links)
    for sites in map(sorted, stretch_number):
        links = [case.links[site] for site in sites if site < first_node]
        found.sites.append((links, [case.nodes[site - first_node] for site in sites[len(links) :]]))
    return found


def check_paths(case: NetworkInstance, paths: Mapping[Group, Sequence[Sequence[Id]]]) -> None:
    """Refuse a path that does not lead from its group's origin to its destination."""
    pairs = set(case.ids("PAIRS"))
    nodes, classes = case.nodes, {vehicles.name for vehicles in case.classes}
    tail = {link: nodes[node] for link, node in zip(case.links, case.tail.tolist(), strict=True)}
    head = {link: nodes[node] for link, node in zip(case.links, case.head.tolist(), strict=True)}
    for group, of_group in paths.items():
        if group[0] not in classes or group[1:] not in pairs:
            raise InputError(f"the paths' key {shown(group)} is not a class and a pair with trips.")
        for path in of_group:
            for link in (link for link in path if link not in tail):
                raise InputError(f"a path has the link {shown(link)}, which is not in LINKS.")
            if [group[1], *(head[a] for a in path)] != [*(tail[a] for a in path), group[2]]:
                ends = f"{shown(group[1])} to {shown(group[2])}"
                raise InputError(f"the path {shown(list(path))} does not lead from {ends}.")


class _Road:
    """The sites that one class meets along a path."""

    def __init__(self, case: NetworkInstance, vehicles: VehicleClass) -> None:
        self._charge = Charge.of(vehicles)
        self._position = {link: position for position, link in enumerate(case.links)}
        self._tail, self._head = case.tail.tolist(), case.head.tolist()
        self._consumption = empty_road_consumption(case, vehicles).tolist()
        self._exists = case.link_has_charger.tolist() + can_charge(case).tolist()
        candidate = opens(case).tolist()
        self._may_refill = [
            one or other for one, other in zip(candidate, self._exists, strict=True)
        ]

    def needs(self, path: Sequence[Id]) -> frozenset[Sites]:
        """Each site and the end of the trip must be within range of a charger before it.

        Of two such runs of sites that start at the same one, the shorter says it all.
        """
        charge, (*sites, finish) = self._charge, self._stops(path)
        stretches, first, last_first = [], 0, -1
        for at, (_, consumed) in enumerate([*sites, finish]):
            if overrun(charge, charge.missing_at_start + consumed) <= 0:
                continue
            while first < at and overrun(charge, consumed - sites[first][1]) > 0:
                first += 1
            run = [site for site, _ in sites[first:at]]
            if first > last_first and not any(self._exists[site] for site in run):
                stretches.append(frozenset(run))
            last_first = first
        return frozenset(stretches)

    def _stops(self, path: Sequence[Id]) -> list[tuple[int, float]]:
        """Each site with the charge consumed on reaching it, and then the end of the trip."""
        links = [self._position[name] for name in path]
        sites, consumed = [0] * (2 * len(links) + 1), [0.0] * (2 * len(links) + 1)
        list_resources(links, self._tail, self._head, self._consumption, sites, consumed)
        stops = [stop for stop in zip(sites, consumed, strict=True) if self._may_refill[stop[0]]]
        return [*stops, (-1, consumed[-1] + self._charge.left_at_end)]
