"""The manual's examples run, its links lead somewhere, and its references are current."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml

import voltway as vw
from tests.examples import EXAMPLE, run_examples
from voltway.algorithms.assignment.options import EquilibriumOptions, check_options
from voltway.instances.symbols import SYMBOLS
from voltway.models.route_choice import CHOICES
from voltway.scripts.cli import app

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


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
    run_examples(page)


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


def test_no_command_escapes_the_tests_by_its_block():
    def unrun(page):
        source = re.sub(r"^```text\nvoltway [^\n]*\n```", "", text(page), flags=re.M)  # a synopsis
        return re.findall(
            r"^(?: {4}|\$ )?voltway (?:assign|locate|swap) .*", EXAMPLE.sub("", source), re.M
        )

    assert not [(page.name, line) for page in PAGES for line in unrun(page)]


def test_the_nav_lists_every_page_once():
    listed = re.findall(r"[\w-]+\.md", str(yaml.safe_load(text(ROOT / "mkdocs.yml"))["nav"]))
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))


def test_the_site_builds_in_strict_mode_and_loads_nothing_from_elsewhere(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for page in DOCS.glob("*.md"):
        html = text(tmp_path / f"{page.stem}.html")
        assert not re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:\w+:)?//', html)
        assert "```mermaid" not in text(page)  # the theme would fetch its script
        assert "|---" not in html, f"a table of {page.name} needs a blank line before it"


@pytest.mark.parametrize("name", ["api.md", "commands.md", "symbols.md"])
def test_a_generated_reference_is_current(name):
    page = text(DOCS / name)
    assert page == runpy.run_path(DOCS / "references.py")["current"](page), "run: make docs"
    assert not re.findall(r"^\| `[^|]+` \|  \|$", page, re.M), "these need a docstring"


def test_the_references_name_everything_public():
    symbols, api, commands = (text(DOCS / f"{name}.md") for name in ("symbols", "api", "commands"))
    assert re.findall(r"^\| `(\w+)` \| \S", symbols, re.M) == list(SYMBOLS)
    described = re.findall(r"^(?:### |\| `)vw\.(?:models\.)?(\w+)", api, re.M)
    assert {*described, "models"} == {*vw.__all__, *vw.models.__all__}
    for name, command in typer.main.get_command(app).commands.items():
        section = commands.split(f"## voltway {name}\n")[1].split("\n## ")[0]
        parts = getattr(command, "commands", {name: command}).values()
        flags = {flag for part in parts for p in part.params for flag in p.opts if flag[:2] == "--"}
        assert flags <= set(re.findall(r"--[\w-]+", section))


@pytest.mark.parametrize("choice", CHOICES)
def test_the_stated_default_of_paths_is_the_real_one(choice):
    stated = re.search(r"`--paths K` \| ([^|]+)", text(DOCS / "commands.md"))[1].split("; ")
    real = check_options(vw.load("nine-node"), EquilibriumOptions(choice=choice)).paths
    assert [part.split()[0] for part in stated if choice in part] == [str(real)]


def test_the_citation_has_the_version_of_the_package():
    version = yaml.safe_load(text(ROOT / "CITATION.cff"))["version"]
    assert f"\nversion = {version}\n" in text(ROOT / "setup.cfg")
