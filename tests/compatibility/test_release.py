"""What was written for release 917e57f, or by it, keeps working. Later releases may only add."""

import json
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import voltway as vw
from tests.compatibility import cases, observe
from tests.examples import EXAMPLE, NOT_RUN, run_examples

pytestmark = pytest.mark.filterwarnings("ignore::voltway.VoltwayWarning")

STORED = Path(__file__).with_name("stored")
PICKLES = sorted((STORED / "pickles").glob("*.pickle"))
SOLVED_AGAIN = 1e-6
"""The relative tolerance of a figure that is solved for. One that is only read has 1e-9."""


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text("utf-8"))


def losses(old, new, rel=1e-9, at=""):
    """Where `new` lacks or changes something of `old`. It may have more keys, and more words."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{at}/{key} is missing"
            else:
                own = SOLVED_AGAIN if key == "as warm_start" else rel
                yield from losses(value, new[key], own, f"{at}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from losses(*pair, rel, f"{at}[{place}]")
    elif at.endswith("/text"):
        words = iter(new.split())
        if not all(word in words for word in old.split()):
            yield f"{at} was\n{old}\nand is\n{new}"
    elif new != (pytest.approx(old, rel, abs=rel, nan_ok=True) if type(old) is float else old):
        yield f"{at} was {old!r} and is {new!r}"


def assert_kept(old, new, rel=1e-9):
    lost = list(losses(old, new, rel))
    assert not lost, "\n".join(lost[:20])


def test_a_loss_is_seen_and_an_addition_is_not():
    old = {"a": [1.0, "x"], "text": "one two"}
    assert not list(losses(old, {"a": [1.0, "x"], "text": "one and two", "b": 0}))
    assert len(list(losses(old, {"a": [1.00001, "y"], "text": "two one"}))) == 3
    assert len(list(losses(old, {"a": [1.0]}))) == 2


@pytest.mark.parametrize("part", ["surface", "flags", "models"])
def test_names_are_kept(part):
    old, new = stored(part), getattr(observe, part)()
    if part == "models":  # An extension of `swap` got one slot, and now gets the others too.
        for component in [*old["swap steady"].values(), *new["swap steady"].values()]:
            component["text"] = component.pop("index")
    assert_kept(old, new)


def test_new_arguments_are_optional():
    for module in (vw, vw.models):
        for name, old in stored("surface")[module.__name__].items():
            if name.islower() and name != "models":
                new = observe.signature(getattr(module, name))
                added = [new[argument] for argument in new.keys() - old.keys()]
                assert all("VAR_" in kind or "_empty" not in default for kind, default, _ in added)


@pytest.mark.parametrize("name", cases.RUNS)
def test_answers_are_kept(name):
    old, new = stored("answers")[name], observe.answer(cases.RUNS[name]())
    if flow := old.pop("flow", None):
        assert new["flow"] == pytest.approx(flow, abs=10 * SOLVED_AGAIN * max(flow))
    assert_kept(old, new, SOLVED_AGAIN)


def test_tied_paths_of_two_classes_are_chosen_as_in_the_release(public_data):
    fleet = {"CLASSES": ["gv", "ev"], "share": 0.5, "theta": 0.5, "driving_range[ev]": 60_000}
    case = vw.load(public_data / "tntp" / "Anaheim", set=fleet)
    found = vw.assign(case, tol=1e-8, allow_unserved=True, quiet=True)
    assert found.objective == pytest.approx(1427189.3073395411, rel=1e-9)


def is_still_in_the_manual(page):
    """Whether today's page starts with the very same examples, which test_docs.py then runs."""
    root = STORED.parents[2]
    today = (root if page.stem == "README" else root / "docs") / f"{page.stem}.md"
    old = EXAMPLE.findall(page.read_text("utf-8"))
    return today.exists() and EXAMPLE.findall(today.read_text("utf-8"))[: len(old)] == old


@pytest.mark.parametrize(
    "page",
    [page for page in sorted((STORED / "manual").iterdir()) if not is_still_in_the_manual(page)],
    ids=lambda page: page.stem,
)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page, rf"{NOT_RUN}|\.tntp|feed\.zip|own-sites\.csv")  # the reader's own files


@pytest.mark.parametrize("name", cases.INSTANCES)
def test_data_keep_their_fingerprint(name):
    old = stored(f"pickles/{name}")
    for inputs, key in (
        ([STORED / "dat" / f"{name}.dat"], "as .dat"),
        (cases.INSTANCES[name], "fingerprint"),
    ):
        case = vw.load(*inputs)
        if isinstance(case, vw.SwapInstance):  # the last bit of a great circle depends on the CPU
            then = pickle.loads((STORED / "pickles" / f"{name}.pickle").read_bytes()).distance
            assert case.distance == pytest.approx(then, rel=1e-14)
            case = replace(case, distance=then)
        assert case.fingerprint() == old[key]


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
@pytest.mark.parametrize("file", PICKLES, ids=lambda file: file.stem)
def test_a_pickle_opens_whole(file, again, tmp_path, monkeypatch):
    value = pickle.loads(file.read_bytes())
    if again:
        value = pickle.loads(pickle.dumps(value))
        # The figures come from the tables that are compared here, and are drawn as stored.
        monkeypatch.setattr("voltway.reports.page.writing._charts", lambda record: [])
    assert_kept(stored(f"pickles/{file.stem}"), observe.contents(value, tmp_path))


@pytest.mark.parametrize("name", ["network", "battery", "locate", "swap-slots", "sweep"])
def test_a_pickle_opens_before_voltway_is_imported(name, tmp_path):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    data = (STORED / "pickles" / f"{name}.pickle").read_bytes()
    command = [sys.executable, "-X", "utf8", "-c", script]
    printed = subprocess.check_output(command, input=data, cwd=tmp_path)
    assert printed.decode().split() == str(pickle.loads(data)).split()


def test_pickled_paths_build_their_subproblem():
    paths = pickle.loads((STORED / "pickles" / "fixed-paths.pickle").read_bytes())
    model = vw.models.build_path_subproblem(vw.load("nine-node", cases.BATTERY), paths)
    assert_kept(stored("models")["build_path_subproblem battery"], observe.components(model))


@pytest.mark.parametrize("job", cases.FOLDERS)
def test_a_result_folder_is_replaced_by_one_with_all_its_parts(job, tmp_path):
    def parts(folder):
        found = observe.folder(folder).items()
        return {file: {} if keys is True else dict.fromkeys(keys) for file, keys in found}

    out = shutil.copytree(STORED / "folders" / job, tmp_path / "out")
    (out / "mine.txt").write_text("a note of the user's")
    old = parts(out)
    result = cases.RUNS[cases.FOLDERS[job]](out=out)
    assert_kept(old, parts(out))
    assert observe.folder(out)["summary.json"]["seconds"] == result.seconds


@pytest.mark.parametrize("name", cases.SWEEPS)
def test_an_unfinished_sweep_resumes(name, tmp_path):
    if "extended" in name and list(sys.version_info[:2]) != stored("release")["python"]:
        pytest.skip("an extension is known by its bytecode, which differs between Pythons")
    out = shutil.copytree(STORED / "sweeps" / name, tmp_path / "out")
    finished = pd.read_csv(out / "sweep.csv").seconds[:2].tolist()
    result = cases.SWEEPS[name](out=out)
    assert result.resumed == 2
    assert result.table.seconds[:2].tolist() == pytest.approx(finished, rel=1e-9)
    whole = stored("sweeps")[name]
    figures = {column: whole[column] for column in ("status", "objective")}
    assert_kept(figures, observe.plain(result.table), SOLVED_AGAIN)
