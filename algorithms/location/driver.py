"""Locates chargers: checks the options, runs the chosen method, and reports its incumbent."""

import math

import pandas as pd

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.alternate import CoveringFlows, alternate
from voltway.algorithms.location.archive import Archive, Mapper, Termination
from voltway.algorithms.location.exact import MOST_LAYOUTS, Enumeration, require_few
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.layout_model import DEFAULT_TOL, GRACE, LayoutModel
from voltway.algorithms.location.lower_level import Evaluation, LowerLevel
from voltway.algorithms.location.objectives.base import SingleLevelObjective
from voltway.algorithms.location.objectives.served import Served
from voltway.algorithms.location.options import LocationOptions, checked_case
from voltway.algorithms.location.result import LocationResult
from voltway.algorithms.location.search import ExchangeSearch, budget
from voltway.algorithms.location.single_level import solve_single_level
from voltway.algorithms.location.sites import Layout, candidate_sites, ids_of, with_layout
from voltway.algorithms.routes.jit import compiling_off_the_clock
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.registry import milp_solver
from voltway.instances.network import NetworkInstance
from voltway.models.location.served import add_service

_START_GAP = 0.01
_START_SECONDS = 20.0


def solve_location(
    case: NetworkInstance, options: LocationOptions, run: Run, mapper: Mapper = map
) -> LocationResult:
    """Find the best layout that the method can. Every layout is evaluated through `mapper`."""
    case, solver = checked_case(case, options), milp_solver(options.solver).name
    lower = LowerLevel(case, options.objective, options.equilibrium, run)
    archive = Archive(lower, mapper)
    with compiling_off_the_clock(run):
        end = _run_method(archive, options)
        assert archive.incumbent is not None
        layout = archive.incumbent.layout
        equilibrium = _equilibrium_of(archive.incumbent, archive, end.method)
        measures = {each.name: float(each.score(layout, equilibrium)) for each in lower.bilevel}
        measures |= {each.name: each.score(layout, run) for each in lower.single_level}

    message, notes = end.message, [*end.notes, *equilibrium.notes]
    if not message and equilibrium.status == "limit":
        message = f"in the equilibrium of the best layout, {equilibrium.message}"
    if not (options.seed is None or options.method in ("auto", "search") or lower.is_sampled):
        notes.append(f"`seed` changes nothing here: `method={options.method}` draws no numbers.")
    links, nodes = ids_of(case, layout)
    return LocationResult(
        status="limit" if message else "solved",
        message=message,
        objective=measures[options.objective] if end.objective is None else end.objective,
        gap=end.gap,
        proven=end.proven,
        solver=solver,
        seconds=run.seconds,
        settings={
            "stations": case.stations,
            "objective": options.objective,
            "method": end.method,
            "solver": solver,
            "solver_options": dict(options.solver_options),
            "tol": float(options.tol or DEFAULT_TOL),
            "seed": int(options.seed or 0),
            "extend": options.extend is not None,
            "equilibrium": dict(equilibrium.settings),
        },
        history=pd.DataFrame(archive.history),
        notes=tuple(notes),
        case=case,
        chargers=links,
        charger_nodes=nodes,
        measures=measures,
        layouts_scored=len(archive.evaluations),
        equilibrium=equilibrium,
    )


def _run_method(archive: Archive, options: LocationOptions) -> Termination:
    lower, case, method = archive.lower, archive.lower.case, options.method
    if isinstance(lower.objective, SingleLevelObjective) and method != "alternate":
        return solve_single_level(archive, lower.objective.milp(archive.run), options)
    if method == "exact" and options.extend is None:
        require_few(math.comb(len(candidate_sites(case)), case.stations or 0))

    flows = CoveringFlows(lower)
    covering = LayoutModel.covering(case, flows.lifted, options, archive.run)
    if method == "alternate":
        return alternate(archive, flows, covering)
    covering.refuse_replaced_objective(remedy="alternate")
    feasible = FeasibleLayouts(covering)

    can_prove = not lower.is_sampled and feasible.count <= MOST_LAYOUTS
    if method == "exact" or (method == "auto" and can_prove):
        layouts = Enumeration(archive, feasible, appeal=flows.lifted)
        if method == "exact" or layouts.needs_at_most(budget(lower)):
            return layouts.prove(covering.require_layout(covering.solve(covering.tol, insist=True)))

    alternate(archive, flows, covering, feasible.admits)
    search = ExchangeSearch(archive, feasible)
    if archive.incumbent is not None:
        search.climb(archive.incumbent.layout, "alternate start")
    if not archive.must_stop:
        search.climb(_serving_most(lower, covering, feasible), "served start")
    return search.restart(options.seed or 0)


def _serving_most(lower: LowerLevel, covering: LayoutModel, feasible: FeasibleLayouts) -> Layout:
    """A start that leaves few trips unserved, within the constraints of a covering model."""
    run, archive = lower.run, Archive(LowerLevel(lower.case, Served.name, lower.options, lower.run))
    served = archive.lower.objective
    assert isinstance(served, Served)
    if served.listing(run).size and served.milp(run).is_quick:
        run.report("finding the layout that serves most")
        with covering.another_objective() as block:
            add_service(block, lower.case, served.paths(run))
            seconds = min(_START_SECONDS, run.remaining / 4)
            if covering.solve(_START_GAP, most_seconds=seconds).objective is not None:
                return covering.layout
    ExchangeSearch(archive, feasible).climb_from_greedy()
    return feasible.some_layout if archive.incumbent is None else archive.incumbent.layout


def _equilibrium_of(best: Evaluation, archive: Archive, method: str) -> Equilibrium:
    if math.isinf(best.unserved):
        raise InfeasibleError(
            f"none of the {len(archive.evaluations):,} layouts that {method} tried has an "
            f"equilibrium. With the first of them, {best.failure}"
        )
    kept, run, lower = archive.incumbent_equilibrium, archive.run, archive.lower
    if kept is not None and (kept.status == "solved" or best.failure):
        return kept
    run.report("assigning the traffic of the best layout")
    # A layout is worth little without its traffic, so this may run past the limit: for as long as
    # its evaluation took on another computer, or for a moment if that needed no equilibrium.
    if lower.needs_equilibrium and not best.stopped:
        run = Run(None, run.threads, started=run.started)
    elif not lower.needs_equilibrium and run.stop_reason:
        run = Run(run.seconds + GRACE, run.threads, started=run.started)
    return lower.solve(with_layout(lower.case, best.layout), run)
