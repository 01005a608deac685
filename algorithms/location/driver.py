"""Locates chargers: checks the options, runs the chosen method, and reports its best layout."""

import math

import pandas as pd

from voltway.algorithms.equilibrium.result import Equilibrium
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.judge import Judge
from voltway.algorithms.location.layout_model import DEFAULT_TOL, GRACE
from voltway.algorithms.location.ledger import Ledger, Mapper
from voltway.algorithms.location.measures import Score, measure
from voltway.algorithms.location.methods import run_method
from voltway.algorithms.location.options import LocationOptions, checked_case
from voltway.algorithms.location.result import LocationResult
from voltway.algorithms.location.sites import ids_of, with_layout
from voltway.algorithms.location.verdict import Verdict
from voltway.algorithms.routes.jit import compiling_off_the_clock
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.registry import milp_solver
from voltway.instances.network import NetworkInstance
from voltway.models.covering import require_stations


def solve_location(
    case: NetworkInstance, options: LocationOptions, run: Run, mapper: Mapper = map
) -> LocationResult:
    """Find the best layout that the method can. Every layout is scored through `mapper`."""
    case = checked_case(case, options)
    require_stations(case)
    solver = milp_solver(options.solver).name
    ledger = Ledger(Judge(case, options.objective, options.equilibrium, run), mapper)
    with compiling_off_the_clock(run):
        verdict = run_method(ledger, options)
        assert ledger.best is not None
        layout, equilibrium = ledger.best.layout, _equilibrium_of(ledger.best, ledger, verdict)
        measures = measure(layout, equilibrium._traffic)
        measures["served"] = ledger.judge.served_trips(layout)

    message = verdict.message
    if not message and equilibrium.status == "limit":
        message = f"in the equilibrium of the best layout, {equilibrium.message}"
    links, nodes = ids_of(case, layout)
    inner = equilibrium.settings
    return LocationResult(
        status="limit" if message else "solved",
        message=message,
        objective=measures[options.objective] if verdict.objective is None else verdict.objective,
        gap=verdict.gap,
        proven=verdict.proven,
        solver=solver,
        seconds=run.seconds,
        settings={
            "stations": case.stations,
            "objective": options.objective,
            "method": verdict.method,
            "solver": solver,
            "solver_options": dict(options.solver_options),
            "tol": float(options.tol or DEFAULT_TOL),
            "seed": int(options.seed or 0),
            "extend": options.extend is not None,
            "equilibrium": dict(inner),
        },
        history=pd.DataFrame(ledger.history),
        notes=(*verdict.notes, *equilibrium.notes, *_idle_seed(options)),
        case=case,
        chargers=links,
        charger_nodes=nodes,
        measures=measures,
        layouts_scored=len(ledger.scores),
        equilibrium=equilibrium,
    )


def _equilibrium_of(best: Score, ledger: Ledger, verdict: Verdict) -> Equilibrium:
    if math.isinf(best.unserved):
        raise InfeasibleError(
            f"none of the {len(ledger.scores):,} layouts that {verdict.method} tried has an "
            f"equilibrium. With the first of them, {best.failure}"
        )
    kept, run, judge = ledger.best_equilibrium, ledger.run, ledger.judge
    if kept is not None and (kept.status == "solved" or best.failure):
        return kept
    run.report("assigning the traffic of the best layout")
    # A layout is worth little without its traffic, so this may run past the limit: for a moment
    # under `served`, and otherwise for as long as the score took on another computer.
    if judge.objective == "served" and run.stop_reason:
        run = Run(run.seconds + GRACE, run.threads, started=run.started)
    elif judge.objective != "served" and not best.stopped:
        run = Run(None, run.threads, started=run.started)
    return judge.solve(with_layout(judge.case, best.layout), run)


def _idle_seed(options: LocationOptions) -> list[str]:
    draws = options.method in ("auto", "search") or options.equilibrium.choice == "probit"
    if options.seed is None or draws:
        return []
    return [f"--seed changes nothing here: --method {options.method} draws no numbers."]
