from dataclasses import replace

import pytest

from tests.swap_cases import small_case
from voltway.algorithms.errors import SolverError
from voltway.algorithms.swapping.plan import Station
from voltway.algorithms.swapping.replay import replay
from voltway.instances.swap_rates import daily_rates

# Eight buses come in the last slot. Half of their batteries wait for the four chargers.
STATION = Station(
    site=0,
    shares={0: 1.0},
    robots=2,
    batteries=8,
    chargers={"slow": 4, "fast": 0},
    swaps=[0, 0, 0, 8],
    starts={"slow": [0, 4, 0, 4], "fast": [0] * 4},
)


def day_of(station, distance=1, **data):
    case = small_case([[distance, 1]], slot_swaps=[[0, 0, 0, 8]], **data)
    return replay(case, daily_rates(case), [station])[0]


def test_a_day_wraps_round_midnight():
    stocks = [(slot.full, slot.waiting, slot.charging, slot.energy_kwh) for slot in day_of(STATION)]
    assert stocks == [(0, 4, 4, 20), (4, 4, 0, 20), (4, 0, 4, 20), (8, 0, 0, 20)]


@pytest.mark.parametrize(
    ("changes", "data", "cause"),
    [
        ({"batteries": 7}, {}, "exceed the full batteries"),
        ({"robots": 1}, {}, "in slot 4, the robots needed"),
        ({"chargers": {"slow": 3, "fast": 0}}, {}, "slow chargers needed"),
        ({"shares": {0: 0.5}}, {}, "50.0000% of the swaps of depot 0"),
        ({"swaps": [0, 0, 1, 7], "batteries": 20}, {}, r"the buses \(8\) exceed the swaps"),
        ({"starts": {"slow": [0, 3, 0, 4], "fast": [0] * 4}}, {}, "exceed its charges"),
        ({"starts": {"slow": [4, 0, 4, 0], "fast": [0] * 4}}, {}, "exceed the full batteries"),
        ({}, {"grid_limit": 3.3}, "grid_limit"),
        ({}, {"max_swaps": 7.9}, "max_swaps"),
        ({}, {"distance": float("inf")}, "may not serve depot 0"),
    ],
)
def test_each_broken_limit_is_caught(changes, data, cause):
    with pytest.raises(SolverError, match=cause):
        day_of(replace(STATION, **changes), **data)
