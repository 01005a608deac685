import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from voltway.reports import serialise


def written(table):
    file = io.StringIO(newline="")
    serialise.write_csv(table, file)
    return file.getvalue()


def rows(table):
    return list(csv.reader(io.StringIO(written(table), newline="")))


def test_numbers_keep_every_digit_across_blocks(monkeypatch):
    monkeypatch.setattr(serialise, "_ROWS_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    flows = [
        *(rng.normal(size=50) * 10.0 ** rng.integers(-300, 300, 50)),
        np.inf,
        np.nan,
        -np.inf,
        0,
    ]
    table = pd.DataFrame({"id": rng.integers(0, 2**62, len(flows)), "flow": flows})
    back = [(int(link), float(flow or "nan")) for link, flow in rows(table)[1:]]
    pd.testing.assert_frame_equal(
        pd.DataFrame(back, columns=["id", "flow"]), table, check_exact=True
    )


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+2", "'=1+2"),
        ("+A1", "'+A1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("-1 2", "'-1 2"),
        ("\t=A1", "'\t=A1"),
        ("'=A1", "''=A1"),
        ("-12", "-12"),
        ("+1.5e3", "+1.5e3"),
        ("007", "007"),
        ("'s-Hertogenbosch", "'s-Hertogenbosch"),
        ("Köln-Süd", "Köln-Süd"),
    ],
)
def test_text_that_looks_like_a_formula_gets_an_apostrophe(text, cell, dtype):
    table = pd.DataFrame({text: pd.Series([text, "plain"], dtype=dtype), "n": [-1, -2]})
    assert rows(table) == [[cell, "n"], [cell, "-1"], ["plain", "-2"]]


def test_awkward_text_reads_back():
    rng = random.Random(0)
    names = ["a" + "".join(rng.choices('ab ,;"\r\n\té', k=6)) for _ in range(300)]
    assert rows(pd.DataFrame({"a": names, "b": names}))[1:] == [[name, name] for name in names]


def test_mixed_ids_and_missing_values():
    table = pd.DataFrame(
        {
            "id": pd.Series([7, "007", None], dtype=object),
            "count": pd.Series([1, None, 3], dtype="Int64"),
            "kind": pd.Categorical([1, None, 1]),
            "open": [True, False, True],
        }
    )
    assert written(table) == "id,count,kind,open\n7,1,1,True\n007,,,False\n,3,1,True\n"


def test_an_empty_table_has_its_header():
    assert written(pd.DataFrame(columns=["class", "origin"])) == "class,origin\n"


def test_neighbouring_columns_of_numbers_keep_their_own_cells():
    table = pd.DataFrame(
        {
            "a": [np.nan, -np.inf, 0.5],
            "b": np.array([np.nan, np.inf, 0.25], np.float32),
            "c": np.array([1, -2, 3], np.int8),
            "d": [2**63 - 1, 0, -1],
            "e": np.array([2**64 - 1, 0, 1], np.uint64),
            "f": [1.0, 2.0, np.nan],
        }
    )
    assert written(table).splitlines()[1:] == [
        f",,1,{2**63 - 1},{2**64 - 1},1.0",
        "-inf,inf,-2,0,0,2.0",
        "0.5,0.25,3,-1,1,",
    ]
    assert written(table[["f"]]) == "f\n1.0\n2.0\n\n"
