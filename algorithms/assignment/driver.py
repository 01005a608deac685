"""Solves an equilibrium: checks the options, serves every group, and runs the chosen method."""

from dataclasses import replace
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
from voltway.algorithms.assignment.subproblem.solvers import NativeSolver, subproblem_solver
from voltway.algorithms.assignment.unserved import (
    describe_unserved,
    refuse_unserved,
    unserved_trips,
)
from voltway.algorithms.routes.jit import compiling_off_the_clock
from voltway.algorithms.run import Run
from voltway.instances.base import Flags
from voltway.instances.errors import InputError
from voltway.instances.network import NetworkInstance
from voltway.models.route_choice import CHOICES

_SAMPLED_TOL = 1e-3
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
    solver = subproblem_solver(case, options, run)
    tol = float(options.tol or (_SAMPLED_TOL if options.is_sampled else solver.default_tol))
    options = replace(options, solver=solver.name, tol=tol)

    with compiling_off_the_clock(run):
        flows = _start(Network(case, CHOICES[options.choice]), options, warm_start, run)
        generator = PathGenerator(flows, _first_paths(options), run, searched)
        flows = generator.serve_everyone(flows)
        if unserved_trips(flows.sets) and not options.allow_unserved:
            raise refuse_unserved(flows.sets)
        outcome = _run_method(flows, generator, solver, options, tol)
        flows = outcome.flows
        return Equilibrium(
            status="limit" if outcome.message else "solved",
            objective=flows.total_travel_time if options.is_sampled else solver.objective(flows),
            gap=outcome.gap,
            solver=solver.name,
            seconds=run.seconds,
            settings=_as_json(options) | {"warm_start": warm_start is not None},
            history=pd.DataFrame(outcome.history, columns=None if outcome.history else _HISTORY),
            message=outcome.message,
            notes=_notes(flows, generator, given),
            case=case,
            total_travel_time=flows.total_travel_time,
            unserved_trips=unserved_trips(flows.sets),
            stranded_trips=stranded_trips(flows, tol, solved=not outcome.message),
            cut_short=generator.cut_short,
            warm_started=warm_start is not None,
            _outcome=outcome,
        )


def case_as_extended(case: NetworkInstance, options: EquilibriumOptions) -> NetworkInstance:
    """The case after the extension's edits to its data. The subproblem has no data to edit."""
    return case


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
    return generate_columns(flows, generator, solver, battery, tol, generator.run)


def _loaded(flows: Flows) -> Flows:
    """Put the trips that are on no path yet on the paths, at the present times."""
    by_group, chosen = flows.paths.by_group, flows.sets.flows(flows.generalised_cost)
    waiting = np.maximum(0, 1 - by_group.total(flows.flow) / by_group.demand)
    return flows.with_flow(flows.flow + chosen * waiting[by_group.group])


def _notes(flows: Flows, generator: PathGenerator, given: EquilibriumOptions) -> tuple[str, ...]:
    notes = []
    if unserved_trips(flows.sets):
        notes.append(describe_unserved(flows.sets, "have no feasible path and are not assigned"))
    if generator.cut_short and not generator.run.stop_reason:
        notes.append(
            f"the path search gave up on {generator.cut_short} groups, which may lack one of "
            "their cheapest paths. A charger_utility nearer to 0 makes the search easier."
        )
    if (
        flows.prices is not None
        and given.extend
        and given.paths != "all"
        and (flows.prices.path < -1e-6 * abs(flows.costs.path)).any()
    ):
        notes.append(
            "the extension makes some paths cheaper in a way that the path search cannot see, so "
            "cheaper paths may be missing. With `paths=all` none is."
        )
    if given.seed is not None and not given.is_sampled:
        notes.append(f"`seed` changes nothing here: `choice={given.choice}` draws no numbers.")
    return tuple(notes)


def _as_json(options: EquilibriumOptions) -> dict[str, Any]:
    plain = {"extend": options.extend is not None, "solver_options": dict(options.solver_options)}
    return vars(options) | plain
