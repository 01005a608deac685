import gc
import os
import re
from pathlib import Path

import pytest

_BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data" / "public"
_WITHOUT_KERNELS = ("tests/algorithms/swapping/", "tests/instances/", "tests/models/test_swapping")

if os.getenv("PYTEST_XDIST_WORKER"):
    # The workers fill the cores already, and the idle threads of a BLAS spin.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
# Models are many small objects, which the collector would otherwise search again and again.
gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    """The second of two workers starts halfway. Give it other work while the first compiles."""
    if os.getenv("PYTEST_XDIST_WORKER"):
        free = [item for item in items if item.nodeid.startswith(_WITHOUT_KERNELS)]
        rest = [item for item in items if not item.nodeid.startswith(_WITHOUT_KERNELS)]
        half = len(items) // 2
        items[:] = rest[:half] + free + rest[half:]


def pytest_collection_finish():
    gc.freeze()  # The libraries live to the end.


@pytest.fixture(scope="session")
def public_data():
    """Other people's files, which the project may read but not ship."""
    folder = Path(os.environ.get("VOLTWAY_PUBLIC_DATA", _BESIDE_CHECKOUT))
    if not folder.is_dir():
        pytest.skip(f"no public data in {folder}: set VOLTWAY_PUBLIC_DATA")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A test that fails for want of a solver is skipped, except in CI, which must have them."""
    report = yield
    wanted = report.failed and re.search(r"The solver (\w+) is not installed", report.longreprtext)
    if wanted and not os.getenv("CI"):
        from tests.solvers import works

        if wanted[1] != "highs" and not works(wanted[1]):
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, wanted[0])
    return report
