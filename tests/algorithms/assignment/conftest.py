from dataclasses import replace

import numpy as np
import pytest

from voltway.instances import load


@pytest.fixture(scope="session")
def tntp(public_data):
    """Loads a public network, with its trips shared evenly among any classes given."""

    def load_network(name, *classes):
        folder = public_data / "tntp" / name
        case = load(*folder.glob("*_net.tntp"), *folder.glob("*_trips.tntp"))
        if not classes:
            return case
        demand = np.tile(case.demand / len(classes), (len(classes), 1))
        return replace(case, classes=classes, demand=demand)

    return load_network
