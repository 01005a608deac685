"""Random draws for a class that never charges on the way, shared out by where the trips are."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from voltway.algorithms.routes.lanes import LANES, Errors, Target, Workspace, aligned, draw_paths
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.algorithms.routes.paths import Groups, Trie
from voltway.algorithms.routes.reach import least_sums
from voltway.algorithms.run import Run
from voltway.instances.base import Flags, Floats, Indices, Offsets
from voltway.models.route import Charge

# A prime, so that the stretches that batches read do not coincide when they wrap round.
_MOST_ROWS = 4093


def fits_lanes(graph: Graph, charge: Charge, beside_time: Floats) -> bool:
    """Whether no link can seem to cost less than nothing, and a trip is one leg of a hard limit."""
    may_charge = graph.link_has_charger.any() or graph.node_has_charger.any()
    is_one_leg = charge.stranding_cost == math.inf and not may_charge
    return bool((beside_time >= 0).all() and (charge.full == math.inf or is_one_leg))


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws of one class in one loading. Each destination has its own."""

    errors: Errors
    taken: Offsets
    """By group, how many of its destination's draws it takes. They come in mirrored pairs."""
    first_batch: Offsets
    """By node, and the end of the last."""

    @classmethod
    def of(
        cls,
        random: np.random.Generator,
        spread: Floats,
        time: Floats,
        destination: Indices,
        wanted: Floats,
    ) -> "Draws":
        """A destination makes the mean of the draws that its groups want, leaving out zeros."""
        groups = np.maximum(1, np.bincount(destination, wanted > 0))
        batches = np.ceil(np.bincount(destination, wanted) / groups / LANES).astype(np.int64)
        taken = np.minimum(2 * np.ceil(wanted / 2).astype(np.int64), LANES * batches[destination])
        rows = min(int(batches.sum()) * len(time), _MOST_ROWS) + len(time)
        normal = aligned((rows, LANES), np.float64)
        normal[:, ::2] = random.standard_normal((rows, LANES // 2))
        normal[:, 1::2] = -normal[:, ::2]
        errors = Errors(normal.ravel(), spread, time)
        return cls(errors, taken, np.append(0, np.cumsum(batches)))

    def starts(self, node: int) -> Offsets:
        """Where the normal numbers of each batch of a destination start."""
        size, batch = len(self.errors.time) * LANES, np.arange(*self.first_batch[node : node + 2])
        return batch * size % (len(self.errors.normal) - size)

    def search(
        self,
        trie: Trie,
        graph: Graph,
        vehicle: Vehicle,
        groups: Groups,
        chosen: Indices,
        most_partials: int,
        run: Run,
    ) -> tuple[Indices, Flags]:
        """Add the paths of some groups to their trie. Return its notes, and who was cut short."""
        space, cut_short = Workspace.of(graph, most_partials), np.zeros(len(chosen), bool)
        notes = np.zeros((trie.steps.shape[1], 2), np.int32)
        origin, taken = groups.origin[chosen], self.taken[chosen]
        nodes, first = np.unique(groups.destination[chosen], return_index=True)
        for node, (pair, end) in zip(nodes, pairwise([*first, len(chosen)]), strict=True):
            own, start = slice(pair, end), self.starts(node)
            # Groups that take only some of the draws take different ones, which lessens the noise.
            first_draw = (np.cumsum(taken[own]) - taken[own]) % (LANES * len(start))
            pairs = int(pair), origin[own], first_draw, taken[own], cut_short[own]
            order, rank, need = _guides(graph, vehicle, node)
            target, job = Target(int(node), order, rank, need, start, *pairs), 0
            while job < len(start) * (end - pair):
                if run.stop_reason:
                    cut_short[pair:] = True
                    return notes[: trie.count], cut_short
                notes = _with_room(trie, notes, LANES * len(graph.is_centroid))
                trie.count, job = draw_paths(
                    trie.steps, trie.count, notes, graph, vehicle, self.errors, target, space, job
                )
        return notes[: trie.count], cut_short


def _guides(graph: Graph, vehicle: Vehicle, node: int) -> tuple[Offsets, Offsets, Floats]:
    """The nodes by their cost to a destination, their ranks, and the charge that each needs."""
    target = np.array([node], np.int32)
    (cost,) = least_sums(graph, vehicle.cost, target)
    need = np.zeros(len(cost))
    if vehicle.charge.full < math.inf:
        need = least_sums(graph, vehicle.consumption, target)[0] + vehicle.charge.left_at_end
    order, rank = np.argsort(cost, kind="stable"), np.empty(len(cost), np.int64)
    rank[order] = np.arange(len(order))
    return order, rank, need


def _with_room(trie: Trie, notes: Indices, room: int) -> Indices:
    """Make room in a trie, and return its notes at the same size."""
    if trie.count + room <= len(notes):
        return notes
    size, used = 2 * trie.count + 2 * room, slice(trie.count)
    steps, more_notes = np.empty((4, size), np.int32), np.zeros((size, 2), np.int32)
    steps[:, used], more_notes[used] = trie.steps[:, used], notes[used]
    trie.steps = steps
    return more_notes
