"""The gallery's extensions of `swap`, each run by the command in its own docstring."""

import json
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import voltway as vw
from tests.swap_cases import buses, small_case
from voltway.scripts.cli import app

GALLERY = Path(__file__).parents[3] / "examples"
ROBOT, BATTERY, FAST_CHARGER = 400_000 / 3650, 45_000 / 2920, 90_000 / 3650
BOTH_SITES = 650 + 1.2 * (90 * 1 + 40 * 2 + 25 * 9) + 2 * ROBOT
"""The daily cost of two stations with a robot each, and of each depot's trips to the nearer."""


@pytest.mark.parametrize(
    ("name", "objective", "values"),
    [
        # From a separate model that has no cuts.
        ("daily_energy_cap", 2664.96, {}),
        # The cheapest plan, at 1896.959, already draws its 155 x 300 kWh evenly over 24 hours.
        ("demand_charge", 1896.959 + 0.5 * 1937.5, {"peak_kw": 1937.5}),
        # From that model too: it builds nothing.
        ("optional_service", 3 * 400, {"left_out": 3}),
        # The budget buys 13 fast chargers with a battery each, for 12 swaps a day apiece. For 8
        # and 5 of them to do, five of Mill's buses drive 10 km further.
        (
            "equipment_budget",
            BOTH_SITES + 13 * (BATTERY + FAST_CHARGER) + 5 * 10 * 1.2,
            {"purchases": 800_000 + 13 * 135_000},
        ),
    ],
)
def test_an_example_gives_its_known_value(name, objective, values, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = shutil.copy(GALLERY / f"{name}.py", ".")
    vw.write_dat(buses(), "buses.dat")
    command = shlex.split(runpy.run_path(file)["__doc__"].splitlines()[-1])
    done = CliRunner().invoke(app, [*command[1:], "--out", "out"])
    assert done.exit_code == 0, done.output
    summary = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))
    assert summary["objective"] == pytest.approx(objective, abs=0.006)
    for component, total in values.items():
        found = pd.read_csv("out/values.csv").groupby("component")["value"].sum()
        assert found[component] == pytest.approx(total)


def test_a_high_demand_charge_flattens_a_peak():
    """Eight buses come in one slot. Their 80 kWh over the 24 hours is the least possible peak."""
    extend = runpy.run_path(str(GALLERY / "demand_charge.py"))["extend"]
    case = small_case([[0]], slot_swaps=[[8, 0, 0, 0]], energy_price=[0, 0, 5, 5])
    assert vw.swap(case, quiet=True).stations["peak_kw"][0] > 6
    plan = vw.swap(case, {"peak_price": 1000}, extend=extend, quiet=True)
    assert plan.value("peak_kw")[0] == pytest.approx(80 / 24)
    assert plan.dual("below_peak").sum() == pytest.approx(-1000 / 6)
