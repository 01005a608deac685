"""Which layouts are feasible in a model that the user may have extended."""

import math

import numpy as np

from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import Layout, layout_of
from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.solvers.program import FEASIBILITY
from voltway.instances.errors import InputError

_DRAWS = 50


class FeasibleLayouts:
    """Every feasible layout has the `forced` sites and some `free` ones, and one of the `sizes`."""

    def __init__(self, model: LayoutModel) -> None:
        self._model, self._completer = model, model.completer
        compiled = self._completer.compiled
        for row in compiled.nonlinear_rows:
            raise InputError(
                f"{compiled.constraints[row].name} is not linear, and "
                f"`method={model.options.method}` checks layouts against linear constraints only. "
                "Write it in a linear form."
            )
        self._admitted: dict[Layout, bool] = {}
        self.undecided = 0
        """How many layouts were turned down because the solver stopped at a limit."""

        self.some_layout, self.sizes = self._some_layout_and_the_sizes()
        self.forced, self.free = self._forced_and_free()

    @property
    def count(self) -> int:
        """An upper bound on the number of feasible layouts."""
        return sum(math.comb(len(self.free), size - len(self.forced)) for size in self.sizes)

    def admits(self, layout: Layout) -> bool:
        if self._model.options.extend is None:
            return len(layout) in self.sizes
        if layout not in self._admitted:
            self._admitted[layout] = self._is_feasible(layout)
        return self._admitted[layout]

    def random_layout(self, rng: np.random.Generator) -> Layout:
        """Where feasible layouts are too rare to draw, the solver finds one at random prices."""
        for _ in range(_DRAWS):
            size = rng.choice(self.sizes) - len(self.forced)
            layout = layout_of([*self.forced, *rng.choice(self.free, size, replace=False)])
            if self.admits(layout):
                return layout
        found = self._model.cheapest(rng.normal(size=len(self._model.variables)))
        return self.some_layout if found.objective is None else self._model.layout

    def _some_layout_and_the_sizes(self) -> tuple[Layout, range]:
        """Sizes differ only if the user has changed `station_count`."""
        model, ones = self._model, np.ones(len(self._model.variables))
        stations = model.case.stations or 0
        if model.options.extend is None:
            return tuple(model.variables)[:stations], range(stations, stations + 1)
        smallest = model.cheapest(ones, insist=True)
        layout = model.require_layout(smallest)
        if not model.extended.count_changed:
            return layout, range(stations, stations + 1)
        least, most = self._bound(smallest, 0), -self._bound(model.cheapest(-ones), -len(ones))
        return layout, range(max(least, 0), min(most, len(ones)) + 1)

    def _bound(self, found: Solution, otherwise: int) -> int:
        """Under the user's options, a solver may call a layout solved that is not the best."""
        is_best = found.status == "solved" and not self._model.options.solver_options
        bound = found.objective if is_best else found.bound
        return otherwise if bound is None or math.isinf(bound) else math.ceil(bound - 0.01)

    def _forced_and_free(self) -> tuple[Layout, Layout]:
        """A site is settled by its bounds, or by a row that one of its values alone would break."""
        program = self._completer.compiled.program
        rows = np.flatnonzero(self._completer.on_sites_alone)
        matrix = program.matrix[rows].tocoo()
        entry, row, column = matrix.data, matrix.row, matrix.col
        lower, upper = program.lower.copy(), program.upper.copy()
        for sign, bound in ((1, program.row_upper[rows]), (-1, -program.row_lower[rows])):
            least = np.bincount(row, np.minimum(0, sign * entry), len(rows))
            breaks = least[row] + abs(entry) > bound[row] + FEASIBILITY
            upper[column[breaks & (sign * entry > 0)]] = 0
            lower[column[breaks & (sign * entry < 0)]] = 1

        forced, free = list[int](), list[int]()
        for site, variable in self._model.variables.items():
            at = self._completer.column.get(site)
            low, high = (variable.value,) * 2 if at is None else (lower[at], upper[at])
            if high >= 1 - FEASIBILITY:
                (forced if low > FEASIBILITY else free).append(site)
        return tuple(forced), tuple(free)

    def _is_feasible(self, layout: Layout) -> bool:
        chosen = set(layout)
        if not chosen.issuperset(self.forced) or not chosen.issubset(self.forced + self.free):
            return False
        found = self._completer.complete(layout, self._model.limits(0.0), optimise=False)
        self.undecided += found.value is None and found.status == "limit"
        return found.value is not None
