import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

from tests import layouts
from tests.layouts import locate, nguyen_dupuis
from voltway.algorithms.errors import SolverError
from voltway.algorithms.location import archive, search
from voltway.algorithms.location.lower_level import LowerLevel
from voltway.algorithms.run import Run
from voltway.instances import load
from voltway.instances.errors import InputError

METHODS = ["alternate", "search", "exact"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": 20}, "20 stations cannot be placed on 19 candidates"),
        ({"stations": -1}, "`stations` must be a whole number"),
        ({"stations": 2.5}, "`stations` must be a whole number"),
        ({"stations": "3"}, "`stations` must be a whole number"),
        ({"seed": -1}, "`seed` must be a whole number"),
        ({"tol": 0}, "`tol` must be"),
        ({"objective": "money"}, "`objective` must be one of .* not 'money'"),
        ({"method": "best"}, "`method` must be one of .* not 'best'"),
        ({"paths": 0, "objective": "served"}, "`paths` must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        locate(nguyen_dupuis(), **options)


def test_bad_cases():
    with pytest.raises(InputError, match="number of stations is not given"):
        locate(load("sioux-falls"))
    with pytest.raises(InputError, match=r"no class is electric.*driving_range\[all\]"):
        locate(load("nguyen-dupuis", set={"CLASSES": ["all"], "share": {"all": 1}}))
    with pytest.raises(InputError, match="electric classes have no trips"):
        locate(nguyen_dupuis(share={"gv": 1, "ev": 0}))


@pytest.mark.parametrize("method", METHODS)
def test_the_solver_and_its_options_are_never_ignored(method):
    with pytest.raises(SolverError, match="mixed-integer"):
        locate(nguyen_dupuis(), method=method, solver="ipopt")
    with pytest.raises(SolverError, match="no option 'speed'"):
        locate(nguyen_dupuis(), method=method, solver_options={"speed": 11})


def test_a_seed_that_changes_nothing_is_noted():
    assert "`seed` changes nothing" in locate(nguyen_dupuis(), method="exact", seed=1).notes[0]


def test_every_measure_is_reported():
    plan = locate(nguyen_dupuis(), method="exact")
    summary, own = plan.summary(), layouts.measures(plan.case, [5, 8, 14], [])
    assert (summary["chargers"], summary["charger_nodes"]) == ([5, 8, 14], [])
    names = ["link_flow", "captured", "total_travel_time", "unserved"]
    assert [summary[name] for name in names] == pytest.approx(list(own.values()))
    assert summary["served"] == layouts.served(
        plan.case, [5, 8, 14], [], layouts.short_paths(plan.case)
    )
    assert plan.tables()["history"] is plan.history


def test_unserved_trips_are_listed_and_the_rest_assigned():
    plan = locate(nguyen_dupuis(15), stations=1)
    assert (plan.status, plan.proven) == ("solved", True)
    assert 0 < plan.tables()["unserved"].demand.sum() == plan.summary()["unserved"]
    assert "no feasible path" in plan.notes[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("elsewhere", [False, True])
def test_ctrl_c_gives_the_best_so_far(method, elsewhere):
    run, scores, case = Run(threads=1), [], nguyen_dupuis(30)

    def mapper(lower, tasks):
        for task in tasks:
            scores.append((pickle.loads(pickle.dumps(lower)) if elsewhere else lower)(task))
            if len(scores) == (2 if method == "alternate" else 12):
                run.interrupted.set()
            yield scores[-1]

    plan = locate(case, objective="travel-time", method=method, run=run, mapper=mapper)
    assert (plan.status, plan.message, plan.proven) == ("limit", "interrupted", False)
    best = min((s for s in scores if not s.unserved), key=lambda s: s.travel_time)
    assert plan.chargers == [case.links[site] for site in best.layout]
    # An equilibrium that had a warm start elsewhere is solved here from a cold one, once stopped.
    assert plan.objective == pytest.approx(best.travel_time, rel=1e-9 * elsewhere, abs=0)
    assert plan.equilibrium.status == "solved"
    assert len(scores) <= 12


@pytest.mark.parametrize("objective", ["link-flow", "served"])
@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_a_run_with_no_time_still_gives_a_feasible_layout(method, objective):
    def without_link_5(m):
        m.charger[5].fix(0)

    plan = locate(
        nguyen_dupuis(), method=method, objective=objective, run=Run(1e-9), extend=without_link_5
    )
    assert (plan.status, len(plan.chargers), 5 in plan.chargers) == ("limit", 3, False)
    assert "time limit" in plan.message
    assert not plan.proven
    assert len(plan.history) == 1


@pytest.fixture(scope="module", params=["threads", "processes"])
def executor(request):
    spawn = multiprocessing.get_context("spawn")
    pool = ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(1, spawn)
    with pool:
        yield pool


@pytest.mark.parametrize("method", METHODS)
def test_an_executor_gives_the_same_result(monkeypatch, executor, method):
    monkeypatch.setattr(search, "BUDGETS", {math.inf: 40})
    options = {"objective": "travel-time", "method": method, "paths": 2}
    here, there = (locate(nguyen_dupuis(15), mapper=m, **options) for m in (map, executor.map))
    assert (there.chargers, there.measures) == (here.chargers, here.measures)
    pd.testing.assert_frame_equal(*(p.history.drop(columns="seconds") for p in (here, there)))


@pytest.mark.parametrize("method", ["search", "exact"])
def test_warm_starts_give_the_same_result_on_a_computer_that_keeps_nothing(monkeypatch, method):
    def forgetful(lower, tasks):
        for task in tasks:
            chains.append(len(task.starts))
            yield LowerLevel(lower.case, "travel-time", lower.options, lower.run)(task)

    monkeypatch.setattr(archive, "_LONGEST_CHAIN", 2)
    case, chains = nguyen_dupuis(30, CANDIDATES=[1, 5, 7, 10, 11, 12, 13]), []
    options = {"objective": "travel-time", "method": method}
    here, there = (locate(case, mapper=m, **options) for m in (map, forgetful))
    assert max(chains) == 2
    assert (there.chargers, there.measures) == (here.chargers, here.measures)
    histories = (plan.history.drop(columns="seconds") for plan in (here, there))
    pd.testing.assert_frame_equal(*histories, check_exact=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_worker_that_runs_out_of_time_stops_the_run(method):
    def mapper(lower, tasks):
        late = pickle.loads(pickle.dumps(lower))
        late.run = Run(1e-9)
        return [(lower if task.layout == (0, 4, 6) else late)(task) for task in tasks]

    plan = locate(nguyen_dupuis(), method=method, mapper=mapper)
    assert (plan.status, plan.proven, plan.chargers) == ("limit", False, [1, 5, 7])
