"""What the linear constraints of the upper-level model leave of a box."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltway.algorithms.location.bounding.median import Room
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.relaxation import Box
from voltway.algorithms.solvers.program import FEASIBILITY
from voltway.instances.base import Floats, Indices, Offsets
from voltway.models.jit import inline, kernel

_MOST_KNAPSACKS = 3


class _Rows(NamedTuple):
    """Σ opening · (units > 0) + per_unit · units ≤ limit, over the entries of each row."""

    start: Offsets
    site: Offsets
    opening: Floats
    per_unit: Floats
    limit: Floats


class Boxes:
    """The budget, the number of stations and a user's constraints are all rows of that model.

    A user's own variables take their most favourable bounds. So a box is never cut too far, and
    each plan must still be checked.
    """

    def __init__(self, model: LayoutModel, feasible: FeasibleLayouts) -> None:
        sites = np.array(list(model.variables), np.int32)
        least = feasible.least[sites] * np.isin(sites, feasible.forced)
        self.root = Box(sites, least.astype(np.int32), feasible.most[sites].astype(np.int32))
        self._rows, self._fewest_sites = _rows(model, feasible.sizes), feasible.sizes.start

    def tightened(self, box: Box) -> Box | None:
        """Without the units that break a row whatever the other sites do. None if it is empty."""
        least, most = box.least.copy(), box.most.copy()
        return (
            Box(box.sites, least, most)
            if _tighten(self._rows, self._fewest_sites, least, most)
            else None
        )

    def room(self, box: Box) -> Room:
        """The tightest limits on opening the sites that are undecided."""
        return Room(*_room(self._rows, box.least, box.most))


def _rows(model: LayoutModel, sizes: range) -> _Rows:
    compiled, count = model.completer.compiled, len(model.variables)
    program, position, links = compiled.program, compiled.columns.position, len(model.case.links)
    matrix = sparse.vstack([program.matrix, -program.matrix], format="csr")
    lower, upper = program.lower.copy(), program.upper.copy()
    # One complex matrix keeps both coefficients of a site in one entry.
    to_site = sparse.lil_array((len(lower), count), dtype=complex)
    for at, (site, opened) in enumerate(model.variables.items()):
        for variable, part in ((opened, 1), (model.plugs.get(site), 1j)):
            if variable is not None and not variable.fixed:
                column = position[id(variable)]
                to_site[column, at] = part
                lower[column] = upper[column] = 0 if part == 1 else model.case.plugs[site - links]
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    cheapest = np.where(entries.data > 0, lower[entries.col], upper[entries.col])
    of_others = np.bincount(entries.row, entries.data * cheapest, matrix.shape[0])
    limit = np.concatenate([program.row_upper, -program.row_lower]) - of_others
    limit = np.append(limit, [sizes[-1], -sizes[0]] if sizes else [-1, -1])
    size = sparse.csr_array(np.outer([1, -1], np.ones(count)))
    rows = sparse.vstack([matrix @ to_site.tocsr(), size], format="csr")[limit < math.inf]
    return _Rows(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int64),
        rows.data.real.copy(),
        rows.data.imag.copy(),
        limit[limit < math.inf],
    )


@inline
def _least_term(rows: _Rows, entry: int, least: int, most: int) -> float:
    per_unit = rows.per_unit[entry]
    opened = rows.opening[entry] + per_unit * (max(least, 1) if per_unit > 0 else most)
    return float(opened if least else min(0.0, opened) if most else 0.0)


@inline
def _slack(rows: _Rows, row: int, least: Indices, most: Indices) -> float:
    """With more than any rounding can take from it."""
    slack = rows.limit[row] + 2 * FEASIBILITY + 1e-13 * abs(rows.limit[row])
    for entry in range(rows.start[row], rows.start[row + 1]):
        slack -= _least_term(rows, entry, least[rows.site[entry]], most[rows.site[entry]])
    return float(slack)


@kernel
def _tighten(rows: _Rows, fewest_sites: int, least: Indices, most: Indices) -> bool:
    has_changed = True
    while has_changed:
        has_changed = False
        for row in range(len(rows.limit)):
            slack = _slack(rows, row, least, most)
            if slack < 0:
                return False
            for entry in range(rows.start[row], rows.start[row + 1]):
                site, per_unit = rows.site[entry], rows.per_unit[entry]
                low, high = least[site], most[site]
                allowed = slack + _least_term(rows, entry, low, high)
                for_units = allowed - rows.opening[entry]
                if allowed < 0:
                    low = max(low, 1)
                if for_units < per_unit * high:
                    high = int(max(0.0, for_units / per_unit)) if per_unit > 0 else 0
                elif low and for_units < per_unit * low:
                    low = math.ceil(for_units / per_unit)
                if low > high:
                    return False
                has_changed |= low != least[site] or high != most[site]
                least[site], most[site] = low, high
        missing = fewest_sites - np.count_nonzero(least)
        if missing > 1 and not has_changed:
            # The sites that are still missing take at least the smallest shares of each row.
            weight, left = _room(rows, least, most)
            undecided = np.flatnonzero((least == 0) & (most > 0))
            for limit in range(len(left)):
                spare = left[limit] - np.sort(weight[limit][undecided])[: missing - 1].sum()
                for site in undecided:
                    if weight[limit, site] > spare:
                        most[site], has_changed = 0, True
    return True


@kernel
def _room(rows: _Rows, least: Indices, most: Indices) -> tuple[Floats, Floats]:
    needs, excess = np.zeros(len(rows.site)), np.zeros(len(rows.limit))
    left = np.empty(len(rows.limit))
    for row in range(len(left)):
        left[row] = _slack(rows, row, least, most)
        for entry in range(rows.start[row], rows.start[row + 1]):
            high = most[rows.site[entry]]
            if high and not least[rows.site[entry]]:
                needs[entry] = max(0.0, _least_term(rows, entry, 1, high))
                excess[row] += needs[entry] / (left[row] + 1e-200)
    tightest = np.argsort(-excess)[: min(_MOST_KNAPSACKS, (excess > 1).sum())]
    weight = np.zeros((len(tightest), len(least)))
    for at, row in enumerate(tightest):
        for entry in range(rows.start[row], rows.start[row + 1]):
            weight[at, rows.site[entry]] = needs[entry]
    return weight, left[tightest]
