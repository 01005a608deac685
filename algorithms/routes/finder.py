"""Searches for new paths, run on threads and collected for the store."""

import math
from dataclasses import dataclass

import numpy as np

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
    wanted: int | Indices | None
    """How many paths, for every group or for each. None wants all of them."""
    ceiling: Floats | None = None
    """By group, the cost that a wanted path stays below."""
    walks: bool = False


@dataclass(frozen=True, eq=False)
class Finds:
    """Paths that are in the tries but not yet in the store's groups."""

    group: Indices
    first_step: Indices
    hits: Indices
    """How many draws found each of the store's paths, and then each new one."""
    cut_short: Flags
    """By group. Once the run must stop, that includes those that were not searched."""


def find_paths(store: PathStore, searches: list[Search], run: Run) -> Finds:
    """Run searches whose groups do not overlap."""
    cut_short, old_hits = np.zeros(len(store.groups), bool), np.zeros(len(store), np.int32)
    listed = [0]

    def search_block(block: Block) -> list[Indices]:
        rows = []
        for search in searches:
            groups = block.groups.start + np.flatnonzero(search.groups[block.groups])
            if not len(groups) or run.stop_reason or listed[0] > MOST_PATHS:
                cut_short[groups] = True
                continue
            known = block.paths.start + np.flatnonzero(search.groups[store.group[block.paths]])
            found, hits, cut_short[groups] = _search(store, block, search, groups, known)
            old_hits[known] = hits[store.first_step[known]]
            rows.append(np.stack([groups[found[:, 0]], found[:, 1], hits[found[:, 1]]]))
            if search.wanted is None:
                listed[0] += MOST_PATHS + 1 if cut_short[groups].any() else len(found)
        return rows

    by_block = map_threads(search_block, store.blocks, run.workers)
    if listed[0] > MOST_PATHS:
        raise InputError(
            f"--paths all: this network has too many paths to list (the limits are "
            f"{MOST_PATHS_OF_A_GROUP:,} for one pair and {MOST_PATHS:,} in all). "
            "Give a number instead, such as --paths 10."
        )
    rows = [np.empty((3, 0), np.int32), *(row for rows in by_block for row in rows)]
    group, first_step, new_hits = np.concatenate(rows, axis=1).astype(np.int32, order="C")
    return Finds(group, first_step, np.concatenate([old_hits, new_hits]), cut_short)


def _search(
    store: PathStore, block: Block, search: Search, groups: Indices, known: Indices
) -> tuple[Indices, Indices, Flags]:
    listing = search.wanted is None
    wanted = MOST_PATHS_OF_A_GROUP + 1 if search.wanted is None else search.wanted
    by_group = np.broadcast_to(wanted, len(store.groups))[groups].astype(np.int32)
    query = Query(
        store.groups.origin[groups],
        store.groups.destination[groups],
        np.full(len(groups), math.inf) if search.ceiling is None else search.ceiling[groups],
        by_group,
        search.walks,
        _effort(len(store.graph.tail), None if listing else int(by_group.max())),
        MOST_PATHS if listing else 0,
    )
    block.steps, block.count, found, hits, cut_short = search_pairs(
        block.steps,
        block.count,
        store.first_step[known],
        store.graph,
        np.array(search.cost, float, ndmin=2),
        np.array(search.drain, float),
        search.charge,
        query,
    )
    return found, hits, cut_short


def _effort(link_count: int, wanted: int | None) -> Effort:
    """Limits far above what road networks need, where a path has about √links links."""
    labels = 50_000 + 200 * link_count
    if wanted is None:
        return Effort(0, 30 * MOST_PATHS_OF_A_GROUP, labels, 0, 0)
    quick = (wanted + 2) * int(40 + 8 * math.sqrt(link_count))
    return Effort(quick, 100_000 + 32 * quick, labels, 8, 50 + 20 * wanted)
