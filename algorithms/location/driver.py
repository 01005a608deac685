"""Locates chargers: checks the options, runs the chosen method, and reports its incumbent."""

import pandas as pd

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.location.alternate import alternate
from voltway.algorithms.location.archive import Archive, Mapper, Termination
from voltway.algorithms.location.exact import BranchAndBound
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.final_model import final_model
from voltway.algorithms.location.heuristics import Heuristics
from voltway.algorithms.location.layout_model import DEFAULT_TOL, GRACE
from voltway.algorithms.location.lower_level import Evaluation
from voltway.algorithms.location.needless import drop_needless_chargers
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.location.refusals import admitted_incumbent, require_enough_budget
from voltway.algorithms.location.requirements import checked_case
from voltway.algorithms.location.result import LocationResult
from voltway.algorithms.location.single_level import solve_single_level
from voltway.algorithms.location.sites import (
    ids_of,
    new_sites,
    with_layout,
)
from voltway.algorithms.location.tree import Tree
from voltway.algorithms.location.upper_level import UpperLevel
from voltway.algorithms.routes.jit import compiling_off_the_clock
from voltway.algorithms.run import Run
from voltway.algorithms.solvers.registry import milp_solver
from voltway.instances.network import NetworkInstance

_HEURISTIC = "the method is a heuristic"


def solve_location(
    case: NetworkInstance, options: LocationOptions, run: Run, mapper: Mapper = map
) -> LocationResult:
    """Find the best layout that the method can. Every layout is evaluated through `mapper`."""
    case, solver = checked_case(case, options), milp_solver(options.solver).name
    with compiling_off_the_clock(run):
        upper = UpperLevel(case, options, run)
        require_enough_budget(upper.model.extended)
        archive, lower, case = upper.archive(mapper), upper.lower, upper.lower.case
        archive.most_evaluations = options.evaluations
        end = _run_method(archive, upper)
        if upper.model.extended.count_changed:
            drop_needless_chargers(archive, upper.relaxation, in_haste=bool(options.gap))
        best = admitted_incumbent(archive, end)
        layout, equilibrium = best.layout, _equilibrium_of(best, archive)
        solved_model, on_the_model = final_model(upper, layout, equilibrium)
        measures = {each.name: float(each.score(layout, equilibrium)) for each in lower.bilevel}
        measures |= {each.name: each.score(layout, run) for each in lower.single_level}

    message, notes = end.message, [*end.notes, *on_the_model, *equilibrium.notes]
    if message == archive.spent and end.method == "search":
        message = ""  # a search ends on a count of evaluations as a rule
    if not message and equilibrium.status == "limit":
        message = f"in the equilibrium of the best layout, {equilibrium.message}"
    if not (options.seed is None or options.method in ("auto", "search") or lower.is_sampled):
        notes.append(f"`seed` changes nothing here: `method={options.method}` draws no numbers.")
    limits = {"budget": case.budget, "gap": options.gap, "evaluations": options.evaluations}
    links, nodes = ids_of(case, new_sites(case, layout))
    return LocationResult(
        status="limit" if message else "solved",
        message=message,
        objective=best.value if upper.ranks else measures[options.objective],
        gap=end.gap,
        proven=end.proven,
        bound=end.bound,
        why_no_bound="" if end.bound is not None else end.why_no_bound or _HEURISTIC,
        solver=solver,
        seconds=run.seconds,
        settings={
            "stations": case.stations,
            **{name: limit for name, limit in limits.items() if limit is not None},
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
        solved_model=solved_model,
    )


def _run_method(archive: Archive, upper: UpperLevel) -> Termination:
    lower, options, method = archive.lower, upper.options, upper.options.method
    if upper.milp is not None:
        return solve_single_level(archive, upper, upper.milp)
    if method == "alternate":
        return alternate(archive, upper)
    covering = upper.relaxation.set_flows(upper.flows.lifted)
    feasible = FeasibleLayouts(covering)

    tree = BranchAndBound(
        archive, Tree(archive, covering, feasible, upper.flows.lifted), options.gap
    )
    search = Heuristics(archive, upper, covering, feasible, tree)
    if method == "search" or (method == "auto" and lower.is_sampled):
        return tree.end(search())
    if not tree.is_small():
        return tree.solve_with(search) if method == "exact" else tree.follow(search())
    if archive.own_objective:  # at other flows than a layout's own, it may be unbounded
        return tree.solve_from(feasible.some_layout)
    return tree.solve_from(covering.require_layout(covering.solve(covering.tol, insist=True)))


def _equilibrium_of(best: Evaluation, archive: Archive) -> Equilibrium:
    kept, run, lower = archive.incumbent_equilibrium, archive.run, archive.lower
    if kept is not None and (kept.status == "solved" or best.failure):
        return kept
    run.report("assigning the traffic of the best layout")
    # The same starts give the very figures that were scored. A run that must stop spares them.
    start, starts = None, () if archive.run.stop_reason else lower.chain_to(best.layout)[:-1]
    # A layout is worth little without its traffic, so this may run past the limit: for as long as
    # its evaluation took on another computer, or for a moment if that needed no equilibrium.
    if lower.needs_equilibrium and not best.stopped:
        run = Run(None, run.threads, started=run.started)
    elif not lower.needs_equilibrium and run.stop_reason:
        run = Run(run.seconds + GRACE, run.threads, started=run.started)
    for layout in starts:
        start = lower.solve(with_layout(lower.case, layout), run, start)
    return lower.solve(with_layout(lower.case, best.layout), run, start)
