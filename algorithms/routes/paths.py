"""Sets of paths by group, and sums and loads over them. A group is one class on one pair."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from voltway.algorithms.routes import trie
from voltway.algorithms.routes.network import Graph
from voltway.algorithms.routes.threads import map_threads
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.instances.network import NetworkInstance
from voltway.models.jit import kernel
from voltway.models.route import Charge
from voltway.models.route_choice.base import Alternatives

Answer = TypeVar("Answer")

# Below this many steps, waking a thread takes longer than a pass over the trie.
_THREADED_STEPS = 150_000
_MOST_BLOCKS = 32


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups with demand, by destination, then class, then origin."""

    vehicle_class: Indices
    pair: Indices
    origin: Indices
    destination: Indices
    demand: Floats

    @classmethod
    def of(cls, case: NetworkInstance) -> "Groups":
        vehicle_class, pair = (axis.astype(np.int32) for axis in np.nonzero(case.demand > 0))
        origin, destination = case.origin.astype(np.int32), case.destination.astype(np.int32)
        rank = destination[pair].astype(np.int64) * len(case.classes) + vehicle_class
        order = np.argsort(rank * len(case.nodes) + origin[pair], kind="stable")
        vehicle_class, pair = vehicle_class[order], pair[order]
        demand = case.demand[vehicle_class, pair].astype(float)
        return cls(vehicle_class, pair, origin[pair], destination[pair], demand)

    def __len__(self) -> int:
        return len(self.pair)

    def only(self, keep: Flags) -> "Groups":
        return Groups(*(values[keep] for values in vars(self).values()))


@dataclass(eq=False)
class Trie:
    """The steps of the paths to some destinations. It only grows, so path sets can share it."""

    steps: Indices
    count: int = 1


class Block(NamedTuple):
    """The groups whose paths share a trie."""

    trie: Trie
    groups: slice
    paths: slice
    first_step: Indices
    group_start: Offsets
    """Among the block's own paths."""


@dataclass(frozen=True, eq=False)
class PathSet:
    """Paths sorted by group, and within a group by age. A change gives a new set.

    Threads share the work by blocks. These depend on the instance alone, so every sum is added up
    in the same order on any number of threads.
    """

    graph: Graph
    groups: Groups
    workers: int
    tries: tuple[Trie, ...]
    first_group: Offsets
    """Of each block, and the end of the last."""
    first_step: Indices
    group: Indices
    group_start: Offsets

    @classmethod
    def empty(cls, graph: Graph, groups: Groups, workers: int) -> "PathSet":
        first_group = _split_by_destination(groups, graph.first_stop)
        tries = tuple(Trie(trie.new_steps(len(graph.tail))) for _ in first_group[1:])
        none, start = np.empty(0, np.int32), np.zeros(len(groups) + 1, np.int64)
        return cls(graph, groups, workers, tries, first_group, none, none, start)

    def __len__(self) -> int:
        return len(self.first_step)

    @cached_property
    def blocks(self) -> list[Block]:
        blocks = []
        for steps, (first, end) in zip(self.tries, pairwise(self.first_group), strict=True):
            start = self.group_start[first : end + 1]
            paths = slice(int(start[0]), int(start[-1]))
            groups = slice(int(first), int(end))
            blocks.append(Block(steps, groups, paths, self.first_step[paths], start - start[0]))
        return blocks

    @cached_property
    def by_group(self) -> Alternatives:
        return Alternatives(self.group_start, self.group, self.groups.demand)

    @cached_property
    def by_block(self) -> dict[Trie, Alternatives]:
        """Like `by_group`, for the block of each trie."""

        def of_block(b: Block) -> Alternatives:
            group = self.group[b.paths] - b.groups.start
            return Alternatives(b.group_start, group, self.groups.demand[b.groups])

        return dict(zip(self.tries, self.each_block(of_block), strict=True))

    @cached_property
    def vehicle_class(self) -> Indices:
        """By path."""
        return self.groups.vehicle_class[self.group]

    @cached_property
    def demand(self) -> Floats:
        """By path, the trips of its group."""
        return self.groups.demand[self.group]

    @property
    def counts(self) -> Offsets:
        """How many paths each group has."""
        return np.diff(self.group_start)

    def with_tries_of(self, other: "PathSet") -> "PathSet":
        """Ready to take the paths of a set that began with the same groups."""
        return replace(self, tries=tuple(Trie(t.steps.copy(), t.count) for t in other.tries))

    def with_paths(self, group: Indices, first_step: Indices) -> tuple["PathSet", Indices]:
        """Add paths that are in the tries. Also return the numbers of the old, then the new."""
        start, groups, steps, moved_to = _merge(
            self.group_start, self.first_step, group, first_step
        )
        return replace(self, first_step=steps, group=groups, group_start=start), moved_to

    def with_listed(self, group: Indices, link_start: Offsets, links: Indices) -> "PathSet":
        """Add paths that are sorted by group, and given as `links` lists them."""
        first_step = np.empty(len(group), np.int32)
        edges = pairwise(np.searchsorted(group, self.first_group))
        for own, (first, end) in zip(self.tries, edges, strict=True):
            room = np.empty((4, link_start[end] - link_start[first]), np.int32)
            steps, start = np.hstack([own.steps, room]), link_start[first : end + 1]
            own.count = _insert(steps, own.count, start, links, first_step[first:end])
            own.steps = steps[:, : own.count + 1].copy()
        return self.with_paths(group, first_step)[0]

    def only(self, keep: Flags) -> "PathSet":
        group = self.group[keep]
        start = np.append(0, np.cumsum(np.bincount(group, minlength=len(self.groups))))
        return replace(self, first_step=self.first_step[keep], group=group, group_start=start)

    def compacted(self) -> "PathSet":
        """The same paths in new tries, without the steps of those that were dropped."""
        first_step = np.empty_like(self.first_step)

        def copied(b: Block) -> Trie:
            old, steps = (b.trie.steps, b.trie.count, b.first_step), np.empty_like(b.trie.steps)
            steps[:, 0] = 0
            return Trie(steps, trie.copy_paths(*old, steps, first_step[b.paths]))

        return replace(self, tries=tuple(self.each_block(copied, passes=4)), first_step=first_step)

    def only_groups(self, keep: Flags) -> "PathSet":
        kept_before = np.concatenate([[0], np.cumsum(keep)])
        renumbered = replace(
            self,
            groups=self.groups.only(keep),
            first_group=kept_before[self.first_group],
            group=kept_before[self.group].astype(np.int32),
        )
        return renumbered.only(keep[self.group])

    def each_block(self, work: Callable[[Block], Answer], passes: int = 1) -> list[Answer]:
        """Do some passes over each trie, on several threads if that pays."""
        large = self.workers > 1 and passes * sum(t.count for t in self.tries) > _THREADED_STEPS
        return map_threads(work, self.blocks, self.workers if large else 1)

    def sum(self, by_link: Floats) -> Floats:
        """Each path's sum of a quantity over its links."""
        by_link, total = self.graph.padded(by_link), np.empty(len(self))

        def sum_block(b: Block) -> None:
            trie.sum_paths(b.trie.steps, b.trie.count, b.first_step, by_link, total[b.paths])

        self.each_block(sum_block)
        return total

    def sum_by_class(self, by_link: Sequence[Floats] | Floats) -> Floats:
        """Each path's sum of a quantity that is given by class and link."""
        total = self.sum(by_link[0]) if by_link[0].any() else np.zeros(len(self))
        for position, own in enumerate(by_link):
            if not np.array_equal(own, by_link[0]):
                of_class = self.sum(own) if own.any() else 0.0
                np.copyto(total, of_class, where=self.vehicle_class == position)
        return total

    def load(self, by_path: Floats) -> Floats:
        """Each link's sum of a quantity over the paths that use it."""

        def load_block(b: Block, total: Floats) -> None:
            trie.load_paths(b.trie.steps, b.trie.count, b.first_step, by_path[b.paths], total)

        return self.sum_blocks(load_block)

    def sum_blocks(self, add_to_links: Callable[[Block, Floats], None]) -> Floats:
        """The sum of what each block adds to an array over the links."""

        def part(block: Block) -> Floats:
            total = np.zeros(len(self.graph.tail))
            add_to_links(block, total)
            return total

        return sum(self.each_block(part), np.zeros(len(self.graph.tail)))

    def weighted_sums(self, by_link: Any) -> Any:
        """Each path's sums of a sparse array by class and link, and by sum."""
        from scipy import sparse

        def of_block(b: Block) -> Any:
            sizes, links = trie.list_links(b.trie.steps, b.first_step)
            links += np.repeat(self.vehicle_class[b.paths] * len(self.graph.tail), sizes)
            counts = matters[links]
            start = np.append(0, np.cumsum(counts))[np.append(0, np.cumsum(sizes))]
            entries = np.ones(start[-1]), links[counts], start
            return sparse.csr_array(entries, shape=(len(sizes), len(matters))) @ by_link

        matters = np.diff(by_link.indptr) > 0
        return sparse.csr_array(sparse.vstack(self.each_block(of_block, passes=8), format="csr"))

    def worst_legs(self, charge: Charge, used: Floats, measure: Floats) -> tuple[Floats, Floats]:
        """By how much each path's tightest leg exceeds its charge, and that leg's `measure`."""
        used, measure = self.graph.padded(used), self.graph.padded(measure)
        excess, of_leg = np.empty(len(self)), np.empty(len(self))

        def fill(b: Block) -> None:
            excess[b.paths], of_leg[b.paths] = trie.worst_legs(
                b.trie.steps, b.trie.count, b.first_step, self.graph, charge, used, measure
            )

        self.each_block(fill, passes=4)
        return excess, of_leg

    def links(self, chosen: Flags | None = None) -> tuple[Offsets, Indices]:
        """The links of all or some paths in one array, and where each path starts in it."""

        def listed(b: Block) -> tuple[Offsets, Indices]:
            paths = b.first_step if chosen is None else b.first_step[chosen[b.paths]]
            return trie.list_links(b.trie.steps, paths)

        sizes, links = zip(*self.each_block(listed), strict=True)
        return np.cumsum(np.concatenate([[0], *sizes])), np.concatenate(links)


class PathValues:
    """A number for each path, which follows it from one set to a later. It is 0 on a new path."""

    def __init__(self, paths: PathSet | None = None, values: Floats | None = None) -> None:
        self._paths, self._values = paths, values

    def on(self, paths: PathSet) -> Floats:
        if self._paths is None or self._values is None or not self._values.any():
            return np.zeros(len(paths))
        if paths is self._paths:
            return self._values
        known, wanted, values = _keys(self._paths), _keys(paths), self._values
        order = np.flatnonzero(values)
        order = order[np.argsort(known[order])]
        at = order[np.minimum(np.searchsorted(known[order], wanted), len(order) - 1)]
        return np.where(known[at] == wanted, values[at], 0.0)


def _keys(paths: PathSet) -> Offsets:
    """What tells a path from all others, in every set that shares the tries."""
    block = np.searchsorted(paths.first_group, paths.group, side="right") - 1
    of_trie = paths.vehicle_class.astype(np.int64) * _MOST_BLOCKS + block
    return np.asarray((of_trie << 31) + paths.first_step)


def _split_by_destination(groups: Groups, link_count: int) -> Offsets:
    """A power of two of blocks, which grows with the root of the work of one search."""
    first = np.flatnonzero(np.diff(groups.destination, prepend=-1))
    wanted = 1 << int(math.log2(max(1.0, math.sqrt(len(first) * link_count) / 16)))
    count = min(wanted, _MOST_BLOCKS, len(first))
    edges = [0, *(int(first[len(first) * i // count]) for i in range(1, count)), len(groups)]
    return np.array(edges)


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


@kernel
def _insert(steps: Indices, count: int, link_start: Offsets, links: Indices, first: Indices) -> int:
    for path in range(len(first)):
        step = 0
        for at in range(link_start[path + 1] - 1, link_start[path] - 1, -1):
            step, count = trie.step_before(steps, count, step, links[at])
        first[path] = step
    return count
