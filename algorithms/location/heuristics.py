"""What supplies the incumbents of a bilevel objective: good starts, and a climb from each."""

from functools import cached_property

import numpy as np

from voltway.algorithms.location.alternate import alternate
from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.cover.starts import good_cover, serving_many, with_most_plugs
from voltway.algorithms.location.exact import BranchAndBound
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.search import ExchangeSearch
from voltway.algorithms.location.sites import Layout
from voltway.algorithms.location.stations.design import Design
from voltway.algorithms.location.stations.sizing import Sizing
from voltway.algorithms.location.upper_level import UpperLevel


class Heuristics:
    def __init__(
        self,
        archive: Archive,
        upper: UpperLevel,
        covering: LayoutModel,
        feasible: FeasibleLayouts,
        tree: BranchAndBound,
    ) -> None:
        self._archive, self._upper, self._covering = archive, upper, covering
        self._feasible, self._tree, self._seed = feasible, tree, upper.options.seed or 0
        self._has_started = False

    def __call__(self, share: float = 1.0) -> Termination:
        """Search with that share of the budget of evaluations."""
        archive, tree = self._archive, self._tree
        search = ExchangeSearch(archive, self._feasible, share, tree.needs_no_search)
        if not self._has_started:
            self._start(search.sizing)
        tree.try_the_root()
        if archive.incumbent is not None:
            step = "alternate start" if self._starts_by_alternate else "design start"
            search.climb(archive.incumbent.layout, step)
        if not search.is_over():
            search.climb(self._serving_most, "served start")
        tree.report()
        return search.restart(self._seed)

    @property
    def _starts_by_alternate(self) -> bool:
        """The covering model knows nothing of queues, and with no limit it opens every site."""
        return self._archive.lower.objective.needs_count and not self._feasible.has_plugs

    def _start(self, sizing: Sizing | None) -> None:
        archive, self._has_started = self._archive, True
        archive.activity = "search, first start"
        if self._starts_by_alternate:
            alternate(archive, self._upper, self._feasible.admits)
        elif sizing is not None:
            design = Design(archive, self._feasible, sizing)
            design.run(self._serving_most, np.random.default_rng(self._seed), self._is_enough)
        if archive.incumbent is None:
            archive.best_of([self._serving_most])

    def _is_enough(self) -> bool:
        self._tree.report()
        return self._archive.must_stop or self._tree.is_close()

    @cached_property
    def _serving_most(self) -> Layout:
        """A layout that leaves few trips unserved, within the constraints of the covering model."""
        lower = self._archive.lower
        lower.run.report("finding a layout that serves many trips")
        find = serving_many if lower.objective.needs_count else good_cover
        layout = find(self._covering, Service(lower.driven))
        if layout is None:
            return self._feasible.some_layout
        return with_most_plugs(self._covering, layout)
