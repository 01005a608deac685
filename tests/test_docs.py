"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

from voltway.scripts.cli import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|ampl|sh|console)\n(.*?)^```", re.M | re.S)
# These need the reader's own files or cluster, or take minutes.
NOT_RUN = re.compile(r"\.tntp|feed\.zip|own-sites\.csv|--scheduler|^voltway reproduce")


def text(page):
    return page.read_text(encoding="utf-8")


def links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text(page), flags=re.S)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    return {(page.parent / target).resolve() for target in targets}


def save_data(source):
    """A data file's first line is a comment that starts with its name."""
    Path(re.match(r"\s*# (\w+\.dat)", source)[1]).write_text(source.lstrip(), encoding="utf-8")


def output_of(command):
    program, *arguments = shlex.split(command, comments=True)
    result = CliRunner().invoke(app, arguments)
    assert (program, result.exit_code) == ("voltway", 0), f"{command}\n{result.output}"
    return result.stdout


def run_script(source):
    for command in re.findall(r"^voltway .*", source, re.M):
        if not NOT_RUN.search(command):
            output_of(command)


def run_transcript(source):
    """Each command prints the lines under it, where `...` stands for any lines."""
    for step in re.split(r"^\$ ", source, flags=re.M)[1:]:
        command, *shown = step.splitlines()
        pattern = "".join(r"(.*\n)*" if x == "..." else re.escape(x) + r" *\n" for x in shown)
        output = output_of(command)
        assert re.fullmatch(pattern, output), f"{command}\n{output}"


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=lambda p: p.name
)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names, source = {"__name__": "__main__"}, text(page)
    run = {
        "python": lambda code: exec(compile(code, page, "exec"), names),
        "ampl": save_data,
        "sh": run_script,
        "console": run_transcript,
    }
    for example in EXAMPLE.finditer(source):
        at_its_line = "\n" * source.count("\n", 0, example.start(2)) + example[2]
        run[example[1]](at_its_line)
    plt.close("all")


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
