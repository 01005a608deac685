import errno
import itertools
import json
import os
import resource
import signal
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.reports import files

CASE = load("nine-node")
OLD = ("links", "paths", "history")
NEW = ("history", "stations")
MINE = {"notes.txt": "mine", "schedule.csv": "mine too"}


def write(folder, run, tables, rows=3):
    frames = {name: pd.DataFrame({"run": [run] * rows, "table": name}) for name in tables}
    files.write_outcome(folder, {"status": "solved", "run": run}, frames, CASE)


def check_destination(folder, tables):
    files.check_destination(folder, tables, CASE)


def contents(folder):
    """What someone who opens the folder's files sees."""
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def used_folder(folder, run="old", tables=OLD):
    write(folder, run, tables)
    for name, text in MINE.items():
        (folder / name).write_text(text)
    return folder


def is_tidy(folder):
    return all(path.is_file() and not path.is_symlink() for path in folder.iterdir())


def refuse(*_, **__):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.fixture(params=[True, False], ids=["links", "no links"])
def has_links(request, monkeypatch):
    """File systems such as FAT have none."""
    if not request.param:
        monkeypatch.setattr(os, "link", refuse)
    return request.param


def test_summary_is_strict_json(tmp_path):
    summary = {"status": "limit", "gap": np.nan, "bound": -np.inf, "ids": np.array([1, 2])}
    summary["settings"] = {"tol": np.float32(0.5), "proven": np.True_, "log": Path("a")}
    files.write_outcome(tmp_path, summary, {}, replace(CASE, input_hashes={"Köln.dat": "ab"}))
    found = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert found.pop("version")[0].isdigit()
    assert found == {
        "format": 1,
        "status": "limit",
        "gap": None,
        "bound": None,
        "ids": [1, 2],
        "settings": {"tol": 0.5, "proven": True, "log": "a"},
        "inputs": {"Köln.dat": "ab"},
        "files": ["report.html", "summary.json"],
    }


def test_a_new_run_removes_the_older_files_and_keeps_the_users(tmp_path, has_links):
    folder = used_folder(tmp_path / "a" / "b")
    write(folder, "new", NEW)
    ours = {"summary.json", "report.html", "history.csv", "stations.csv"}
    assert contents(folder).keys() == {*ours, *MINE}
    assert contents(folder) == contents(used_folder(tmp_path / "fresh", "new", NEW))
    assert is_tidy(folder)


def test_the_working_directory_stays_the_same_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(used_folder(tmp_path))
    write(".", "new", NEW)
    assert Path.cwd() == tmp_path
    assert "new" in Path("stations.csv").read_text()


@pytest.mark.parametrize("name", ["links.csv", "report.html", "summary.json"])
def test_a_users_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text('{"files": ["links.csv", "summary.json"]}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"would overwrite {name}"):
        check_destination(tmp_path, OLD)
    with pytest.raises(InputError, match=f"would overwrite {name}"):
        write(tmp_path, "new", OLD)
    assert contents(tmp_path) == before


def test_an_edited_summary_cannot_remove_files_elsewhere(tmp_path):
    folder, outside = used_folder(tmp_path / "out"), tmp_path / "keep.csv"
    outside.write_text("keep")
    summary = json.loads((folder / "summary.json").read_text())
    summary["files"] += ["../keep.csv", str(outside), "..", None]
    (folder / "summary.json").write_text(json.dumps(summary))
    write(folder, "new", NEW)
    assert outside.read_text() == "keep"


def test_checking_a_destination_creates_nothing(tmp_path):
    check_destination(tmp_path / "a" / "b", OLD)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("out", ["file", "file/sub", "broken", "x" * 300, "", 3])
def test_an_unusable_destination_is_refused(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    Path("file").write_text("mine")
    Path("broken").symlink_to("nowhere")
    with pytest.raises(InputError, match="folder"):
        check_destination(out, OLD)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_destination_is_refused(tmp_path):
    tmp_path.chmod(0o555)
    with pytest.raises(InputError, match="Permission denied"):
        check_destination(tmp_path / "out", OLD)


def in_child(action):
    """Run `action` in a forked process. The exit code is what it returns, or minus a signal."""
    if not (child := os.fork()):
        code = 99
        try:
            code = action() or 0
        finally:
            os._exit(code)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def test_a_full_disk_leaves_the_earlier_results(tmp_path):
    before = contents(used_folder(tmp_path))

    def write_too_much():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        with pytest.raises(InputError, match="earlier results there are unchanged"):
            write(tmp_path, "new", NEW, rows=1000)

    assert in_child(write_too_much) == 0
    assert contents(tmp_path) == before
    assert is_tidy(tmp_path)


def write_until(folder, step, mishap):
    """Write new results, with a mishap just before the `step`-th change to the disk."""
    steps = itertools.count()

    def watched(change):
        def call(*arguments, **keywords):
            if next(steps) == step:
                mishap()
            return change(*arguments, **keywords)

        return call

    for name in ("mkdir", "fsync", "link", "symlink", "replace", "rename", "unlink", "rmdir"):
        setattr(os, name, watched(getattr(os, name)))
    write(folder, "new", NEW)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("mishap", [kill, interrupt])
def test_a_mishap_at_any_step_leaves_one_whole_run(tmp_path, has_links, mishap):
    old = contents(used_folder(tmp_path / "old"))
    new = contents(used_folder(tmp_path / "new", "new", NEW))
    survivors = []
    for step in itertools.count():
        folder = used_folder(tmp_path / str(step))
        if in_child(lambda: write_until(folder, step, mishap)) == 0:  # noqa: B023
            break
        seen = contents(folder)
        if has_links:
            assert seen in (old, new)
        else:
            assert seen.items() <= old.items() or seen.items() <= new.items()
        check_destination(folder, NEW)  # The next run clears up.
        assert is_tidy(folder)
        survivors.append([old, new].index(contents(folder)))
    assert survivors == sorted(survivors)
    assert set(survivors) == {0, 1}


def test_writers_to_one_folder_take_turns(tmp_path):
    runs = {f"run{n}": (OLD, NEW)[n % 2] for n in range(6)}
    folder = used_folder(tmp_path / "shared")
    writers = [threading.Thread(target=write, args=(folder, *run)) for run in runs.items()]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    last = json.loads((folder / "summary.json").read_text())["run"]
    assert contents(folder) == contents(used_folder(tmp_path / "alone", last, runs[last]))
