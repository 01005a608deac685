"""Small swap cases, and the ways to solve them that the tests share."""

import warnings
from pathlib import Path

import numpy as np

from voltway.algorithms.run import Run
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.registry import milp_solver
from voltway.algorithms.swapping.driver import SwapOptions, solve_swapping
from voltway.instances import load
from voltway.instances.errors import VoltwayWarning

# A life of 1/365 of a year makes each price a daily cost.
EQUIPMENT = {
    "CHARGER_TYPES": ["slow", "fast"],
    "charger_price": [2, 20],
    "charge_hours": [12, 6],
    "slots": 4,
    "cost_per_km": 1,
    "battery_kwh": 10,
    "battery_price_per_kwh": 1,
    "robot_price": 5,
    "swap_minutes": 60,
    **dict.fromkeys(["charger_life", "battery_life", "robot_life"], 1 / 365),
}


def small_case(distance, **data):
    """Depots 0, 1, ... are the rows of `distance`, and sites are its columns."""
    distance = np.array(distance, dtype=float)
    depots, sites = distance.shape
    places = {
        "DEPOTS": list(range(depots)),
        "SITES": list(range(sites)),
        "distance": {pair: km for pair, km in np.ndenumerate(distance) if km < np.inf},
    }
    if "slot_swaps" in data:
        by_slot = np.ndenumerate(np.array(data["slot_swaps"], dtype=float))
        data["slot_swaps"] = {(depot, slot + 1): count for (depot, slot), count in by_slot}
    with warnings.catch_warnings(action="ignore", category=VoltwayWarning):  # of unusable sites
        return load(EQUIPMENT | places | data)


def random_case(seed, *, even, sites=4):
    """With missing pairs, idle depots, limits, and chargers quicker than a slot or a day long."""
    random = np.random.default_rng(seed)
    depots, slots = 4, int(random.integers(2, 5))
    distance = random.integers(0, 6, (depots, sites)).astype(float)
    distance[:, 1:][random.random((depots, sites - 1)) < 0.15] = np.inf
    data = {
        "slots": slots,
        "whole_swaps": seed % 2,
        "fixed_cost": random.integers(0, 15, sites).tolist(),
        "land_price": random.uniform(0, 30_000, sites).tolist(),
        "land_per_robot": int(random.integers(0, 3)),
        "charge_hours": [float(random.choice([9, 12, 30])), float(random.choice([2, 4, 7]))],
        "charger_price": [2, float(random.uniform(5, 40))],
        "swap_minutes": float(random.choice([30, 100, 200])),
        "max_swaps": {site: int(random.integers(0, 12)) for site in range(1, sites, 3)},
        "grid_limit": {site: float(random.uniform(1, 6)) for site in range(2, sites, 3)},
    }
    if even:
        data["swaps"] = [7, *random.integers(0, 9, depots - 1).tolist()]
        data["energy_price"] = float(random.choice([0, 0.3]))
    else:
        data["slot_swaps"] = random.integers(0, 6, (depots, slots)) / 2
        data["energy_price"] = random.uniform(-0.5 * (seed % 3 == 0), 1, slots).tolist()
    return small_case(distance, **data)


def solve(case, run=None, **options):
    return solve_swapping(case, SwapOptions(**{"tol": 1e-9} | options), run or Run(threads=1))


def optimum(model, solver="highs"):
    """A model's optimum straight from the solver, or None if it is infeasible."""
    return milp_solver(solver).solve(model, SolverOptions(gap=1e-9, threads=1)).objective


def buses(**changes):
    return load(Path(__file__).parents[1] / "examples" / "buses.dat", set=changes)
