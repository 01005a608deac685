import json
import pickle
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import voltway as vw
from benchmarks import swapping_cases
from tests.algorithms.swapping.two_stage_model import two_stage_optimum
from tests.seeds import first
from tests.swap_cases import buses, optimum, random_case, small_case, solve
from voltway.algorithms.errors import SolverError
from voltway.algorithms.run import Run
from voltway.algorithms.swapping import watch
from voltway.algorithms.swapping.plan import Station
from voltway.algorithms.swapping.replay import replay_plan
from voltway.reports import progress

SCENARIOS = {"probability": {"mild": 0.8, "cold": 0.2}, "swap_factor[cold]": 1.3}
NO_GRID = {"grid_limit[harbour]": 0}
HUB = {"HUBS": ["junction"], "haul_distance[harbour,junction]": 13, "haul_speed": 30}
HUB |= {"haul_cost": 0.1} | NO_GRID


@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize("formulation", ["auto", "slots"])
@pytest.mark.parametrize(
    ("changes", "cost", "batteries"),
    [
        (SCENARIOS, 2057.675, 17),
        (NO_GRID, 2868.068, 13),
        (HUB, 2329.233, 28),
        (HUB | SCENARIOS, 2609.042, 37),
    ],
)
def test_known_answers(changes, cost, batteries, formulation, solver):
    """They come from a separate model that shares no code with voltway."""
    plan = solve(buses(**changes), formulation=formulation, solver=solver, tol=None)
    assert (plan.status, plan.objective) == ("solved", pytest.approx(cost, abs=2e-3))
    assert plan.stations.batteries.sum() == batteries
    assert plan.stations.cost.sum() == pytest.approx(plan.objective)


def drawn(seed):
    """A case, and the arguments of the plain model. Hauls take from one slot to several days."""
    random = np.random.default_rng([seed, 17])
    case = random_case(int(random.integers(1000)), even=seed % 4 == 0, sites=3)
    count, has_hubs = (0, 2, 1, 3, 6)[seed % 5], seed % 3 > 0 or seed % 5 == 0
    changes = {"whole_swaps": int(case.whole_swaps and count < 3)}
    days = [] if count else [(1.0, case.slot_swaps, case.energy_price)]
    weights = random.integers(0, 4, count) + (np.arange(count) == 0)
    for name in range(count):
        factor, prices = float(random.choice([0.5, 1, 1.4])), case.energy_price.copy()
        swaps = factor * case.slot_swaps
        changes[f"probability[{name}]"] = weights[name] / weights.sum()
        changes[f"swap_factor[{name}]"] = factor
        if seed % 4 and random.random() < 0.5:
            swaps[1], prices[0] = 0, 0.7
            swaps[1, 1] = changes[f"scenario_swaps[{name},1,2]"] = 3
            changes[f"scenario_price[{name},1]"] = 0.7
        days.append((weights[name] / weights.sum(), swaps, prices))
    plain = {"days": days}
    if has_hubs:
        hubs = random.permutation(3)[: random.integers(1, 3)].tolist()
        km = {
            (j, h): float(random.choice([1, 5, 14, 30])) for j in range(3) for h in hubs if j != h
        }
        km = {
            pair: far
            for at, (pair, far) in enumerate(km.items())
            if at < 1 or random.random() < 0.8
        }
        plain |= {"hubs": hubs, "km": km, "speed": float(random.choice([1, 8])), "haul_cost": 0.02}
        changes |= {
            "HUBS": hubs,
            "haul_distance": km,
            "haul_speed": plain["speed"],
            "haul_cost": 0.02,
        }
        limits = {
            j: random.choice([np.inf, np.inf, 9] if j in hubs else [0, 0, 2]) for j in range(3)
        }
        changes |= {"grid_limit": limits, "cost_per_km": float(random.choice([1, 6]))}
        changes |= {f"max_swaps[{hubs[0]}]": 0} if random.random() < 0.4 else {}
    with warnings.catch_warnings(action="ignore"):
        return vw.load(case, set=changes), plain


@pytest.mark.parametrize("seed", first(14, dict.fromkeys([35, *range(200)])))
def test_drawn_cases_against_the_plain_model(seed):
    case, plain = drawn(seed)
    if (best := two_stage_optimum(case, **plain)) is None:
        with pytest.raises(vw.InfeasibleError):
            solve(case)
        return
    plan, near = solve(case), pytest.approx(best, rel=1e-6, abs=1e-5)
    assert (plan.status, plan.objective) == ("solved", near)
    assert plan.history.bound.max() <= best + 1e-5 * abs(best)
    assert two_stage_optimum(case, **plain, design=plan) == near
    if seed % 2:
        assert solve(case, extend=lambda m: None).objective == near
    else:
        assert pyo.value(plan.model.objective) == near
        rows = plan.model.component_data_objects(pyo.Constraint, active=True)
        assert min(row.slack() for row in rows) > -1e-5
        assert optimum(vw.models.build_swapping(case)) == near
    for at, (_, *day) in enumerate(plain["days"] if case.scenarios else ()):
        alone = two_stage_optimum(case, **plain | {"days": [(1, *day)]}, design=plan)
        assert plan.scenarios.cost[at] == pytest.approx(alone, rel=1e-5, abs=1e-4)


def test_the_drawn_cases_haul_over_one_slot_and_several():
    lags = set()
    for case, _ in map(drawn, (1, 2, 5, 10, 11)):
        with suppress(vw.InfeasibleError):
            plan = solve(case, tol=0.01)
            lags |= {
                min(2, plan.model.haul_slots[pair])
                for pair in zip(plan.hauls.site, plan.hauls.hub, strict=True)
            }
    assert lags == {1, 2}


def test_the_plan_for_the_mean_day_fails_on_the_cold_one():
    plan, usual = vw.swap(buses(**SCENARIOS), quiet=True), solve(buses(swaps=[95.4, 42.4, 26.5]))
    extra = plan.objective - usual.objective
    assert plan.mean_day["fails_in"] == ["cold"]
    assert (plan.mean_day["cost"], plan.mean_day["extra_cost"]) == pytest.approx(
        (usual.objective, extra)
    )
    assert f"would fail on 20% of the days (cold). This plan costs {extra:.2f} more." in str(plan)
    assert plan.scenarios.swaps.tolist() == pytest.approx([155, 201.5])
    assert plan.scenarios.probability @ plan.scenarios.cost == pytest.approx(plan.objective)


def test_many_scenarios_are_planned_on_a_few():
    case = swapping_cases.with_scenarios(
        swapping_cases.one_site(energy_price=swapping_cases.TARIFF), 9, 0.1
    )
    quick, best = solve(case, tol=0.02), optimum(vw.models.build_swapping(case))
    assert quick.history.step.tolist() == ["bound", "draft"]
    assert quick.bound <= best * (1 + 1e-9) and best <= quick.objective * (1 + 1e-9) <= 1.02 * best


def test_the_files_of_a_plan(tmp_path):
    places = {"site_lat": [48.1, 48.2], "site_lon": [9.1, 9.2]}
    plan = vw.swap(buses(**HUB, **SCENARIOS, **places), out=tmp_path, quiet=True)
    hauls, schedule = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("hauls", "schedule"))
    assert [*hauls] == ["scenario", "site", "hub", "slot", "empty_sent", "full_returned"]
    assert [*pd.read_csv(tmp_path / "scenarios.csv")] == [
        "scenario",
        "probability",
        "swaps",
        "cost",
    ]
    daily = hauls.groupby("scenario").empty_sent.sum()[["mild", "cold"]] @ [0.8, 0.2]
    assert plan.costs["haul"] == pytest.approx(2 * 13 * 0.1 * daily)
    stock = schedule.groupby(["scenario", "slot"])[["full", "waiting", "charging", "on_the_road"]]
    assert stock.sum().sum(axis=1).tolist() == pytest.approx([37] * 24)
    (line,) = json.loads((tmp_path / "hauls.geojson").read_text())["features"]
    assert line["properties"]["empty_sent"] == pytest.approx(daily)
    assert json.loads((tmp_path / "summary.json").read_text())["mean_day"]["fails_in"] == ["cold"]
    labels = {
        text.get_text() for ax in plan.plot("map", "stock").axes for text in ax.get_legend().texts
    }
    assert {"haul", "hub", "hauled to hubs"} <= labels
    assert pickle.loads(pickle.dumps(plan)).hauls.equals(plan.hauls)


def test_the_data_read_back_equal(tmp_path):
    own = {"scenario_swaps[cold,Lake,3]": 9, "scenario_price[mild,2]": 0.3}
    vw.write_dat(case := buses(**HUB, **SCENARIOS, **own), tmp_path / "a.dat")
    assert vw.load(tmp_path / "a.dat").fingerprint() == case.fingerprint() != buses().fingerprint()
    sites = pd.DataFrame({"site": ["harbour", "junction"], "HUBS": [0, 1]})
    hauls = pd.DataFrame({"site": ["harbour"], "hub": ["junction"], "haul_distance": 13})
    by_tables = vw.load(buses(), sites, hauls, set={"haul_speed": 30, "haul_cost": 0.1} | NO_GRID)
    assert by_tables.fingerprint() == buses(**HUB).fingerprint()
    assert vw.load(buses(SCENARIOS=["a", "b"]), set=["SCENARIOS=a b c d"]).probability[0] == 0.25


@pytest.mark.filterwarnings("ignore:there is no plan for the mean day")
def test_an_extension_reaches_each_day_and_its_data():
    def limit_power(m):
        for day in m.scenario.values():
            day.limit = pyo.Constraint(
                m.SLOTS, rule=lambda day, t: day.energy["harbour", t] <= 1000
            )

    def colder(m):
        m.swap_factor["cold"] = 1.5

    for changes in ({}, SCENARIOS, {"SCENARIOS": ["only"]}):
        same = solve(buses(**changes, **{"grid_limit[harbour]": 500})).objective
        assert solve(buses(**changes), extend=limit_power).objective == pytest.approx(same)
    same = solve(buses(**SCENARIOS | {"swap_factor[cold]": 1.5})).objective
    assert solve(buses(**SCENARIOS), extend=colder).objective == pytest.approx(same)
    assert ("harbour", 1) in vw.models.build_swapping(buses(SCENARIOS=["only"])).swaps
    with pytest.raises(AttributeError, match="each scenario has its own energy"):
        solve(buses(**SCENARIOS), extend=lambda m: m.energy)


def test_an_extension_can_forbid_hauls_or_take_a_new_name():
    def no_hauls(m):
        m.empty_sent.fix(0)

    def own_names(m):
        m.hub_traffic, m.scenario = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))

    assert solve(buses(**HUB), extend=no_hauls).objective == pytest.approx(2868.068, abs=2e-3)
    assert solve(buses(**HUB), extend=own_names).objective == pytest.approx(2329.233, abs=2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probability": {"a": 0.8, "b": 0.3}}, r"sums to 1.1, not 1 \(a 0.8, b 0.3\)"),
        ({"SCENARIOS": ["a", "b"], "probability[a]": 1}, "probability is missing for scenario b"),
        ({"swap_factor": 1.3}, "swap_factor is for SCENARIOS, and there are none"),
        (HUB | {"HUBS": ["quay"]}, "unknown site quay"),
        (HUB | {"haul_speed": None}, "haul_speed is missing"),
    ],
)
def test_bad_data_are_refused(changes, message):
    with pytest.raises(vw.InputError, match=message):
        buses(**changes)


def test_a_scenario_that_no_plan_can_serve_is_named():
    with pytest.raises(
        vw.InfeasibleError, match=r"No plan can serve scenario cold\. The 201\.5 swaps"
    ):
        solve(buses(**SCENARIOS, max_swaps=90))
    hub = {"HUBS": [2], "haul_distance": {(0, 2): 1, (1, 2): 1}, "haul_speed": 9, "haul_cost": 0}
    places = [[1, np.inf, np.inf], [np.inf, 1, np.inf]]
    case = small_case(places, swaps=10, grid_limit=[0, 0, 10], **hub, **SCENARIOS)
    with pytest.raises(
        vw.InfeasibleError, match="in scenario cold and meet the grid_limit of the hubs"
    ):
        solve(case)


@pytest.mark.parametrize(
    ("at_site", "at_hub", "cause"),
    [
        ({}, {}, None),
        ({"batteries": 3}, {}, "exceed the full batteries"),
        ({"full_returned": {1: [0, 0, 0, 3]}}, {}, "exceed its"),
        ({"empty_sent": {0: [4, 0, 0, 0]}}, {}, "may not haul to 0"),
        ({}, {"starts": {"slow": [0] * 4, "fast": [4, 0, 0, 0]}}, "exceed the full batteries"),
    ],
)
def test_the_replay_follows_the_batteries_on_the_road(at_site, at_hub, cause):
    """Four leave in slot 1, are charged in 2, come back in 3, and wait in 4."""
    hub = {"HUBS": [1], "haul_distance": {(0, 1): 1}, "haul_speed": 9, "haul_cost": 0}
    case, idle = small_case([[1, 1]], slot_swaps=[[4, 0, 0, 0]], **hub), [0] * 4
    site = Station(
        site=0, shares={0: 1}, robots=1, batteries=4, chargers={"slow": 0, "fast": 0},
        swaps=[4, 0, 0, 0], starts={"slow": idle, "fast": idle},
        empty_sent={1: [4, 0, 0, 0]}, full_returned={1: [0, 0, 4, 0]},
    )  # fmt: skip
    depot = Station(
        site=1, shares={}, robots=0, batteries=0, chargers={"slow": 0, "fast": 4},
        swaps=idle, starts={"slow": idle, "fast": [0, 4, 0, 0]},
    )  # fmt: skip
    plan = [[replace(site, **at_site), replace(depot, **at_hub)]]
    if cause is None:
        assert [[slot.full for slot in day] for day in replay_plan(case, plan)[0]] == [
            [4, 0, 0, 4],
            [0, 0, 4, 0],
        ]
    else:
        with pytest.raises(SolverError, match=cause):
            replay_plan(case, plan)


def test_a_long_search_shows_its_gap_and_says_how_to_end_it(monkeypatch, capsys):
    monkeypatch.setattr(watch, "STALL_SECONDS", 0.5)
    monkeypatch.setattr(progress, "FIRST_LOGGED_AFTER", 0.0)
    monkeypatch.setattr(watch, "warn", lambda text: (said.append(text), run.interrupted.set()))
    said, case = [], swapping_cases.with_peaks(vw.load("melbourne"))
    with progress.progress_line(quiet=False) as report:
        plan = solve(case, run := Run(threads=1, report=report))
    assert (plan.status, plan.message) == ("limit", "interrupted")
    assert "the gap has stalled at 0." in said[0] and "Ctrl-C" in said[0] and "`tol=0.0" in said[0]
    assert ", gap 0." in capsys.readouterr().err
