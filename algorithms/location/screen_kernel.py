"""How drivers would answer one more charger at each site, if link times stayed as they are."""

import math
from typing import NamedTuple

import numpy as np

from voltway.algorithms.routes.network import Graph
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.jit import inline, kernel
from voltway.models.route import Charge, list_resources, overrun


class Pool(NamedTuple):
    """Paths, by group, and what a trip on each is worth to the objective."""

    group_start: Offsets
    link_start: Offsets
    links: Indices
    cost: Floats
    worth: Floats
    worth_via_site: Floats
    """With the one more charger on the path."""
    demand: Floats
    """By group, and zero for those of other classes."""
    worth_otherwise: Floats
    """By group, when none of its paths is feasible."""


class Habit(NamedTuple):
    """A class chooses by logit among its `wanted` cheapest feasible paths."""

    charge: Charge
    consumption: Floats
    theta: float
    utility: float
    wanted: int


_ELSEWHERE, _FEASIBLE, _INFEASIBLE = range(3)


@kernel
def worth_by_site(graph: Graph, pool: Pool, habit: Habit) -> Floats:
    """By site, the worth of all trips once it has a charger beside those of the graph."""
    has_charger = np.concatenate((graph.link_has_charger, graph.node_has_charger))
    site_count = len(has_charger)
    change, total = np.zeros(site_count), 0.0
    most_paths = np.diff(pool.group_start).max()
    via = np.zeros((site_count + 1, most_paths), np.int8)
    feasible = np.empty(most_paths, np.bool_)
    touched, is_touched = np.empty(site_count, np.int64), np.zeros(site_count, np.bool_)
    most_stops = 2 * np.diff(pool.link_start).max() + 1
    sites, consumed = np.empty(most_stops, np.int64), np.empty(most_stops)
    for group in range(len(pool.demand)):
        if not pool.demand[group]:
            continue
        first, count = pool.group_start[group], 0
        paths = first + np.argsort(pool.cost[first : pool.group_start[group + 1]], kind="mergesort")
        for rank, path in enumerate(paths):
            links = pool.links[pool.link_start[path] : pool.link_start[path + 1]]
            feasible[rank], low, high = _walk(graph, has_charger, habit, links, sites, consumed)
            for stop in range(2 * len(links) + 1):
                site = sites[stop]
                via[site, rank] = _FEASIBLE if low <= consumed[stop] <= high else _INFEASIBLE
                if not is_touched[site]:
                    touched[count], is_touched[site], count = site, True, count + 1
        usual = _mean_worth(pool, habit, group, paths, feasible, via[site_count])
        total += pool.demand[group] * usual
        for site in touched[:count]:
            worth = _mean_worth(pool, habit, group, paths, feasible, via[site])
            change[site] += pool.demand[group] * (worth - usual)
            via[site, : len(paths)], is_touched[site] = _ELSEWHERE, False
    return total + change


@inline
def _walk(
    graph: Graph, has_charger: Flags, habit: Habit, links: Indices, sites: Offsets, consumed: Floats
) -> tuple[bool, float, float]:
    """List a path's sites. Say if it is feasible, and where one more charger would leave it so."""
    end = list_resources(links, graph.tail, graph.head, habit.consumption, sites, consumed)
    charge, charged_at = habit.charge, -habit.charge.missing_at_start
    feasible, low, high = True, -math.inf, math.inf
    for stop in range(end + 1):
        if stop == end:
            here = consumed[end - 1] + charge.left_at_end
        elif has_charger[sites[stop]]:
            here = consumed[stop]
        else:
            continue
        if overrun(charge, here - charged_at) > 0:
            feasible = False
            low, high = max(low, here - charge.full), min(high, charged_at + charge.full)
        charged_at = here
    return feasible, low, high


@inline
def _mean_worth(
    pool: Pool, habit: Habit, group: int, paths: Offsets, feasible: Flags, via: Flags
) -> float:
    """Merge the paths that pass the site, which gain its utility, with those that do not."""
    passing, other, cheapest, weights, worth = 0, 0, math.inf, 0.0, 0.0
    for _ in range(habit.wanted):
        while passing < len(paths) and via[passing] != _FEASIBLE:
            passing += 1
        while other < len(paths) and (via[other] != _ELSEWHERE or not feasible[other]):
            other += 1
        by_site = pool.cost[paths[passing]] + habit.utility if passing < len(paths) else math.inf
        elsewhere = pool.cost[paths[other]] if other < len(paths) else math.inf
        cost = min(by_site, elsewhere)
        if cost == math.inf:
            break
        cheapest = min(cheapest, cost)
        weight = math.exp(habit.theta * (cheapest - cost))
        weights += weight
        if by_site <= elsewhere:
            worth, passing = worth + weight * pool.worth_via_site[paths[passing]], passing + 1
        else:
            worth, other = worth + weight * pool.worth[paths[other]], other + 1
    return worth / weights if weights else float(pool.worth_otherwise[group])
