"""Values on `buses` with no other source come from a separate model that has no cuts."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.swap_cases import buses, optimum, small_case, solve
from voltway.algorithms.run import Run
from voltway.algorithms.swapping.driver import SwapOptions, model_to_solve
from voltway.models.swapping import build_swapping

JUNCTION = {"SITES": ["junction"]}


def cap_the_harbours_energy(m):
    m.cap = pyo.Constraint(expr=sum(m.energy["harbour", t] for t in m.SLOTS) <= 12000)


def swap_twice_as_fast(m):
    m.robot_capacity.deactivate()
    m.quick = pyo.Constraint(
        m.SITES, m.SLOTS, rule=lambda m, j, t: 5 / 120 * m.swaps[j, t] <= m.robots[j]
    )


def rent_chargers(m):
    m.chargers.domain = pyo.NonNegativeReals


def leave_depots_out(m):
    m.depot_served.deactivate()
    m.at_most = pyo.Constraint(m.DEPOTS, rule=lambda m, i: sum(m.share[i, j] for j in m.SITES) <= 1)
    m.objective.expr += 400 * (3 - sum(m.share.values()))


def least_transport(m):
    m.objective.deactivate()
    m.transport = pyo.Objective(expr=m.cost["transport"])


@pytest.mark.parametrize(
    ("changes", "extend", "right"),
    [
        ({}, cap_the_harbours_energy, 2664.96),
        (JUNCTION, swap_twice_as_fast, 2758.48),
        (JUNCTION, rent_chargers, 2865.67),
        ({}, leave_depots_out, 1200),
        ({}, least_transport, 474),
    ],
)
def test_no_shortcut_outlives_its_premise(changes, extend, right):
    case, right = buses(**changes), pytest.approx(right, abs=0.006)
    for solver in ("highs", "glpk"):
        plan = solve(case, extend=extend, solver=solver, tol=None)
        assert (plan.status, plan.objective) == ("solved", right)
    assert optimum(build_swapping(case, extend=extend)) == right
    assert optimum(model_to_solve(case, SwapOptions(extend=extend), Run())) == right


@pytest.mark.parametrize("formulation", ["auto", "steady"])
def test_an_extension_gets_every_slot(formulation):
    plan = solve(buses(), extend=cap_the_harbours_energy, formulation=formulation)
    drawn = plan.schedule.groupby("site")["energy_kwh"].sum()
    assert plan.objective == pytest.approx(2664.96, abs=0.006)
    assert drawn["harbour"] <= 12000.001


def test_a_limit_on_one_slot_is_not_spread_over_the_day():
    def quiet_night(m):
        m.quiet = pyo.Constraint(expr=m.energy[0, 1] == 0)

    plan = solve(small_case([[0]], swaps=8), extend=quiet_night)
    assert plan.schedule["energy_kwh"][0] == 0
    assert plan.schedule["energy_kwh"].sum() == pytest.approx(80)
    with pytest.raises(vw.InfeasibleError):
        solve(small_case([[0]], swaps=8), extend=quiet_night, formulation="steady")


def test_an_edit_to_the_steady_form_takes_effect():
    def with_spares(m):
        m.steady_stock[0] = sum(m.charging[0, a, 1] for a in m.CHARGER_TYPES) + 3 <= m.batteries[0]

    case = small_case([[0]], swaps=8, CHARGER_TYPES=["a"], charger_price=1, charge_hours=12)
    assert solve(case, extend=with_spares).stations["batteries"][0] == 4 + 3
    plan = solve(case, extend=lambda m: m.steady_stock.deactivate())
    assert (plan.stations["batteries"][0], plan.settings["formulation"]) == (0, "steady")


def test_an_empty_plan_and_fractions_of_equipment_are_reported(tmp_path):
    nothing = vw.swap(buses(), extend=leave_depots_out, out=tmp_path / "a", quiet=True)
    assert (len(nothing.stations), sum(nothing.costs.values())) == (0, 0)
    plan = vw.swap(buses(**JUNCTION), extend=rent_chargers, out=tmp_path / "b", quiet=True)
    assert plan.stations["chargers_fast"][0] % 1
    assert plan.stations["cost"][0] == pytest.approx(plan.objective)


@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_equipment_that_the_objective_ignores_is_the_least_that_works(solver):
    """Port goes to the harbour, and the others to the junction."""
    plan = solve(buses(), extend=least_transport, solver=solver)
    apart = buses(**{"distance[Port,junction]": np.inf, "distance[Mill,harbour]": np.inf})
    assert sum(plan.costs.values()) == pytest.approx(optimum(build_swapping(apart)))
    assert plan.stations["robots"].tolist() == [1, 1]


def test_a_limit_that_an_extension_lifts_prevents_no_plan():
    weak = buses(grid_limit=10)
    for lift in (lambda m: m.grid_capacity.deactivate(), lambda m: m.grid_limit.store_values(1e5)):
        assert solve(weak, extend=lift).objective == pytest.approx(1896.959, abs=1e-3)
    with pytest.raises(vw.InfeasibleError, match="grid_limit of sites harbour, junction supplies"):
        solve(weak, extend=lambda m: m.station["harbour"].fix(1))


def test_a_depot_out_of_reach_can_be_left_out():
    case = small_case([[1], [np.inf], [np.inf]], swaps=8)
    assert solve(case, extend=leave_depots_out).objective == pytest.approx(800 + 8 + 5 + 4 * 12)


def test_an_edit_to_the_data_counts_once_and_reaches_what_follows_from_it():
    def edit(m):
        m.circuity *= 2
        m.charge_hours["fast"] *= 2
        m.slot_swaps[0, 2] = 9

    places = {"depot_lat": 50, "depot_lon": 8, "site_lat": 50.1, "site_lon": 8}
    case = small_case([[np.inf]], swaps=8, **places)
    changes = {"circuity": 2, "charge_hours[fast]": 12, "swaps": None}
    expected = solve(
        vw.load(case, set=changes | {"slot_swaps": {(0, t): 2 + 7 * (t == 2) for t in range(1, 5)}})
    )
    plan = solve(case, extend=edit)
    assert plan.costs == pytest.approx(expected.costs)
    assert plan.case.fingerprint() == expected.case.fingerprint()


def replace_the_costs(m):
    m.del_component("cost")
    m.cost = pyo.Expression(["land"], initialize=0)


@pytest.mark.parametrize(
    ("extend", "name"),
    [
        (lambda m: m.SITES.remove(1), "SITES"),
        (lambda m: m.PAIRS.remove((0, 1)), "PAIRS"),
        (lambda m: m.slots.set_value(8), "slots"),
        (lambda m: m.robot_life.set_value(-1), "robot_life"),
        (lambda m: m.del_component("robots"), "robots"),
        (replace_the_costs, "cost"),
    ],
)
def test_an_edit_that_cannot_take_effect_is_refused_by_name(extend, name):
    with pytest.raises(vw.InputError, match=name):
        solve(small_case([[1, 2]], swaps=8), extend=extend)


def test_each_cut_can_be_reached_and_rewritten():
    def extend(m):
        assert all(m.component(name) is not None for name in ("total_swaps", "charging_floor"))
        m.total_robots.set_value(sum(m.robots.values()) >= 4)
        m.robot_capacity.deactivate()
        m.robots_if_open[0] = m.robots[0] <= 3 * m.station[0]

    plan = solve(small_case([[1, 2]], swaps=8, whole_swaps=1, fixed_cost=1), extend=extend)
    assert plan.stations[["site", "robots"]].to_numpy().sum(axis=0).tolist() == [1, 4]


def test_equipment_beyond_any_big_m_stands_at_an_open_station():
    def reserve(m):
        m.reserve = pyo.Constraint(expr=m.batteries[1] + m.batteries[2] >= 1e6)

    plan = solve(small_case([[0, 9, 9]], swaps=8, fixed_cost=[0, 70, 50]), extend=reserve)
    assert plan.objective == pytest.approx(1e7 + 50 + 2 * 5 + 4 * 12)
    assert (plan.status, plan.stations["site"].tolist()) == ("solved", [0, 2])


@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_unbounded_is_reported_as_unbounded(solver):
    def subsidy(m):
        m.objective.expr -= 11 * m.batteries[1]

    def subsidy_at_a_forbidden_site(m):
        subsidy(m)
        m.forbidden = pyo.Constraint(expr=m.station[1] <= 0)

    case = small_case([[1, 2]], swaps=8)
    with pytest.raises(vw.SolverError, match="unbounded"):
        solve(case, extend=subsidy, solver=solver)
    plan = solve(case, extend=subsidy_at_a_forbidden_site, solver=solver)
    assert (plan.status, plan.objective) == ("solved", pytest.approx(8 + 5 + 4 * 12))


def test_the_dual_of_a_cap_is_the_detour_that_it_forces():
    """A swap takes 300 kWh, and Port's buses drive 13 km further, at 1.2, to the junction."""
    seen = []

    def extend(m):
        seen.append(m)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.cap = pyo.Constraint(expr=sum(m.energy["harbour", t] for t in m.SLOTS) <= 12000)
        m.chargers[:, "fast"].fix(20)
        m.batteries.fix(20)
        m.robots.fix(2)

    plan = solve(buses(), extend=extend)
    assert seen[0].dual[seen[0].cap] == pytest.approx(-13 * 1.2 / 300)
    assert plan.model is seen[0]


@pytest.mark.parametrize("extend", [None, cap_the_harbours_energy])
@pytest.mark.parametrize("formulation", ["steady", "slots"])
def test_the_model_holds_the_reported_plan_and_is_never_pickled(formulation, extend):
    plan = vw.swap(buses(), formulation=formulation, extend=extend, quiet=True)
    m = plan.model
    assert pyo.value(m.objective) == pytest.approx(plan.objective)
    assert [m.batteries[j].value for j in plan.stations["site"]] == [*plan.stations["batteries"]]
    for row in m.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-6 and row in m.dual
    assert b"pyomo" not in pickle.dumps(plan)
    assert pickle.loads(pickle.dumps(plan)).model is None


def test_a_user_may_take_the_names_that_are_new(caplog):
    names = ["distance", "slots", "fixed_cost", "equipment_room", "steady", "second_objective"]

    def extend(m):
        m.cost_per_km = 2
        for name in [*names, "cost_per_km", "SITES_OF", "dual"]:
            setattr(m, name, pyo.Var(bounds=(1, 1)))
        m.objective.expr = m.cost["transport"] + sum(m.component(name) for name in names)

    plan = solve(small_case([[1, 2]], swaps=8), extend=extend)
    assert (plan.objective, plan.stations["batteries"][0]) == (2 * 8 + len(names), 4)
    assert plan.model.distance.value == 1
    assert not caplog.records


def test_a_declared_symbol_outlasts_an_edit_to_the_data():
    @vw.extension(params={"spares": "SITES"})
    def extend(m):
        m.battery_price_per_kwh *= 2
        m.spares[0] += 1
        m.stock = pyo.Constraint(expr=m.batteries[0] >= m.spares[0])

    plan = vw.swap(small_case([[0]], swaps=8), {"spares": [9]}, extend=extend, quiet=True)
    assert plan.costs["batteries"] == pytest.approx(10 * 20)
