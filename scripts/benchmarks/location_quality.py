"""Count how often `search` and `alternate` reach the optimum that `exact` proves.

    python -m voltway.scripts.benchmarks.location_quality [--networks 30] [--screened]

Each network is a seeded grid of 3 by 3 nodes with 24 links, all candidates for three stations. On
so small a network `search` tries every exchange. With --screened it has the budget of a large one
instead, and so tries only the exchanges that pass its screen.
"""

import argparse
import math
import warnings
from collections import Counter
from itertools import product
from typing import Any

import numpy as np

import voltway as vw
from voltway.algorithms.location import search
from voltway.algorithms.location.measures import beats, signed
from voltway.algorithms.location.options import OBJECTIVES

_SIDE = 3
_PAIRS = 12


def random_grid(seed: int) -> dict[str, Any]:
    """Congested two-way roads, and a range that about half of the pairs exceed."""
    rng, cells = np.random.default_rng(seed), list(product(range(_SIDE), repeat=2))
    ends = [
        (a, b)
        for a, b in product(range(len(cells)), repeat=2)
        if math.dist(cells[a], cells[b]) == 1
    ]
    links = range(1, len(ends) + 1)
    apart = [
        (a, b) for a, b in product(range(len(cells)), repeat=2) if math.dist(cells[a], cells[b]) > 1
    ]
    pairs = [apart[at] for at in rng.choice(len(apart), _PAIRS, replace=False)]
    return {
        "LINKS": list(links),
        "tail": {link: ends[link - 1][0] for link in links},
        "head": {link: ends[link - 1][1] for link in links},
        "free_time": {link: rng.uniform(3, 9) for link in links},
        "capacity": {link: rng.uniform(100, 300) for link in links},
        "PAIRS": pairs,
        "demand": {pair: rng.uniform(50, 250) for pair in pairs},
        "CLASSES": ["gv", "ev"],
        "share": {"gv": 0.5, "ev": 0.5},
        "driving_range": {"ev": rng.uniform(12, 16)},
        "charge_time": {"ev": 1},
        "charger_utility": {"ev": -2},
        "stations": 3,
    }


def rank(case: Any, objective: str, method: str) -> tuple[float, float]:
    plan = vw.locate(case, objective=objective, method=method, threads=1, quiet=True)
    assert plan.status == "solved" and plan.proven == (method == "exact")
    unserved = 0.0 if objective == "served" else plan.equilibrium.unserved_trips
    return unserved, signed(objective) * plan.objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=30)
    parser.add_argument("--screened", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vw.VoltwayWarning)
    if arguments.screened:
        search.BUDGETS = {math.inf: 500}

    reached: Counter[tuple[str, str]] = Counter()
    for seed in range(arguments.networks):
        case = vw.load(random_grid(seed))
        for objective in OBJECTIVES:
            optimum = rank(case, objective, "exact")
            for method in ("search", "alternate"):
                found = rank(case, objective, method)
                assert not beats(found, optimum, 1e-6), f"{method} beat exact on network {seed}"
                reached[objective, method] += not beats(optimum, found, 1e-6)

    print(f"Optima reached on {arguments.networks} networks\n{'':12}{'search':>8}{'alternate':>11}")
    for objective in OBJECTIVES:
        print(f"{objective:12}{reached[objective, 'search']:8}{reached[objective, 'alternate']:11}")


if __name__ == "__main__":
    main()
