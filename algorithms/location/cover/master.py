"""A linear model of the sites, with the cuts that tie each group's service to them.

The cut of a group and one of its blocking sets is `served` ≤ Σ x over the set. Most groups appear
in the objective alone. Their variables are projected out, and their cuts are summed by bucket, as
in Benders decomposition.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from voltway.algorithms.location.cover.pool import WHOLE, Pool
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import Layout, layout_with
from voltway.algorithms.solvers.program import Program
from voltway.instances.base import Flags, Floats, Offsets

MOST_BUCKETS = 100
_MOST_NEW_ROWS = 1000


class Rows(NamedTuple):
    """`matrix @ x <= upper`. A row that has been idle for some solves may go, unless it is -inf."""

    matrix: Any
    upper: Floats
    idle: Floats

    def plus(self, other: "Rows") -> "Rows":
        matrix = sparse.vstack([self.matrix, other.matrix], format="csr")
        return Rows(matrix, np.append(self.upper, other.upper), np.append(self.idle, other.idle))

    def only(self, which: Any) -> "Rows":
        return Rows(self.matrix[which], self.upper[which], self.idle[which])

    def added_to(self, program: Program) -> Program:
        return replace(
            program,
            matrix=sparse.vstack([program.matrix, self.matrix], format="csr"),
            row_lower=np.append(program.row_lower, np.full(len(self.upper), -np.inf)),
            row_upper=np.append(program.row_upper, self.upper),
        )


class Goal(NamedTuple):
    """What to minimise in place of a model's objective."""

    cost: Floats
    """By decision."""
    offset: float
    weight: Floats
    """By group, what is gained if a new charger serves it."""
    covers: bool = False
    """Whether every group must be served that can be."""


class Master:
    """Its columns are the model's decisions, its other variables, and then the buckets."""

    def __init__(self, model: LayoutModel, pool: Pool, goal: Goal | list[Any]) -> None:
        """In place of a goal, a model with an objective of its own gives each group's variable."""
        self.model, self.pool, service = model, pool, pool.service
        self.sites = np.array(list(model.variables))
        """Those of the first columns."""
        first, groups = len(model.decisions), len(service.groups)
        whole = _with_columns_for(model, model.decisions + ([] if isinstance(goal, Goal) else goal))
        is_kept, self._column = np.ones(len(whole.cost), bool), np.full(groups, -1)
        if isinstance(goal, Goal):
            cost = np.append(goal.cost, np.zeros(len(whole.cost) - first))
            whole, gain = replace(whole, cost=cost, offset=goal.offset), goal.weight
            self.required, self.free_part = service.is_at_stake & goal.covers, 0.0
        else:
            of = slice(first, first + groups)
            whole.upper[of] = np.minimum(whole.upper[of], service.is_free | service.is_at_stake)
            cost, lower, upper = whole.cost[of], whole.lower[of], whole.upper[of]
            is_in_a_row = np.diff(whole.matrix.tocsc().indptr)[of] > 0
            is_kept[of] = is_in_a_row | (lower > upper) | ~np.isin(lower, (0, 1))
            gain = np.maximum(-cost, 0) * np.where(is_kept[of], 0.0, upper - lower)
            settled = cost @ np.where(is_kept[of], 0.0, lower) - gain @ service.is_free
            whole = replace(whole, offset=float(whole.offset + settled))
            self.required = service.is_at_stake & (lower >= 1)
            self.free_part = float(cost @ np.where(service.is_free, upper, 0.0))
            """What the objective has from the groups that need no new charger."""
            is_tracked = is_kept[of] & service.is_at_stake & ~self.required
            self._column = np.where(is_tracked, np.cumsum(is_kept)[of] - 1, -1)
        self.weight = gain * service.is_at_stake
        """By group, what the objective gains by it, if it is projected out."""
        self.at_stake = (self.weight > 0) | self.required | (self._column >= 0)
        """By group, whether it may need a cut."""

        self._bucket = pool.buckets(self.weight, MOST_BUCKETS)
        self._projected = np.flatnonzero(self.weight)
        worth = np.bincount(self._bucket[self._projected], self.weight[self._projected])
        self._worth = worth.astype(float)
        self.first_bucket, buckets = int(is_kept.sum()), len(self._worth)
        self.program = _with_more_columns(_only(whole, is_kept), -self._worth)
        """Without any cut. A bucket's column is the share of its weight that is served."""
        size = self.first_bucket + buckets
        self._in_columns = _ones(self.sites, np.arange(len(self.sites)), service.site_count, size)
        self.no_rows = Rows(sparse.csr_array((0, size)), np.zeros(0), np.zeros(0))

    def by_site(self, x: Floats) -> Floats:
        return np.asarray(self._in_columns @ x).clip(0, 1)

    def layout(self, x: Floats) -> Layout:
        units, plugs = self.by_site(x).round(), list(self.model.plugs)
        decided = x[len(self.sites) : len(self.model.decisions)]
        units[plugs] = (decided - self.model.values(())[len(self.sites) :]).round()
        return layout_with(units.astype(np.int64))

    def cuts(self, x: Floats, least_error: float = 0.0) -> Rows:
        """Those of the pool that `x` breaks. A bucket's must overstate its worth by the error."""
        (share, which), sets, size = self.pool.lightest(self.by_site(x)), self.pool.sets, len(x)
        bucket, groups, count = self._bucket[self._projected], self._projected, len(self._worth)
        part, is_short = self.weight[groups] / self._worth[bucket], which[groups] >= 0
        entries = part[is_short], (bucket[is_short], which[groups][is_short])
        summed = sparse.csr_array(entries, shape=(count, sets.shape[0])) @ sets
        in_full = np.bincount(bucket, part * ~is_short, count)
        excess = x[self.first_bucket :] - summed @ self.by_site(x) - in_full
        over = np.flatnonzero((excess > 1e-9) & (excess * self._worth > least_error))

        tracked = np.flatnonzero((self._column >= 0) & (x[self._column] > share + WHOLE))
        needed = np.unique(which[self.required & (which >= 0)])
        # Small sets make the most of a row.
        sizes = np.diff(sets.indptr)[needed]
        needed = needed[np.argsort(sizes, kind="stable")[:_MOST_NEW_ROWS]]

        on_sites = sparse.vstack([summed[over], sets[which[tracked]], sets[needed]], format="csr")
        capped = np.append(self.first_bucket + over, self._column[tracked])
        matrix = _ones(np.arange(len(capped)), capped, on_sites.shape[0], size)
        upper = np.concatenate([in_full[over], np.zeros(len(tracked)), -np.ones(len(needed))])
        return Rows(matrix - on_sites @ self._in_columns, upper.astype(float), np.zeros(len(upper)))

    def suffice(self, x: Floats, cuts: Rows, error: float) -> bool:
        """Whether the cuts so far do without these, which only take the error off the buckets."""
        buckets = slice(self.first_bucket, self.first_bucket + len(self._worth))
        worth = cuts.matrix[:, buckets] @ self._worth
        return bool(worth.all() and worth @ (cuts.matrix @ x - cuts.upper) <= error)

    def one_of(self, sites: Offsets) -> Rows:
        """The row that asks for a charger at one of these sites, and is never dropped."""
        row = _ones(0 * sites, sites, 1, self._in_columns.shape[0]) @ self._in_columns
        return Rows(-row, -np.ones(1), np.full(1, -np.inf))

    def at(self, program: Program, built: Flags) -> Program | None:
        """The program with just these of the `sites` built. None if that is not allowed."""
        is_served = self.pool.service.gains(tuple(self.sites[built].tolist()), 0 * self.weight)[0]
        lower, upper, sites = program.lower.copy(), program.upper.copy(), slice(len(built))
        lower[sites], upper[sites] = np.fmax(lower[sites], built), np.fmin(upper[sites], built)
        unserved = self._column[(self._column >= 0) & ~is_served]
        upper[unserved] = np.minimum(upper[unserved], 0)
        got = (self.weight * is_served)[self._projected]
        shares = np.bincount(self._bucket[self._projected], got, len(self._worth)) / self._worth
        buckets = slice(self.first_bucket, self.first_bucket + len(shares))
        lower[buckets] = upper[buckets] = shares
        fixed = replace(program, lower=lower, upper=upper)
        return None if fixed.has_crossed_bounds or (self.required & ~is_served).any() else fixed


def _with_columns_for(model: LayoutModel, first: list[Any]) -> Program:
    """The model's program, with these variables in its first columns, the fixed ones too."""
    compiled = model.completer.compiled
    program, position = compiled.program, compiled.columns.position
    fixed = [variable for variable in first if id(variable) not in position]
    program, size = _with_more_columns(program, np.zeros(len(fixed))), len(program.cost)
    program.lower[size:] = program.upper[size:] = [variable.value for variable in fixed]
    position = position | {id(variable): at for at, variable in enumerate(fixed, size)}
    columns = np.array([position[id(variable)] for variable in first])
    return _only(program, np.append(columns, np.setdiff1d(np.arange(len(program.cost)), columns)))


def _with_more_columns(program: Program, cost: Floats) -> Program:
    """They lie between 0 and 1, and are in no row."""
    empty = sparse.csr_array((len(program.row_lower), len(cost)))
    return replace(
        program,
        cost=np.append(program.cost, cost),
        lower=np.append(program.lower, np.zeros(len(cost))),
        upper=np.append(program.upper, np.ones(len(cost))),
        integer=np.append(program.integer, np.zeros(len(cost), bool)),
        matrix=sparse.hstack([program.matrix, empty], format="csr"),
    )


def _only(program: Program, columns: Any) -> Program:
    parts = {
        name: getattr(program, name)[columns] for name in ("cost", "lower", "upper", "integer")
    }
    return replace(program, matrix=program.matrix[:, columns], **parts)


def _ones(rows: Offsets, columns: Offsets, *shape: int) -> Any:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
