"""Many scenarios, one at a time: a design from a few days, which is then run on each day."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from voltway.algorithms.swapping.plan import NOISE, Values, read_plan, values_of
from voltway.algorithms.swapping.reduction import with_depots, with_sites
from voltway.algorithms.swapping.relax_and_fix import relax_and_fix
from voltway.algorithms.swapping.replay import replay_plan
from voltway.algorithms.swapping.result import SwapResult, total_costs
from voltway.algorithms.swapping.search import Search
from voltway.instances.base import Id
from voltway.instances.swap_days import (
    day_prices,
    day_swaps,
    day_weights,
    each_day,
    with_days,
    with_one_day,
)
from voltway.instances.swapping import SwapInstance
from voltway.models.swapping.formulation import choose_formulation, formulate

FEW = 4
"""This many scenarios are solved together."""
_TYPICAL_DAYS, _ROUNDS, _ADDED_IN_A_ROUND = 2, 4, 2
_DESIGN = ("station", "robots", "batteries", "chargers")


def run_design(
    case: SwapInstance, design: Values, form: str, days: Iterable[int], search: Search
) -> dict[int, Values | None]:
    """The cheapest way to run each of those days, or None where it has none.

    The days after a stop are left out. With the shares fixed, each station is its own depot.
    """
    is_open = np.array([(design["station"].get(site) or 0) > 0.5 for site in case.sites])
    small = with_sites(case, is_open)
    shares = np.array(
        [[design["share"].get((i, j)) or 0 for i in case.depots] for j in small.sites]
    )
    shares = np.where(shares > NOISE, shares, 0) * is_open[is_open | case.is_hub, None]
    own = with_depots(small, shares, np.where(np.eye(len(shares)), 0, np.inf))
    swaps, prices = day_swaps(own), day_prices(own)
    m = formulate(with_one_day(own, swaps.max(axis=0), prices.min(axis=0)), form, tight=False)
    for cut in (m.total_robots, *([m.total_swaps] if case.whole_swaps else [])):
        cut.deactivate()
    for name in _DESIGN:
        for index, variable in m.component(name).items():
            variable.fix(design[name].get(index) or 0, skip_validation=True)
    found: dict[int, Values | None] = {}
    is_left_out = day_swaps(case).sum(axis=2) @ (shares.sum(axis=0) < 0.5) > 0
    for day in days:
        for t in m.SLOTS:
            m.energy_price[t] = float(prices[day, t - 1])
            for i in m.DEPOTS:
                m.slot_swaps[i, t] = float(swaps[day, i, t - 1])
        solved = search.solve(m, search.tol / 10)
        if solved.objective is None and solved.status != "infeasible":
            break
        found[day] = None if solved.objective is None or is_left_out[day] else values_of(m)
    return found


def design_of(result: SwapResult) -> Values:
    stations, shares = result.stations.set_index("site"), result.allocation
    kinds = [kind.name for kind in result.case.charger_types]
    return {
        "station": dict.fromkeys(stations.index, 1),
        "share": shares.set_index(["depot", "site"])["share"].to_dict(),
        "robots": stations["robots"].to_dict(),
        "batteries": stations["batteries"].to_dict(),
        "chargers": {(j, a): n for a in kinds for j, n in stations[f"chargers_{a}"].items()},
    }


def with_days_run(design: Values, days: dict[int, Values | None]) -> Values:
    """The values of a design, with those of the days that it can run."""
    return design | {
        (day, key[1]): amounts
        for day, values in days.items()
        for key, amounts in (values or {}).items()
        if key[0] == 0
    }


def design_on_few_days(case: SwapInstance, form: str, search: Search) -> None:
    """Offer the search a plan. Days on which a design fails join the few that it is made for."""
    swaps = day_swaps(case).sum(axis=1)
    by_total = np.argsort(-swaps.sum(axis=1), kind="stable").tolist()
    hard = {by_total[0], int(swaps.max(axis=1).argmax())}
    for _ in range(_ROUNDS):
        draft = search.apart()
        m = formulate(_few_days(case, by_total, hard), form, tight=True)
        relax_and_fix(m, draft, whole_swaps=case.whole_swaps)
        if not draft.incumbent:
            return
        design = {key: each for key, each in draft.incumbent.items() if isinstance(key, str)}
        days = run_design(case, design, form, by_total, search)
        if len(days) < len(by_total):
            return
        if not (failed := [day for day, values in days.items() if values is None]):
            values = with_days_run(design, days)
            plan = read_plan(values, case)
            search.offer(values, sum(total_costs(case, plan, replay_plan(case, plan)).values()))
            return
        hard.update(failed[:_ADDED_IN_A_ROUND])


def _few_days(case: SwapInstance, by_total: list[int], hard: set[int]) -> SwapInstance:
    """The hard days as they are, and the means of the busier and of the quieter others."""
    weights, others = day_weights(case), [day for day in by_total if day not in hard]
    groups: list[Any] = [*([day] for day in sorted(hard)), *np.array_split(others, _TYPICAL_DAYS)]
    mix = np.array([np.isin(np.arange(len(weights)), each) for each in groups if len(each)])
    means = mix * (weights + 1e-12)
    means /= means.sum(axis=1, keepdims=True)
    swaps, prices = np.tensordot(means, day_swaps(case), 1), means @ day_prices(case)
    return with_days(case, range(len(mix)), mix @ weights, swaps, prices)


def unservable_scenarios(case: SwapInstance, search: Search) -> list[Id]:
    """Those that have no plan even on their own, with every site open."""
    found = []
    for name, day in zip(case.scenarios, each_day(case), strict=False):
        m = formulate(day, choose_formulation(day), tight=True)
        m.station.fix(1)
        m.objective.set_value(0)
        found += [name] * (search.solve(m, 1).status == "infeasible")
    return found
