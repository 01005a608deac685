"""The pages on the models name code that exists, and show the bundled files as they are."""

import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).resolve().parents[1]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["equilibrium", "route-search", "location"])
def test_the_code_of_each_equation_exists(page):
    names = re.findall(r"`(?:vw\.)?((?:models|algorithms)\.[\w.]+)`", read(f"docs/{page}.md"))
    assert names and all(callable(resolve_name(f"voltway.{name}")) for name in names)


def test_the_buses_are_shown_unchanged():
    assert f"```ampl\n{read('examples/buses.dat')}```" in read("docs/plan-swapping.md")
