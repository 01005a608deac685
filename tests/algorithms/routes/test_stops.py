import math
from dataclasses import replace

import numpy as np
import pytest

from tests.networks import corridor, random_network, two_way
from voltway.algorithms.routes.stops import fewest_stops, stops_needed


def by_charge_levels(case, vehicles, stations, origin, destination):
    """Visit every state of node and charge that no stop reaches, then those of one stop more."""
    full = vehicles.usable_charge
    level = [
        (origin, full if case.node_has_charger[origin] else full * vehicles.start_charge, False)
    ]
    seen = set()
    for stops in range(len(case.nodes) + 2):
        stopped = []
        while level:
            node, charge, has_driven = state = level.pop()
            if state in seen:
                continue
            seen.add(state)
            if node == destination and charge >= full * vehicles.end_charge - 1e-9:
                return stops
            stopped += [(node, full, has_driven)] * bool(stations[node])
            for link in np.flatnonzero(case.tail == node):
                head, halfway = case.head[link], charge - case.length[link] / 2
                left = (full if case.link_has_charger[link] else halfway) - case.length[link] / 2
                if min(halfway, left) >= -1e-9 and not (has_driven and case.is_centroid[node]):
                    level.append((head, full if case.node_has_charger[head] else left, True))
        level = stopped
    return math.inf


def test_the_fewest_stops_are_those_of_a_search_over_charge_levels():
    counts = set()
    for seed in range(120):
        case = two_way(seed, plain_chargers=seed % 4 == 1) if seed % 2 else random_network(seed)
        if seed % 2 == 0:
            case = replace(case, length=np.ceil(case.length))
        vehicles = case.classes[1]
        stations = np.random.default_rng(seed).random(len(case.nodes)) < 0.5
        expected = [
            by_charge_levels(case, vehicles, stations, *ends)
            for ends in zip(case.origin, case.destination, strict=True)
        ]
        assert fewest_stops(case, vehicles, stations).tolist() == expected, seed
        counts |= set(expected)
    assert {0, 1, 2, 3, math.inf} <= counts


@pytest.mark.parametrize(
    ("vehicles", "stations", "expected"),
    [
        ({"pce": 2.5}, [1, 2], 30),
        ({"driving_range": 10.0}, [1, 2], 24),
        ({"driving_range": 10.0}, [1], 0),  # unserved
        ({"driving_range": 10.0, "start_charge": 0.5, "end_charge": 0.5}, [0, 1, 2, 3], 48),
        ({"driving_range": None, "battery": 10.0, "energy_per_time": 0.5}, [1, 2], 12),
        ({"stranding_cost": 1.0}, [1, 2], 0),
        ({"driving_range": None}, [1, 2], 0),
        ({}, [], 0),
    ],
)
def test_the_stops_of_twelve_trips_on_three_links_of_ten(vehicles, stations, expected):
    case = corridor(12, **vehicles)
    assert stops_needed(case, np.isin(case.nodes, stations)).tolist() == [expected]
