"""Which layouts are feasible in a model that the user may have extended."""

import math
from dataclasses import replace

import numpy as np

from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import Layout, layout_of
from voltway.algorithms.solvers.program import FEASIBILITY, compile_model
from voltway.instances.errors import InputError

_DRAWS = 50


class FeasibleLayouts:
    """Every feasible layout has the `forced` sites and some `free` ones, and one of the `sizes`."""

    def __init__(self, model: LayoutModel) -> None:
        compiled = compile_model(model.m)
        for row in compiled.nonlinear_rows:
            raise InputError(
                f"{compiled.constraints[row].name} is not linear, and "
                f"`method={model.options.method}` checks layouts against linear constraints only. "
                "Write it in a linear form."
            )
        self._model, self._program = model, compiled.program
        self._column = {
            site: compiled.columns.position[id(variable)]
            for site, variable in model.variables.items()
            if not variable.fixed
        }
        self._is_site = np.isin(np.arange(len(self._program.cost)), list(self._column.values()))
        self._on_sites_alone = abs(self._program.matrix) @ ~self._is_site == 0
        self._admitted: dict[Layout, bool] = {}
        self.undecided = 0
        """How many layouts were turned down because the solver stopped at a limit."""

        self.some_layout, most = self._smallest_and_largest_size()
        self.sizes = range(len(self.some_layout), max(len(self.some_layout), most) + 1)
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

    def _smallest_and_largest_size(self) -> tuple[Layout, int]:
        """Sizes differ only if the user has changed `station_count`."""
        model, ones = self._model, np.ones(len(self._model.variables))
        if model.options.extend is None:
            return tuple(model.variables)[: model.case.stations], 0
        smallest = model.cheapest(ones, insist=True)
        layout, largest = model.require_layout(smallest), model.cheapest(-ones)
        self.undecided += (smallest.status, largest.status).count("limit")
        return layout, round(-(largest.objective or 0))

    def _forced_and_free(self) -> tuple[Layout, Layout]:
        """A site is settled by its bounds, or by a row that one of its values alone would break."""
        program = self._program
        rows = np.flatnonzero(self._on_sites_alone)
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
            at = self._column.get(site)
            low, high = (variable.value,) * 2 if at is None else (lower[at], upper[at])
            if high > 0.5:
                (forced if low > 0.5 else free).append(site)
        return tuple(forced), tuple(free)

    def _is_feasible(self, layout: Layout) -> bool:
        chosen, program = set(layout), self._program
        if not chosen.issuperset(self.forced) or not chosen.issubset(self.forced + self.free):
            return False
        x = np.where(self._is_site, 0.0, np.clip(0, program.lower, program.upper))
        x[[self._column[site] for site in layout if site in self._column]] = 1
        rows = program.matrix @ x
        broken = np.maximum(program.row_lower - rows, rows - program.row_upper) > FEASIBILITY
        if not broken.any() or broken[self._on_sites_alone].any():
            return not broken.any()

        # The model has other variables, which may be able to mend the broken rows.
        fixed = replace(
            program,
            cost=np.zeros_like(x),
            lower=np.where(self._is_site, x, program.lower),
            upper=np.where(self._is_site, x, program.upper),
        )
        outcome = self._model.solver.solve_program(fixed, self._model.limits(0.0))
        self.undecided += outcome.x is None and outcome.status == "limit"
        return outcome.x is not None
