"""The blocking sets found so far. Groups share them."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from voltway.algorithms.location.cover.service import Service
from voltway.instances.base import Flags, Floats, Offsets

WHOLE = 1e-6
"""A sum of sites that is this near to a whole number is one."""
_CLUSTERING_ROUNDS = 5
_RATED_SETS = 300
_NEARLY_LIGHTEST = 0.05


class Pool:
    """Row `of[k]` of `sets` flags the sites of a set that blocks the group `owner[k]`."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.sets: Any = sparse.csr_array((0, service.site_count))
        self.owner = self.of = np.zeros(0, np.int64)
        self._number: dict[bytes, int] = {}
        self._usual = np.zeros(service.site_count)
        """A running mean of the points, whose sites a new set avoids where it can."""

    def lightest(self, x: Floats) -> tuple[Floats, Offsets]:
        """By group, the least sum of `x` over one of its sets, and that set; or else 1 and -1."""
        sums, least = (self.sets @ x)[self.of], np.ones(len(self.service.groups))
        np.minimum.at(least, self.owner, sums)
        is_least, which = (sums <= least[self.owner]) & (sums < 1 - WHOLE), np.full(len(least), -1)
        which[self.owner[is_least]] = self.of[is_least]
        return np.where(which < 0, 1.0, least), which

    def separate(self, x: Floats, among: Flags) -> None:
        """Look for lighter sets. At a layout, each of these groups that is unserved gets one."""
        self._usual += 0.3 * (x - self._usual)
        below = np.where(among, self.lightest(x)[0] - 100 * WHOLE, 0.0)
        groups, rows = self.service.blocking_sets(x, below, self._usual)
        rows.sort_indices()
        sites, starts, known = rows.indices.astype(np.int32), rows.indptr.tolist(), self._number
        before = len(known)
        keys = (sites[start:end].tobytes() for start, end in pairwise(starts))
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.int64)
        distinct, first = np.unique(numbers, return_index=True)
        self.sets = sparse.vstack([self.sets, rows[first[distinct >= before]]], format="csr")
        self.owner, self.of = np.append(self.owner, groups), np.append(self.of, numbers)

    def buckets(self, weight: Floats, most: int) -> Offsets:
        """By group with a weight, a number that it shares with those whose sets are alike.

        The sum of their cuts then loses little. This is k-means, by the cosine of two sets.
        """
        groups, bucket = np.flatnonzero(weight), np.full(len(weight), -1)
        if len(groups) <= most:
            bucket[groups] = np.arange(len(groups))
            return bucket
        if not self.service.can_cut:
            return np.where(weight > 0, 0, -1)
        nowhere, worth = np.zeros(self.service.site_count), weight[groups]
        self.separate(nowhere, weight > 0)
        sets = self.sets[self.lightest(nowhere)[1][groups]]
        seeds = np.random.default_rng(0).choice(len(groups), most, False, worth / worth.sum())
        centres = sets[seeds].toarray()
        for _ in range(_CLUSTERING_ROUNDS):
            centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-300)
            nearest = (sets @ centres.T).argmax(axis=1)
            entries = worth / np.sqrt(np.diff(sets.indptr)), (nearest, np.arange(len(groups)))
            centres = (sparse.csr_array(entries, shape=(most, len(groups))) @ sets).toarray()
        bucket[groups] = np.unique(nearest, return_inverse=True)[1]
        return bucket

    def set_to_branch_on(self, x: Floats, weight: Floats) -> Offsets | None:
        """The sites of a set that holds part of a charger, and on which much weight depends.

        Closing one site only moves its share next door, while closing a set cuts off a corridor.
        """
        sums, used = (self.sets @ x)[self.of], np.flatnonzero(x > WHOLE)
        binds = (sums <= self.lightest(x)[0][self.owner] + _NEARLY_LIGHTEST) & (
            weight[self.owner] > 0
        )
        at = np.flatnonzero(binds & (sums > 100 * WHOLE) & (sums < 1 - 100 * WHOLE))
        if not len(at):
            return None
        owner = self.owner[at]
        share = np.bincount(self.of[at], weight[owner] / np.bincount(owner)[owner])
        sets = np.flatnonzero(share)
        # Sets that differ only in unused sites are rated as one.
        shapes, kind = np.unique(self.sets[sets][:, used].toarray(), axis=0, return_inverse=True)
        worth = np.bincount(kind.ravel(), share[sets])
        rated = np.argsort(-worth, kind="stable")[:_RATED_SETS]
        held = shapes[rated] * x[used]
        lost_if_closed = held @ (shapes[rated].T @ worth[rated])
        alike = sets[kind.ravel() == rated[np.argmax(lost_if_closed * (1 - held.sum(axis=1)))]]
        return np.asarray(self.sets[[alike[share[alike].argmax()]]].indices, np.int64)
