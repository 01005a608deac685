"""Symbols that an extension declares are data like any other."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import voltway as vw

ROADS = {
    "tail": {"a": 1, "b": 1},
    "head": {"a": 2, "b": 2},
    "free_time": {"a": 1, "b": 2},
    "capacity": 100,
    "b": 0,
    "demand": {(1, 2): 100},
}
CO2 = {"co2": {"a": 3, "b": 1}, "co2_limit": 200}


@vw.extension(params={"co2": "LINKS", "co2_limit": None})
def cap(m):
    """All would drive a. With x there, 3 x + (100 - x) <= limit gives x = (limit - 100) / 2."""
    m.cap = pyo.Constraint(expr=sum(m.co2[a] * m.link_flow[a] for a in m.LINKS) <= m.co2_limit)


def declaring(**declared):
    return vw.extension(**declared)(lambda m: None)


def model_of(extend, *inputs):
    case = vw.load(ROADS, *inputs, extend=extend)
    return vw.models.build_covering(vw.load(case, set={"stations": 1}), {}, extend=extend)


def values(param):
    return {key: pyo.value(entry) for key, entry in param.items()}


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_a_declared_symbol_reaches_the_solve():
    given = {"choice": "deterministic", "extend": cap, "quiet": True}
    assert vw.assign(ROADS, CO2, **given).links.flow[0] == pytest.approx(50, abs=1e-4)
    tighter = vw.assign(vw.load(ROADS, CO2, extend=cap), set=["co2_limit=160"], **given)
    assert tighter.links.flow[0] == pytest.approx(30, abs=1e-4)


def test_every_format_gives_the_same_instance(tmp_path):
    frame = pd.DataFrame({"link": ["a", "b"], "co2": [3, 1]})
    frame.to_excel(tmp_path / "co2.xlsx", index=False)
    graph = nx.MultiDiGraph(co2_limit=200)
    graph.add_edge(1, 2, link="a", co2=3)
    graph.add_edge(1, 2, link="b", co2=1)
    (tmp_path / "gmns").mkdir()
    written(tmp_path, "gmns/link.csv", "link_id,from_node_id,to_node_id,CO2\na,1,2,3\nb,1,2,1\n")
    limit = {"co2_limit": 200}
    inputs = [
        [ROADS, written(tmp_path, "a.dat", "param co2 default 1 := a 3;\nparam co2_limit := 200;")],
        [ROADS, written(tmp_path, "co2.csv", "link,CO2 (kg)\na,3\nb,1\n"), limit],
        [ROADS, frame, written(tmp_path, "s.csv", "symbol,value\nco2_limit,200\n")],
        [ROADS, tmp_path / "co2.xlsx", limit],
        [graph, ROADS],
        [tmp_path / "gmns", ROADS, limit],
    ]
    expected = vw.load(ROADS, set=["co2=1", "co2[a]=3", "co2_limit=200"], extend=cap)
    assert expected.declared["co2"]["entries"] == {("a",): 3, ("b",): 1}
    assert [vw.load(*each, extend=cap).declared for each in inputs] == [expected.declared] * 6


def test_a_matrix_with_a_declared_name_is_not_demand(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "skims.omx", "w") as file:
        file["data/fare"] = np.array([[0, 4], [5, 0]])
    sheet = written(tmp_path, "fare.csv", ",1,2\n1,0,4\n2,5,0\n")
    rows = written(tmp_path, "rows.csv", "from,to,fare\n1,1,0\n1,2,4\n2,1,5\n2,2,0\n")
    for source in (tmp_path / "skims.omx", sheet, rows):
        case = vw.load(ROADS, source, extend=declaring(params={"fare": ("NODES", "NODES")}))
        assert case.declared["fare"]["entries"] == {(1, 1): 0, (1, 2): 4, (2, 1): 5, (2, 2): 0}
        assert case.demand.tolist() == [[100]]


ZONED = declaring(
    sets={"ZONES": None, "IN_ZONE": ("ZONES", "LINKS"), "CORDON": "LINKS", "SPARE": "NODES"},
    params={"limit": "ZONES", "fee": "CORDON", "worth": ("CLASSES", "PAIRS"), "rate": "CANDIDATES"},
    defaults={"rate": 7, "SPARE": None},
)
ZONES = "set CORDON := b; set IN_ZONE := (old,a) (9,b); param fee := b 2; param worth default 4;"


def test_sets_and_what_they_index(tmp_path):
    limits = written(tmp_path, "limits.csv", "zone,limit\nold,10\n9,20\n")
    m = model_of(ZONED, written(tmp_path, "z.dat", ZONES), limits, {"rate[b]": 1})
    assert (list(m.ZONES), list(m.CORDON), list(m.SPARE)) == (["old", 9], ["b"], [])
    assert list(m.IN_ZONE) == [("old", "a"), (9, "b")]
    assert (values(m.limit), values(m.fee)) == ({"old": 10, 9: 20}, {"b": 2})
    assert (values(m.worth), values(m.rate)) == ({("all", 1, 2): 4}, {"a": 7, "b": 1})
    assert m.limit.mutable


def test_an_entry_may_be_left_out_but_not_then_used():
    def capping(links):
        @vw.extension(params={"most": "LINKS"}, defaults={"most": None})
        def extend(m):
            m.cap = pyo.Constraint(list(links(m)), rule=lambda m, a: m.charger[a] <= m.most[a])

        return extend

    assert list(model_of(capping(lambda m: m.most), {"most[b]": 0}).cap) == ["b"]
    with pytest.raises(vw.InputError, match=r"cap\[a\] needs most\[a\], which is not given"):
        model_of(capping(lambda m: m.LINKS), {"most[b]": 0})


def test_they_are_kept_and_counted(tmp_path):
    given = [ROADS, written(tmp_path, "z.dat", ZONES), {"limit": {"old": 1, 9: np.inf}}, CO2]
    case = vw.load(*given, extend=[ZONED, cap])
    vw.write_dat(case, tmp_path / "case.dat")
    copies = [
        vw.load(tmp_path / "case.dat", extend=[cap, ZONED]),
        vw.convert(*given, out=tmp_path / "converted.dat", extend=[cap, ZONED]),
        pickle.loads(pickle.dumps(case)),
        vw.load(case, set={"demand_scale": 1}),
    ]
    assert [(c.declared, c.fingerprint()) for c in copies] == [
        (case.declared, case.fingerprint())
    ] * 4
    for change in ("co2[a]=4", "co2_limit=1", "CORDON=a", "SPARE=1"):
        assert vw.load(case, set=[change]).fingerprint() != case.fingerprint()


def test_a_name_of_another_job_or_a_later_release_is_the_users():
    extend = declaring(params={"land_price": "NODES", "delay_function": None})
    given = {"land_price": 5, "delay_function": 3}
    assert values(model_of(extend, given).land_price) == {1: 5, 2: 5}
    case = vw.load(ROADS, given, extend=extend)
    assert case.delay_function.tolist() == ["bpr", "bpr"]
    assert case.declared["delay_function"]["entries"] == {(): 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("param co2 := a 3 c 1;", "line 1: co2.c. names the unknown link c"),
        ("param co2 := a 3 b x;", "line 1: co2.b. is 'x', not a number"),
        ("param co2 := a 3 a 1;", "duplicate"),
        ("param co2 := a 3;", "co2 is missing for link b"),
        ("param co2 default 1;", "co2_limit is missing"),
        ("param co2_limt := 1;", "unknown symbol co2_limt. Did you mean co2_limit"),
        ("set co2 := a;", "co2 is a parameter"),
    ],
)
def test_bad_data_are_refused(text, cause, tmp_path):
    with pytest.raises(vw.InputError, match=cause):
        vw.check(ROADS, written(tmp_path, "bad.dat", text), extend=cap)


@pytest.mark.parametrize(
    ("declared", "given", "cause"),
    [
        ({"params": {"p": "LINK"}}, {}, "unknown set LINK. Did you mean LINKS"),
        ({"params": {"p": 3}}, {}, "the index of p must be"),
        ({"params": {"a b": None}}, {}, "no name for a symbol"),
        ({"params": {"p": ("PAIRS", "LINKS")}}, {}, "PAIRS must come last"),
        ({"params": {"p": "SITES"}}, {}, "no set of a road network"),
        ({"params": {"toll": "LINKS"}}, {}, "toll is one of voltway's own"),
        ({"params": ["detour"]}, {}, "detour is one of voltway's own"),
        ({"params": ["p"], "sets": ["p"]}, {}, "declared twice"),
        ({"params": ["p"], "defaults": {"q": 1}}, {}, "q has a default, but is not declared"),
        ({"params": ["p"], "defaults": {"p": "x"}}, {}, "must be a number"),
        ({"params": ["flow"]}, {"flow": 1}, "a name that the model needs"),
        ({"sets": {"S": "LINKS"}}, {}, "the set S is missing"),
        ({"sets": {"S": "CHARGERS"}}, {"S": ["a"]}, "S has a, which is not in CHARGERS"),
    ],
)
def test_bad_declarations_are_refused(declared, given, cause):
    with pytest.raises(vw.InputError, match=cause):
        model_of(declaring(**declared), given)


def test_a_builder_needs_an_instance_that_was_loaded_for_the_extension():
    with pytest.raises(vw.InputError, match=r"co2.*load\(..., extend="):
        vw.models.build_covering(vw.load(ROADS, {"stations": 1}), {}, extend=cap)


def test_a_declaration_holds_for_its_own_call_alone():
    both_are_loading = Barrier(2, timeout=60)

    class Waiting(dict):
        def items(self):
            both_are_loading.wait()
            return super().items()

    with ThreadPoolExecutor(2) as threads:
        declared, plain = (
            threads.submit(vw.load, ROADS, Waiting(CO2), extend=e) for e in (cap, None)
        )
        assert declared.result().declared["co2_limit"]["entries"] == {(): 200}
        assert "unknown symbol co2" in str(plain.exception())
    with pytest.raises(vw.InputError, match="unknown symbol co2"):
        vw.load(ROADS, CO2)


def test_a_sweep_varies_a_declared_symbol_that_no_input_gives(tmp_path):
    def run(**more):
        vary = ["co2_limit=160,200"]
        given = {"extend": cap, "choice": "deterministic", "out": tmp_path, "quiet": True}
        return vw.sweep("assign", ROADS, {"co2": CO2["co2"]}, vary=vary, **given, **more)

    assert run().table.total_travel_time.tolist() == pytest.approx([170, 150], abs=1e-3)
    assert (run().resumed, run(set={"co2[b]": 0.5}).resumed) == (2, 0)


def test_varied_extensions_keep_their_own_defaults():
    variants = [
        vw.extension(params=["co2_limit"], defaults={"co2_limit": x})(cap) for x in (160, 200)
    ]
    given = {"vary": {"extend": variants}, "choice": "deterministic", "quiet": True}
    table = vw.sweep("assign", ROADS, {"co2": CO2["co2"]}, **given).table
    assert table.total_travel_time.tolist() == pytest.approx([170, 150], abs=1e-3)
    with pytest.raises(vw.InputError, match="different defaults"):
        vw.assign(ROADS, CO2, extend=variants)
