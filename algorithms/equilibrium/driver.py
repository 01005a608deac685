"""Solves an equilibrium: checks the options, serves every group, and runs the chosen method."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.equilibrium.battery.limit import BatteryLimit
from voltway.algorithms.equilibrium.choice.by_name import CHOICES
from voltway.algorithms.equilibrium.choice.probit import solve_probit
from voltway.algorithms.equilibrium.choice.protocol import Choice
from voltway.algorithms.equilibrium.column_generation import generate_columns
from voltway.algorithms.equilibrium.figures import stranded_trips, subproblem_objective
from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.equilibrium.outcome import Outcome
from voltway.algorithms.equilibrium.result import Equilibrium
from voltway.algorithms.equilibrium.settings import check_options
from voltway.algorithms.equilibrium.subproblem.solver import ModelSolver, NativeSolver
from voltway.algorithms.equilibrium.thesis import solve_by_dual, solve_by_msa
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.equilibrium.unserved import (
    describe_unserved,
    needed_by,
    refuse_unserved,
    unserved_trips,
)
from voltway.algorithms.equilibrium.warm_start import start_from
from voltway.algorithms.routes.jit import compiling_off_the_clock
from voltway.algorithms.run import Run
from voltway.instances.base import Flags
from voltway.instances.errors import InputError
from voltway.instances.network import NetworkInstance

_PROBIT_TOL = 1e-3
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
    if warm_start is not None and options.method != "auto":
        raise InputError(
            f"--method {options.method} starts from empty roads and takes no warm_start. "
            "Leave one of them out."
        )
    traffic, choice = Traffic(case, run.workers), CHOICES[options.choice]()
    solver = NativeSolver(traffic, choice, run)
    if options.solver != "native":
        with run.off_the_clock():
            solver = ModelSolver(traffic, choice, options, run)
    tol = float(options.tol or (_PROBIT_TOL if options.choice == "probit" else solver.default_tol))
    options = replace(options, solver=solver.name, tol=tol)

    with compiling_off_the_clock(run):
        generator = PathGenerator(traffic, _first_paths(options), run, searched)
        if warm_start is not None:
            reusable = options.paths != "all" and options.choice != "probit"
            start_from(traffic, warm_start._traffic, with_paths=reusable)
        _serve(generator, options)
        outcome = Outcome(gap=0.0, history=[])
        if len(traffic.groups):
            _load(traffic, choice)
            outcome = _run_method(generator, choice, solver, options, tol, run)
        objective = traffic.total_travel_time if options.choice == "probit" else solver.objective
        return Equilibrium(
            status="limit" if outcome.message else "solved",
            objective=subproblem_objective(traffic, choice) if objective is None else objective,
            gap=outcome.gap,
            solver=solver.name,
            seconds=run.seconds,
            settings=_as_json(options) | {"warm_start": warm_start is not None},
            history=pd.DataFrame(outcome.history, columns=None if outcome.history else _HISTORY),
            message=outcome.message,
            notes=_notes(traffic, given, run),
            case=case,
            total_travel_time=traffic.total_travel_time,
            unserved_trips=unserved_trips(traffic),
            stranded_trips=stranded_trips(traffic, tol, solved=not outcome.message),
            cut_short=int(traffic.cut_short.sum()),
            warm_started=warm_start is not None,
            _traffic=traffic,
            _outcome=outcome,
        )


def _first_paths(options: EquilibriumOptions) -> int | None:
    """How many paths each group starts with. None stands for all."""
    if options.choice == "probit" and options.method != "dual":
        return 1
    if isinstance(options.paths, int):
        return options.paths if options.method == "auto" else 1
    return None


def _serve(generator: PathGenerator, options: EquilibriumOptions) -> None:
    traffic, unserved = generator.traffic, generator.serve_everyone()
    if unserved.any():
        empty = np.zeros_like(traffic.link_flow)
        traffic.leave_unserved(unserved, needed_by(traffic, unserved, empty))
        if not options.allow_unserved:
            raise refuse_unserved(traffic)


def _load(traffic: Traffic, choice: Choice) -> None:
    """Put the trips that are on no path yet on the paths, at the present times."""
    traffic.penalty = traffic.stranding_penalty()
    chosen = choice.split(traffic, traffic.felt_cost() + choice.correction(traffic))
    waiting = np.maximum(0, 1 - traffic.total(traffic.flow) / traffic.groups.demand)
    traffic.set_flow(traffic.flow + chosen * waiting[traffic.store.group])


def _run_method(
    generator: PathGenerator,
    choice: Choice,
    solver: NativeSolver,
    options: EquilibriumOptions,
    tol: float,
    run: Run,
) -> Outcome:
    if options.method != "auto":
        method = solve_by_msa if options.method == "msa" else solve_by_dual
        return method(generator, choice, options, tol, run)
    battery = None
    if any(costs.drain_per_time for costs in generator.traffic.fleet):
        battery = BatteryLimit(generator, tol, options.allow_unserved, run)
    if options.choice == "probit":
        return solve_probit(generator, battery, options, tol, run)
    return generate_columns(generator, choice, solver, battery, tol, run)


def _notes(traffic: Traffic, given: EquilibriumOptions, run: Run) -> tuple[str, ...]:
    notes = []
    if unserved_trips(traffic):
        notes.append(describe_unserved(traffic, "have no feasible path and are not assigned"))
    if traffic.cut_short.any() and not run.stop_reason:
        notes.append(
            f"the path search gave up on {traffic.cut_short.sum()} groups, which may lack one of "
            "their cheapest paths. A charger_utility nearer to 0 makes the search easier."
        )
    if (
        given.extend
        and given.paths != "all"
        and (traffic.path_price < -1e-6 * abs(traffic.cost())).any()
    ):
        notes.append(
            "the extension makes some paths cheaper in a way that the path search cannot see, so "
            "cheaper paths may be missing. With --paths all none is."
        )
    if given.seed is not None and given.choice != "probit":
        notes.append(f"--seed changes nothing here: --choice {given.choice} draws no numbers.")
    return tuple(notes)


def _as_json(options: EquilibriumOptions) -> dict[str, Any]:
    plain = {"extend": options.extend is not None, "solver_options": dict(options.solver_options)}
    return vars(options) | plain
