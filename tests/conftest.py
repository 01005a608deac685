import os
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
