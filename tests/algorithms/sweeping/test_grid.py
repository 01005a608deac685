import numpy as np
import pandas as pd
import pytest

from voltway.algorithms.sweeping.grid import read_axes, scenarios
from voltway.instances.errors import InputError

OPTIONS = ["choice", "paths", "time_limit", "allow_unserved", "extend", "solver_options"]


def grid(vary, **fixed):
    return list(scenarios(read_axes(vary, OPTIONS), fixed))


def labels(vary):
    return [tuple(scenario.labels.values()) for scenario in grid(vary)]


def test_the_last_name_changes_fastest():
    expected = [(2, "all"), (2, 3), (0.5, "all"), (0.5, 3)]
    assert labels(["demand_scale=2, 0.5", "paths=all,3"]) == expected
    assert labels({"demand_scale": np.array([2, 0.5]), "paths": iter(["all", 3])}) == expected


def test_names_can_move_together():
    expected = [(0.2, 0.8), (0.4, 0.6)]
    assert labels("share[ev]=0.2,0.4; share[gv]=0.8,0.6") == expected
    assert labels({("share[ev]", "share[gv]"): expected}) == expected


def test_symbols_options_and_solver_options_each_go_their_way():
    vary = ["Demand[1,2]=5", "time-limit=2.5", "allow-unserved=yes", "solver-option[presolve]=off"]
    (scenario,) = grid(vary, choice="probit", solver_options={"random_seed": 1})
    assert scenario.changes == {"demand[1,2]": "5"}
    assert scenario.options == {
        "choice": "probit",
        "time_limit": 2.5,
        "allow_unserved": True,
        "solver_options": {"random_seed": 1, "presolve": "off"},
    }
    assert list(scenario.labels) == [text.partition("=")[0] for text in vary]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("CHARGERS=1 5 7,,007", ["1 5 7", "", "007"]),
        ("PAIRS=(1,2) (1,3),(1,2)", ["(1,2) (1,3)", "(1,2)"]),
        ("site_name[1]='a, b; c',O'Neill,d'Arc", ["'a, b; c'", "O'Neill", "d'Arc"]),
        ("driving_range[ev]=1e2,inf,.", [100, np.inf, "."]),
    ],
)
def test_values_as_they_are_typed(text, values):
    assert labels(text) == [(value,) for value in values]


def test_values_that_are_not_numbers_get_labels_that_tell_them_apart():
    def budget(m):
        pass

    hooks = [None, budget, lambda m: 1, lambda m: 2]
    assert labels({"extend": hooks}) == [("none",), ("budget",), ("#3",), ("#4",)]
    assert labels({"CHARGERS": [[1, 5], {7}]}) == [("1 5",), ("7",)]
    assert labels({"toll": [{1: 2}, pd.Series({1: 3})]}) == [("1=2",), ("#2",)]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("driving_rang[ev]=1", "Did you mean driving_range"),
        ("choise=logit", "Did you mean choice"),
        ("paths", "gives no values"),
        ("paths=1,,2", "a value is missing"),
        ("paths[ev]=1", "takes no index"),
        ("allow_unserved=maybe", "true or false"),
        (["toll=1", "TOLL=2"], "varied twice"),
        ("share[ev]=1,0;share[gv]=0", r"share\[ev\] has 2 and share\[gv\] has 1"),
        ({}, "nothing to vary"),
        ({"toll": []}, "a value is missing"),
        ({"toll": 3}, "list of values"),
        ({"choice": "logit"}, "list of values"),
        ({("toll", "b"): [1, 2]}, "each with 2 values"),
        ({"toll": range(1000), "b": range(1000)}, "1,000,000 scenarios"),
    ],
)
def test_refusals(vary, words):
    with pytest.raises(InputError, match=words):
        grid(vary)
