"""Runs the examples of a page of the manual, in order, in the current folder.

The folder gets a copy of `examples/`, so a page may use those files as a reader of a clone would.
"""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
from typer.testing import CliRunner

from voltway.scripts.cli import app

EXAMPLE = re.compile(r'^```(python|ampl|sh|console|\w+ title="[^"]+")\n(.*?)^```', re.M | re.S)
# A file is named by its block's title, or by a comment on its first line.
FILE_NAME = re.compile(r"\s*# (\w+\.(?:dat|py))\b")
# The first needs the reader's cluster. `reproduce` takes minutes, and has its own tests.
NOT_RUN = r"--scheduler|^voltway reproduce"


def save_file(source, name=None):
    Path(name or FILE_NAME.match(source)[1]).write_text(source.lstrip(), encoding="utf-8")


def output_of(command):
    program, *arguments = shlex.split(command, comments=True)
    result = CliRunner().invoke(app, arguments)
    assert (program, result.exit_code) == ("voltway", 0), f"{command}\n{result.output}"
    return result.stdout


def run_script(source, not_run):
    for command in re.findall(r"^voltway .*", source, re.M):
        if not re.search(not_run, command):
            output_of(command)


def run_transcript(source):
    """Each command prints the lines under it, where `...` stands for any lines."""
    for step in re.split(r"^\$ ", source, flags=re.M)[1:]:
        command, *shown = step.splitlines()
        pattern = "".join(r"(.*\n)*" if x == "..." else re.escape(x) + r" *\n" for x in shown)
        output = output_of(command)
        assert re.fullmatch(pattern, output), f"{command}\n{output}"


def run_examples(page, not_run=NOT_RUN):
    shutil.copytree(Path(__file__).parents[1] / "examples", "examples")
    plt.switch_backend("agg")
    names, source = {"__name__": "__main__"}, page.read_text(encoding="utf-8")
    run = {
        "python": lambda code: exec(compile(code, page, "exec"), names),
        "ampl": save_file,
        "sh": lambda script: run_script(script, not_run),
        "console": run_transcript,
    }
    for example in EXAMPLE.finditer(source):
        at_its_line = "\n" * source.count("\n", 0, example.start(2)) + example[2]
        if '"' in example[1]:
            save_file(example[2], name=example[1].split('"')[1])
            continue
        run[example[1]](at_its_line)
        if example[1] == "python" and FILE_NAME.match(at_its_line):
            save_file(at_its_line)
    plt.close("all")
