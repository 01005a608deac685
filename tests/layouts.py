"""Charger location in plain Python, against which the methods are checked."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from tests import plain
from tests.networks import random_network
from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location.driver import solve_location
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.run import Run
from voltway.instances import load

# By range and objective, the best three links of Nguyen-Dupuis (None where several tie). A
# separate small solver computed them over all 969 layouts and all feasible paths. At range 45,
# Jing (2018, chapter 6) reports the same links, with a flow of 1267.6.
KNOWN_OPTIMA = [
    (15, "link-flow", None, 3000),
    (20, "link-flow", [5, 8, 14], 3000),
    (30, "link-flow", [7, 10, 16], 2135.418),
    (45, "link-flow", [1, 5, 7], 1270.951),
    (15, "travel-time", [5, 9, 10], 120313.645),
    (20, "travel-time", [7, 12, 18], 94804.328),
    (30, "travel-time", [11, 12, 13], 88326.054),
    (45, "travel-time", [13, 18, 19], 89556.568),
]


def nguyen_dupuis(driving_range=20, **more):
    return load("nguyen-dupuis", set={"driving_range[ev]": driving_range, **more})


def locate(case, *, run=None, mapper=map, equilibrium=None, paths="all", **options):
    inner = EquilibriumOptions(paths=paths, **equilibrium or {})
    options = LocationOptions(equilibrium=inner, **options)
    return solve_location(case, options, run or Run(threads=1), mapper)


def random_case(seed, links=6, nodes=3, stations=2, **electric):
    """A random network with a short range, and candidates on some links and at some nodes."""
    if "battery" not in electric:
        electric = {"driving_range": 5.0 + seed % 4} | electric
    case, rng = random_network(seed, **electric), np.random.default_rng(seed)

    def some(taken, count):
        return np.isin(np.arange(len(taken)), rng.permutation(np.flatnonzero(~taken))[:count])

    return replace(
        case,
        link_is_candidate=some(case.link_has_charger, links),
        node_is_candidate=some(case.node_has_charger, nodes),
        stations=stations,
        detour=float(rng.choice([0, 0.25, 1])),
    )


def every_layout(case, sizes=None):
    """Each layout as its links and its nodes, by id."""
    sites = [(True, case.links[at]) for at in np.flatnonzero(case.link_is_candidate)]
    sites += [(False, case.nodes[at]) for at in np.flatnonzero(case.node_is_candidate)]
    for size in sizes or [case.stations]:
        for chosen in combinations(sites, size):
            yield [id for link, id in chosen if link], [id for link, id in chosen if not link]


def built(case, links, nodes):
    return replace(
        case,
        link_has_charger=case.link_has_charger | np.isin(case.links, links),
        node_has_charger=case.node_has_charger | np.isin(case.nodes, nodes),
    )


def assign(case, **options):
    options = EquilibriumOptions(allow_unserved=True, **options)
    return solve_equilibrium(case, options, Run(threads=1))


def measures(case, links, nodes, paths="all", passing=None, **options):
    """The unserved trips and three of the objectives, from the table of paths alone.

    `passing`, a `Counter`, receives the electric flow of each ("link", id) and ("node", id).
    """
    case = built(case, links, nodes)
    traffic = assign(case, paths=paths, **options)
    electric = {vehicles.name for vehicles in case.classes if vehicles.electric}
    link_flow, found = np.zeros(len(case.links)), {"link-flow": 0.0, "captured": 0.0}
    table = traffic.paths
    for vehicles, text, flow in zip(table["class"], table["links"], table["flow"], strict=True):
        path = [case.links.index(int(link)) for link in text.split()]
        np.add.at(link_flow, path, flow)
        if vehicles in electric:
            visited = [case.nodes[node] for node in (case.tail[path[0]], *case.head[path])]
            passed = sum(case.links[a] in links for a in path) + sum(n in nodes for n in visited)
            for site in [*(("link", case.links[a]) for a in path), *(("node", n) for n in visited)]:
                if passing is not None:
                    passing[site] += flow
            found["link-flow"] += flow * passed
            found["captured"] += flow * (plain.chargers_passed(case, path) > 0)
    time = link_flow @ plain.link_times(case, link_flow)
    return found | {"travel-time": time, "unserved": traffic.unserved_trips}


def best(scores, objective):
    """The fewest unserved trips, and the best objective that goes with them."""
    fewest = min(score["unserved"] for score in scores)
    values = [score[objective] for score in scores if score["unserved"] <= fewest + 1e-9]
    return fewest, (min if objective == "travel-time" else max)(values)


def short_paths(case):
    """By pair, the paths within `detour` of the shortest."""
    found = []
    for ends in zip(case.origin, case.destination, strict=True):
        paths = plain.simple_paths(case, *ends)
        lengths = [case.length[path].sum() for path in paths]
        most = (1 + case.detour) * min(lengths, default=0) + 1e-9
        found.append([path for path, size in zip(paths, lengths, strict=True) if size <= most])
    return found


def served(case, links, nodes, paths):
    case, trips = built(case, links, nodes), 0.0
    for vehicles, demand in zip(case.classes, case.demand, strict=True):
        drain = plain.drains(case, vehicles, np.zeros(len(case.links)))
        for pair, of_pair in enumerate(paths if vehicles.electric else []):
            if any(plain.excess(case, vehicles, path, drain) <= 1e-9 for path in of_pair):
                trips += demand[pair]
    return trips


def served_pairs(case, position):
    """By pair, whether a class has a feasible walk within `detour`. A station is a charger here."""
    vehicles, refills = case.classes[position], (case.node_has_charger | (case.plugs > 0)).tolist()
    drain, full = plain.drains(case, vehicles, np.zeros(len(case.links))), vehicles.usable_charge
    leaving = [[] for _ in case.nodes]
    for a in np.flatnonzero(case.is_open & ~case.is_banned[position]):
        road = case.head[a], case.length[a], drain[a], case.link_has_charger[a]
        leaving[case.tail[a]].append([part.item() for part in road])

    def lengths(node, destination, charge, length, longest, seen):
        """A walk comes back to a node only with more charge."""
        charge = full if refills[node] else charge
        if length > longest or charge <= seen.get(node, -1):
            return
        if node == destination and charge >= full * vehicles.end_charge - 1e-9:
            yield length
        elif not (seen and case.is_centroid[node]):
            seen = seen | {node: charge}
            for head, size, used, has_charger in leaving[node]:
                left = (full if has_charger else charge - used / 2) - used / 2
                if longest == np.inf:
                    yield from lengths(head, destination, full, length + size, longest, seen)
                elif min(left, charge - used / 2) >= -1e-9:
                    yield from lengths(head, destination, left, length + size, longest, seen)

    found = []
    for origin, destination in zip(case.origin.tolist(), case.destination.tolist(), strict=True):
        shortest = min(lengths(origin, destination, full, 0, np.inf, {}), default=-1)
        longest = (1 + case.detour) * shortest + 1e-9
        walks = lengths(origin, destination, full * vehicles.start_charge, 0, longest, {})
        found.append(next(walks, None) is not None)
    return np.array(found)


def served_by_walks(case, links=(), nodes=()):
    case = built(case, links, nodes)
    electric = [at for at, vehicles in enumerate(case.classes) if vehicles.electric]
    return sum(case.demand[at] @ served_pairs(case, at) for at in electric)
