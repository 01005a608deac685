"""A quick, rough equilibrium after an exchange of chargers, from the one before it."""

from dataclasses import replace

import numpy as np

from voltway.algorithms.equilibrium.choice import Choice
from voltway.algorithms.equilibrium.deterministic import Deterministic
from voltway.algorithms.equilibrium.driver import solve_equilibrium
from voltway.algorithms.equilibrium.generation import PathGenerator
from voltway.algorithms.equilibrium.logit import Logit
from voltway.algorithms.equilibrium.options import EquilibriumOptions
from voltway.algorithms.equilibrium.path_size import PathSizeLogit
from voltway.algorithms.equilibrium.result import Equilibrium
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.equilibrium.warm_start import start_from
from voltway.algorithms.location.sites import has_charger, passes
from voltway.algorithms.routes.reach import distances_to
from voltway.algorithms.run import Run
from voltway.instances.base import Flags
from voltway.instances.network import NetworkInstance

_CHOICES: dict[str, type[Choice]] = {
    "logit": Logit,
    "path-size": PathSizeLogit,
    "deterministic": Deterministic,
}
_ROUNDS = 2
_TOL = 1e-3


def trial_traffic(
    case: NetworkInstance, start: Equilibrium, options: EquilibriumOptions, run: Run
) -> Traffic:
    """Keep the earlier paths, and look for new ones only for the groups that the move touches.

    Penalties, shadow prices and probit's draws need the whole driver, which is warm-started.
    """
    settings, traffic = start.settings, Traffic(case, run.workers)
    has_penalties = any(costs.is_soft or costs.drain_per_time for costs in traffic.fleet)
    if has_penalties or settings["solver"] != "native" or settings["paths"] == "all":
        loose = replace(options, tol=max(settings["tol"], _TOL))
        return solve_equilibrium(case, loose, run, start)._traffic

    choice, generator = (
        _CHOICES[settings["choice"]](),
        PathGenerator(traffic, settings["paths"], run),
    )
    start_from(traffic, start._traffic, with_paths=True)
    unserved = generator.serve_everyone()
    traffic.leave_unserved(unserved, np.full(unserved.sum(), np.inf))
    if not len(traffic.groups):
        traffic.set_flow(traffic.flow)
        return traffic
    touched = touched_groups(start._traffic, case)[
        traffic.groups.vehicle_class, traffic.groups.pair
    ]
    for _ in range(_ROUNDS):
        generator.add_cheapest(touched)
        displaced = np.maximum(0, 1 - traffic.total(traffic.flow) / traffic.groups.demand)
        chosen = choice.split(traffic, traffic.cost() + choice.correction(traffic))
        traffic.set_flow(traffic.flow + chosen * displaced[traffic.store.group])
        choice.equilibrate(traffic, traffic.fixed_cost() + choice.correction(traffic), _TOL, run)
    return traffic


def touched_groups(traffic: Traffic, moved: NetworkInstance) -> Flags:
    """By class and pair: the electric groups that drive past a removed site, and those for which
    a way past an added one may cost less than their dearest path."""
    case, store, groups = traffic.case, traffic.store, traffic.groups
    before, after = has_charger(case), has_charger(moved)
    touched = traffic.total(passes(store, before & ~after)) > 0

    time, first_node = traffic.time, len(case.links)
    slowest = -traffic.least(-store.sum(time))
    utility = np.array([vehicles.charger_utility for vehicles in case.classes])
    destinations, row = np.unique(groups.destination, return_inverse=True)
    to_destination = distances_to(case, destinations, time)
    for site in np.flatnonzero(after & ~before).tolist():
        on_link = site < first_node
        entry, leaves = (case.tail[site], case.head[site]) if on_link else (site - first_node,) * 2
        via = distances_to(case, np.array([entry]), time)[0, groups.origin]
        via += (time[site] if on_link else 0.0) + to_destination[row, leaves]
        touched |= via + utility[groups.vehicle_class] <= slowest

    electric = np.array([vehicles.electric for vehicles in case.classes])
    by_pair = np.repeat(electric[:, None], len(case.origin), axis=1)
    # A walk, like an unserved group, starts again from nothing.
    by_pair[groups.vehicle_class, groups.pair] &= touched | traffic.walks
    return by_pair
