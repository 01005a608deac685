"""Wrote `stored/`, which is never to be edited or written again.

It ran from the top of the checkout, on a Python that had release 917e57f installed:

    python -m tests.compatibility.record
"""

import json
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import voltway as vw
from tests.compatibility import cases, observe
from voltway.reports.sweep_journal import Journal

RELEASE = "917e57f"
STORED = Path(__file__).with_name("stored")


def place(name):
    (STORED / name).parent.mkdir(parents=True, exist_ok=True)
    return STORED / name


def save(name, values):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in values.items())
    place(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def save_pickle(name, value):
    data = pickle.dumps(value)  # Before any table is read.
    place(f"pickles/{name}.pickle").write_bytes(data)
    with tempfile.TemporaryDirectory() as scratch:
        save(f"pickles/{name}", observe.contents(pickle.loads(data), Path(scratch)))


def save_unfinished(name, sweep):
    add, rows = Journal.add, []

    def add_then_interrupt(*arguments):
        rows.append(add(*arguments))
        if len(rows) == 2:
            signal.raise_signal(signal.SIGINT)

    with mock.patch.object(Journal, "add", add_then_interrupt):
        assert sweep(out=place(f"sweeps/{name}")).status == "limit"


def save_examples():
    def git(*arguments):
        return subprocess.check_output(["git", *arguments], encoding="utf-8")

    for page in git("ls-tree", "-r", "--name-only", RELEASE, "README.md", "docs").split():
        text = git("show", f"{RELEASE}:{page}")
        if blocks := re.findall(r"^```(?:python|ampl|sh|console)\n.*?^```\n", text, re.M | re.S):
            place(f"manual/{Path(page).stem}.txt").write_text("\n".join(blocks), encoding="utf-8")


def main():
    STORED.mkdir()
    warnings.simplefilter("ignore", vw.VoltwayWarning)
    save("release", {"commit": RELEASE, "python": sys.version_info[:2]})
    save_examples()
    save("surface", observe.surface())
    save("flags", observe.flags())
    save("models", observe.models())
    save("answers", {name: observe.answer(run()) for name, run in cases.RUNS.items()})
    for name, inputs in cases.INSTANCES.items():
        vw.write_dat(vw.load(*inputs), place(f"dat/{name}.dat"))
        save_pickle(name, vw.load(*inputs))
    for name, run in cases.PICKLED_RUNS.items():
        save_pickle(name, run())
    save_pickle("sweep", cases.SWEEPS["locate"]())
    save_pickle("diagnosis", vw.check("nguyen-dupuis"))
    save_pickle("fixed-paths", cases.RUNS["battery"]().fixed_paths())
    for job, run in cases.FOLDERS.items():
        cases.RUNS[run](out=place(f"folders/{job}"))
    for name, sweep in cases.SWEEPS.items():
        save_unfinished(name, sweep)
    save("sweeps", {name: observe.plain(run().table) for name, run in cases.SWEEPS.items()})


if __name__ == "__main__":
    main()
