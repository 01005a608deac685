"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


def links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text(page), flags=re.S)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    return {(page.parent / target).resolve() for target in targets}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=lambda p: p.name
)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names, source = {"__name__": "__main__"}, text(page)
    for example in EXAMPLE.finditer(source):
        at_its_line = "\n" * source.count("\n", 0, example.start(1)) + example[1]
        exec(compile(at_its_line, page, "exec"), names)
    plt.close("all")


def test_every_link_leads_to_a_file():
    assert not [(page.name, str(to)) for page in PAGES for to in links(page) if not to.exists()]


def test_the_readme_lists_every_page():
    assert not set(PAGES[1:]) - links(PAGES[0])
