"""Trips that have no feasible path: how they are listed, and when they stop a solve."""

import math

import numpy as np
import pandas as pd

from voltway.algorithms.equilibrium.labels import group_columns, name_groups
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.routes.reach import range_needed
from voltway.instances.base import Flags, Floats
from voltway.instances.errors import counted


def needed_by(traffic: Traffic, groups: Flags, link_flow: Floats) -> Floats:
    """The range or battery that each of some groups needs at the given flows."""
    chosen = traffic.groups.only(groups)
    needed = np.full(len(chosen), math.inf)
    for position in np.unique(chosen.vehicle_class):
        costs, rows = traffic.fleet[position], chosen.vehicle_class == position
        if costs.vehicles.electric:
            drain = costs.drain(traffic.energy_time(link_flow))
            needed[rows] = range_needed(traffic.case, costs.vehicles, drain)[chosen.pair[rows]]
    return needed


def unserved_table(traffic: Traffic) -> pd.DataFrame:
    vehicle_class, pair = np.nonzero(~np.isnan(traffic.range_needed))
    return pd.DataFrame(
        group_columns(traffic.case, vehicle_class, pair)
        | {
            "demand": traffic.case.demand[vehicle_class, pair],
            "range_needed": traffic.range_needed[vehicle_class, pair],
        }
    )


def unserved_trips(traffic: Traffic) -> float:
    return float(traffic.case.demand[~np.isnan(traffic.range_needed)].sum())


def describe_unserved(traffic: Traffic, cause: str = "have no feasible path") -> str:
    vehicle_class, pair = np.nonzero(~np.isnan(traffic.range_needed))

    def need(row: int) -> str:
        needed = traffic.range_needed[vehicle_class[row], pair[row]]
        kind = "range" if traffic.case.classes[vehicle_class[row]].battery is None else "battery"
        return f"needs a {kind} of {needed:.6g}" if needed < math.inf else "has no way through"

    named = name_groups(traffic.case, vehicle_class, pair, need)
    return f"{unserved_trips(traffic):.6g} trips {cause}: {named}."


def refuse_unserved(traffic: Traffic, cause: str = "have no feasible path") -> InfeasibleError:
    remedy = "Add chargers, raise the range or battery"
    if not (traffic.range_needed < math.inf).any():
        remedy = "Check the links' directions and the centroids, which no path may pass through"
        if closed := int((~traffic.case.is_open).sum()):
            remedy += f", and the {counted(closed, 'link')} that nobody can drive"
    return InfeasibleError(
        f"{describe_unserved(traffic, cause)} {remedy}, or assign the rest with --allow-unserved.",
        {"unserved": unserved_table(traffic)},
    )
