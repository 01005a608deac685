import os
import re
from pathlib import Path

import pytest

_BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data" / "public"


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
