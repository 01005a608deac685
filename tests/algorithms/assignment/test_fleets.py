"""Bounded and weibit choice, elastic demand, car equivalents, bans and delay functions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests import brute_force
from tests.networks import network, random_network, two_links
from tests.seeds import first
from voltway.algorithms.assignment import driver
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.subproblem import solvers
from voltway.algorithms.routes import finder
from voltway.algorithms.run import Run
from voltway.instances.network import VehicleClass

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MIXED = {"pce[gv]": 2, "preload[5]": 100, "BANNED": [("gv", 8)]}
CURVES = {"delay_function[1]": "conical", "delay_function[3]": "akcelik"}
ELASTIC = {"demand_sensitivity[gv]": 0.01}


def nguyen_dupuis(**changes):
    case = vw.load("nguyen-dupuis", set=changes)
    kept = ("name", "pce", "demand_sensitivity", "cost_band")
    classes = (VehicleClass(**{name: getattr(c, name) for name in kept}) for c in case.classes)
    return replace(case, classes=tuple(classes))


def assign(case, **options):
    result = vw.assign(case, quiet=True, **options)
    assert result.status == "solved", result.message
    return result


# Computed over all routes by separate small solvers.
@pytest.mark.parametrize("solver", ["native", "ipopt", "highs"])
@pytest.mark.parametrize(
    ("changes", "choice", "total_time", "column", "value"),
    [
        ({}, "bounded", 83925.871, "flow", 701.666),
        ({}, "weibit", 91631.267, "flow", 713.031),
        (ELASTIC, "bounded", 66647.926, "trips", 1698.824),
        (ELASTIC, "logit", 75550.132, "trips", 1774.938),
        (MIXED, "bounded", 130734.779, "load", 926.849),
        (CURVES, "bounded", 88015.903, "flow", 538.976),
    ],
)
def test_known_answers(solver, changes, choice, total_time, column, value):
    paths, tol = None if choice == "bounded" else "all", 1e-9 if solver == "native" else 1e-6
    found = assign(nguyen_dupuis(**changes), choice=choice, paths=paths, solver=solver, tol=tol)
    close = {"abs": 1e-3} if solver == "native" else {"rel": 3e-6}
    assert found.total_travel_time == pytest.approx(total_time, **close)
    got = found.pairs.trips.sum() if column == "trips" else found.links[column][0]
    assert got == pytest.approx(value, **close)
    if (changes, choice, solver) == ({}, "bounded", "native"):
        assert len(found.paths) == 36


@pytest.mark.parametrize(
    ("theta", "total_time", "routes"), [(0.1, 7714138.454, 1272), (0.5, 7411600.839, 793)]
)
def test_known_answers_of_sioux_falls(tntp, theta, total_time, routes):
    found = assign(
        tntp("SiouxFalls", VehicleClass(name="a", theta=theta)), choice="bounded", tol=1e-10
    )
    assert (found.total_travel_time, len(found.paths)) == (
        pytest.approx(total_time, abs=0.01),
        routes,
    )


def real_fleet(seed):
    case, rng = random_network(seed, charger_utility=0), np.random.default_rng(seed)
    classes = (
        replace(
            vehicles,
            pce=rng.choice([1, 1, 0.5, 2.5]),
            demand_sensitivity=rng.choice([0, 0.05]),
            cost_band=rng.choice([None, 0.5, 8.0]),
        )
        for vehicles in case.classes
    )
    links = len(case.links)
    function = rng.choice(["bpr", "conical", "akcelik"], links).astype(object)
    return replace(
        case,
        classes=tuple(classes),
        free_time=case.free_time + 0.5,
        preload=rng.uniform(0, 40, links) * (rng.random(links) < 0.3),
        is_banned=rng.random((2, links)) < 0.07,
        base_cost=rng.uniform(0, 10, case.demand.shape),
        delay_function=function,
        power=np.where(function == "conical", case.power + 1.5, case.power),
    )


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
@pytest.mark.parametrize("choice", ["bounded", "weibit", "logit", "deterministic"])
@pytest.mark.parametrize("seed", first(8, range(15)))
def test_random_fleets_meet_the_definitions_over_all_routes(choice, seed):
    case, paths = real_fleet(seed), "all" if choice in ("logit", "weibit") else None
    found = assign(case, choice=choice, paths=paths, tol=1e-9, allow_unserved=True)
    brute_force.assert_equilibrium(found, choice, 1e-7)


@pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")
@pytest.mark.parametrize("choice", ["bounded", "path-size", "deterministic", "weibit"])
@pytest.mark.parametrize("seed", first(1, [1, 2, 4]))
def test_the_model_has_the_native_optimum_with_and_without_a_cap(monkeypatch, choice, seed):
    options = {"choice": choice, "paths": "all", "allow_unserved": True}
    native = assign(real_fleet(seed), tol=1e-9, **options)
    by_ipopt = assign(real_fleet(seed), solver="ipopt", **options)
    assert by_ipopt.objective == pytest.approx(native.objective, rel=1e-5)
    if choice != "weibit":
        assert pyo.value(native.model.objective) == pytest.approx(native.objective, rel=1e-9)

    tolls = dict.fromkeys(native.links.nlargest(3, "flow").link, 2.0)

    def toll(m):
        m.objective.expr += sum(t * m.link_load[a] for a, t in tolls.items())

    whole = assign(real_fleet(seed), extend=toll, **options)
    monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", 0)
    assert assign(real_fleet(seed), extend=toll, **options).objective == pytest.approx(
        whole.objective, rel=1e-5
    )


@pytest.mark.parametrize("most_groups", [200, 0])
@pytest.mark.parametrize("choice", ["bounded", "weibit", "deterministic"])
def test_a_flow_limit_caps_the_load(monkeypatch, choice, most_groups):
    monkeypatch.setattr(solvers, "MOST_GROUPS_IN_ONE_MODEL", most_groups)
    case = nguyen_dupuis(**MIXED | ELASTIC, **{"flow_limit[5]": 400})
    found = assign(case, choice=choice, paths="all" if choice == "weibit" else None)
    assert found.links.load[4] == pytest.approx(400, rel=1e-5)
    brute_force.assert_equilibrium(found, choice, 1e-5)


def test_probit_counts_car_equivalents_and_keeps_to_a_ban():
    case = replace(nguyen_dupuis(**MIXED | CURVES), classes=nguyen_dupuis(**MIXED).classes)
    sharp = replace(case, classes=tuple(replace(c, probit_variance=1e-4) for c in case.classes))
    found, expected = assign(sharp, choice="probit", tol=3e-3), assign(case, choice="deterministic")
    assert found.links.flow_gv[7] == 0
    assert list(found.links.load) == pytest.approx(list(expected.links.load), abs=25)


@pytest.mark.parametrize("choice", ["bounded", "weibit"])
def test_a_battery_that_binds(choice):
    # The first link's energy is 10 + its time, which reaches 26 at this flow.
    case = two_links(battery=26.0, energy_per_length=1.0, energy_per_time=1.0)
    assert assign(case, choice=choice).links.flow[0] == pytest.approx(100 * 4**0.25, rel=1e-5)


def test_bounded_flows_depend_on_nothing_but_the_case(tntp):
    case = tntp(
        "Anaheim",
        VehicleClass(name="gv", theta=1),
        VehicleClass(name="ev", theta=1, driving_range=1e5),
    )
    options = {"choice": "bounded", "tol": 1e-8, "allow_unserved": True}
    alone = assign(case, threads=1, **options)
    order = np.random.default_rng(0).permutation(len(case.links))
    by_link = {
        name: v[..., order]
        for name, v in vars(case).items()
        if np.shape(v)[-1:] == order.shape and name != "links"
    }
    shuffled = replace(case, links=tuple(case.links[at] for at in order), **by_link)
    busier = assign(replace(case, demand=1.3 * case.demand), **options)
    for other in (
        assign(case, paths=7, threads=2, **options),
        assign(case, warm_start=busier, **options),
        assign(shuffled, **options),
    ):
        flow = other.links.sort_values("link").flow
        assert list(flow) == pytest.approx(list(alone.links.flow), rel=1e-6, abs=1e-4)
        assert len(other.paths) == len(alone.paths)


@pytest.mark.parametrize(
    ("band", "limit", "error"), [(1e5, "logit", 1e-5), (1e-3, "deterministic", 0.1)]
)
def test_the_limits_of_a_wide_and_a_narrow_band(band, limit, error):
    case = nguyen_dupuis(**{"cost_band[gv]": band, "cost_band[ev]": band})
    expected = assign(case, choice=limit, paths="all", tol=1e-10).links.flow
    assert list(assign(case, choice="bounded").links.flow) == pytest.approx(
        list(expected), abs=error
    )


@pytest.mark.parametrize("data", [{}, MIXED, CURVES, ELASTIC])
def test_a_rough_deterministic_start_leads_to_the_same_bounded_equilibrium(data, monkeypatch):
    case, lines = nguyen_dupuis(**data), []
    cold = assign(case, choice="bounded", tol=1e-10)
    monkeypatch.setattr(driver, "_GROUPS_FOR_A_ROUGH_START", 1)
    options = EquilibriumOptions(choice="bounded", tol=1e-10)
    found = driver.solve_equilibrium(case, options, Run(report=lines.append))
    assert any("rough" in line for line in lines)
    assert (found.status, found.warm_started) == ("solved", False)
    assert list(found.links.flow) == pytest.approx(list(cold.links.flow), abs=1e-5)
    assert len(found.paths) == len(cold.paths)


def test_a_band_too_wide_is_refused_with_one_that_fits(monkeypatch):
    monkeypatch.setattr(finder, "MOST_IN_A_BAND", 300)
    with pytest.raises(vw.InputError, match="cost_band") as refusal:
        vw.assign("sioux-falls", choice="bounded", set={"cost_band[gv]": 5000})
    assign("sioux-falls", choice="bounded", set=str(refusal.value).split("'")[-2])


@pytest.mark.parametrize("choice", ["bounded", "logit", "weibit", "deterministic"])
def test_expected_costs_fed_back_keep_the_demand(choice):
    fixed = assign(nguyen_dupuis(), choice=choice, paths="all", tol=1e-10).pairs
    base = fixed[["class", "origin", "destination"]].assign(base_cost=fixed.expected_cost)
    case = vw.load(nguyen_dupuis(**ELASTIC), pd.DataFrame(base))
    assert list(assign(case, choice=choice, paths="all").pairs.trips) == pytest.approx(
        list(fixed.demand), rel=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "choice", "words"),
    [
        ({"cost_band[gv]": 0}, "bounded", "cost_band"),
        ({"pce[gv]": 0}, "logit", "pce"),
        ({"delay_function[1]": "conical", "power[1]": 1}, "logit", "conical needs a power above 1"),
        ({"CHARGERS": [1, 2], "charger_utility[ev]": -500}, "weibit", "positive"),
        (ELASTIC, "probit", "demand_sensitivity"),
    ],
)
def test_bad_values_are_refused_by_name(changes, choice, words):
    with pytest.raises(vw.InputError, match=words):
        vw.assign("nine-node", set=changes, choice=choice)


def test_a_ban_that_leaves_no_way_is_named():
    case = network([(0, 1)], {(0, 1): 5}, is_banned=np.ones((1, 1), bool))
    assert "BANNED" in vw.check(case).problems[0]
    with pytest.raises(vw.InfeasibleError, match="BANNED"):
        vw.assign(case)


def test_a_result_says_when_it_depends_on_the_number_of_paths():
    assert "bounded" in str(assign("nine-node"))
    for options in ({"paths": "all"}, {"choice": "bounded"}, {"choice": "deterministic"}):
        assert "depends" not in str(assign("nine-node", **options))


def test_locate_and_sweep_take_bounded_choice():
    plan = vw.locate(
        "nguyen-dupuis",
        choice="bounded",
        objective="travel-time",
        set={"CANDIDATES": [5, 7, 10, 12, 18]},
        quiet=True,
    )
    brute_force.assert_equilibrium(plan.equilibrium, "bounded", 1e-5)
    swept = vw.sweep(
        "assign", "nine-node", choice="bounded", vary={"cost_band[gv]": [1, 20]}, quiet=True
    )
    assert swept.table.total_travel_time.nunique() == 2
