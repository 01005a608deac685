"""The `served` model without paths, which gets each cut only when a solution breaks it."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from voltway.algorithms.location.completion import Completer, Completion
from voltway.algorithms.location.cover.pool import WHOLE, Pool
from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import Solution, SolverOptions
from voltway.algorithms.solvers.program import compile_model
from voltway.instances.base import Flags, Floats, Offsets
from voltway.models.location.extended import Extended
from voltway.models.location.served import add_cut

_MOST_SINGLE_CUTS = 2000


class CutModel(LayoutModel):
    """It answers every question as if it had all its cuts."""

    def __init__(
        self, extended: Extended, options: LocationOptions, run: Run, service: Service
    ) -> None:
        super().__init__(extended, options, run)
        self.pool, self._names = Pool(service), service.names
        self.served = [self.m.served[group] for group in self._names]
        if (by_paths := vars(self.m).get("group_has_path")) is not None:
            by_paths.deactivate()

    @cached_property
    def completer(self) -> Completer:
        service, sites = self.pool.service, np.array(list(self.variables))
        completer = _Completer(compile_model(self.m), self.decisions, self.solver)
        completer.served = self.served
        completer.is_served = lambda values: service.served(tuple(sites[values[: len(sites)] > 0]))
        return completer

    def hold(self, layout: Layout) -> Solution:
        """One cut for each origin says as much of this layout as one for each group."""
        unserved = np.flatnonzero(~self.pool.service.served(layout))
        is_few = len(unserved) <= _MOST_SINGLE_CUTS
        self._cut_off(
            layout, unserved, unserved if is_few else self.pool.service.groups.origin[unserved]
        )
        return super().hold(layout)

    def solve(
        self, gap: float, *, insist: bool = False, most_seconds: float = math.inf
    ) -> Solution:
        deadline = time.perf_counter() + most_seconds
        while True:
            left = max(0.0, deadline - time.perf_counter())
            found = super().solve(gap, insist=insist, most_seconds=left)
            if found.objective is None:
                return found
            is_claimed = np.array([(each.value or 0) > 10 * WHOLE for each in self.served])
            wrong = np.flatnonzero(is_claimed & ~self.pool.service.served(self.layout))
            if not len(wrong):
                return found
            self._cut_off(self.layout, wrong, wrong)

    def _cut_off(self, layout: Layout, groups: Offsets, labels: np.ndarray) -> None:
        """Add cuts for groups that the layout does not serve, summed over each label."""
        pool, x = self.pool, np.zeros(self.pool.service.site_count)
        x[list(layout)] = 1
        pool.separate(x, np.isin(np.arange(len(self.served)), groups))
        which, (distinct, row) = pool.lightest(x)[1][groups], np.unique(labels, return_inverse=True)
        # A group that no layout serves is blocked by the empty set.
        entries = np.ones((which >= 0).sum()), (row[which >= 0], which[which >= 0])
        counts = sparse.csr_array(entries, shape=(len(distinct), pool.sets.shape[0])) @ pool.sets
        for at, (start, end) in enumerate(zip(counts.indptr, counts.indptr[1:], strict=False)):
            sites = [self.variables[site] for site in counts.indices[start:end].tolist()]
            names = [self._names[group] for group in groups[row == at].tolist()]
            add_cut(self.m, names, zip(counts.data[start:end].tolist(), sites, strict=True))


class _Completer(Completer):
    """At a layout, all the cuts together say that the unserved groups are so."""

    served: list[Any]
    is_served: Callable[[Floats], Flags]

    def complete(self, values: Floats, limits: SolverOptions, *, optimise: bool) -> Completion:
        compiled, upper = self.compiled, self.compiled.program.upper.copy()
        for variable, most in zip(self.served, self.is_served(values).tolist(), strict=True):
            if (at := compiled.columns.position.get(id(variable))) is not None:
                upper[at] = min(upper[at], most)
            elif variable.value > most:
                return Completion("infeasible", broken=(variable.name,))
        self.compiled = replace(compiled, program=replace(compiled.program, upper=upper))
        try:
            return super().complete(values, limits, optimise=optimise)
        finally:
            self.compiled = compiled
