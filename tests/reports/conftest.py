import json

import pytest

import voltway as vw

# What HTML, matplotlib or a terminal would act on.
ODD = ["<script>alert(1)</script>", "$x^$ & $_$", "</svg><img src=a>", "東京\u202e"]


@pytest.fixture(scope="session")
def odd_names():
    return ODD


@pytest.fixture(scope="session")
def layout():
    return vw.locate("nguyen-dupuis", method="alternate", paths="all")


@pytest.fixture(scope="session")
def city():
    return vw.assign("sioux-falls", set=["CHARGERS=4", "CHARGER_NODES=10"])


@pytest.fixture(scope="session")
def odd_traffic(tmp_path_factory):
    """No coordinates; parallel links, a loop, a closed link and an island."""
    a, b, c, d = (f"'{name}'" for name in ODD)
    file = tmp_path_factory.mktemp("odd") / "<i>odd.dat"
    file.write_text(
        f"""param: LINKS: tail head free_time capacity :=
          {a} {a} {b} 1 10  {b} {a} {b} 2 10  {c} {b} {c} 0 10  {d} {c} {d} 1 10
          loop {c} {c} 1 10  closed {d} {a} 1 0  island 8 9 1 10;
        param: PAIRS: demand := {a} {d} 20;
        param: CLASSES: share driving_range := {a} 0.5 . {b} 0.5 100;
        set CHARGERS := {d};""",
        encoding="utf-8",
    )
    with pytest.warns(vw.VoltwayWarning):
        return vw.assign(file, seed=1)


@pytest.fixture(scope="session")
def odd_plan(tmp_path_factory):
    """No coordinates; two peaks a day and a tariff."""
    a, b, c, _ = (f"'{name}'" for name in ODD)
    file = tmp_path_factory.mktemp("odd") / "depots.dat"
    file.write_text(
        f"""set DEPOTS := {a} {b};
        param slot_swaps := {a} 4 12  {a} 9 6  {b} 4 2;
        param: SITES: site_name := {b} {c};
        param distance := {a} {b} 1  {b} {b} 2;
        param energy_price default 0.1 := 4 0.3  9 0.4;""",
        encoding="utf-8",
    )
    return vw.swap("melbourne", file)


@pytest.fixture(scope="session")
def melbourne():
    return vw.swap("melbourne", tol=0.01)


@pytest.fixture
def read_json():
    return lambda path: json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)
