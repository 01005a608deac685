"""The symbols of fleets and of stations, in and out through every format."""

import pickle

import numpy as np
import pandas as pd
import pytest

from voltway.instances import load, write_dat
from voltway.instances.errors import VoltwayWarning

pytestmark = pytest.mark.filterwarnings("error::voltway.instances.errors.VoltwayWarning")
# For nine-node: the columns of ids with one entry's ids, and that entry's value of each symbol.
TABLES = [
    ({"class": "ev"}, {"cost_band": 4, "shape": 2.5, "demand_sensitivity": 0.01, "pce": 2}),
    ({"class": "ev", "origin": 1, "destination": 4}, {"base_cost": -7.5}),
    ({"link": 3}, {"delay_function": "conical", "preload": 12, "charger_cost": 9}),
    ({"node": 5}, {"plugs": 3, "session_time": 20, "session_cv": 0, "stop_price": 1.5}),
    ({"node": 6}, {"max_plugs": 4, "site_cost": 100, "plug_cost": 10}),
    ({}, {"period": 120, "budget": 250, "max_wait": 30}),
    ({"class": "gv", "link": 8}, {"BANNED": 1}),
]


def as_dat(folder):
    lines = ["set BANNED := (gv, 8);"]
    for ids, values in TABLES[:-1]:
        key = " ".join(map(str, ids.values()))
        lines += [f"param {name} := {key} {value};" for name, value in values.items()]
    (folder / "new.dat").write_text("\n".join(lines))
    return load("nine-node", folder / "new.dat")


def frames():
    return [pd.DataFrame([ids | values]) for ids, values in TABLES]


def as_frames(folder):
    return load("nine-node", *frames())


def as_csv(folder):
    for number, frame in enumerate(frames()):
        frame.to_csv(folder / f"{number}.csv", index=False)
    return load("nine-node", *sorted(folder.glob("*.csv")))


def as_excel(folder):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(folder / "new.xlsx") as book:
        for number, frame in enumerate(frames()):
            frame.to_excel(book, sheet_name=f"Sheet{number}", index=False)
    return load("nine-node", folder / "new.xlsx")


def as_changes(folder):
    changes = ["BANNED=gv 8"]
    for ids, values in TABLES[:-1]:
        key = f"[{','.join(map(str, ids.values()))}]" if ids else ""
        changes += [f"{name}{key}={value}" for name, value in values.items()]
    return load("nine-node", set=changes)


@pytest.mark.parametrize("read", [as_dat, as_csv, as_excel, as_frames, as_changes])
def test_the_symbols_come_in_go_out_and_pickle(read, tmp_path):
    given = read(tmp_path)
    write_dat(given, tmp_path / "written.dat")
    for case in (given, load(tmp_path / "written.dat"), pickle.loads(pickle.dumps(given))):
        assert case.fingerprint() == given.fingerprint()
        assert {name: getattr(case.classes[1], name) for name in TABLES[0][1]} == TABLES[0][1]
        assert case.base_cost[1, case.ids("PAIRS").index((1, 4))] == case.base_cost.sum() == -7.5
        for ids, values in TABLES[2:5]:
            at = case.links.index(3) if "link" in ids else case.nodes.index(ids["node"])
            assert {name: getattr(case, name)[at] for name in values} == values
        assert (case.period, case.budget, case.max_wait, case.plugs.sum()) == (120, 250, 30, 3)
        assert np.argwhere(case.is_banned).tolist() == [[0, case.links.index(8)]]


OLD_TABLES = {
    "link": {"link": [1, 2], "toll": [3, 4]},
    "node": {"node": [1, 2], "x": [3, 4]},
    "class": {"class": ["gv", "ev"], "theta": [3, 4]},
    "pair": {"origin": [1, 2], "destination": [3, 4], "demand": [3, 4]},
}


@pytest.mark.parametrize(
    ("table", "header"),
    [
        *(("link", name) for name in ("Shape", "shape", "period", "Shape_Length", "pce", "plugs")),
        *(("link", name) for name in ("Preload", "banned", "BANNED", "budget", "base_cost")),
        *(("node", name) for name in ("Shape", "period", "Plugs", "plug", "Site Cost", "preload")),
        *(("class", name) for name in ("PCE", "period", "base_cost")),
        *(("pair", name) for name in ("period", "Period", "base_cost", "pce")),
    ],
)
def test_a_users_own_column_still_only_warns(table, header, file):
    without = pd.DataFrame(OLD_TABLES[table])
    path = file("own.csv", without.assign(**{header: [1, 2]}).to_csv(index=False))
    with pytest.warns(VoltwayWarning, match=f"not used: {header}"):
        case = load("nine-node", path)
    assert case.fingerprint() == load("nine-node", without).fingerprint()
