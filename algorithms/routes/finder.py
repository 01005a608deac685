"""Searches for new paths, run on threads and collected for a path set."""

import math
from dataclasses import dataclass

import numpy as np

from voltway.algorithms.routes.drawing import Draws
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.algorithms.routes.pair_search import Effort
from voltway.algorithms.routes.paths import Block, PathSet
from voltway.algorithms.routes.perception import Perception
from voltway.algorithms.routes.search import HITS, PAIR, Query, search_pairs
from voltway.algorithms.routes.threads import map_threads
from voltway.algorithms.routes.trie import sum_paths
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.errors import InputError
from voltway.models.route import Charge

MOST_PATHS = 5_000_000
MOST_PATHS_OF_A_GROUP = 100_000
MOST_IN_BANDS = 30_000_000
MOST_IN_A_BAND = 10_000
_EXACT = Perception.exact()
_NOTHING = np.empty((3, 0), np.int32)
"""Found paths are columns, each with its group, its first step, and how many draws found it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """The cheapest paths that some groups of one class want."""

    groups: Flags
    cost: Floats
    consumption: Floats
    charge: Charge
    wanted: int | Indices | None
    """How many paths, for every group or for each. None wants all of them."""
    ceiling: Floats | None = None
    """By group, the cost that a wanted path stays below."""
    failures: Indices | None = None
    """By group, how many searches in a row gave up. Each lessens the effort of the next."""
    band: tuple[Floats, Floats] | None = None
    """With the theta and delta of bounded choice, by group, all paths below the ceiling are wanted.

    Unless delta is 0, the ceiling falls as paths are found.
    """
    margin: float = 0.0
    """Without a band, the share by which to look above the ceilings, so as to give floors."""
    graph: Graph | None = None
    """The links that are open to the class, if they are not all."""
    walks: bool = False
    perception: Perception | Draws = _EXACT


@dataclass(frozen=True, eq=False)
class Finds:
    """Paths that are in the tries but not yet in a set."""

    group: Indices
    first_step: Indices
    hits: Indices
    """How many draws found each of the set's paths, and then each new one."""
    cut_short: Flags
    """By group. Once the run must stop, that includes those that were not searched."""
    floor: Floats
    """By group, a cost below which it has no path but those found under a band, and no more paths
    than it wanted under a margin. Otherwise it is -inf."""


class TooManyPathsError(Exception):
    """More paths lie below the ceilings of a search than can be stored."""

    def __init__(self, search: Search) -> None:
        self.search = search


def find_paths(paths: PathSet, searches: list[Search], run: Run) -> Finds:
    """Run searches whose groups do not overlap.

    Classes with the same costs share one search, wherever no limit on the charge binds.
    """
    cut_short, old_hits = np.zeros(len(paths.groups), bool), np.zeros(len(paths), np.int32)
    listed, floor = [0], np.full(len(paths.groups), -math.inf)
    searches = sorted(searches, key=lambda search: search.charge != Charge())
    leaders = [
        next((other for other in searches[:at] if _can_lead(other, search)), None)
        for at, search in enumerate(searches)
    ]

    def search_block(block: Block) -> list[Indices]:
        new, found_by = [], dict[Search, Indices]()
        for search, leader in zip(searches, leaders, strict=True):
            groups = block.groups.start + np.flatnonzero(search.groups[block.groups])
            if not len(groups) or run.stop_reason or listed[0] > MOST_PATHS:
                cut_short[groups] = True
                continue
            found = _NOTHING
            if leader in found_by:
                led = block.groups.start + np.flatnonzero(leader.groups[block.groups])
                twins = _twins(paths, leader, led[~cut_short[led]], search, groups)
                twins, found = _follow(paths, block, search, twins, found_by[leader])
                floor[twins[1]], groups = floor[twins[0]], np.setdiff1d(groups, twins[1], True)
            if len(groups):
                notes, cut_short[groups], floor[groups] = _search(paths, block, search, groups, run)
                steps = np.flatnonzero(notes[:, HITS] != 0)
                own = groups[notes[:, PAIR][steps]], steps, notes[:, HITS][steps]
                found = np.hstack([found, own], dtype=np.int32)
            found_by[search] = found

            known = block.paths.start + np.flatnonzero(search.groups[paths.group[block.paths]])
            hits, stored = np.zeros(block.trie.count, np.int32), paths.first_step[known]
            hits[found[1]] = found[2]
            old_hits[known], hits[stored] = hits[stored], 0
            new.append(np.compress(hits[found[1]] != 0, found, axis=1))
            if search.wanted is None:
                listed[0] += MOST_PATHS + 1 if cut_short[groups].any() else new[-1].shape[1]
        return new

    by_block = map_threads(search_block, paths.blocks, run.workers)
    if listed[0] > MOST_PATHS:
        raise InputError(
            f"`paths=all`: this network has too many paths to list (the limits are "
            f"{MOST_PATHS_OF_A_GROUP:,} for one pair and {MOST_PATHS:,} in all). "
            "Give a number instead, such as `paths=10`."
        )
    rows = [_NOTHING, *(row for rows in by_block for row in rows)]
    group, first_step, new_hits = np.concatenate(rows, axis=1).astype(np.int32, "C", copy=False)
    return Finds(group, first_step, np.concatenate([old_hits, new_hits]), cut_short, floor)


def _can_lead(leader: Search, search: Search) -> bool:
    """Whether one search is the other without its limit on the charge.

    The first searches, which have no ceiling, are not shared. Many paths tie on empty roads, and
    a logit equilibrium depends on which of them a class's own search takes.
    """
    return (
        leader.charge == Charge()
        and leader.graph is search.graph
        and leader.margin == search.margin
        and (leader.band is None) == (search.band is None)
        and all(s.perception is _EXACT and not s.walks for s in (leader, search))
        and all(isinstance(s.wanted, int) for s in (leader, search))
        and leader.wanted == search.wanted
        and all(s.ceiling is not None for s in (leader, search))
        and np.array_equal(leader.cost, search.cost)
    )


def _twins(paths: PathSet, leader: Search, led: Indices, search: Search, own: Indices) -> Indices:
    """In two rows, groups of the leader and of the search that ask the same for the same pair."""
    pair = paths.groups.pair
    _, first, second = np.intersect1d(pair[led], pair[own], True, return_indices=True)
    twins = np.stack([led[first], own[second]])
    asked = [(s.ceiling, *(s.band or ())) for s in (leader, search)]
    for theirs, ours in zip(*asked, strict=True):
        if theirs is not None and ours is not None:
            twins = twins[:, theirs[twins[0]] == ours[twins[1]]]
    return twins


def _follow(
    paths: PathSet, block: Block, search: Search, twins: Indices, found: Indices
) -> tuple[Indices, Indices]:
    """The twins whose leader found only paths that need no charging, and those paths as theirs."""
    twin, first = np.full(len(block.group_start), -1, np.int32), block.groups.start
    twin[twins[0] - first] = twins[1]
    if search.charge != Charge():
        used, consumption = np.empty(found.shape[1]), paths.graph.padded(search.consumption)
        sum_paths(block.trie.steps, block.trie.count, found[1].copy(), consumption, used)
        spare = search.charge.full - search.charge.missing_at_start - search.charge.left_at_end
        twin[found[0, used > min(spare, search.charge.free)] - first] = -1
    taken = np.stack([twin[found[0] - first], found[1], found[2]])
    return twins[:, twin[twins[0] - first] >= 0], np.compress(taken[0] >= 0, taken, axis=1)


def _search(
    paths: PathSet, block: Block, search: Search, groups: Indices, run: Run
) -> tuple[Indices, Flags, Floats]:
    """The notes on the block's steps, which of the groups were cut short, and their floors."""
    vehicle = Vehicle(
        paths.graph.padded(search.cost), paths.graph.padded(search.consumption), search.charge
    )
    if isinstance(search.perception, Draws):
        graph, most = search.graph or paths.graph, _effort(len(vehicle.cost), 1).labels
        drawn = search.perception.search(
            block.trie, graph, vehicle, paths.groups, groups, most, run
        )
        return *drawn, np.full(len(groups), -math.inf)
    listing = search.wanted is None
    wanted = MOST_PATHS_OF_A_GROUP + 1 if search.wanted is None else search.wanted
    wanted = MOST_IN_A_BAND if search.band else wanted
    band = np.array([values[groups] for values in search.band or ()], float).reshape(
        -1, len(groups)
    )
    by_group = np.full(len(groups), wanted) if isinstance(wanted, int) else wanted[groups]
    destination = paths.groups.destination[groups]
    turns = np.flatnonzero(destination[1:] != destination[:-1]) + 1
    query = Query(
        paths.groups.origin[groups],
        destination,
        np.concatenate([[0], turns, [len(groups)]]),
        np.full(len(groups), math.inf) if search.ceiling is None else search.ceiling[groups],
        (by_group + (search.margin > 0)).astype(np.int32),
        np.zeros(len(groups), np.int32) if search.failures is None else search.failures[groups],
        band,
        search.margin,
        search.walks,
        _effort(
            len(paths.graph.tail), None if listing else 5 if search.band else int(by_group.max())
        ),
        MOST_PATHS if listing else 0,
        np.zeros(len(groups), bool),
        np.full(len(groups), -math.inf),
        np.zeros(1, np.int64),
    )
    # The few groups that are left to search are often those with the most paths.
    classes = paths.groups.vehicle_class
    of_class = np.count_nonzero(classes[block.groups] == classes[groups[0]])
    fair_share = 2 * MOST_IN_BANDS * of_class / len(paths.groups)
    notes, job = np.zeros((block.trie.steps.shape[1], 2), np.int32), 0
    while True:
        block.trie.steps, block.trie.count, notes, job = search_pairs(
            block.trie.steps,
            block.trie.count,
            notes,
            search.graph or paths.graph,
            vehicle,
            search.perception,
            query,
            job,
        )
        # Twice a fair share of the limit allows for destinations that differ.
        if search.band and query.found[0] > fair_share:
            raise TooManyPathsError(search)
        if not job or run.stop_reason:
            return notes[: block.trie.count], query.cut_short | bool(job), query.floor


def _effort(link_count: int, wanted: int | None) -> Effort:
    """Limits far above what road networks need, where a path has about √links links."""
    labels = 50_000 + 200 * link_count
    if wanted is None:
        return Effort(0, 30 * MOST_PATHS_OF_A_GROUP, labels, 0, 0, 2000 * labels)
    quick = (wanted + 2) * int(40 + 8 * math.sqrt(link_count))
    return Effort(quick, 100_000 + 32 * quick, labels, 8, 50 + 20 * wanted, 200 * labels)
