"""Searches for new paths, run on threads and collected into the store."""

import math
from dataclasses import dataclass

import numpy as np

from voltway.algorithms.errors import LimitError
from voltway.algorithms.routes.graph import Charge
from voltway.algorithms.routes.ladder import Effort
from voltway.algorithms.routes.search import Query, search_pairs
from voltway.algorithms.routes.store import Block, PathStore
from voltway.algorithms.routes.threads import map_threads
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.errors import InputError

MOST_PATHS = 5_000_000
MOST_PATHS_OF_A_GROUP = 100_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """The cheapest paths that some groups of one class want."""

    groups: Flags
    cost: Floats
    """By link, or by draw and link. Each draw is searched."""
    drain: Floats
    charge: Charge
    wanted: int | None
    """How many paths for each group; None for all of them."""
    ceiling: Floats | None = None
    """By group, the cost that a wanted path stays below."""
    walks: bool = False


@dataclass(frozen=True, eq=False)
class Finds:
    """Paths that are in the tries but not yet in the store's groups."""

    group: Indices
    first_step: Indices
    cut_short: Flags
    """By group."""


def find_paths(store: PathStore, searches: list[Search], run: Run) -> Finds:
    """Run the searches, whose groups must not overlap. Raise LimitError if the run must stop."""
    cut_short = np.zeros(len(store.groups), bool)
    listed = [0]

    def search_block(block: Block) -> list[Indices]:
        rows = []
        for search in searches:
            groups = block.groups.start + np.flatnonzero(search.groups[block.groups])
            if not len(groups) or run.stop_reason or listed[0] > MOST_PATHS:
                continue
            found, cut_short[groups] = _search(store, block, search, groups.astype(np.int32))
            rows.append(found)
            if search.wanted is None:
                listed[0] += MOST_PATHS + 1 if cut_short[groups].any() else len(found)
        return rows

    by_block = map_threads(search_block, store.blocks, run.workers)
    if run.stop_reason:
        raise LimitError(f"{run.stop_reason} before every group had a path")
    if listed[0] > MOST_PATHS:
        raise InputError(
            f"--paths all: this network has too many paths to list (the limits are "
            f"{MOST_PATHS_OF_A_GROUP:,} for one pair and {MOST_PATHS:,} in all). "
            "Give a number instead, such as --paths 10."
        )
    found = np.concatenate([np.empty((0, 2), np.int32), *(r for rows in by_block for r in rows)])
    return Finds(found[:, 0].copy(), found[:, 1].copy(), cut_short)


def _search(
    store: PathStore, block: Block, search: Search, groups: Indices
) -> tuple[Indices, Flags]:
    query = Query(
        store.groups.origin[groups],
        store.groups.destination[groups],
        np.full(len(groups), math.inf) if search.ceiling is None else search.ceiling[groups],
        search.wanted or MOST_PATHS_OF_A_GROUP + 1,
        search.walks,
        _effort(len(store.graph.tail), search.wanted),
        0 if search.wanted else MOST_PATHS,
    )
    known = store.first_step[block.paths][search.groups[store.group[block.paths]]]
    draws, drain = np.array(search.cost, float, ndmin=2), np.array(search.drain, float)
    block.steps, block.count, found, cut_short = search_pairs(
        block.steps, block.count, known, store.graph, draws, drain, search.charge, query
    )
    found[:, 0] = groups[found[:, 0]]
    return found, cut_short


def _effort(link_count: int, wanted: int | None) -> Effort:
    """Limits far above what road networks need, where a path has about √links links."""
    labels = 50_000 + 200 * link_count
    if wanted is None:
        return Effort(0, 30 * MOST_PATHS_OF_A_GROUP, labels, 0, 0)
    quick = (wanted + 2) * int(40 + 8 * math.sqrt(link_count))
    return Effort(quick, 100_000 + 32 * quick, labels, 8, 50 + 20 * wanted)
