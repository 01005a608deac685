"""What a user gets from pip, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from voltway.models.jit import _cache_folder

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd, **variables):
    variables = os.environ | {"PYTHONPATH": ""} | variables
    done = subprocess.run(
        command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def from_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", ".", cwd=source)
    return shutil.move(next(source.glob("dist/*.whl")), source.parent)


def from_git(source):
    if not shutil.which("git"):
        assert not os.getenv("CI"), "git is missing"
        pytest.skip("git is missing")
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", *settings, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", cwd=source)
    return f"git+{source.as_uri()}"


def install(requirement, home):
    """Into a new environment that borrows our dependencies, but not our link to the checkout."""
    venv.create(home, symlinks=True, clear=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    run(*pip, "install", "--no-deps", requirement, cwd=home)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    ours = [entry for entry in sys.path if Path(entry).name.endswith("-packages")]
    (packages / "dependencies.pth").write_text("\n".join(ours))
    return packages / "voltway"


def files_of(package):
    files = (path for path in package.rglob("*") if path.is_file())
    return {path.relative_to(package): path.suffix == ".pyc" or path.read_bytes() for path in files}


def test_all_three_jobs_run_by_bundled_name_and_never_write_to_the_install(tmp_path):
    source, home, out = tmp_path / "source", tmp_path / "environment", tmp_path / "out"
    leftovers = (".git", ".venv*", ".*_cache", "__pycache__", "*.egg-info", "build", "dist", "out")
    delivered = []
    for deliver in (from_git, from_wheel):
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*leftovers))
        package = install(deliver(source), home)
        shutil.rmtree(source)
        delivered.append((files_of(package), (home / "bin" / "voltway").read_bytes()))
    assert delivered[0] == delivered[1]  # so what follows holds for both
    installed = set(package.rglob("*"))
    assert package / "py.typed" in installed
    assert set(os.listdir(package / "instances/data")) == set(os.listdir(ROOT / "instances/data"))
    where = "import voltway.algorithms as a; print(a.__file__)"
    assert run(home / "bin/python", "-c", where, cwd=tmp_path).stdout.startswith(str(package))

    # Installs share kernels, so this one starts with all of the checkout's but a small one.
    kernels = tmp_path / "cache/voltway/kernels"
    kernels.mkdir(parents=True)
    for kernel in _cache_folder().glob("*.nbc"):
        if not kernel.name.startswith("sum_paths"):
            shutil.copy(kernel, kernels)

    def voltway(*arguments):
        caches = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
        done = run(home / "bin" / "voltway", *arguments, "--out", out, cwd=tmp_path, **caches)
        assert "<svg" in (out / "report.html").read_text(encoding="utf-8")
        return json.loads((out / "summary.json").read_text()) | {"said": done.stderr}

    traffic = voltway("assign", "nine-node", "--paths", "all")
    assert traffic["total_travel_time"] == pytest.approx(6186.754, abs=0.01)
    assert "compiling" in traffic["said"]
    assert "compiling" not in voltway("assign", "nine-node", "--paths", "all")["said"]
    layout = voltway("locate", "nguyen-dupuis", "--method", "alternate", "--paths", "all")
    assert layout["chargers"] == [5, 7, 10]
    assert voltway("swap", "melbourne")["objective"] == pytest.approx(14979.658, abs=0.02)
    assert set(package.rglob("*")) == installed
