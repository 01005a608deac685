"""Trips that have no feasible path: how they are listed, and when they stop a solve."""

import math

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.flows import ChoiceSets, Flows
from voltway.algorithms.assignment.ids import group_columns, name_groups
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.routes.reach import range_needed
from voltway.instances.base import Flags, Floats
from voltway.instances.errors import counted


def leave_unserved(flows: Flows, unserved: Flags, load: Floats) -> Flows:
    """Take groups off the network, noting the range or battery that each would need at a load."""
    network, groups = flows.network, flows.paths.groups.only(unserved)
    needed = flows.sets.range_needed.copy()
    needed[groups.vehicle_class, groups.pair] = math.inf
    for position in np.unique(groups.vehicle_class[network.is_electric[groups.vehicle_class]]):
        costs, pairs = network.fleet[position], groups.pair[groups.vehicle_class == position]
        consumption = costs.consumption(network.energy_time(load))
        needed[position, pairs] = range_needed(network.case, costs.vehicles, consumption)[pairs]
    return flows.only_groups(~unserved).with_sets(range_needed=needed)


def unserved_table(sets: ChoiceSets) -> pd.DataFrame:
    case, which = sets.network.case, np.nonzero(~np.isnan(sets.range_needed))
    needs = {"demand": case.demand[which], "range_needed": sets.range_needed[which]}
    return pd.DataFrame(group_columns(case, *which) | needs)


def unserved_trips(sets: ChoiceSets) -> float:
    return float(sets.network.case.demand[~np.isnan(sets.range_needed)].sum())


def describe_unserved(sets: ChoiceSets, cause: str) -> str:
    case, (vehicle_class, pair) = sets.network.case, np.nonzero(~np.isnan(sets.range_needed))

    def need(row: int) -> str:
        needed = sets.range_needed[vehicle_class[row], pair[row]]
        kind = "range" if case.classes[vehicle_class[row]].battery is None else "battery"
        return f"needs a {kind} of {needed:.6g}" if needed < math.inf else "has no way through"

    named = name_groups(case, vehicle_class, pair, need)
    return f"{unserved_trips(sets):.6g} trips {cause}: {named}."


def refuse_unserved(sets: ChoiceSets, cause: str = "have no feasible path") -> InfeasibleError:
    remedy = "Add chargers, raise the range or battery"
    if not (sets.range_needed < math.inf).any():
        remedy = "Check the links' directions and the centroids, which no path may pass through"
        remedy += ", and BANNED" if sets.network.case.is_banned.any() else ""
        if closed := int((~sets.network.case.is_open).sum()):
            remedy += f", and the {counted(closed, 'link')} that nobody can drive"
    return InfeasibleError(
        f"{describe_unserved(sets, cause)} {remedy}, or assign the rest with `allow_unserved`.",
        {"unserved": unserved_table(sets)},
    )
