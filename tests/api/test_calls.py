import json
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import voltway as vw
from voltway import _assign, _swap
from voltway.algorithms.location.archive import Archive

ONE_DEPOT = """
param: DEPOTS: swaps := north 48;
param: SITES: land_price := near 100 far 1;
param distance := north near 1  north far 50;
"""


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """A quick call of each job."""
    depot = tmp_path_factory.mktemp("inputs") / "depot.dat"
    depot.write_text(ONE_DEPOT)
    return {
        "assign": lambda **more: vw.assign("nine-node", paths="all", **more),
        "locate": lambda **more: vw.locate(
            "nguyen-dupuis", method="alternate", paths="all", **more
        ),
        "swap": lambda **more: vw.swap("melbourne", depot, **more),
    }


@pytest.fixture(params=["assign", "locate", "swap"])
def call(request, calls):
    return calls[request.param]


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def test_importing_is_light():
    heavy = "{'numpy', 'pandas', 'pyomo', 'scipy', 'numba'}"
    code = f"import sys, voltway; voltway.models; assert not {heavy} & sys.modules.keys()"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("package", [vw, vw.models])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) for name in package.__all__)
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "nothing")


def test_the_files_hold_the_result(call, tmp_path):
    result = call(out=tmp_path, threads=1, time_limit=100)
    found = summary(tmp_path)
    assert (found["format"], found["status"], found["version"]) == (1, "solved", vw.__version__)
    assert (found["objective"], found["solver"]) == (result.objective, result.solver)
    assert found["settings"].items() >= {"threads": 1, "time_limit": 100}.items()
    assert found["inputs"]
    assert found["files"] == sorted(path.name for path in tmp_path.iterdir())
    for name, table in result.tables().items():
        back = pd.read_csv(tmp_path / f"{name}.csv")
        assert (list(back), len(back)) == (list(table), len(table))
        numbers = table.select_dtypes("float").reset_index(drop=True)
        pd.testing.assert_frame_equal(back[list(numbers)].astype(float), numbers, rtol=1e-12)


def test_every_table_is_known_before_the_solve(call):
    result = call()
    known = _swap.TABLES if isinstance(result, vw.SwapResult) else _assign.TABLES
    assert set(result.tables()) <= set(known)


def test_results_pickle_even_after_an_extension(call, tmp_path):
    result = call(extend=lambda m: None)
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert repr(copy).startswith(f"<{type(result).__name__}: solved, objective ")
    result.write(tmp_path / "a")
    copy.write(tmp_path / "b")
    for file in (tmp_path / "a").iterdir():
        assert file.read_text() == (tmp_path / "b" / file.name).read_text()


def test_a_layouts_equilibrium_writes_itself_and_warm_starts(calls, tmp_path):
    plan = calls["locate"]()
    assert (list(plan.chargers), plan.objective) == ([5, 7, 10], pytest.approx(2400.564, abs=0.01))
    plan.equilibrium.write(tmp_path)
    assert summary(tmp_path)["total_travel_time"] == plan.equilibrium.total_travel_time
    again = vw.assign(plan.equilibrium.case, paths="all", warm_start=plan.equilibrium)
    assert again.total_travel_time == pytest.approx(plan.equilibrium.total_travel_time)


def test_each_extension_of_locate_gets_its_own_model(calls):
    layouts, subproblems = [], []
    calls["locate"](extend=layouts.append, extend_equilibrium=subproblems.append)
    assert {hasattr(m, "charger") for m in layouts} == {True}
    assert {(hasattr(m, "link_flow"), hasattr(m, "charger")) for m in subproblems} == {
        (True, False)
    }


def test_set_changes_an_instance():
    case = vw.load("nguyen-dupuis")
    result = vw.assign(case, set={"driving_range[ev]": 100, "demand_scale": 2})
    assert result.settings["set"] == ["driving_range[ev]=100", "demand_scale=2"]
    flows = result.links
    assert flows.loc[flows["tail"] == 4, "flow"].sum() == pytest.approx(2 * 800)


def test_an_infeasible_run_replaces_the_earlier_results(calls, tmp_path):
    calls["assign"](out=tmp_path)
    with pytest.raises(vw.InfeasibleError) as caught:
        vw.assign("nguyen-dupuis", out=tmp_path)
    found = summary(tmp_path)
    assert (found["status"], found["objective"]) == ("infeasible", None)
    assert found["message"] == str(caught.value)
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.json",
        "report.html",
        "unserved.csv",
    }
    assert pd.read_csv(tmp_path / "unserved.csv")["demand"].sum() == 1000


def test_notes_are_warned_at_the_callers_line():
    with pytest.warns(vw.VoltwayWarning) as caught:
        result = vw.assign("nguyen-dupuis", allow_unserved=True)
    assert result.notes
    assert set(result.notes) <= {str(warning.message) for warning in caught}
    assert {warning.filename for warning in caught} == {__file__}


def test_ctrl_c_gives_the_best_result_marked_as_a_limit(tmp_path, monkeypatch):
    def record_then_press(*arguments, **more):
        monkeypatch.undo()
        Archive.record(*arguments, **more)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Archive, "record", record_then_press)
    with pytest.warns(vw.VoltwayWarning, match="not solved: interrupted"):
        result = vw.locate("nguyen-dupuis", method="alternate", out=tmp_path)
    assert result.status == summary(tmp_path)["status"] == "limit"
    assert len(result.chargers) == 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_aborts_and_writes_nothing(calls, tmp_path):
    def press_twice(m):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        calls["swap"](extend=press_twice, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_job_runs_off_the_main_thread(calls):
    with ThreadPoolExecutor() as pool:
        assert pool.submit(calls["swap"]).result().status == "solved"


def test_an_unusable_folder_fails_before_the_solve(call, tmp_path):
    (tmp_path / "history.csv").write_text("mine")
    for out in (tmp_path, tmp_path / "history.csv"):
        with pytest.raises(vw.InputError, match=r"history\.csv"):
            call(out=out, extend=pytest.fail)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"time_limit": -1}, "time limit"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"time_limit": "5"}, "time limit"),
        ({"threads": 0}, "threads"),
        ({"threads": 1.5}, "threads"),
        ({"tol": -1}, "tol"),
        ({"tol": "tight"}, "tol"),
        ({"extend": 3}, "extension"),
        ({"solver_options": "presolve=off"}, "solver_options"),
    ],
)
def test_bad_arguments_are_named(call, arguments, cause):
    with pytest.raises(vw.InputError, match=cause):
        call(**arguments)


def test_doubtful_units_are_warned_before_the_solve_and_kept_as_a_note():
    with pytest.warns(vw.VoltwayWarning) as caught:
        result = vw.assign("nine-node", set={"driving_range[ev]": 2}, allow_unserved=True)
    assert "one unit" in result.notes[0]
    assert [str(warning.message) for warning in caught] == list(result.notes)


def test_a_network_without_its_demand_is_refused():
    links = pd.DataFrame({"tail": [1], "head": [2], "free_time": [1], "capacity": [1]})
    with pytest.raises(vw.InputError, match="no trips"):
        vw.assign(links)


def test_printing_a_result_describes_it(call):
    result = call()
    assert str(result).startswith("Solved in")
    assert f"{result.objective:,.2f}" in str(result)


def test_check_gives_facts_and_problems():
    found = vw.check("nguyen-dupuis")
    assert (found.facts["links"], len(found.problems)) == (19, 1)
    assert not vw.check("nguyen-dupuis", set=["CHARGERS=1 5 7"]).problems


def test_a_readers_warning_stays_with_the_result():
    with pytest.warns(vw.VoltwayWarning) as caught:
        result = vw.assign("nine-node", set={"capacity[5]": 0})
    assert result.summary()["notes"] == [str(warning.message) for warning in caught]


def test_a_job_keeps_blas_on_one_thread_and_then_restores_the_users_setting():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}

    def look(m):
        vw.assign("nine-node")  # a job that ends inside another
        seen.append(blas_threads())

    seen = []
    with threadpool_limits(2, user_api="blas"):
        vw.locate("nguyen-dupuis", method="alternate", extend=look)
        assert blas_threads() <= {2}
    assert seen[-1] <= {1}
