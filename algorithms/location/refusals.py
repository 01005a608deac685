"""Why there is no plan, and whether that is proven."""

import math

import numpy as np

from voltway.algorithms.errors import InfeasibleError, LimitError
from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.lower_level import Evaluation
from voltway.algorithms.location.sites import most_units, opening_cost, opens, unit_cost
from voltway.algorithms.solvers.program import FEASIBILITY
from voltway.instances.errors import counted
from voltway.models.location.extended import Extended


def require_enough_budget(extended: Extended) -> None:
    """Refuse a budget that buys nothing, or fewer than `stations` sites."""
    case = extended.case
    if case.budget is None or extended.budget_changed:
        return
    stations = None if extended.count_changed else case.stations
    cost = opening_cost(case) + unit_cost(case)
    cheapest = np.sort(cost[opens(case) if stations else most_units(case) > 0])
    needed = cheapest[: stations or 1].sum()
    if stations == 0 or needed <= case.budget + FEASIBILITY:
        return
    if stations:
        fault = f"cannot buy {counted(stations, 'station')}: the cheapest would cost {needed:,.10g}"
    else:
        fault = f"buys nothing: the cheapest charger or plug would cost {needed:,.10g}"
    raise InfeasibleError(
        f"a budget of {case.budget:,.10g} {fault}. It is proven that there is no plan. Raise "
        f"`budget`{', or lower `stations`' if stations else ''}."
    )


def admitted_incumbent(archive: Archive, end: Termination) -> Evaluation:
    best, evaluations = archive.incumbent, archive.evaluations.values()
    if best is not None and math.isfinite(best.unserved):
        return best
    assert best is not None
    if any(each.rejected for each in evaluations):
        wanted, remedy = "meets the constraints that extend adds, at its own flows", "Loosen them."
    elif any(not each.admitted for each in evaluations):
        wanted, remedy = _admission(archive)
    else:
        raise InfeasibleError(
            f"none of the {len(evaluations):,} layouts that {end.method} tried has an "
            f"equilibrium. With the first of them, {best.failure}"
        )
    tried = counted(len(evaluations), "layout")
    example = f"With the closest of the {tried} scored, {best.failure.rstrip('.')}."
    if end.proven:
        raise InfeasibleError(f"it is proven that no layout {wanted}. {example} {remedy}")
    raise LimitError(
        f"No layout was found that {wanted}. {example} One may still exist: "
        f"{end.message or '`method=exact` would tell'}."
    )


def _admission(archive: Archive) -> tuple[str, str]:
    lower, evaluations = archive.lower, archive.evaluations.values()
    needs, remedies = [], []
    if any(each.shortfall for each in evaluations):
        needs.append("serves every trip that all the candidates together would")
        remedies.append("`detour`")
    if lower.max_wait is not None:
        needs.append(f"keeps every wait within a max_wait of {lower.max_wait:g}")
        remedies += ["max_wait", "max_plugs"]
    remedies += [f"`{name}`" for name in ("budget", "stations") if getattr(lower.case, name)]
    return " and ".join(needs), f"Raise {' or '.join(remedies)}, or add candidates."
