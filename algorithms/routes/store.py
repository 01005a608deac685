"""The paths that have been generated, and sums and loads over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from voltway.algorithms.routes import trie
from voltway.algorithms.routes.graph import Charge, Graph
from voltway.algorithms.routes.groups import Groups
from voltway.algorithms.routes.jit import kernel
from voltway.algorithms.routes.threads import map_threads
from voltway.instances.base import Flags, Floats, Indices, Offsets

Answer = TypeVar("Answer")

# Below this many steps, waking a thread takes longer than a pass over the trie.
_THREADED_STEPS = 150_000
_MOST_BLOCKS = 32


@dataclass(eq=False)
class Block:
    """The groups of some destinations, with one trie for their paths."""

    groups: slice
    paths: slice
    steps: Indices
    count: int = 1


class PathStore:
    """Paths sorted by group, and within a group by age.

    Threads share the work by blocks. These depend on the instance alone, so every sum is added up
    in the same order on any number of threads.
    """

    def __init__(self, graph: Graph, groups: Groups, workers: int) -> None:
        self.graph, self.groups, self.workers = graph, groups, workers
        self.blocks = [
            Block(span, slice(0, 0), trie.new_steps(len(graph.tail)))
            for span in _split_by_destination(groups, len(graph.tail))
        ]
        self.first_step = np.empty(0, np.int32)
        self.group = np.empty(0, np.int32)
        self.group_start = np.zeros(len(groups) + 1, np.int64)

    def __len__(self) -> int:
        return len(self.first_step)

    def copy_tries(self, other: "PathStore") -> None:
        """Make the paths of a store that began with the same groups ready to be added here."""
        for block, theirs in zip(self.blocks, other.blocks, strict=True):
            block.steps, block.count = theirs.steps.copy(), theirs.count

    def add(self, group: Indices, first_step: Indices) -> Indices:
        """Add paths that are in the tries already. Return the numbers of the old, then the new."""
        self.group_start, self.group, self.first_step, moved_to = _merge(
            self.group_start, self.first_step, group, first_step
        )
        self._locate_blocks()
        return moved_to

    def keep_paths(self, keep: Flags) -> None:
        self.first_step, self.group = self.first_step[keep], self.group[keep]
        self.group_start = np.searchsorted(self.group, np.arange(len(self.groups) + 1))
        self._locate_blocks()

    def keep_groups(self, keep: Flags) -> None:
        self.keep_paths(keep[self.group])
        kept_before = np.concatenate([[0], np.cumsum(keep)])
        for block in self.blocks:
            block.groups = slice(kept_before[block.groups.start], kept_before[block.groups.stop])
        self.groups, self.group = self.groups.only(keep), kept_before[self.group].astype(np.int32)
        self.keep_paths(np.ones(len(self), bool))

    def _locate_blocks(self) -> None:
        for block in self.blocks:
            span = block.groups
            block.paths = slice(int(self.group_start[span.start]), int(self.group_start[span.stop]))

    def starts_in(self, block: Block) -> Offsets:
        """Where each of a block's groups starts among the block's paths, and where they end."""
        return self.group_start[block.groups.start : block.groups.stop + 1] - int(block.paths.start)

    def each_block(self, work: Callable[[Block], Answer], passes: int = 1) -> list[Answer]:
        """Do some passes over each trie, on several threads if that pays."""
        large = passes * sum(block.count for block in self.blocks) > _THREADED_STEPS
        return map_threads(work, self.blocks, self.workers if large else 1)

    def sum(self, by_link: Floats) -> Floats:
        """Each path's sum of a quantity over its links."""
        by_link, total = np.array(by_link, float), np.empty(len(self))
        self.each_block(
            lambda b: trie.sum_paths(
                b.steps, b.count, self.first_step[b.paths], by_link, total[b.paths]
            )
        )
        return total

    def load(self, by_path: Floats) -> Floats:
        """Each link's sum of a quantity over the paths that use it."""

        def load_block(b: Block, total: Floats) -> None:
            trie.load_paths(b.steps, b.count, self.first_step[b.paths], by_path[b.paths], total)

        return self.sum_blocks(load_block)

    def sum_blocks(self, add_to_links: Callable[[Block, Floats], None]) -> Floats:
        """The sum of what each block adds to an array over the links."""

        def part(block: Block) -> Floats:
            total = np.zeros(len(self.graph.tail))
            add_to_links(block, total)
            return total

        return sum(self.each_block(part), np.zeros(len(self.graph.tail)))

    def worst_legs(self, charge: Charge, drain: Floats, measure: Floats) -> tuple[Floats, Floats]:
        """By how much each path's tightest leg exceeds its charge, and that leg's `measure`."""
        drain, measure = np.array(drain, float), np.array(measure, float)
        excess, of_leg = np.empty(len(self)), np.empty(len(self))

        def fill(b: Block) -> None:
            excess[b.paths], of_leg[b.paths] = trie.worst_legs(
                b.steps, b.count, self.first_step[b.paths], self.graph, charge, drain, measure
            )

        self.each_block(fill, passes=4)
        return excess, of_leg

    def links(self, chosen: Flags | None = None) -> tuple[Offsets, Indices]:
        """The links of all or some paths in one array, and where each path starts in it."""

        def listed(b: Block) -> tuple[Offsets, Indices]:
            paths = self.first_step[b.paths]
            return trie.list_links(b.steps, paths if chosen is None else paths[chosen[b.paths]])

        sizes, links = zip(*self.each_block(listed), strict=True)
        return np.cumsum(np.concatenate([[0], *sizes])), np.concatenate(links)


def _split_by_destination(groups: Groups, link_count: int) -> list[slice]:
    """A power of two of blocks, which grows with the root of the work of one search."""
    first = np.flatnonzero(np.diff(groups.destination, prepend=-1))
    wanted = 1 << int(math.log2(max(1.0, math.sqrt(len(first) * link_count) / 16)))
    count = min(wanted, _MOST_BLOCKS, len(first))
    edges = [0, *(int(first[len(first) * i // count]) for i in range(1, count)), len(groups)]
    return list(map(slice, edges, edges[1:]))


@kernel
def _merge(
    start: Offsets, first_step: Indices, new_group: Indices, new_step: Indices
) -> tuple[Offsets, Indices, Indices, Indices]:
    merged_start = np.zeros(len(start), np.int64)
    for group in new_group:
        merged_start[group + 1] += 1
    size = len(first_step) + len(new_step)
    groups, steps = np.empty(size, np.int32), np.empty(size, np.int32)
    moved_to, free = np.empty(size, np.int32), np.empty(len(start), np.int64)
    for group in range(len(start) - 1):
        at = merged_start[group]
        for path in range(start[group], start[group + 1]):
            groups[at], steps[at], moved_to[path] = group, first_step[path], at
            at += 1
        free[group] = at
        merged_start[group + 1] += at
    for path, group in enumerate(new_group):
        groups[free[group]], steps[free[group]] = group, new_step[path]
        moved_to[len(first_step) + path] = free[group]
        free[group] += 1
    return merged_start, groups, steps, moved_to
