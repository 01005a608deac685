"""The drivers' answer to one layout, and what it is worth, in this process or in another."""

import math
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from voltway.algorithms.assignment.driver import case_as_extended, solve_equilibrium
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.result import Equilibrium, flows_of
from voltway.algorithms.assignment.stations import Stations
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.bounds import ROUNDING, Bounds
from voltway.algorithms.location.flows import affected_groups, site_flows
from voltway.algorithms.location.objectives.base import (
    BilevelObjective,
    Objective,
    SingleLevelObjective,
    listed_objectives,
)
from voltway.algorithms.location.sites import (
    Layout,
    candidate_sites,
    has_charger,
    has_queues,
    investment,
    most_units,
    opening_cost,
    unit_cost,
    with_layout,
)
from voltway.algorithms.run import Run
from voltway.instances import load
from voltway.instances.base import Floats
from voltway.instances.errors import InputError, shown
from voltway.instances.network import NetworkInstance
from voltway.models.base import own
from voltway.models.extension import as_extension
from voltway.models.route_choice import CHOICES, Deterministic
from voltway.models.route_choice.base import SmoothChoice

_TRIAL_TOL = 1e-3
_SAMPLED_TRIAL_TOL = 0.02

Chain = tuple[Layout, ...]
"""Layouts whose equilibria each start from the one before. The first has a cold start."""


class Task(NamedTuple):
    """A layout to evaluate. With `near`, it starts from that one's equilibrium."""

    layout: Layout
    near: Layout | None = None
    with_flow: bool = False
    is_trial: bool = False
    """Whether a quick estimate will do."""
    before: Chain = ()
    """What led to the equilibrium of `near`, so that any computer starts from the very same."""

    @property
    def starts(self) -> Chain:
        return () if self.near is None else (*self.before, self.near)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores of one layout. It is small, so that another process can send it back."""

    layout: Layout
    unserved: float = math.inf
    """Infinite if the layout has no equilibrium within the user's limits on flows, is
    `rejected`, or is not `admitted`."""
    loss: float = math.inf
    """The objective, with the sign that makes less better. Where `unserved` is infinite, how far
    the layout is from being feasible."""
    scores: dict[str, float] = field(default_factory=dict)
    travel_time: float | None = None
    """None where there is no equilibrium, or none was needed."""
    failure: str = ""
    """Why the equilibrium does not exist, or did not meet its tolerance."""
    stopped: bool = False
    """Whether the time limit or the user cut the solve short."""
    value: float = math.nan
    """The objective that it is ranked by."""
    flow: Floats | None = None
    """The electric flow by site, if the task asked for it."""
    rejected: bool = False
    """Whether it breaks the user's constraints at its own flows."""
    doubt: str = ""
    """Why what the user's model says of it may be wrong."""
    investment: float = 0.0
    overloaded: bool = False
    """Whether a station is. This is not counted under a single-level objective."""
    admitted: bool = True
    """False if it breaks `max_wait`, or leaves out trips that the objective requires."""
    longest_wait: float = 0.0
    loads: dict[int, float] = field(default_factory=dict)
    """By site, the stops at each station, in car equivalents."""
    shortfall: float = 0.0
    """The trips that the objective requires and that it leaves out. It then gets no equilibrium."""

    def beats(self, other: "Evaluation", margin: float = ROUNDING) -> bool:
        """Fewer unserved trips win, and then no overload. Else it must be better by the margin."""
        if not math.isclose(self.unserved, other.unserved, rel_tol=ROUNDING):
            return self.unserved < other.unserved
        if self.overloaded != other.overloaded and self.unserved < math.inf:
            return other.overloaded
        if bool(self.shortfall) != bool(other.shortfall) and max(self.loss, other.loss) < math.inf:
            return not self.shortfall
        return self.loss < other.loss - margin * abs(other.loss)

    def is_preferred_to(self, other: "Evaluation | None") -> bool:
        """A tie goes to less travel time, less investment, fewer sites, and the earlier ones."""
        if other is None or self.beats(other):
            return True
        mine, theirs = self.travel_time or 0.0, other.travel_time or 0.0
        is_tied = math.isclose(mine, theirs, rel_tol=ROUNDING)
        is_first = self._order < other._order
        return not other.beats(self) and (is_first if is_tied else mine < theirs)

    @property
    def _order(self) -> tuple[float, int, Layout]:
        return self.investment, len(self.layout), self.layout


class LowerLevel:
    """A function from a task to its evaluation, which depends on nothing that came before."""

    def __init__(
        self,
        case: NetworkInstance,
        objective: str,
        options: EquilibriumOptions,
        run: Run,
        listed: Mapping[str, type[Objective]] | None = None,
        driven: NetworkInstance | None = None,
    ) -> None:
        self.case, self.options, self.run = case, replace(options, allow_unserved=True), run
        listed = listed or listed_objectives()
        self.driven = driven or _as_driven(case, self.options)
        """The case with the data that the equilibrium's extension edits. Shortcuts rest on it."""
        objectives = {name: kind(self.driven) for name, kind in listed.items()}
        self.objective = objectives[objective]
        measured = [o for o in objectives.values() if o.applies or o is self.objective]
        self.bilevel = [o for o in measured if isinstance(o, BilevelObjective)]
        self.single_level = [o for o in measured if isinstance(o, SingleLevelObjective)]
        self.max_wait = self.driven.max_wait if has_queues(self.driven) else None
        """None where no plan can break it. Else every evaluation takes an equilibrium."""
        self.needs_equilibrium = isinstance(self.objective, BilevelObjective)
        self.is_sampled = options.is_sampled
        self._token = uuid.uuid4().hex
        self._arguments = case, objective, options, listed, self.driven
        self.starts: dict[Layout, Chain] = {}
        """What led to the equilibrium of each layout that has been scored. The archive fills it."""
        self._last: tuple[Chain, Equilibrium] | None = None
        self._near: tuple[Chain, Equilibrium] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        limits = None if self.run.time_limit is None else self.run.remaining, self.run.threads
        return _revived, (self._token, limits, self._arguments)

    def __call__(self, task: Task) -> Evaluation:
        (layout, near, with_flow, is_trial, _), objective = task, self.objective
        scores: dict[str, float] = {}
        cost = investment(self.driven, layout)
        if missing := objective.shortfall(layout, self.run):
            failure = f"{missing:.6g} trips that could be served have no route within the detour"
            return Evaluation(
                layout,
                loss=missing,
                failure=failure,
                investment=cost,
                admitted=False,
                shortfall=missing,
            )
        if isinstance(objective, SingleLevelObjective):
            scores[objective.name] = value = objective.score(layout, self.run)
            if not with_flow and self.max_wait is None:
                return Evaluation(
                    layout, 0.0, self._loss(scores), scores, value=value, investment=cost
                )
        try:
            if is_trial and near is not None:
                found = self._trial(layout, near)
            else:
                found = self._at_end_of((*task.starts, layout))
        except InfeasibleError as error:
            return Evaluation(layout, failure=str(error), investment=cost)
        scores |= {each.name: float(each.score(layout, found)) for each in self.bilevel}
        stations = Stations(flows_of(found))
        evaluation = Evaluation(
            layout,
            found.unserved_trips if self.needs_equilibrium else 0.0,
            self._loss(scores),
            scores,
            found.total_travel_time if self.needs_equilibrium else None,
            failure=found.message,
            stopped=bool(found.message and self.run.stop_reason),
            value=scores[objective.name],
            flow=site_flows(found) if with_flow else None,
            investment=cost,
            overloaded=self.needs_equilibrium and bool(stations.overloaded),
            longest_wait=float(stations.wait.max(initial=0.0)),
            loads=dict(
                zip(
                    (len(self.case.links) + stations.node).tolist(),
                    stations.load.tolist(),
                    strict=True,
                )
            ),
        )
        return evaluation if self.max_wait is None else self._within_max_wait(evaluation, stations)

    def _within_max_wait(self, found: Evaluation, stations: Stations) -> Evaluation:
        assert self.max_wait is not None
        is_over = (stations.wait > self.max_wait) | (stations.utilisation >= 1)
        if not is_over.any():
            return found
        worst = int(np.argmax(np.where(is_over, stations.wait, -1.0)))
        fault = (
            "is overloaded"
            if stations.utilisation[worst] >= 1
            else f"has a wait of {stations.wait[worst]:.4g}"
        )
        return replace(
            found,
            unserved=math.inf,
            loss=float(np.maximum(0, stations.wait - self.max_wait).sum()),
            admitted=False,
            failure=f"the station at node {shown(self.case.nodes[stations.node[worst]])} {fault}",
            doubt=found.failure and f"in one equilibrium, {found.failure}",
        )

    def with_edits_of(self, m: Any) -> "LowerLevel":
        """The lower level of the trips that a single-level objective's own model holds."""
        assert isinstance(self.objective, SingleLevelObjective)
        demand = self.objective.demand_in(m)
        if np.array_equal(demand, self.driven.demand):
            return self
        if not np.array_equal(self.case.demand, self.driven.demand):
            raise InputError("both `extend` and `extend_equilibrium` edit the demand. Keep one.")
        case = load(replace(self.case, demand=demand))
        return LowerLevel(case, self.objective.name, self.options, self.run)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.driven)

    def may_beat(
        self, layout: Layout, fewest_unserved: float, rival: Evaluation, *, by_value: bool = True
    ) -> bool:
        """False only if the bounds show that the layout cannot be better than the rival."""
        if abs(fewest_unserved - rival.unserved) > self.bounds.slack:
            return fewest_unserved < rival.unserved
        # An objective's relaxation rests on the equilibrium's own constraints.
        if not by_value or rival.overloaded or self.options.extend is not None:
            return True
        bound = self.objective.bound(layout, self.bounds)
        return bound is None or Evaluation(
            layout, rival.unserved, self.objective.sense * bound
        ).beats(rival)

    def chain_to(self, layout: Layout) -> Chain:
        return (*self.starts.get(layout, ()), layout)

    def at_hand(self, layout: Layout) -> Equilibrium | None:
        """The layout's equilibrium, if it is one of the two that are kept."""
        return self._kept(self.chain_to(layout))

    def equilibrium(self, layout: Layout) -> Equilibrium:
        """The layout's own equilibrium, from the start that it was scored from, or a cold one."""
        return self._at_end_of(self.chain_to(layout))

    def keep(self, layout: Layout) -> Equilibrium:
        """The layout's equilibrium, which stays at hand while its neighbours are evaluated."""
        return self._keep(self.chain_to(layout))

    def _kept(self, chain: Chain) -> Equilibrium | None:
        return next(
            (kept[1] for kept in (self._last, self._near) if kept and kept[0] == chain), None
        )

    def _at_end_of(self, chain: Chain) -> Equilibrium:
        found = self._kept(chain) or self._solve_last_of(chain)
        self._last = chain, found
        return found

    def _keep(self, chain: Chain) -> Equilibrium:
        found = self._kept(chain) or self._solve_last_of(chain)
        self._near = chain, found
        return found

    def _solve_last_of(self, chain: Chain) -> Equilibrium:
        start = self._keep(chain[:-1]) if len(chain) > 1 else None
        return self.solve(with_layout(self.case, chain[-1]), start=start)

    def solve(
        self, case: NetworkInstance, run: Run | None = None, start: Equilibrium | None = None
    ) -> Equilibrium:
        return solve_equilibrium(case, self.options, _silent(run or self.run), start)

    @cached_property
    def warm_start_is_exact(self) -> bool:
        """Whether the equilibrium minimises one convex model, whose optimum settles the score."""
        options, classes = self.options, self.driven.classes
        choice = CHOICES[options.choice]
        if options.extend is not None or any(c.battery and c.energy_per_time for c in classes):
            return False
        if issubclass(choice, SmoothChoice):
            return choice.gap_needs_search or options.paths == "all"
        # The loads are unique, and the flows of each class are not.
        is_one_pce = len({c.pce for c in classes}) == 1
        return choice is Deterministic and self.objective.reads_loads_alone and is_one_pce

    def solve_without_ranges(self) -> Equilibrium:
        """The equilibrium if no class were electric."""
        if self.driven is self.case:
            lifted = tuple(replace(c, driving_range=None, battery=None) for c in self.case.classes)
            return self.solve(replace(self.case, classes=lifted))
        assert self.options.extend is not None
        options = replace(self.options, extend=as_extension([self.options.extend, _lift_ranges]))
        return solve_equilibrium(self.case, options, _silent(self.run))

    def _trial(self, layout: Layout, near: Layout) -> Equilibrium:
        """Loosely, from a warm start, with new paths only for the groups that the move affects."""
        start, case = self.keep(near), with_layout(self.case, layout)
        moved = with_layout(self.driven, layout)
        loose = _SAMPLED_TRIAL_TOL if self.is_sampled else _TRIAL_TOL
        options = replace(self.options, tol=max(start.settings["tol"], loose))
        affected = None if start.settings["paths"] == "all" else affected_groups(start, moved)
        return solve_equilibrium(case, options, _silent(self.run), start, affected)

    def _loss(self, scores: Mapping[str, float]) -> float:
        name = self.objective.name
        if not math.isfinite(scores[name]):
            raise InputError(
                f"`objective={name}` scores a layout {scores[name]}, which has no rank."
            )
        return self.objective.sense * scores[name]


def _as_driven(case: NetworkInstance, options: EquilibriumOptions) -> NetworkInstance:
    """The extension is asked with every candidate built, and with none, and must agree."""
    if options.extend is None:
        return case
    sites = candidate_sites(case)
    built = with_layout(case, sites)
    edited = case_as_extended(built, options)
    flags = (
        "link_has_charger",
        "node_has_charger",
        "link_is_candidate",
        "node_is_candidate",
        "plugs",
    )
    driven = replace(edited, **{name: getattr(case, name) for name in flags})
    driven = case if edited is built else load(driven)
    bare = driven
    with suppress(LookupError):  # it may name a group that is unserved without chargers
        bare = case_as_extended(case, options)
    if (
        edited.stations != case.stations
        or not np.array_equal(has_charger(edited), has_charger(built))
        or not np.array_equal(edited.plugs, built.plugs)
        or not np.array_equal(most_units(edited), most_units(built))
        or edited.budget != case.budget
        or not np.array_equal(opening_cost(driven), opening_cost(case))
        or not np.array_equal(unit_cost(driven), unit_cost(case))
        or not np.array_equal(has_charger(bare), has_charger(case))
    ):
        raise InputError(
            "`extend_equilibrium` changes CHARGERS, CHARGER_NODES or `stations`, or the plugs, the "
            "costs of building or the `budget`, which belong to the layout. "
            " Change them in `extend`, or in the input."
        )
    if bare is not driven and load(bare).fingerprint() != load(driven).fingerprint():
        raise InputError(
            "`extend_equilibrium` edits the data differently from one layout to another, which "
            "`locate` cannot compare. Make the same edit for every layout."
        )
    return driven


def _lift_ranges(m: Any) -> None:
    for name in ("driving_range", "battery"):
        for vehicles in m.CLASSES:
            own(m, name)[vehicles] = None


def _silent(run: Run) -> Run:
    return replace(run, report=lambda line: None)


_in_this_process: dict[str, LowerLevel] = {}


def _revived(token: str, limits: tuple[float | None, int | None], arguments: Any) -> LowerLevel:
    """A worker keeps that of its latest job, and so the equilibrium that trials start from."""
    lower = _in_this_process.get(token)
    if lower is None:
        _in_this_process.clear()
        case, objective, options, *rest = arguments
        lower = _in_this_process[token] = LowerLevel(case, objective, options, Run(), *rest)
    lower.run = Run(*limits)
    return lower
