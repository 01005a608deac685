import math

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.seeds import first
from tests.swap_cases import optimum, random_case, small_case, solve
from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
from voltway.algorithms.run import Run
from voltway.algorithms.swapping.lagrangian import lagrangian_bound
from voltway.algorithms.swapping.reduction import undominated_sites
from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.models.swapping import build_swapping

INF = np.inf


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("seed", first(5, range(12)))
def test_the_reductions_lose_nothing(seed, even):
    case = random_case(seed, even=even, sites=6)
    plan, best = solve(case), optimum(build_swapping(case))
    assert plan.status == "solved"
    assert plan.objective == pytest.approx(best)
    assert (plan.history["bound"] <= best + 1e-7 * abs(best)).all()  # HiGHS's own tolerance


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_no_plan_with_a_site_beats_that_sites_bound(seed, even):
    case = random_case(seed, even=even)
    bounds = lagrangian_bound(case, Run()).bound_if_open
    for site, bound in zip(case.sites, bounds, strict=True):
        m = build_swapping(case)
        m.station[site].fix(1)
        m.objective.expr = sum(m.cost[part] for part in ("land", "fixed", "transport", "robots"))
        assert bound <= optimum(m) + 1e-6


def test_only_a_site_without_limits_dominates():
    def kept(**data):
        case = small_case([[1, 1, 2, 3], [2, 2, 2, 1]], swaps=8, **data)
        return undominated_sites(case).tolist()

    assert kept() == [True, False, False, True]
    assert kept(fixed_cost=[1, 1, 0, 1]) == [True, False, True, True]
    assert kept(max_swaps={0: 3}, grid_limit={1: 500}) == [True] * 4


def test_an_extension_can_force_a_dominated_site_and_spare_equipment():
    def extend(m):
        m.station[0].fix(0)
        m.spare = pyo.Constraint(expr=m.batteries[1] >= 500)

    plan = solve(small_case([[1, 2]], swaps=8), extend=extend)
    assert plan.stations[["site", "batteries"]].to_numpy().tolist() == [[1, 500]]


@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_an_extension_can_maximise(solver):
    def most_stations(m):
        m.budget = pyo.Constraint(expr=m.objective.expr <= 100)
        m.objective.deactivate()
        m.count = pyo.Objective(expr=sum(m.station.values()), sense=pyo.maximize)

    case = small_case([[0] * 5], swaps=8, fixed_cost=10)
    plan = solve(case, extend=most_stations, solver=solver)
    assert (plan.objective, plan.bound, len(plan.stations)) == (3, pytest.approx(3), 3)
    assert sum(plan.costs.values()) <= 100


def test_an_extension_cannot_use_a_pair_without_a_distance():
    with pytest.raises(InfeasibleError, match="extend"):
        solve(small_case([[1, INF]], swaps=8), extend=lambda m: m.share[0, 1].fix(1))


def test_a_depot_that_no_site_can_serve_is_named():
    case = small_case([[1], [INF], [INF]], swaps=[4, 4, 0], depot_name={1: "Far Hill"})
    with pytest.raises(InfeasibleError, match=r"serve depot 1 \(Far Hill\)\.") as caught:
        solve(case)
    assert caught.value.tables["unserved"]["depot"].tolist() == [1]


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"grid_limit": {1: 2}}, "grid_limit of site 1 supplies 48 kWh a day"),
        ({"max_swaps": {1: 7}}, "max_swaps of site 1 allows 7 swaps"),
    ],
)
def test_a_limit_that_is_too_low_is_named_with_its_depots(limit, cause):
    case = small_case([[1, 1], [INF, 1], [INF, 1]], swaps=4, **limit)
    with pytest.raises(InfeasibleError, match=f"8 swaps a day.* of depots 1, 2 are .*{cause}"):
        solve(case)


def test_a_grid_too_weak_everywhere_is_named_briefly():
    with pytest.raises(InfeasibleError, match=r"of all 81 depots .* grid_limit of all 119 sites"):
        solve(load("melbourne", set={"grid_limit": 50}))


@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_a_grid_that_only_whole_swaps_overload_is_named(solver):
    case = small_case([[1]], swaps=6, grid_limit=2.5)
    assert solve(case, solver=solver).stations["peak_kw"][0] == pytest.approx(2.5)
    with pytest.raises(InfeasibleError, match=r"grid_limit of site 0, once whole_swaps"):
        solve(load(case, set={"whole_swaps": 1}), solver=solver)


def test_no_swaps_need_no_stations():
    plan = solve(small_case([[1, 2]], swaps=0))
    assert (plan.status, plan.objective, len(plan.stations)) == ("solved", 0, 0)


def test_free_equipment_is_not_bought_in_excess():
    free = {"charger_price": 0, "battery_price_per_kwh": 0, "robot_price": 0}
    plan = solve(small_case([[1]], slot_swaps=[[12, 0, 0, 0]], **free))
    assert (plan.schedule["full"] - plan.schedule["swaps"]).min() < 1
    assert plan.stations["robots"][0] == 2  # 12 swaps of an hour each, in a slot of 6 hours


def test_a_station_that_only_earns_from_a_negative_price_stays_in_the_plan():
    case = small_case([[0, 9]], swaps=4, whole_swaps=1, energy_price=-1)
    plan = solve(case)
    assert (plan.objective, plan.gap) == pytest.approx((optimum(build_swapping(case)), 0))
    assert plan.stations["swaps"].tolist() == [4, 0]


def test_a_solvers_own_looser_gap_is_not_called_solved():
    plan = solve(load("melbourne"), solver_options={"mip_rel_gap": 0.1})
    assert plan.gap > 1e-5
    assert plan.status == "limit"


def test_a_stop_returns_the_best_plan_as_a_limit():
    run = Run(threads=1)
    run.report = lambda line: run.interrupted.set() if line.startswith("searching") else None
    plan = solve(load("melbourne"), run)
    assert (plan.status, plan.message) == ("limit", "interrupted")
    assert plan.bound < 14979.658 < plan.objective + 1e-3
    assert plan.gap == pytest.approx(1 - plan.bound / plan.objective)


def test_a_search_that_cannot_be_set_up_in_time_proves_nothing():
    class AlmostOver(Run):
        remaining = 1e-9

    plan = solve(load("melbourne"), AlmostOver(threads=1))
    assert (plan.status, plan.history["step"].iloc[-1]) == ("limit", "improve")
    assert "too short to search" in plan.message
    assert plan.bound == plan.history["bound"][0]


@pytest.mark.parametrize("seed", first(4, [0, 1, 4, 5, 2, 3]))
def test_with_no_time_for_a_solver_a_greedy_plan_is_returned(seed):
    class Hurried(Run):
        remaining = 1e-9

    case = load(random_case(seed, even=seed < 3), set={"grid_limit": INF})
    plan = solve(case, Hurried(time_limit=1000, threads=1))
    assert (plan.status, "greedy" in plan.message) == ("limit", True)
    m = plan.model
    assert all(
        row.slack() >= -1e-6 for row in m.component_data_objects(pyo.Constraint, active=True)
    )
    assert pyo.value(m.objective) == pytest.approx(plan.objective)
    assert not plan.bound > optimum(m) + 1e-6


def test_a_stop_before_any_plan_says_so():
    with pytest.raises(LimitError, match="time limit"):
        solve(load("melbourne"), Run(time_limit=1e-9))


def test_a_loose_tolerance_ends_the_search_early():
    plan = solve(load("melbourne"), tol=0.05)
    assert plan.status == "solved"
    assert 0 < plan.gap <= 0.05
    assert plan.history["step"].tolist() == ["bound", "start"]


@pytest.mark.parametrize("tol", [-1, 1, math.nan, "0.1", True])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(InputError, match="tol"):
        solve(small_case([[1]], swaps=4), tol=tol)


@pytest.mark.parametrize("extend", [None, lambda m: m.one_robot.deactivate()])
def test_a_plan_that_breaks_a_limit_is_never_returned(extend):
    careless = {"solve_relaxation": True}
    with pytest.raises(SolverError, match="fails its replay"):
        solve(
            small_case([[1, 9], [9, 1]], swaps=[4.6, 5.2]), extend=extend, solver_options=careless
        )


def test_a_rule_that_an_extension_returns_without_adding_it_is_refused():
    with pytest.raises(InputError, match="would have no effect"):
        solve(small_case([[1, 2]], swaps=8), extend=lambda m: m.station[0] == 0)


@pytest.mark.parametrize("seed", first(3, range(20)))
def test_the_bound_on_whole_swaps_counts_what_far_stations_round_up(seed):
    """Four towns lie too far apart to share a station, and each has a tenth of a bus at night."""
    random = np.random.default_rng(seed)
    swaps = np.column_stack([random.integers(1, 4, 4), random.uniform(0.05, 0.15, (4, 3))])
    case = small_case(200 * (1 - np.eye(4)), slot_swaps=swaps, whole_swaps=1, energy_price=2)
    plan, best = solve(case), optimum(build_swapping(case))
    assert plan.objective == pytest.approx(best)
    assert 0.85 * best < plan.history["bound"][0] <= best + 1e-6
