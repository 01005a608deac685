"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from tests.examples import EXAMPLE, NOT_RUN, run_examples

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
    run_examples(page, rf"{NOT_RUN}|\.tntp|feed\.zip|own-sites\.csv")


def test_every_link_to_a_section_finds_its_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", text(page).lower(), re.M)
        return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}

    assert not [
        (page.name, file, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\(([\w/.]*)#([^)]+)", text(page))
        if anchor not in anchors(page.parent / file if file else page)
    ]


def test_every_link_leads_to_a_file():
    assert not [(page.name, str(to)) for page in PAGES for to in links(page) if not to.exists()]


def test_the_readme_lists_every_page():
    assert not set(PAGES[1:]) - links(PAGES[0])
