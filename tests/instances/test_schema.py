"""A symbol is one row of the schema, and at most one field."""

import pickle
import pickletools
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from tests.instances.cases import DAT
from voltway.instances import build_network, load, write_dat
from voltway.instances.base import FROM_SCHEMA
from voltway.instances.errors import VoltwayWarning
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.instances.symbols import AMOUNT, INDEX_SETS, SYMBOLS, Symbol
from voltway.models.data import add_data, edited_case

CASES = {"network": "nine-node", "swap": "melbourne"}
KINDS = {
    "network": ["", "link", "node", "class", "class link", "class origin destination"],
    "swap": ["", "depot", "site", "slot", "charger_type", "depot site", "site slot"],
}
ROWS = [
    Symbol("novel", index, holds, default, job=job)
    for job, indices in KINDS.items()
    for index in indices
    for holds, default in [(AMOUNT, 2), ("text", "usual"), ("members", None)]
    if index or holds != "members"
]


@pytest.fixture(scope="module")
def before():
    """The cases, and their pickles, from before any row is added."""
    return {job: (load(name), pickle.dumps(load(name))) for job, name in CASES.items()}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row.job} {row.index} {row.dtype.__name__}")
def test_one_row_adds_a_symbol(row, before, monkeypatch, file, tmp_path):
    plain, pickled = before[row.job]
    fingerprint = plain.fingerprint()
    monkeypatch.setitem(SYMBOLS, row.name, row)
    assert pickle.loads(pickled).fingerprint() == load(plain, {}).fingerprint() == fingerprint

    last = [plain.ids(axis)[-1] for axis in row.axes]
    key = [str(i) for each in last for i in (each if isinstance(each, tuple) else [each])]
    value = {float: 7.5, object: "odd", bool: True}[row.dtype]
    expected = np.full(plain.shape_of(row), row.blank, row.dtype)
    expected[(-1,) * len(last)] = value
    if row.is_set:
        dat, change = f"set novel := ({','.join(key)});", f"novel={' '.join(key)}"
    else:
        dat = f"param novel := {' '.join(key)} {value};"
        change = f"novel[{','.join(key)}]={value}" if key else f"novel={value}"
    table = ",".join([*row.index.split(), "novel"]) + "\n" + ",".join([*key, str(value)])

    case = load(plain, set=[change])
    write_dat(case, tmp_path / "written.dat")
    for same in [
        load(plain, file("a.dat", dat)),
        load(plain, file("a.csv", table)),
        load(tmp_path / "written.dat"),
        pickle.loads(pickle.dumps(case)),
    ]:
        assert np.array_equal(same.value_of("novel"), expected)
        assert same.fingerprint() == case.fingerprint() != fingerprint

    if row.holds != "text":
        m = pyo.ConcreteModel()
        add_data(m, plain, only=["novel"])
        if row.is_set:
            m.novel.add(tuple(last))
        else:
            m.novel[tuple(last) or None] = value
        assert edited_case(m, plain).fingerprint() == case.fingerprint()


def test_a_row_brings_its_checks(monkeypatch, refusal):
    monkeypatch.setitem(SYMBOLS, "novel", Symbol("novel", "class link", AMOUNT, required=True))
    assert "novel[ev,1] is -1, which is negative" in refusal("nine-node", set=["novel[ev,1]=-1"])
    assert "unknown link 99" in refusal("nine-node", set=["novel[ev,99]=1"])
    assert "novel is missing for class" in refusal("nine-node")


def test_a_set_of_new_ids_takes_a_row_and_a_kind_of_index(monkeypatch, file, tmp_path, before):
    monkeypatch.setitem(INDEX_SETS, "season", "SEASONS")
    for row in [
        Symbol("SEASONS", "season", "members", job="swap"),
        Symbol("heat", "season", AMOUNT, 1, job="swap"),
    ]:
        monkeypatch.setitem(SYMBOLS, row.name, row)
    case = load("melbourne", file("a.csv", "season,heat\nwinter,3\nsummer,\n"))
    write_dat(case, tmp_path / "written.dat")
    again = load(tmp_path / "written.dat")
    assert (again.ids("SEASONS"), again.value_of("heat").tolist()) == (("winter", "summer"), [3, 1])
    assert again.fingerprint() == case.fingerprint() != before["swap"][0].fingerprint()


def test_a_field_of_the_same_name_holds_the_symbol(monkeypatch, file):
    @dataclass(frozen=True, kw_only=True)
    class Vehicles(VehicleClass):
        weight: float = 1.0

    @dataclass(frozen=True, kw_only=True, eq=False)
    class Network(NetworkInstance):
        records: ClassVar = {"CLASSES": Vehicles}
        BARRED: np.ndarray = FROM_SCHEMA
        currency: str | None = None

    Vehicles.__qualname__, fingerprint = "VehicleClass", load("nine-node").fingerprint()
    monkeypatch.setattr(build_network, "NetworkInstance", Network)
    for row in [
        Symbol("weight", "class", AMOUNT, 1),
        Symbol("BARRED", "class link", "members"),
        Symbol("currency", "", "text"),
    ]:
        monkeypatch.setitem(SYMBOLS, row.name, row)
    assert load("nine-node").fingerprint() == fingerprint
    inputs = file("barred.csv", "class,link\nev,2\n"), file("a.csv", "symbol,value\ncurrency,AUD\n")
    case = load(replace(load("nine-node", *inputs, set={"weight[ev]": 2}), stations=1))
    assert [each.weight for each in case.classes] == [1, 2]
    assert (np.argwhere(case.BARRED).tolist(), case.currency) == ([[1, 1]], "AUD")
    assert not case.other_symbols


def test_the_delay_function_is_a_text_by_link(file):
    plain = load(file("a.dat", DAT))
    assert plain.delay_function.tolist() == ["bpr"] * 3
    assert load(plain, set={"delay_function": "bpr"}).fingerprint() == plain.fingerprint()
    case = load(plain, set=["delay_function[2]=conical"])
    assert case.delay_function.tolist() == ["bpr", "conical", "bpr"]
    assert load(replace(plain, delay_function=["bpr", "conical", "bpr"])).fingerprint() == (
        case.fingerprint()
    )


def test_a_program_may_resize_a_set_without_knowing_of_added_symbols(file):
    case = load(file("a.dat", DAT))
    by_link = ["links", "tail", "head", "is_open", "free_time", "capacity", "length", "b", "power"]
    by_link += ["toll", "flow_limit", "link_has_charger", "link_is_candidate"]
    fewer = load(replace(case, **{name: getattr(case, name)[:2] for name in by_link}))
    assert fewer.delay_function.tolist() == ["bpr"] * 2


@pytest.mark.parametrize("header", ["delay", "Function", "Delay Function"])
def test_an_added_symbol_does_not_capture_a_column_of_the_user(header):
    links = pd.DataFrame({"tail": [1], "head": [2], "free_time": 1, "capacity": 9, header: "x"})
    with pytest.warns(VoltwayWarning, match=f"not used: {header}"):
        assert load(links).delay_function.tolist() == ["bpr"]
    named = links.rename(columns={header: "delay_function"})
    assert load(named).delay_function.tolist() == ["x"]


@pytest.mark.parametrize("job", CASES)
def test_a_pickle_names_no_class_of_ours_but_the_instance(job, before):
    case, pickled = before[job]
    texts = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
    assert [text for text in texts if text.startswith("voltway")] == [type(case).__module__]
    assert not {"VehicleClass", "ChargerType"} & set(texts)
