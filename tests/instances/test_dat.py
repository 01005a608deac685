import math
import random
import re

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.instances.cases import DAT, chosen, ends, trips
from voltway.instances import limits, load
from voltway.instances.blocks import Text
from voltway.instances.errors import InputError, VoltwayWarning
from voltway.instances.formats.dat import DatReader
from voltway.instances.formats.dat_tokens import Tokens


def test_a_table_gives_its_set_and_its_columns(file):
    case = load(file("a.dat", DAT))
    assert ends(case) == {1: ("A", "B"), 2: ("B", "Köln"), 3: ("A", "Köln")}
    assert case.free_time.tolist() == [1.5, 2, 4]
    assert (case.b.tolist(), case.power.tolist()) == ([0.15] * 3, [4] * 3)
    assert trips(case) == {("A", "Köln"): 30.5, ("B", "Köln"): 10}
    assert [(each.name, each.theta) for each in case.classes] == [("all", 0.1)]


@pytest.mark.parametrize(
    "text",
    [
        "param demand := 1 3 5  1 4 6  2 3 7;",
        "param demand :=\n1, 3, 5,\n1, 4, 6,\n2, 3, 7;",
        "param demand := 1 3\n5\n1 4\n6\n2 3\n7;",
        "param demand : 3 4 :=\n 1 5 6\n 2 7 . ;",
        "param demand (tr): 1 2 :=\n 3 5 7\n 4 6 . ;",
        "param demand : 3 := 1 5 2 7 : 4 := 1 6;",
        "param demand (tr) : 1 := 3 5 4 6 : 2 := 3 7;",
        "param demand := [1,*] 3 5 4 6 [*,3] 2 7;",
        "param demand := [1,3] 5 [1,4] 6 (2,3) 7;",
        "set PAIRS := (1,3) (1,4) (2,3); param demand default 7 := 1 3 5 1 4 6;",
        "set PAIRS := (1,*) 3 4 (2,*) 3; param demand default 6 := 1 3 5 1 4 . 2 3 7;",
        "param default 6 : PAIRS : demand := 1 3 5 1 4 . 2 3 7;",
        "data;\n/* one\ntwo; */ PARAM Demand := 1 3 5 # 9 9\n1 4 6e0 '2' \"3\" +7.;\nend;",
    ],
)
def test_every_form_of_a_parameter_gives_the_same_entries(file, text):
    case = load("nine-node", {"PAIRS": []}, file("a.dat", text))
    assert trips(case) == {(1, 3): 5, (1, 4): 6, (2, 3): 7}


def test_the_matrix_of_a_set_is_read_as_in_pyomo_with_a_warning(file):
    with pytest.warns(VoltwayWarning, match="columns for the first id"):
        case = load("nine-node", file("a.dat", "set PAIRS : 1 2 := 3 + + 4 + - ;"))
    assert trips(case) == {(1, 3): 20, (1, 4): 40, (2, 3): 60}


def test_three_indices_take_a_slice_with_a_matrix(file):
    text = "param class_demand := [gv,*,*]: 3 4 := 1 1 2 [ev,*,*] (tr): 1 2 := 3 3 4;"
    case = load("nine-node", {"PAIRS": [], "share": None}, file("a.dat", text))
    assert (trips(case, 0), trips(case, 1)) == ({(1, 3): 1, (1, 4): 2}, {(1, 3): 3, (2, 3): 4})


def test_ids_come_back_as_they_were_written(file):
    ids = '007 7 -3 1.10 1e3 Köln O\'Hare a/b "12" \'a b\' "x""y" ";" "." "*" “c d”'
    rest = (
        "param tail default 1; param head default 2; param free_time default 1; param b default 0;"
    )
    case = load(file("a.dat", f"set LINKS := {ids}; {rest}"))
    assert case.links == (
        *("007", 7, -3, "1.10", "1e3", "Köln", "O'Hare", "a/b", "12", "a b", 'x"y', ";", ".", "*"),
        "c d",
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\t").encode(),
        lambda text: text.replace(" ", "\xa0").encode(),
        lambda text: text.replace("ö", "o\u0308", 1).encode(),
        lambda text: text.replace("LINKS", "links").replace("tail", "Tail").encode(),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(file, saved):
    assert load(file("a.dat", saved(DAT))).fingerprint() == load(file("b.dat", DAT)).fingerprint()


def test_a_code_page_is_read_with_a_warning(file):
    with pytest.warns(VoltwayWarning, match="line 3: .*Windows-1252"):
        assert load(file("a.dat", DAT.encode("cp1252"))).nodes == ("A", "B", "Köln")
    pasted = DAT.encode().replace("ö".encode(), b"\xf6", 1)
    with pytest.warns(VoltwayWarning, match="line 3"):
        assert load(file("b.dat", pasted)).nodes == ("A", "B", "Köln")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("capacity", "capcity", ["line 1", "unknown symbol capcity", "Did you mean capacity?"]),
        ("  3  A ", "  2  A ", ["line 4", "LINKS[2] is a duplicate of line 3"]),
        ('B "Köln" 10', 'A "Köln" 10', ["line 8", "duplicate of line 7"]),
        ("  3  1200", " 1200", ["line 3", "short", "5 items, not 6", "LINKS (tail head free_"]),
        ("4.25  50", "4.25", ["line 4", "short"]),
        ("1.5", "1,5", ["line 2", "long", "decimal point"]),
        ("100\n  2", "\n  2 9", ["line 2", "short"]),
        ("1200", "-1200", ["line 3", "capacity[2] is -1200", "negative"]),
        ("1200", ".", ["line 3", "capacity is missing for link 2"]),
        ("1200", "1_200", ["line 3", "not a number"]),
        ("1200", "nan", ["line 3", "not a number"]),
        ("1200", "1e40", ["line 3", "limit"]),
        ("30.5", "inf", ["line 7", "finite"]),
        ("30.5", ".", ["line 7", "demand is missing"]),
        ('A "Köln" 30', "A Koln 30", ["line 7", "unknown node Koln", "Did you mean Köln?"]),
        ("1  A     B ", "1  .     B ", ["line 2", "tail is missing"]),
        ("50\n;", "50\n", ["line 4", "semicolon is missing"]),
        ("10\n;", "10\n", ["line 8", "no semicolon"]),
        ('"Köln" 10', '"Köln 10', ["line 8", "never closed"]),
        ("param: PAIRS", "/* param: PAIRS", ["line 6", "never closed"]),
        ("param: PAIRS", "parm: PAIRS", ["line 6", "Did you mean param?"]),
        ("param: PAIRS", "end; param: PAIRS", ["line 6", "follow `end`"]),
        ("PAIRS: demand", "PAIRS: theta", ["line 6", "same indices"]),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(file, refusal, old, new, expected):
    assert old in DAT
    message = refusal(file("bad.dat", DAT.replace(old, new)))
    assert [part for part in ["bad.dat", *expected] if part not in message] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("param share := gv 0.5 ev 0.4;", "sum to 0.9, not 1"),
        ("param share := bus 0;", "unknown class bus"),
        ("set CLASSES := gv ev bus;", "share is missing for class bus"),
        ("set CHARGERS := 99;", "unknown link 99"),
        ("param: tail head\n1 1 5\n;", "a table starts as"),
        ("set CHARGERS := 1=2;", "out of place"),
        ("set CHARGERS := 1 1;", "duplicate"),
        ("set CENTROIDS := 99;", "unknown node 99"),
        ("param head := 1 99;", "unknown node 99"),
        ("param stations := 2.5;", "whole number"),
        ("param stations := 2 3;", "one value"),
        ("param stations := 2; param stations := 3;", "duplicate"),
        ("param theta := 0.5;", "default"),
        ("param theta := ev 0;", "above 0"),
        ("param charger_utility := ev 2;", "0 or negative"),
        ("param battery := ev 2;", "both a driving_range and a battery"),
        ("param class_demand := ev 1 3 5;", "both a share"),
        ("param CHARGERS := 1;", "is a set"),
        ("set toll := 1;", "is a parameter"),
        ("set CHARGERS[1] := 1;", "unknown symbol CHARGERS[1]"),
        ("param slots := 3;", "does not go with"),
        ("load data.sqlite using=sqlite3 query='DROP TABLE a' : toll;", "`load` is refused"),
        ("table toll(LINKS) : LINKS toll := 1 2;", "`table` is refused"),
        ("namespace a { param stations := 1; }", "`namespace` is refused"),
    ],
)
def test_a_bad_addition_is_refused(file, refusal, text, expected):
    message = refusal("nine-node", file("more.dat", "\n" + text))
    assert "more.dat, line 2" in message
    assert expected in message


@pytest.mark.parametrize("name", ["CHARGER", "CANDIDATE"])
def test_a_node_among_links_is_pointed_to_the_set_of_nodes(file, refusal, name):
    assert f"list it in {name}_NODES" in refusal(file("a.dat", f"{DAT}\nset {name}S := B;"))


def test_rows_that_are_all_short_are_refused_though_their_total_fits(file, refusal):
    rows = "".join(f"{link} 1 2 3\n" for link in range(1, 6))
    assert "line 2" in refusal(file("a.dat", f"param: tail head free_time capacity :=\n{rows};"))


def test_lines_are_counted_through_a_long_file(file, refusal):
    rows = [f"{link}\t1 2  3 4 \n" + "\n" * (link % 7 == 0) for link in range(1, 3000)]
    rows[2500] = "2501 1 2 -3 4\n"
    text = "# links\nparam: tail head free_time capacity :=\n" + "".join(rows) + ";"
    line = text.split("\n").index("2501 1 2 -3 4") + 1
    assert f"line {line}," in refusal(file("a.dat", text))


def test_the_quick_path_of_the_tokenizer_agrees_with_the_careful_one():
    rng = random.Random(0)
    pieces = [
        "a",
        "12",
        " ",
        " ",
        "\t",
        "\n",
        "\n",
        ",",
        '"q"',
        '""',
        '"a b"',
        '"#"',
        '# "x;',
        "\x1c",
    ]
    for size in [10] * 300 + [3000] * 5:
        used = rng.sample(pieces, 8) if size > 10 else pieces
        lines = "".join(rng.choices(used, k=size)).split("\n")
        quick = Tokens("\n".join(lines), "")
        careful = Tokens("\n".join("/**/" + line for line in lines), "")
        positions = np.arange(len(quick.items))
        assert quick.items == careful.items
        assert quick.lines(positions).tolist() == careful.lines(positions).tolist()


def test_include_reads_from_the_including_folder_and_may_be_overridden(file):
    file("parts/net.dat", DAT + "include 'more data.dat';")
    file("parts/more data.dat", "set CHARGERS := 2; param stations := 1;")
    case = load(file("main.dat", "include parts\\net.dat\nparam stations := 2;"))
    assert (chosen(case.links, case.link_has_charger), case.stations) == ([2], 2)
    assert len(case.input_hashes) == 3


def test_include_stays_in_its_folder(file, refusal, tmp_path):
    outside = file("outside.dat", DAT)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "link.dat").symlink_to(outside)
    for target in ("../outside.dat", outside, "link.dat"):
        assert "outside this file's folder" in refusal(file("in/a.dat", f'include "{target}";'))


def test_include_refuses_cycles_depth_and_fan_out(file, refusal):
    file("b.dat", "include a.dat;")
    assert "b.dat, line 1: include a.dat makes a cycle" in refusal(file("a.dat", "include b.dat;"))
    chain = [file(f"{i}.dat", f"include {i + 1}.dat;") for i in range(limits.INCLUDE_DEPTH + 1)]
    file(f"{len(chain)}.dat", DAT)
    assert "depth limit" in refusal(chain[0])
    assert len(load(chain[1]).links) == 3
    fan = [file(f"f{i}.dat", f"include f{i + 1}.dat;" * 9) for i in range(9)]
    file("f9.dat", ";")
    assert "included files" in refusal(fan[0])


def _typed(token):
    """A token as Pyomo takes it."""
    try:
        return token if isinstance(token, Text) or "_" in token else float(token)
    except ValueError:
        return token


def _for_pyomo(text):
    """The same data without the three forms of AMPL's that Pyomo lacks."""

    def as_list(matrix):
        columns, rows = matrix[2].split(), [row.split() for row in matrix[3].strip().split("\n")]
        cells = (f"{row[0]} {c} {v}" for row in rows for c, v in zip(columns, row[1:], strict=True))
        return f"{matrix[1]} {' '.join(cells)}\n"

    text = re.sub(r"(\[[^\]]*\]):([^:]*):=([^\[;]*)", as_list, text)
    return re.sub(r"param \w+ +default \w+ *;", "", re.sub(r"(\d), ", r"\1 ", text))


def _pyomo_values(path, dimensions):
    model = pyo.AbstractModel()
    for name, (is_set, size) in dimensions.items():
        index = [pyo.Set(dimen=size)] if size else []
        if is_set:
            indexed = [pyo.Set()] if f"set {name}[" in path.read_text() else []
            model.add_component(name, pyo.Set(*indexed, dimen=size))
        else:
            model.add_component(name, pyo.Param(*index, within=pyo.Any))
    values = pyo.DataPortal(model=model, filename=str(path))._data[None]
    for name, (is_set, size) in dimensions.items():
        if is_set and size > 1 and not isinstance(values[name][None][0], tuple):
            values[name][None] = list(zip(*[iter(values[name][None])] * size, strict=True))
    return values


# The dimension of a symbol belongs to the model, and cannot be told from its data. The usual is 1.
DIMENSIONS = {
    "amplbook_diet": "amt:2",
    "amplbook_diet2a": "amt:2",
    "amplbook_dietu": "amt:2",
    "amplbook_econ": "io:2",
    "amplbook_multi": "supply:2 demand:2 limit:2 cost:3",
    "amplbook_net1": "LINKS:2 cost:2 capacity:2",
    "amplbook_net3": "DW_LINKS:2 p_supply:0 dw_cost:2 dw_cap:2",
    "amplbook_sched": "Nsched:0",
    "amplbook_steelP": "demand:2 rate:2 make_cost:2 trans_cost:3",
    "amplbook_steelT": "T:0 revenue:2 market:2",
    "amplbook_steelT3": "T:0 revenue:3 market:3",
    "amplbook_transp": "cost:2",
    "amplbook_transpl2": "npiece:2 rate:3 limit:3",
    "pyomo_data_types": "",
    "pyomo_diet_quoted": "amt:2",
    "pyomo_networkFlow1": "routes:2 minimum:2 maximum:2 cost:2",
    "pyomo_tutorial_data": "D:2 E:3 Z:0 U:2 T:2 J:2 P:2 O:2 PP:2",
    "pyomo_wl_data": "d:2 P:0",
    "pyomodoc_param3a": "",
    "pyomodoc_param5a": "A:2 B:2",
    "pyomodoc_param6a": "A:2 B:2 C:2 D:2",
    "pyomodoc_param7a": "A:2 B:2",
    "pyomodoc_param7b": "A:2 B:2",
    "pyomodoc_param8a": "A:4 B:4",
    "pyomodoc_set1": "",
    "pyomodoc_set3": "",
    "pyomodoc_set4": "A:2",
    "pyomodoc_set5": "A:4",
}
REFUSED = {
    "pyomodoc_import1.tab": "load",
    "pyomodoc_namespace1": "namespace",
    "pyomodoc_table4": "table",
}


def test_every_public_file_is_covered(public_data):
    assert {path.stem for path in (public_data / "dat").iterdir()} == {*DIMENSIONS, *REFUSED}


@pytest.mark.parametrize("name", REFUSED)
def test_public_files_that_would_run_something_are_refused_by_name(public_data, name):
    path = public_data / "dat" / f"{name}.dat"
    with pytest.raises(InputError, match=f"`{REFUSED[name]}` is refused"):
        list(DatReader(None, lambda *_: 1).read(path.read_text(), name, path))


@pytest.mark.filterwarnings("ignore:.*AMPL does the reverse")
@pytest.mark.parametrize("name", DIMENSIONS)
def test_public_files_parse_to_the_values_that_pyomo_reads(public_data, file, name):
    path, used = public_data / "dat" / f"{name}.dat", {}
    text = path.read_text().partition("\ntable ")[0]
    sizes = dict(each.split(":") for each in DIMENSIONS[name].split())

    def dimension(symbol, is_set, place):
        used[symbol] = is_set, int(sizes.get(symbol, 1))
        return used[symbol][1]

    ours = {}
    for block in DatReader(None, dimension).read(text, name, path):
        rows = zip(*(map(_typed, column) for column in block.keys), strict=True)
        keys = [row[0] if len(row) == 1 else row for row in rows] if block.keys else [None]
        symbol, _, index = block.symbol.rstrip("]").partition("[")
        if block.values is None:
            members = ["infinity" if key == math.inf else key for key in keys]
            ours.setdefault(symbol, {})[_typed(index) if index else None] = members
        elif block.action == "give":
            given = zip(keys if len(block) else [], block.values, strict=True)
            ours.setdefault(symbol, {}).update((k, _typed(v)) for k, v in given if v is not None)
    theirs = _pyomo_values(file("a.dat", _for_pyomo(text)), used)
    assert {k: v for k, v in ours.items() if v} == {k: v for k, v in theirs.items() if v}
