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
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.errors import InputError
from voltway.models.route import Charge

MOST_PATHS = 5_000_000
MOST_PATHS_OF_A_GROUP = 100_000
MOST_IN_BANDS = 30_000_000
MOST_IN_A_BAND = 10_000
_EXACT = Perception.exact()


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
    """By group, a cost below which a search under a band has missed no path, or else -inf."""


class TooManyPathsError(Exception):
    """More paths lie below the ceilings of a search than can be stored."""

    def __init__(self, search: Search) -> None:
        self.search = search


def find_paths(paths: PathSet, searches: list[Search], run: Run) -> Finds:
    """Run searches whose groups do not overlap."""
    cut_short, old_hits = np.zeros(len(paths.groups), bool), np.zeros(len(paths), np.int32)
    listed, floor = [0], np.full(len(paths.groups), -math.inf)

    def search_block(block: Block) -> list[Indices]:
        rows = []
        for search in searches:
            groups = block.groups.start + np.flatnonzero(search.groups[block.groups])
            if not len(groups) or run.stop_reason or listed[0] > MOST_PATHS:
                cut_short[groups] = True
                continue
            known = block.paths.start + np.flatnonzero(search.groups[paths.group[block.paths]])
            notes, cut_short[groups], floor[groups] = _search(paths, block, search, groups, run)
            hits, stored = notes[:, HITS], paths.first_step[known]
            old_hits[known], hits[stored] = hits[stored], 0
            found = np.flatnonzero(hits != 0)
            rows.append(np.stack([groups[notes[found, PAIR]], found, hits[found]]))
            if search.wanted is None:
                listed[0] += MOST_PATHS + 1 if cut_short[groups].any() else len(found)
        return rows

    by_block = map_threads(search_block, paths.blocks, run.workers)
    if listed[0] > MOST_PATHS:
        raise InputError(
            f"`paths=all`: this network has too many paths to list (the limits are "
            f"{MOST_PATHS_OF_A_GROUP:,} for one pair and {MOST_PATHS:,} in all). "
            "Give a number instead, such as `paths=10`."
        )
    rows = [np.empty((3, 0), np.int32), *(row for rows in by_block for row in rows)]
    group, first_step, new_hits = np.concatenate(rows, axis=1).astype(np.int32, order="C")
    return Finds(group, first_step, np.concatenate([old_hits, new_hits]), cut_short, floor)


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
        by_group.astype(np.int32),
        np.zeros(len(groups), np.int32) if search.failures is None else search.failures[groups],
        band,
        search.walks,
        _effort(
            len(paths.graph.tail), None if listing else 5 if search.band else int(by_group.max())
        ),
        MOST_PATHS if listing else 0,
        np.zeros(len(groups), bool),
        np.full(len(groups), -math.inf),
        np.zeros(1, np.int64),
    )
    fair_share = 2 * MOST_IN_BANDS * len(groups) / len(paths.groups)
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
