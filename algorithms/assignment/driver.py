"""Solves an equilibrium: checks the options, serves every group, and runs the chosen method."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.averaging import AVERAGING
from voltway.algorithms.assignment.battery.conditions import stranded_trips
from voltway.algorithms.assignment.battery.limit import BatteryLimit
from voltway.algorithms.assignment.column_generation import generate_columns
from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.generation import PathGenerator, start_from
from voltway.algorithms.assignment.network import Network
from voltway.algorithms.assignment.options import EquilibriumOptions, check_options
from voltway.algorithms.assignment.result import Equilibrium, flows_of
from voltway.algorithms.assignment.sampling import Sampler
from voltway.algorithms.assignment.simulation import simulate
from voltway.algorithms.assignment.stations import Stations
from voltway.algorithms.assignment.subproblem.native import NativeSolver
from voltway.algorithms.assignment.unserved import (
    describe_unserved,
    refuse_unserved,
    unserved_trips,
)
from voltway.algorithms.routes.jit import compiling_off_the_clock
from voltway.algorithms.run import Run
from voltway.instances.base import Flags
from voltway.instances.errors import InputError
from voltway.instances.fixed_paths import FixedPaths
from voltway.instances.network import NetworkInstance
from voltway.models.route_choice import CHOICES

_SAMPLED_TOL = 1e-3
_ROUGH_TOL, _GROUPS_FOR_A_ROUGH_START = 1e-3, 20_000
_HISTORY = ["iteration", "gap", "total_travel_time", "seconds"]


def solve_equilibrium(
    case: NetworkInstance,
    options: EquilibriumOptions,
    run: Run,
    warm_start: Equilibrium | None = None,
    searched: Flags | None = None,
) -> Equilibrium:
    """Find the equilibrium. The result's `seconds` are those of the run so far.

    With `searched`, by class and pair, the other groups keep the paths of the warm start. The
    result is then only an estimate.
    """
    given, options = options, check_options(case, options)
    with compiling_off_the_clock(run):
        plan = None if options.solver == NativeSolver.name else _OnSolver(case, options, run)
        case = plan.extended.case if plan else case
        network = Network(case, CHOICES[options.choice])
        earlier = warm_start if warm_start is not None else _rough_start(network, options, run)
        flows = _start(network, options, earlier, run)
        generator = PathGenerator(flows, _first_paths(options), run, searched)
        flows = generator.serve_everyone(flows)
        if earlier is not None:
            flows, earlier = _near_equilibrium(flows, generator), None
        if unserved_trips(flows.sets) and not options.allow_unserved:
            raise refuse_unserved(flows.sets)

        solver = plan.solver(flows) if plan else NativeSolver(run)
        tol = float(options.tol or (_SAMPLED_TOL if options.is_sampled else solver.default_tol))
        options = replace(options, solver=solver.name, tol=tol)
        outcome = _run_method(flows, generator, solver, options, tol)
        flows = outcome.flows
        return Equilibrium(
            status="limit" if outcome.message else "solved",
            objective=solver.objective(flows) if options.is_convex else flows.total_travel_time,
            gap=outcome.gap,
            solver=solver.name,
            seconds=run.seconds,
            settings=_as_json(options) | {"warm_start": warm_start is not None},
            history=pd.DataFrame(outcome.history, columns=None if outcome.history else _HISTORY),
            message=outcome.message,
            notes=_notes(flows, generator, given, bool(plan and plan.extended.names_routes)),
            case=case,
            total_travel_time=flows.total_travel_time,
            unserved_trips=unserved_trips(flows.sets),
            stranded_trips=stranded_trips(flows, tol, solved=not outcome.message),
            cut_short=generator.cut_short,
            warm_started=warm_start is not None,
            solved_model=cache(partial(_model, solver.model(flows), flows, options)),
            _outcome=outcome,
        )


def case_as_extended(case: NetworkInstance, options: EquilibriumOptions) -> NetworkInstance:
    """The case after the extension's edits to its data. An equilibrium takes the unedited one."""
    if options.extend is None:
        return case
    return _OnSolver(case, check_options(case, options), Run()).extended.case


class _OnSolver:
    """What needs Pyomo, which is slow to import."""

    def __init__(self, case: NetworkInstance, options: EquilibriumOptions, run: Run) -> None:
        with run.off_the_clock():
            from voltway.algorithms.assignment.subproblem import solvers
            from voltway.algorithms.assignment.subproblem.extended import Extended
            from voltway.algorithms.assignment.subproblem.on_solver import ChosenSolver

            chosen = ChosenSolver(options.solver, options.solver_options, run)
        choice = CHOICES[options.choice]

        def first_paths() -> FixedPaths:
            flows = Flows.none(Network(case, choice), run.workers)
            flows = PathGenerator(flows, _first_paths(options), run).serve_everyone(flows)
            return flows.convex_paths()

        self.extended = Extended.read(
            case, options.extend, choice, first_paths, options.tol or chosen.default_tol
        )
        self.solver = partial(
            solvers.model_solver, self.extended, options=options, solver=chosen, run=run
        )


def _model(solved: Any, flows: Flows, options: EquilibriumOptions) -> Any:
    """The model that was solved, or else one that holds the native solver's answer."""
    if options.is_sampled:
        raise InputError(f"`choice={options.choice}` is simulated, and has no Pyomo model.")
    from voltway.algorithms.assignment.subproblem.solvers import model_holding

    return model_holding(flows) if solved is None else solved


def _rough_start(network: Network, options: EquilibriumOptions, run: Run) -> Equilibrium | None:
    """For a large bounded case, a rough deterministic equilibrium, whose rounds are far cheaper.

    The routes in a band at the costs of the first, crowded rounds would soon be dropped again.
    """
    case = network.case
    is_plain = options.method == "auto" and options.paths != "all" and options.extend is None
    if (
        not is_plain
        or network.choice.band() is None
        or np.count_nonzero(case.demand) < _GROUPS_FOR_A_ROUGH_START
        or network.may_exceed_limit
        or case.plugs.any()
    ):
        return None
    run.report("a rough deterministic equilibrium comes first")
    rough = EquilibriumOptions(
        choice="deterministic", tol=_ROUGH_TOL, allow_unserved=options.allow_unserved
    )
    return solve_equilibrium(case, rough, run)


def _start(
    network: Network, options: EquilibriumOptions, earlier: Equilibrium | None, run: Run
) -> Flows:
    flows = Flows.none(network, run.workers)
    if earlier is None:
        return flows
    if options.method != "auto":
        raise InputError(
            f"`method={options.method}` starts from empty roads and takes no warm_start. "
            "Leave one of them out."
        )
    return start_from(flows, flows_of(earlier), with_paths=options.paths != "all")


def _near_equilibrium(flows: Flows, generator: PathGenerator) -> Flows:
    """The earlier costs are a better guide than those of a first solve without the new routes."""
    if flows.network.choice.band() is not None:
        flows = generator.add_cheapest(flows)
    return replace(flows, answered=flows.load)


def _first_paths(options: EquilibriumOptions) -> int | None:
    """How many paths each group starts with. None stands for all."""
    if options.is_sampled and options.method != "dual":
        return 1
    if isinstance(options.paths, int):
        return options.paths if options.method == "auto" else 1
    return None


def _run_method(
    flows: Flows,
    generator: PathGenerator,
    solver: NativeSolver,
    options: EquilibriumOptions,
    tol: float,
) -> Outcome:
    if not len(flows.paths.groups):
        return Outcome(flows=flows, gap=0.0)
    flows = _loaded(flows.with_penalty(flows.costs.stranding))
    if options.method != "auto":
        return AVERAGING[options.method](generator, options).solve(flows, tol)
    battery = BatteryLimit(flows.network, generator, tol, options.allow_unserved)
    if options.is_sampled:
        return simulate(flows, Sampler(generator, options), battery, tol, generator.run)
    if (
        solver.starts_unextended or (solver.sets_prices and not options.is_convex)
    ) and not battery.binds:
        # The prices of the first, crowded rounds would generate paths that nobody needs.
        native = NativeSolver(generator.run)
        accuracy = min(tol, native.default_tol)
        flows = generate_columns(flows, generator, native, battery, accuracy, generator.run).flows
    return generate_columns(flows, generator, solver, battery, tol, generator.run)


def _loaded(flows: Flows) -> Flows:
    """Put the trips that are on no path yet on the paths, at the present times."""
    by_group, chosen = flows.paths.by_group, flows.sets.flows(flows.generalised_cost)
    routed = by_group.total(flows.flow)
    waiting = np.where(routed > 0, np.maximum(0, 1 - routed / np.maximum(flows.trips, 1e-300)), 1.0)
    loaded = flows.with_flow(flows.flow + chosen * waiting[by_group.group])
    return replace(loaded, answered=flows.answered)


def _notes(
    flows: Flows, generator: PathGenerator, given: EquilibriumOptions, names_routes: bool
) -> tuple[str, ...]:
    notes = Stations(flows).notes()
    if unserved_trips(flows.sets):
        notes.append(describe_unserved(flows.sets, "have no feasible path and are not assigned"))
    if generator.cut_short and not generator.run.stop_reason:
        has_utility = any(c.charger_utility for c in flows.network.case.classes)
        notes.append(
            f"the path search gave up on {generator.cut_short} groups, which may lack one of "
            "their cheapest paths."
            + " A charger_utility nearer to 0 makes the search easier."
            * has_utility
        )
    is_cheapened = (
        given.extend and flows.prices and (flows.prices.path < -1e-6 * abs(flows.costs.path)).any()
    )
    if given.paths != "all" and (names_routes or is_cheapened):
        notes.append(
            "the path search cannot see what the extension does to a path that it has not found, "
            "so the result holds for the generated paths alone. With `paths=all` none is missing."
        )
    if given.seed is not None and not given.is_sampled:
        notes.append(f"`seed` changes nothing here: `choice={given.choice}` draws no numbers.")
    return tuple(notes)


def _as_json(options: EquilibriumOptions) -> dict[str, Any]:
    plain = {"extend": options.extend is not None, "solver_options": dict(options.solver_options)}
    return vars(options) | plain
