"""Which layouts are feasible in a model that the user may have extended."""

import math
from typing import Any

import numpy as np

from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import (
    Layout,
    layout_of,
    most_units,
    opening_cost,
    opens,
    unit_cost,
    units_of,
)
from voltway.algorithms.solvers.base import Solution
from voltway.algorithms.solvers.program import FEASIBILITY
from voltway.instances.errors import InputError

_DRAWS = 50


class FeasibleLayouts:
    """Every feasible layout has the `forced` sites and some `free` ones, and one of the `sizes`.

    A size counts each site once. At a site that it has, a layout has `least` to `most` units.
    """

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

        case = self.case = model.case
        self.has_plugs = bool(model.plugs)
        self.budget = None if model.extended.budget_changed else case.budget
        self._opens, self._room = opens(case), most_units(case)
        self._opening_cost, self._unit_cost = opening_cost(case), unit_cost(case)
        self.some_layout, self.sizes = self._some_layout_and_the_sizes()
        self.least, self.most = np.ones_like(self._room), self._room.copy()
        self.forced, self.free = self._forced_and_free()

    @property
    def count(self) -> int:
        """An upper bound on the number of feasible layouts."""
        if not self._model.plugs:
            return sum(math.comb(len(self.free), size - len(self.forced)) for size in self.sizes)
        choices, ways = (self.most - self.least + 1).tolist(), [1]
        for site in self.free:
            ways = [a + choices[site] * b for a, b in zip([*ways, 0], [0, *ways], strict=True)]
        of_forced = math.prod(choices[site] for site in self.forced)
        by_size = enumerate(ways, len(self.forced))
        return int(of_forced * sum(count for size, count in by_size if size in self.sizes))

    def admits(self, layout: Layout) -> bool:
        if self._model.options.extend is None:
            return self._is_within_limits(layout)
        if layout not in self._admitted:
            self._admitted[layout] = self._is_feasible(layout)
        return self._admitted[layout]

    def _is_within_limits(self, layout: Layout) -> bool:
        """What the model says, as long as no extension has changed it."""
        case, units = self.case, units_of(self.case, layout)
        cost = self._opening_cost @ (units > 0) + self._unit_cost @ units
        return bool(
            (units <= self._room).all()
            and case.stations in (None, np.count_nonzero(units * self._opens))
            and (case.budget is None or cost <= case.budget + FEASIBILITY)
        )

    def random_layout(self, rng: np.random.Generator) -> Layout:
        """Where feasible layouts are too rare to draw, the solver finds one at random prices."""
        for _ in range(_DRAWS):
            size = rng.choice(self.sizes) - len(self.forced)
            layout = layout_of([*self.forced, *rng.choice(self.free, size, replace=False)])
            if self._model.plugs:
                sites = list(layout)
                layout = layout_of(
                    np.repeat(sites, rng.integers(self.least[sites], self.most[sites] + 1))
                )
            if self.admits(layout):
                return layout
        found = self._model.cheapest(rng.normal(size=len(self._model.variables)))
        return self.some_layout if found.objective is None else self._model.layout

    def _some_layout_and_the_sizes(self) -> tuple[Layout, range]:
        """Sizes differ if `station_count` does not hold, or if stations may grow."""
        model, ones = self._model, np.ones(len(self._model.variables))
        stations = model.case.stations or 0
        has_one_size = not model.extended.count_changed and self._opens[list(model.variables)].all()
        if model.options.extend is None and has_one_size and model.case.budget is None:
            return tuple(model.variables)[:stations], range(stations, stations + 1)
        smallest = model.cheapest(ones, insist=True)
        layout = model.require_layout(smallest)
        if has_one_size:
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
        matrix.eliminate_zeros()
        entry, row, column = matrix.data, matrix.row, matrix.col
        lower, upper = program.lower.copy(), program.upper.copy()
        for sign, bound in ((1, program.row_upper[rows]), (-1, -program.row_lower[rows])):
            rises = sign * entry > 0
            cheapest = np.where(rises, program.lower[column], program.upper[column])
            least = np.bincount(row, sign * entry * cheapest, len(rows))
            steps = np.floor((bound[row] + FEASIBILITY - least[row]) / abs(entry))
            np.minimum.at(upper, column[rises], (cheapest + steps)[rises])
            np.maximum.at(lower, column[~rises], (cheapest - steps)[~rises])

        def limits(variable: Any) -> tuple[int, int]:
            at = None if variable.fixed else position[id(variable)]
            low, high = (variable.value,) * 2 if at is None else (lower[at], upper[at])
            return math.ceil(low - FEASIBILITY), math.floor(high + FEASIBILITY)

        forced, free, position = list[int](), list[int](), self._completer.compiled.columns.position
        for site, variable in self._model.variables.items():
            low, high = limits(variable)
            if site in self._model.plugs:
                existing = int(self.case.plugs[site - len(self.case.links)])
                fewest, most = (plugs - existing for plugs in limits(self._model.plugs[site]))
                self.least[site], self.most[site] = max(1, fewest), most
                low, high = max(low, fewest), min(high, most)
            if high >= 1:
                (forced if low > 0 else free).append(site)
            else:
                self.most[site] = 0
        return tuple(forced), tuple(free)

    def _is_feasible(self, layout: Layout) -> bool:
        chosen = set(layout)
        if not chosen.issuperset(self.forced) or not chosen.issubset(self.forced + self.free):
            return False
        found = self._completer.complete(
            self._model.values(layout), self._model.limits(0.0), optimise=False
        )
        self.undecided += found.value is None and found.status == "limit"
        return found.value is not None
