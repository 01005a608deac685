"""Count how often `search` and `alternate` reach the optimum that `exact` proves.

    python -m benchmarks.location_quality [--networks 20] [--first-seed 0]

Each network is a seeded grid of 3 by 3 nodes, with three stations on 18 of its 24 links. On so
small a network `search` tries every exchange. "screened" is the same search on a small budget,
which makes it try only the exchanges that pass its screen, as it does on a large network.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np

from voltway.algorithms.location import search
from voltway.algorithms.location.driver import solve_location
from voltway.algorithms.location.lower_level import Evaluation, Task
from voltway.algorithms.location.objectives.base import BilevelObjective, listed_objectives
from voltway.algorithms.location.options import LocationOptions
from voltway.algorithms.run import Run
from voltway.instances import load
from voltway.instances.network import NetworkInstance

OBJECTIVES = ("link-flow", "captured", "travel-time", "served")
_CANDIDATES = 18
_SMALL_BUDGET = 200
_SIDE = 3
_PAIRS = 12


def random_grid(seed: int) -> dict[str, Any]:
    """Congested two-way roads, and a range of a little over two links."""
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
        "CANDIDATES": rng.choice(links, _CANDIDATES, replace=False).tolist(),
        "stations": 3,
    }


def optima_reached(case: NetworkInstance) -> Counter[tuple[str, str]]:
    """By objective and method. The runs of an objective share their evaluations."""
    known: dict[tuple[str, Task], Evaluation] = {}

    def rank(objective: str, method: str) -> Evaluation:
        def remembering(
            lower: Callable[[Task], Evaluation], tasks: Sequence[Task]
        ) -> Iterator[Evaluation]:
            for task in tasks:
                if (objective, task) not in known:
                    known[objective, task] = lower(task)
                yield known[objective, task]

        options = LocationOptions(objective=objective, method=method)
        plan = solve_location(case, options, Run(threads=1), remembering)
        assert plan.status == "solved" and (plan.proven or method != "exact")
        kind = listed_objectives()[objective]
        unserved = plan.equilibrium.unserved_trips if issubclass(kind, BilevelObjective) else 0.0
        return Evaluation((), unserved, kind.sense * plan.objective)

    reached: Counter[tuple[str, str]] = Counter()
    for objective in OBJECTIVES:
        optimum = rank(objective, "exact")
        found = {method: rank(objective, method) for method in ("alternate", "search")}
        with patch.object(search, "BUDGETS", {math.inf: _SMALL_BUDGET}):
            found["screened"] = rank(objective, "search")
        for method, its_rank in found.items():
            assert not its_rank.beats(optimum, 1e-6), f"{method} beat exact on {objective}"
            reached[objective, method] += not optimum.beats(its_rank, 1e-6)
    return reached


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    methods, total = ("search", "screened", "alternate"), Counter[tuple[str, str]]()
    print(f"Optima reached by {' / '.join(methods)}")
    print(f"{'networks':>8}" + "".join(f"{objective:>16}" for objective in OBJECTIVES))
    for done in range(arguments.networks):
        case = load(random_grid(arguments.first_seed + done))
        assert isinstance(case, NetworkInstance)
        total += optima_reached(case)
        cells = (" / ".join(str(total[of, method]) for method in methods) for of in OBJECTIVES)
        print(f"{done + 1:8}" + "".join(f"{cell:>16}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
