from itertools import product

import pytest

from benchmarks import swapping_cases as cases
from tests.seeds import first
from tests.swap_cases import solve
from voltway.instances import load

both_solvers = pytest.mark.parametrize("solver", ["highs", "glpk"])

# Robots, batteries, slow and fast chargers, as Jing (2018) has them in tables 7-3, 7-4 and 7-6.
EQUIPMENT = {
    "A": [8, 220, 220, 0],
    "B": [7, 220, 220, 0],
    "B, fast at 723,200": [7, 220, 220, 0],
    "B, fast at 723,000": [7, 55, 0, 55],
}


@pytest.mark.parametrize(
    ("name", "solver"),
    [*product(cases.MELBOURNE, ["highs"]), *product(first(3, cases.MELBOURNE), ["glpk"])],
)
def test_melbourne(name, solver):
    inputs, changes, optimum, stations = cases.MELBOURNE[name]
    plan = solve(load(*inputs, set=changes), solver=solver, tol=None)
    assert (plan.status, plan.solver) == ("solved", solver)
    assert plan.objective == pytest.approx(optimum, abs=1e-3)
    assert plan.objective * (1 - 1.001e-6) <= plan.bound <= plan.objective
    assert sum(plan.costs.values()) == pytest.approx(plan.objective)
    assert len(plan.stations) == stations
    assert plan.allocation["swaps"].sum() == pytest.approx(660)
    if name in EQUIPMENT:
        columns = ["robots", "batteries", "chargers_slow", "chargers_fast"]
        assert plan.stations[columns].sum().tolist() == EQUIPMENT[name]


@both_solvers
@pytest.mark.parametrize("name", cases.ONE_SITE)
def test_one_site_with_two_peaks(name, solver):
    changes, optimum = cases.ONE_SITE[name]
    plan = solve(cases.one_site(**changes), solver=solver)
    assert plan.objective == pytest.approx(optimum, abs=1e-3)
    assert plan.schedule["arrivals"].tolist() == pytest.approx(cases.PEAKS)
    assert plan.schedule["energy_kwh"].sum() == pytest.approx(60 * 324)
    assert plan.schedule["power_kw"].max() <= changes.get("grid_limit", 1e9) + 1e-6
    stock = plan.schedule[["full", "waiting", "charging"]].sum(axis=1)
    assert stock.tolist() == pytest.approx([plan.stations["batteries"][0]] * 12)


@both_solvers
@pytest.mark.parametrize("name", [name for name in cases.OR_LIBRARY if name != "capa"])
def test_or_library(name, solver, public_data):
    plan = solve(cases.or_library(public_data / "orlib" / f"{name}.txt"), solver=solver)
    assert plan.objective == pytest.approx(cases.OR_LIBRARY[name], abs=1e-3)
