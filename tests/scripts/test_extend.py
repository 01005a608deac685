"""Extensions from files, and models written to files."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import highspy
import pandas as pd
import pytest
from typer.testing import CliRunner

from voltway.scripts.cli import app

# All would drive a. With x there, 3 x + (100 - x) <= limit gives x = (limit - 100) / 2, and the
# total time is 200 - x.
ROADS = """
param: LINKS: tail head free_time b co2 := a 1 2 1 0 3  b 1 2 2 0 1;
param demand := 1 2 100;
param co2_limit := 200;
"""
RULES = """\
import pyomo.environ as pyo
import voltway as vw


@vw.extension(params={"co2": "LINKS", "co2_limit": None})
def extend(m):
    m.emissions = pyo.Expression(expr=sum(m.co2[a] * m.link_flow[a] for a in m.LINKS))
    m.cap = pyo.Constraint(expr=m.emissions <= m.co2_limit)


def narrow(m):
    m.link_flow["a"].setub(10)


def misspelt(m):
    @m.Constraint(m.LINKS)
    def rule(m, a):
        return m.link_flow["z"] <= 1


def not_link_5(m):
    m.charger[5].fix(0)


def few_on_14(m):
    m.few = pyo.Constraint(expr=m.link_flow[14] <= 100)


def three_robots(m):
    m.three = pyo.Constraint(expr=sum(m.robots.values()) >= 3)
"""
ASSIGN = "assign roads.dat --choice deterministic --extend rules.py"
YARDS = """
param swaps := "Köln Süd" 30 "Köln_Süd" 20;
param distance := "Köln Süd" "北" 1  "Köln_Süd" "北" 9  "Köln Süd" "南" 8  "Köln_Süd" "南" 2;
set DEPOTS := "Köln Süd" "Köln_Süd"; set SITES := "北" "南";
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, text in {"roads.dat": ROADS, "rules.py": RULES, "yards.dat": YARDS}.items():
        Path(name).write_text(text, encoding="utf-8")


def voltway(line, code=0):
    done = CliRunner().invoke(app, line.split())
    assert done.exit_code == code, done.output
    return done.output


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_extensions_apply_in_turn():
    voltway(f"{ASSIGN} --set co2_limit=160 --out out")
    assert summary()["total_travel_time"] == pytest.approx(170, abs=1e-3)
    voltway(f"{ASSIGN} --extend rules.py:narrow --out out")
    assert summary()["total_travel_time"] == pytest.approx(190, abs=1e-3)


def test_each_level_of_locate_takes_its_own():
    locate = "locate nguyen-dupuis --method alternate --paths all --out out"
    voltway(f"{locate} --extend rules.py:not_link_5 --extend-equilibrium rules.py:few_on_14")
    assert 5 not in summary()["chargers"]
    assert pd.read_csv("out/links.csv").set_index("link").flow[14] <= 100 + 1e-4


def test_only_an_extension_makes_its_symbols_known():
    assert "unknown symbol co2" in voltway("check roads.dat", code=2)
    voltway("check roads.dat --extend rules.py")
    voltway("convert roads.dat --extend rules.py --out copy.dat")
    assert "co2_limit := 200" in Path("copy.dat").read_text()


@pytest.mark.parametrize("command", ["assign", "sweep assign --vary theta=1,2"])
def test_an_error_shows_the_users_line(command, caplog):
    said = voltway(f"{command} nine-node --extend rules.py:misspelt", code=2)
    assert "rules.py, line 18: KeyError: Index 'z' is not valid" in said
    assert 'return m.link_flow["z"] <= 1' in said
    assert "Traceback" not in said
    assert not caplog.records


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\ndef extend(m)\n", "own.py, line 2: SyntaxError"),
        ("\n\nimport no_such_module\n", "own.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)", "own.py, line 1: SystemExit"),
        ("import voltway\nvoltway.extension({'p': 'LNKS'})", "line 2: p is indexed by the unknown"),
        ("def cap(m): pass", "has no function extend. Name one of cap, as in own.py:cap"),
        ("def extend(): pass", "own.py: TypeError: extend() takes 0 positional arguments"),
        (None, "own.py cannot be read"),
    ],
)
def test_a_bad_file_is_explained(text, cause):
    if text:
        Path("own.py").write_text(text)
    assert cause in voltway("assign nine-node --extend own.py", code=2)


def test_a_sweep_resumes_while_the_file_is_unchanged():
    sweep = f"sweep {ASSIGN} --vary co2_limit=160,200 --out out"
    resumed = []
    for text in (RULES, RULES, RULES + "# edited"):
        Path("rules.py").write_text(text)
        voltway(sweep)
        resumed.append(summary()["resumed"])
    assert resumed == [0, 2, 0]


def test_a_file_and_its_neighbour_reach_the_workers():
    pytest.importorskip("distributed")
    Path("own").mkdir()
    Path("own/neighbouring_rules.py").write_text(RULES)
    Path("own/main.py").write_text("from neighbouring_rules import extend")
    job = "assign roads.dat --choice deterministic --extend own/main.py"
    voltway(f"sweep {job} --vary co2_limit=160,200 --workers 1 --out out")
    times = pd.read_csv("out/sweep.csv").total_travel_time
    assert times.tolist() == pytest.approx([170, 150], abs=1e-3)


def optimum_by_highs(file):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(file) != highspy.HighsStatus.kError
    highs.setOptionValue("mip_rel_gap", 0)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def optimum_by_glpk(file):
    if not shutil.which("glpsol"):
        pytest.skip("glpsol is not installed")
    kind = "--lp" if file.endswith(".lp") else "--freemps"
    subprocess.run(["glpsol", kind, file, "-o", "solution.txt"], check=True, capture_output=True)
    return float(re.search(r"Objective: .* = (\S+)", Path("solution.txt").read_text())[1])


def optimum_by_scip(file):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(file)
    scip.setParam("limits/gap", 1e-7)
    scip.setParam("limits/time", 60)
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    return scip.getObjVal()


@pytest.mark.parametrize(
    ("file", "optimum"),
    [
        ("m.lp", optimum_by_highs),
        ("m.mps", optimum_by_highs),
        ("m.lp", optimum_by_glpk),
        ("m.mps", optimum_by_glpk),
        ("m.nl", optimum_by_scip),
    ],
)
def test_an_exported_swapping_model_has_the_plans_cost(file, optimum):
    job = "swap melbourne yards.dat --set slots=4 --extend rules.py:three_robots"
    voltway(f"{job} --out out")
    voltway(f"export {job} --out {file}")
    assert summary()["robots"] == 3
    assert optimum(file) == pytest.approx(summary()["objective"], rel=2e-6)
    assert "robots" in Path(file.replace(".nl", ".col")).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("job", "file", "optimum"),
    [
        (ASSIGN, "m.lp", optimum_by_glpk),
        (f"{ASSIGN} --set b=0.15 --set capacity=30", "m.nl", optimum_by_scip),
        ("locate nguyen-dupuis --objective served --stations 1", "m.lp", optimum_by_glpk),
        ("locate nguyen-dupuis --method alternate --paths all", "m.mps", optimum_by_highs),
    ],
)
def test_an_exported_model_has_the_jobs_optimum(job, file, optimum):
    voltway(f"{job} --out out")
    voltway(f"export {job} --out {file}")
    assert optimum(file) == pytest.approx(summary()["objective"], rel=1e-5)


def test_what_cannot_be_exported_is_refused_and_leaves_nothing():
    before = set(Path().iterdir())
    assert "must end in .lp" in voltway("export swap melbourne --out m.txt", code=2)
    assert "Use --out m.nl" in voltway("export assign nine-node --out m.lp", code=2)
    said = voltway("export swap melbourne yards.dat --tol 0.1 --out roads.dat/m.lp", code=2)
    assert "cannot be written" in said
    assert "the same without --tol" in said
    assert set(Path().iterdir()) == before
