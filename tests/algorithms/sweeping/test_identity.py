import os
import subprocess
import sys
import threading
from types import ModuleType

import pytest

from voltway.algorithms.sweeping.identity import digest

SCRIPT = """
import dataclasses, functools, math
import numpy as np
import pandas as pd
from math import floor

BUDGET = 100
PRICES = np.array([1.5, 2.5])
TABLE = pd.DataFrame({"site": ["a", "b"], "cost": [31, 32]})
BANNED = {"north", "south", "east"}
UNUSED = 55

@functools.cache
def price(site, markup=1.2):
    return PRICES[site] * markup if site >= 0 else price(-site)

@dataclasses.dataclass
class Rule:
    most: int

    def __call__(self, m):
        return m.total <= self.most + 7

def make(limit):
    def extend(m, slack):
        rule(m)
        return [price(s) + math.pi for s in BANNED], floor(BUDGET), TABLE, limit, slack
    return extend

rule = Rule(40)
extend = functools.partial(make(9), slack=0.25)
"""


def extension(source, **given):
    namespace = {"__name__": "study", **given}
    exec(compile(source, "study.py", "exec"), namespace)
    return namespace["extend"]


@pytest.fixture(autouse=True)
def the_script_is_a_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "study", ModuleType("study"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("BUDGET = 100", "BUDGET = 101"),
        ("2.5]", "2.6]"),
        ("32]", "33]"),
        ('"east"', '"west"'),
        ("markup=1.2", "markup=1.3"),
        ("* markup", "/ markup"),
        ("most + 7", "most + 8"),
        ("Rule(40)", "Rule(41)"),
        ("make(9)", "make(10)"),
        ("slack=0.25", "slack=0.5"),
        ("math.pi", "math.e"),
        ("import floor", "import ceil as floor"),
    ],
)
def test_whatever_an_extension_refers_to_counts(old, new):
    digests = {digest(extension(source)) for source in (SCRIPT, SCRIPT.replace(old, new))}
    assert len(digests - {None}) == 2


def test_comments_places_and_other_variables_do_not_count():
    edited = "# A study.\n\n" + SCRIPT.replace("UNUSED = 55", "UNUSED = 56\n\n")
    assert digest(extension(edited)) == digest(extension(SCRIPT)) is not None


def test_a_value_in_another_module_of_the_users_counts():
    settings = ModuleType("settings")
    extend = extension("def extend(m): return m.cost <= settings.budget", settings=settings)
    settings.budget = 1
    before = digest(extend)
    settings.budget = 2
    assert digest(extend) != before


def test_another_process_agrees():
    show = "from voltway.algorithms.sweeping.identity import digest\nprint(digest(extend))"
    answers = {
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT + show], env=os.environ | {"PYTHONHASHSEED": seed}
        ).strip()
        for seed in "12"
    }
    assert [len(answer) for answer in answers] == [64]


def test_what_cannot_be_compared_has_no_digest():
    assert digest(extension("def extend(m): return lock", lock=threading.Lock())) is None
