"""A route is a sequence of resources, and one rule extends a vehicle's charge along it.

A resource uses some charge, and may refill the vehicle halfway through. A link is one, and so are a
node and a stop at a station, which use none. A leg is the part of a route from one refill to the
next. The rule reads the same in both directions: forwards it gives the charge used since the last
refill, and backwards the charge needed to reach the next. Python and kernels call the same code.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from voltway.instances.base import Floats, Indices, Offsets
from voltway.instances.network import NetworkInstance, VehicleClass, by_resource
from voltway.models.delay import Delays
from voltway.models.jit import jitable

# A leg that equals the range is feasible, in whatever order its lengths are added up.
ROUNDING = 1e-12


class Charge(NamedTuple):
    """A vehicle's store of charge, in units of length or of energy. By default it is endless."""

    full: float = math.inf
    missing_at_start: float = 0.0
    left_at_end: float = 0.0
    free: float = math.inf
    """How much a trip can use before it has to pay `charge_time`."""
    charge_time: float = 0.0
    stranding_cost: float = math.inf

    @classmethod
    def of(cls, vehicles: VehicleClass) -> "Charge":
        if not vehicles.electric:
            return cls()
        usable = vehicles.usable_charge
        return cls(
            usable * (1 + ROUNDING),
            usable * (1 - vehicles.start_charge),
            usable * vehicles.end_charge,
            usable * (vehicles.start_charge - vehicles.end_charge),
            float(vehicles.charge_time),
            float(vehicles.stranding_cost),
        )


def empty_road_consumption(case: NetworkInstance, vehicles: VehicleClass) -> Floats:
    """What each link takes from the range, or from the battery when there is only the preload."""
    if vehicles.battery is None:
        return case.length
    preload, modified = by_resource(case, case.preload), case.energy_uses_modified_time
    time = Delays(case).energy_time(preload, modified=modified)[: len(case.links)]
    return vehicles.energy_per_length * case.length + vehicles.energy_per_time * time


@jitable
def extend(leg: float, consumption: float, refills: bool) -> tuple[float, float]:
    """Extend the open leg over one resource.

    Return the leg that ends in the resource, which is -inf if none does, and the one left open.
    """
    if refills:
        return leg + consumption / 2, consumption / 2
    return -math.inf, leg + consumption


@jitable
def overrun(charge: Charge, leg: float) -> float:
    """By how much a leg exceeds a full charge. It is feasible unless this is positive."""
    return leg - charge.full


@jitable
def first_leg(charge: Charge, origin_refills: bool) -> float:
    """The open leg on leaving the origin."""
    return extend(charge.missing_at_start, 0.0, origin_refills)[1]


@jitable
def last_leg(charge: Charge, destination_refills: bool) -> float:
    """The open leg on leaving the destination backwards."""
    return extend(charge.left_at_end, 0.0, destination_refills)[1]


@jitable
def drive(
    charge: Charge,
    leg: float,
    excess: float,
    consumption: float,
    link_refills: bool,
    node_refills: bool,
) -> tuple[float, float]:
    """Extend the open leg over a link and the node beyond it.

    Return it, and the `excess`: the largest overrun of the legs that have ended.
    """
    ended, leg = extend(leg, consumption, link_refills)
    if link_refills:
        excess = max(excess, overrun(charge, ended))
    if node_refills:
        ended, leg = extend(leg, 0.0, node_refills)
        excess = max(excess, overrun(charge, ended))
    return leg, excess


@jitable
def is_needless(charge: Charge, leg_before: float, leg_after: float) -> bool:
    """Whether a route could do without the stop between two legs."""
    return overrun(charge, leg_before + leg_after) <= 0


@jitable
def route_cost(charge: Charge, cost: float, consumed: float, excess: float) -> float:
    """Link costs, plus the time spent charging and the price of running over the limit."""
    if consumed > charge.free:
        cost += charge.charge_time * (consumed - charge.free)
    return cost + charge.stranding_cost * excess if excess > 0 else cost


@jitable
def list_resources(
    links: Indices | Sequence[int],
    tail: Indices | Sequence[int],
    head: Indices | Sequence[int],
    consumption: Floats | Sequence[float],
    resources: Offsets | list[int],
    consumed: Floats | list[float],
) -> int:
    """Write out a route's resources, and what it has consumed where each would refill it.

    Links are numbered first, and nodes after them. Return how many resources the route has. The
    last is the destination, and a leg is the difference between two entries of `consumed`.
    """
    resources[0], consumed[0], count = len(tail) + int(tail[links[0]]), 0.0, 1
    for link in links:
        so_far = consumed[count - 1]
        resources[count], resources[count + 1] = link, len(tail) + int(head[link])
        consumed[count] = extend(so_far, consumption[link], True)[0]
        consumed[count + 1] = extend(so_far, consumption[link], False)[1]
        count += 2
    return count
