"""Options, limits, threads and warm starts."""

import gc
import pickle
from dataclasses import replace

import pandas as pd
import pytest

import voltway as vw
from tests.checks import assert_equilibrium, assert_has_cheapest, solve
from tests.networks import network, nine_node_battery, random_network
from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.assignment.result import flows_of
from voltway.algorithms.routes import paths as path_sets
from voltway.algorithms.run import Run
from voltway.instances import load
from voltway.instances.errors import InputError


@pytest.mark.parametrize(
    ("options", "changes", "named"),
    [
        ({"choice": "nested"}, [], "`choice"),
        ({"method": "newton"}, [], "`method"),
        ({"paths": 0}, [], "`paths"),
        ({"paths": 2.5}, [], "`paths"),
        ({"tol": 0}, [], "`tol"),
        ({"tol": float("nan")}, [], "`tol"),
        ({"seed": -1}, [], "`seed"),
        ({"draws": 10}, [], "`draws"),
        ({"choice": "probit", "paths": 3}, [], "`paths"),
        ({"choice": "probit", "solver": "ipopt"}, [], "probit.*ipopt"),
        ({"choice": "probit", "extend": print}, [], "probit.*extend"),
        ({"choice": "probit"}, ["flow_limit[3]=50"], "probit.*flow_limit"),
        ({"method": "msa", "solver": "highs"}, [], "msa.*highs"),
        ({"method": "msa"}, ["flow_limit[3]=50"], "msa.*flow_limit"),
        ({"method": "msa"}, ["stranding_cost[ev]=5"], "msa.*stranding_cost"),
        ({"method": "dual"}, [], "dual.*battery"),
        ({"solver": "native", "extend": print}, [], "native.*extend"),
        ({"solver": "native"}, ["flow_limit[3]=50"], "native.*flow_limit"),
        ({"solver_options": {"presolve": "off"}}, [], "native.*presolve"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, changes, named):
    with pytest.raises(InputError, match=named):
        solve(load("nine-node", set=changes), **options)


def test_the_thesis_methods_refuse_what_they_do_not_cover():
    case = nine_node_battery()
    with pytest.raises(InputError, match=r"msa.*energy_per_time"):
        solve(case, method="msa")
    with pytest.raises(InputError, match=r"dual.*deterministic"):
        solve(case, method="dual", choice="deterministic")
    with pytest.raises(InputError, match=r"dual.*warm_start"):
        solve(case, method="dual", warm_start=solve(case))


def test_a_seed_without_draws_is_remarked_on():
    assert "`seed" in solve(load("nine-node"), seed=1).notes[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"paths": "all"}, {"choice": "deterministic"}, {"choice": "probit"}, {"method": "dual"}],
)
def test_an_interrupted_solve_gives_whole_flows_and_is_not_called_solved(options):
    case, run = nine_node_battery(), Run()
    run.interrupted.set()
    result = solve_equilibrium(case, EquilibriumOptions(**options), run)
    assert (result.status, result.message) == ("limit", "interrupted")
    assert result.paths.flow.sum() == pytest.approx(100)


def test_a_time_limit_is_named():
    result = solve(load("sioux-falls"), time_limit=1e-6)
    assert (result.status, "time limit" in result.message) == ("limit", True)


@pytest.mark.parametrize("choice", ["logit", "deterministic"])
def test_a_tolerance_below_rounding_ends_as_a_stall(choice):
    result = solve(load("sioux-falls"), choice=choice, tol=1e-20)
    assert (result.status, "stalled" in result.message) == ("limit", True)
    assert result.gap < 1e-12


@pytest.mark.parametrize("choice", ["logit", "path-size", "deterministic"])
def test_the_result_is_the_same_on_any_number_of_threads(choice, monkeypatch):
    monkeypatch.setattr(path_sets, "_THREADED_STEPS", 0)
    one, three = (solve(load("sioux-falls"), choice=choice, threads=n) for n in (1, 3))
    pd.testing.assert_frame_equal(one.paths, three.paths, check_exact=True)


@pytest.mark.parametrize("choice", ["logit", "deterministic"])
def test_a_warm_start_reaches_the_equilibrium_of_the_new_case(choice):
    for seed in range(15):
        case = random_network(seed)
        earlier = solve(case, choice=choice, allow_unserved=True)
        before = flows_of(earlier).flow.copy()
        moved = replace(case, link_has_charger=case.link_has_charger[::-1], demand=case.demand * 2)
        result = solve(moved, choice=choice, paths=2, allow_unserved=True, warm_start=earlier)
        assert (result.status, result.summary()["warm_started"]) == ("solved", True)
        _, groups = assert_equilibrium(moved, result.paths, choice)
        assert_has_cheapest(moved, groups, 1, slack=1e-3)
        assert result.unserved.equals(solve(moved, allow_unserved=True).unserved)
        assert (flows_of(earlier).flow == before).all()


def test_a_warm_start_from_the_answer_needs_no_new_path():
    case = load("sioux-falls")
    cold = solve(case)
    warm = solve(case, warm_start=pickle.loads(pickle.dumps(cold)))
    assert not warm.history.added.any()
    assert len(warm.history) == 1
    assert warm.objective == pytest.approx(cold.objective)


def test_a_warm_start_on_a_changed_network_takes_over_the_link_flows():
    earlier = solve(network([(0, 1), (0, 1)], {(0, 1): 300}))
    wider = solve(network([(0, 1)] * 3, {(0, 1): 300}), warm_start=earlier)
    assert list(wider.links.flow) == pytest.approx([100] * 3)
    with pytest.raises(InputError, match="another network"):
        solve(replace(wider.case, links=("a", "b", "c")), warm_start=earlier)


@pytest.mark.parametrize("choice", ["logit", "bounded", "deterministic"])
def test_the_paths_of_earlier_rounds_are_freed_without_a_collection(choice):
    def alive():
        return sum(type(each) is Flows for each in gc.get_objects())

    vw.assign("sioux-falls", choice=choice, quiet=True)  # compiling leaves garbage of its own
    gc.collect()
    gc.disable()
    try:
        before = alive()
        vw.assign("sioux-falls", choice=choice, quiet=True)
        assert alive() == before
    finally:
        gc.enable()
