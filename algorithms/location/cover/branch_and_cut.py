"""Branch and cut on a master, by a solver that need only solve one LP or MILP after another.

A node is split on a blocking set: none of its sites is built, or at least one. Where no set holds
part of a charger, the solver takes the node as a MILP, again and again until no cut is broken.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

import numpy as np

from voltway.algorithms.location.cover.exchange import Exchange
from voltway.algorithms.location.cover.master import Master, Rows
from voltway.algorithms.location.layout_model import GRACE
from voltway.algorithms.solvers.program import Outcome, Program
from voltway.instances.base import Flags, Floats

_ROOT_ROUNDS, _NODE_ROUNDS = 100, 15
# A node's cuts end once they could take less than this share off the way to the incumbent.
_ROOT_ERROR, _NODE_ERROR = 0.02, 0.25
_IDLE_SOLVES = 3
_SEPARATE_EVERY, _EXCHANGE_EVERY = 4, 10


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    rows: Rows = field(compare=False)


class BranchAndCut:
    """Minimises a program on a master's columns. `x`, `value` and `bound` hold at any time."""

    def __init__(
        self,
        master: Master,
        gap: float,
        *,
        program: Program | None = None,
        rules: Rows | None = None,
        cuts: Rows | None = None,
        baseline: float = 0.0,
        on_progress: Callable[["BranchAndCut"], None] = lambda _: None,
    ) -> None:
        """The `gap` is relative to the value less the `baseline`.

        The `rules` bind as the program's rows do, but guide no exchange. The `cuts` are a start.
        """
        self._master, self._pool, self._model = master, master.pool, master.model
        self._without_rules = program = program or master.program
        self._program = program if rules is None else rules.added_to(program)
        self._gap, self._baseline, self._on_progress = gap, baseline, on_progress
        self._numbers, self._deadline = count(), math.inf
        self._step, self._late_since = _objective_step(program), math.inf
        self._largest = float(np.abs(program.cost).max(initial=0)) or 1.0
        self.x: Floats | None = None
        self.value = self._closed = math.inf
        """`_closed` bounds all that has been set aside."""
        self.nodes, self.hit_a_limit = 0, False
        priced = program.cost != 0
        cheapest = np.where(program.cost > 0, program.lower, program.upper)[priced]
        bound = float(program.cost[priced] @ cheapest + program.offset)
        self.root_cuts = master.no_rows if cuts is None else cuts
        self._open = [self._node(bound, program.lower, program.upper, self.root_cuts)]
        self.point: Floats | None = None
        """The solution of the last LP."""

    @property
    def bound(self) -> float:
        """Infinite once it is proven that there is no solution."""
        least = min(self._closed, self._open[0].bound if self._open else math.inf)
        return self.value if least >= self.value - 1e-9 * self._largest else least

    @property
    def is_done(self) -> bool:
        return not self.hit_a_limit and (not self._open or self._open[0].bound >= self._cutoff)

    def relax(self) -> "BranchAndCut":
        """Only solve the root's LP."""
        if self._pool.service.can_cut and not self._model.run.stop_reason:
            self._tighten(self._open[0], is_root=False)
        return self

    def solve(self, *, root_only: bool = False, most_seconds: float = math.inf) -> "BranchAndCut":
        self._deadline = time.perf_counter() + most_seconds
        self._offer_near(np.zeros(len(self._master.sites), bool))
        if not self._pool.service.can_cut:
            return self
        while self._open and self._open[0].bound < self._cutoff and not self._must_stop():
            # The node stays in the heap while it is worked on, so that its bound counts.
            node = self._open[0]
            children = list(self._explore(replace(node), root_only))
            heapq.heappop(self._open)
            for child in children:
                heapq.heappush(self._open, child)
            self.nodes += 1
            self._on_progress(self)
            if root_only:
                break
        return self

    def offer(self, built: Flags, near: Floats | None = None) -> bool:
        """Take these sites as the incumbent if they are better. Say whether they are feasible."""
        if (fixed := self._master.at(self._program, built)) is None:
            return False
        x = np.clip(0.0 if near is None else near, fixed.lower, fixed.upper)
        if (fixed.lower < fixed.upper).any() and (near is None or not fixed.admits(x)):
            found = self._solve(fixed, 0.0).x
            x = x if found is None else np.where(fixed.integer, found.round(), found)
        if not fixed.admits(x):
            return False
        if fixed.value(x) < self.value - 1e-12 * self._largest:
            self.x, self.value = x, fixed.value(x)
            self._on_progress(self)
        return True

    @cached_property
    def _exchange(self) -> Exchange:
        return Exchange(self._master, self._without_rules)

    def _offer_near(self, start: Flags) -> None:
        """Where exchanges leave a rule broken, the solver adds sites to theirs."""
        built = self._exchange.improved(start)
        if self.offer(built) or len(self._program.row_lower) == len(self._without_rules.row_lower):
            return
        lower = self._program.lower.copy()
        lower[: len(built)] = np.fmax(lower[: len(built)], built)
        seconds = (self._deadline - time.perf_counter()) / 10
        more = self._solve(replace(self._program, lower=lower), self._gap, seconds=seconds)
        if (x := more.x) is not None:
            self.offer(x[: len(built)] > 0.5, np.where(self._program.integer, x.round(), x))

    @property
    def _cutoff(self) -> float:
        """A node whose bound has reached this is not worth exploring."""
        if self.x is None:
            return math.inf
        return self.value - max(self._gap * abs(self.value - self._baseline), 1e-9 * self._largest)

    def _must_stop(self) -> bool:
        """A run that has no layout yet gets a moment more."""
        if not self._model.run.stop_reason:
            return time.perf_counter() > self._deadline
        self._late_since = min(self._late_since, time.perf_counter())
        return self.x is not None or time.perf_counter() > self._late_since + GRACE

    def _explore(self, node: _Node, root_only: bool) -> Iterator[_Node]:
        x = self._tighten(node, is_root=not self.nodes)
        if not self.nodes:
            self.root_cuts = node.rows
        if x is not None and node.bound < self._cutoff and self.nodes % _EXCHANGE_EVERY == 0:
            self._offer_near(self._exchange.rounded(x))
        if node.bound >= self._cutoff:
            self._closed = min(self._closed, node.bound)
        elif root_only or self._must_stop():
            yield node
        elif x is None or (sites := self._set_to_branch_on(x)) is None:
            yield from self._as_milp(node)
        else:
            none = node.upper.copy()
            none[np.searchsorted(self._master.sites, sites)] = 0
            some = node.rows.plus(self._master.one_of(sites))
            yield self._node(node.bound, node.lower, node.upper, some)
            yield self._node(node.bound, node.lower, none, node.rows)

    def _set_to_branch_on(self, x: Floats) -> np.ndarray | None:
        return self._pool.set_to_branch_on(self._master.by_site(x), self._master.weight)

    def _tighten(self, node: _Node, *, is_root: bool) -> Floats | None:
        """Solve the node's LP, with more cuts each time. Return its last solution."""
        master, x = self._master, None
        for turn in range(_ROOT_ROUNDS if is_root else _NODE_ROUNDS):
            lp = replace(self._restricted(node), integer=np.zeros(len(node.lower), bool))
            found = self._solve(lp, None)
            if found.status == "infeasible":
                node.bound = math.inf
            if found.status != "solved" or found.x is None:
                break
            self.point = x = found.x
            self._raise(node, lp.value(x))
            if node.bound >= self._cutoff or self._must_stop():
                break
            if found.duals is not None:
                self._use_duals(node, lp, x, found.duals)
            room = min(self.value - lp.value(x), master.weight.sum())
            cuts = master.cuts(x, 1e-3 * room)
            error = (_ROOT_ERROR if is_root else _NODE_ERROR) * room
            is_due = turn % _SEPARATE_EVERY == 0 if is_root else False
            if is_due or (master.suffice(x, cuts, error) and self._separates_here()):
                self._pool.separate(master.by_site(x), master.at_stake)
                cuts = master.cuts(x, 1e-3 * room)
            if master.suffice(x, cuts, error):
                break
            node.rows = node.rows.plus(cuts)
        return x

    def _separates_here(self) -> bool:
        """The pool soon has most of the sets that matter."""
        return self.nodes % _SEPARATE_EVERY == 0 or not self._master.weight.any()

    def _use_duals(self, node: _Node, lp: Program, x: Floats, duals: Floats) -> None:
        """Drop the idle cuts, and close the sites whose reduced cost rules them out."""
        is_idle = np.abs(duals[len(self._program.row_lower) :]) <= 1e-12 * self._largest
        rows = node.rows._replace(idle=np.minimum(node.rows.idle, is_idle * 1e9) + is_idle)
        node.rows = rows.only(rows.idle < _IDLE_SOLVES)
        sites = len(self._master.sites)
        if_built = self._rounded_up(lp.value(x) + (lp.cost - lp.matrix.T @ duals)[:sites])
        is_shut = (x[:sites] <= 1e-9) & (node.upper[:sites] > 0) & (if_built >= self._cutoff)
        self._closed = min(self._closed, if_built[is_shut].min(initial=math.inf))
        node.upper = node.upper.copy()
        node.upper[:sites][is_shut] = 0

    def _as_milp(self, node: _Node) -> Iterator[_Node]:
        master, sites = self._master, len(self._master.sites)
        while node.bound < self._cutoff:
            if self._must_stop():
                yield node
                return
            milp = self._restricted(node)
            found = self._solve(milp, self._gap, self.x)
            self._raise(node, self._bound_of(milp, found))
            if found.x is not None:
                x = np.where(milp.integer, found.x.round(), found.x)
                self._pool.separate(master.by_site(x), master.at_stake)
                cuts, is_feasible = master.cuts(x), self.offer(x[:sites] > 0.5, x)
                if master.suffice(x, cuts, 1e-7 * self._largest * _ROOT_ERROR):
                    cuts = master.no_rows
                if len(cuts.upper):
                    node.rows = node.rows.plus(cuts)
                    self._offer_near(x[:sites] > 0.5)
                    continue
                if not is_feasible:
                    yield from self._split(node, found.x)
                    return
            if found.status == "limit" and (self._model.run.stop_reason or self._must_stop()):
                continue
            self.hit_a_limit |= found.status == "limit"
            break
        self._closed = min(self._closed, node.bound)

    def _split(self, node: _Node, x: Floats) -> Iterator[_Node]:
        """A solver may take 0.9999999 for 1, and so slip a layout past a budget in the millions."""
        free = np.flatnonzero(self._program.integer & (node.lower < node.upper))
        for at in free[np.argsort(-np.abs(x - x.round())[free], kind="stable")[:1]]:
            whole = x[at].round()
            for low, high in ((-np.inf, whole - 1), (whole, whole), (whole + 1, np.inf)):
                lower, upper = node.lower.copy(), node.upper.copy()
                lower[at], upper[at] = max(low, lower[at]), min(high, upper[at])
                yield self._node(node.bound, lower, upper, node.rows)

    def _bound_of(self, milp: Program, found: Outcome) -> float:
        """Some solvers give none, and the user's options may have loosened their gap."""
        if found.status == "infeasible" or found.bound is not None:
            return math.inf if found.bound is None else found.bound
        if found.status != "solved" or found.x is None or self._model.options.solver_options:
            return -math.inf
        return milp.value(found.x) - self._gap * abs(milp.value(found.x) - self._baseline)

    def _raise(self, node: _Node, bound: float) -> None:
        node.bound = max(node.bound, float(self._rounded_up(np.array(bound))))
        if len(self._open) == 1:
            self._open[0].bound = node.bound
            self._on_progress(self)

    def _rounded_up(self, bound: Floats) -> Floats:
        offset, step = self._program.offset, self._step
        if not step:
            return bound
        steps = (bound - offset) / step
        return np.maximum(
            bound, offset + step * np.ceil(steps - 1e-4 - 1e-7 * self._largest / step)
        )

    def _node(self, bound: float, lower: Floats, upper: Floats, rows: Rows) -> _Node:
        return _Node(bound, -next(self._numbers), lower, upper, rows)

    def _restricted(self, node: _Node) -> Program:
        return node.rows.added_to(replace(self._program, lower=node.lower, upper=node.upper))

    def _solve(
        self,
        program: Program,
        gap: float | None,
        start: Floats | None = None,
        seconds: float = math.inf,
    ) -> Outcome:
        """An LP has no gap. Costs are scaled up, if they are small, past a solver's tolerances."""
        scale = 1 / min(1.0, self._largest)
        offset = scale * (program.offset - self._baseline)
        left = max(0.01, min(seconds, self._deadline - time.perf_counter()))
        limits = self._model.limits(gap or 0.0, left, insist=self.x is None)
        found = self._model.solver.solve_program(
            replace(program, cost=scale * program.cost, offset=offset),
            replace(limits, duals=gap is None, start_from_values=start is not None),
            start,
        )
        return replace(
            found,
            bound=None if found.bound is None else found.bound / scale + self._baseline,
            duals=None if found.duals is None else found.duals / scale,
        )


def _objective_step(program: Program) -> float:
    """A number of which the values of all solutions differ by multiples, or 0."""
    is_free = (program.cost != 0) & (program.lower < program.upper)
    cost, is_fixed = program.cost[is_free], (program.cost != 0) & ~is_free
    is_whole = program.integer[is_free].all() and (cost == cost.round()).all()
    if not is_whole or np.abs(cost).sum() > 2**53:
        return 0.0
    fixed = float(program.cost[is_fixed] @ program.lower[is_fixed])
    return float(np.gcd.reduce(np.append(cost, fixed).astype(np.int64))) * fixed.is_integer()
