import json
import signal
import sys
import threading
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import voltway as vw

JOURNAL = Path("out", ".voltway-sweep.jsonl")
ROAD = {
    "tail": {1: "a"},
    "head": {1: "b"},
    "free_time": 10,
    "capacity": 100,
    "demand": {("a", "b"): 100},
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing would be most of the time of a test that writes many folders."""
    monkeypatch.setattr("voltway.reports.sweep_view.SweepView.panels", lambda self: {})


def scales(*values, case=ROAD, **options):
    return vw.sweep("assign", case, vary={"demand_scale": values}, out="out", **options)


def test_one_road_follows_its_closed_form():
    result = vw.sweep(vw.assign, ROAD, vary={"demand_scale": [2, 1], "b[1]": [0.15, 1]})
    assert list(result.table.columns[:4]) == ["demand_scale", "b[1]", "status", "objective"]
    assert result.table["total_travel_time"].tolist() == pytest.approx(
        [100 * scale * 10 * (1 + b * scale**4) for scale in (2, 1) for b in (0.15, 1)]
    )
    assert (result.status, result.message) == ("solved", "")


def test_a_row_has_every_number_of_the_single_solve():
    vary = {"driving_range[ev]": [20, 30], "objective": ["link-flow", "travel-time"]}
    table = vw.sweep("locate", "nguyen-dupuis", vary=vary, method="exact", stations=2).table
    assert table["varied_objective"].tolist() == vary["objective"] * 2
    alone = vw.locate(
        "nguyen-dupuis", set={"driving_range[ev]": 30}, method="exact", stations=2
    ).summary()
    numbers = {k: v for k, v in alone.items() if isinstance(v, int | float) and k != "seconds"}
    assert table.iloc[2][list(numbers)].to_dict() == numbers
    assert table["chargers"][2] == " ".join(map(str, alone["chargers"]))


def test_swapping_reaches_its_known_costs_and_may_lack_what_is_varied():
    site = {
        "DEPOTS": ["d"],
        "SITES": ["s"],
        "distance": {("d", "s"): 0},
        "slot_swaps": {("d", t): n for t, n in enumerate([12, 12, 4, 4, 4, 12, 12], 4)},
        "swaps": None,
        "land_price": {"s": 0},
    }
    changes = ["cost_per_km=.", "whole_swaps=0"]
    vary = ["cost_per_km=1", "max_swaps=60,59"]
    table = vw.sweep("swap", "melbourne", site, vary=vary, set=changes).table
    assert table["status"].tolist() == ["solved", "infeasible"]
    assert table["objective"][0] == pytest.approx(2066.444, abs=1e-3)
    assert table.filter(like="costs_").iloc[0].sum() == pytest.approx(table["objective"][0])


def test_infeasible_and_failing_scenarios_are_rows():
    def broken(m):
        raise KeyError("depot")

    vary = {"driving_range[all]": [50, 5, -1], "extend": [None, broken]}
    # An extension may edit the range, so it runs before any trip is found to be out of reach.
    with pytest.warns(vw.VoltwayWarning, match="4 of 6 scenarios failed.*extend=broken"):
        result = vw.sweep("assign", ROAD, vary=vary, out="out")
    written = pd.read_csv("out/sweep.csv")
    assert written["status"][[0, 1, 2, 4]].tolist() == ["solved", "error", "infeasible", "error"]
    assert "depot" in written["message"][1]
    assert "needs a range of 10" in written["message"][2]
    assert written["message"][4].startswith("`vary=driving_range[all]`")
    assert written["objective"].notna().tolist() == [True] + [False] * 5
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["status"] == result.status == "error"
    assert summary["files"] == ["report.html", "summary.json", "sweep.csv"]


def test_a_varied_name_keeps_its_column():
    table = vw.sweep("assign", "nine-node", vary={"paths": [1, "all"]}).table
    assert table["paths"].tolist() == [1, "all"]
    assert table["result_paths"][1] == len(vw.assign("nine-node", paths="all").paths)


def test_a_note_is_said_once():
    vary = {"demand_scale": [1, 2, 3]}
    with pytest.warns(vw.VoltwayWarning, match="in 3 scenarios: `seed` changes nothing") as said:
        table = vw.sweep("assign", ROAD, vary=vary, seed=1).table
    assert len(said) == 1
    assert table["notes"].str.contains("`seed`").all()


@pytest.mark.parametrize(
    ("job", "arguments", "words"),
    [
        ("asign", {}, "Did you mean assign"),
        ("swap", {"vary": "tol=0.1,0.2"}, "swap needs bus depots"),
        ("assign", {"vary": ["toll=1,2", "thetta=1"]}, "Did you mean theta"),
        ("assign", {"vary": "theta[evv]=1,2"}, "unknown class evv"),
        ("assign", {"vary": "share[ev]=0.1,0.2"}, "vary them together"),
        ("assign", {"vary": "cost_per_km=1"}, "does not go with"),
        ("assign", {"vary": "tol=0.1", "tol": 0.2}, "both given and varied"),
        ("assign", {"formulation": "slots"}, "It is for swap"),
        ("assign", {"choise": "logit"}, "Did you mean choice"),
        ("assign", {"choice": "logitt"}, "`choice` must be one of"),
        ("assign", {"time_limit": 0}, "seconds above 0"),
        ("assign", {"workers": 0}, "`workers` must be"),
        ("assign", {"workers": True}, "`workers` must be"),
        ("assign", {"scheduler": ""}, "`scheduler` must be"),
        ("assign", {"workers": 2, "scheduler": "unused"}, "only one"),
    ],
)
def test_bad_usage_is_refused_and_writes_nothing(job, arguments, words):
    with pytest.raises(vw.InputError, match=words):
        vw.sweep(job, "nine-node", **{"vary": "toll=1,2", **arguments}, out="out")
    assert not Path("out").exists()


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    for call in (partial(scales, 1), partial(vw.locate, "nguyen-dupuis")):
        with pytest.raises(vw.InputError, match=r"pip install 'voltway\[cluster\]'"):
            call(workers=2)
    assert scales(1).status == "solved"


@pytest.mark.usefixtures("no_figures")
class TestResuming:
    def test_a_grid_can_grow_shrink_and_be_spelt_anew(self):
        first = scales(1, 2)
        pd.testing.assert_frame_equal(scales(1, 2).table, first.table, check_exact=True)
        assert scales(3, "2.0", 1).resumed == 2
        assert len(pd.read_csv("out/sweep.csv")) == 3
        other = vw.sweep("assign", ROAD, vary="b=0.15,1", set="demand_scale=3", out="out")
        assert other.resumed == 1

    def test_only_a_change_that_matters_solves_again(self):
        vw.write_dat(vw.load(ROAD), "road.dat")
        scales(1, 2, case="road.dat")
        Path("road.dat").write_text("# A remark.\n" + Path("road.dat").read_text())
        assert scales(1, 2, case="road.dat", choice="logit", threads=1, time_limit=1e3).resumed == 2
        assert scales(1, 2, tol=1e-3).resumed == 0
        vw.write_dat(vw.load(ROAD, set="free_time=20"), "road.dat")
        assert scales(1, case="road.dat").table["total_travel_time"][0] == pytest.approx(2300)
        assert scales(1, 2, restart=True).resumed == 0
        assert scales(1, case="road.dat").resumed == 0

    def test_an_extension_counts_with_its_data(self):
        def capped(most):
            return lambda m: m.link_flow[1].setub(most)

        assert scales(1, 2, extend=capped(150)).table["status"][1] == "infeasible"
        assert scales(1, 2, extend=capped(150)).resumed == 2
        assert scales(1, 2, extend=capped(250)).table["status"][1] == "solved"

    def test_an_extension_that_cannot_be_compared_is_never_resumed(self):
        lock = threading.Lock()
        for _ in range(2):
            with pytest.warns(vw.VoltwayWarning, match="cannot be resumed"):
                assert scales(1, extend=lambda m: lock).resumed == 0

    @pytest.mark.filterwarnings("ignore:.*stopped at a limit")
    def test_a_row_at_its_limit_stays_until_the_limit_changes(self):
        endless = partial(scales, 1, case="sioux-falls", method="msa", tol=1e-15)
        assert endless(time_limit=0.05).status == "limit"
        assert endless(time_limit=0.05).resumed == 1
        assert endless(time_limit=0.06).resumed == 0

    def test_a_failure_is_tried_again(self):
        def extend(m):
            Path("needed.txt").read_text()

        with pytest.warns(vw.VoltwayWarning, match="FileNotFoundError"):
            assert scales(1, extend=extend).status == "error"
        Path("needed.txt").touch()
        assert scales(1, extend=extend).status == "solved"

    def test_ctrl_c_keeps_what_was_finished(self):
        def extend(m):
            if JOURNAL.exists() and not Path("pressed").exists():
                Path("pressed").touch()
                signal.raise_signal(signal.SIGINT)

        sweep = partial(scales, 1, 1.1, 1.2, case="nine-node", extend=extend)
        with pytest.warns(vw.VoltwayWarning, match="interrupted with 2 of 3"):
            assert sweep().status == "limit"
        assert pd.read_csv("out/sweep.csv")["status"].tolist() == ["solved", "limit", "limit"]
        again = sweep()
        assert (again.status, again.resumed) == ("solved", 1)

    def test_a_torn_line_costs_only_itself(self):
        scales(1, 2)
        JOURNAL.write_bytes(b"\xff\n[]\n" + JOURNAL.read_bytes()[:-20])
        assert scales(1, 2).resumed == 1
        assert scales(1, 2).resumed == 2

    def test_the_first_format_opens_and_a_later_one_is_left_alone(self):
        """If this fails, users' sweeps will not resume after an upgrade. Do not change the key."""
        kept = (
            '{"format": 1, "version": "0.0.1", '
            '"key": "9f2a69b1a65ec1a953a66bfb542c1982f645ffc861b76280486b45e070e836d6", '
            '"time_limit": null, "status": "solved", "message": "", "notes": [], '
            '"figures": {"objective": 12.5, "gap": NaN, "seconds": 1}, "solver": "native"}\n'
            '{"format": 999}\n'
        )
        JOURNAL.parent.mkdir()
        JOURNAL.write_text(kept)
        with (
            pytest.warns(vw.VoltwayWarning, match="solved by voltway 0.0.1"),
            pytest.warns(vw.VoltwayWarning, match="format of a later voltway"),
        ):
            assert scales(2, 3, paths=4).table["objective"][0] == 12.5
        assert JOURNAL.read_text().startswith(kept)
