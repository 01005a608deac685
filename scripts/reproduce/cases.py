"""The bundled networks, as the thesis sets them up."""

from typing import Any

import voltway as vw

SIOUX_FALLS_VARIANT = (
    "Sioux Falls is the bundled network in the thesis's units, hours and thousands of vehicles: "
    "times and lengths x 0.01, capacities x 0.001, demand x 0.0011. The thesis's variant "
    "(Suwansirikul, Friesz and Tobin, 1987) also takes 0.01 h longer, with 6 to 7% more "
    "capacity, both ways on 10-16, 15-19 and 15-22. Ours does not."
)
LONGEST_SHORTEST_TRIP = 0.23

ALL_ELECTRIC = {"CLASSES": ["ev"], "share": 1}


def network(*inputs: Any, **changes: Any) -> vw.NetworkInstance:
    case = vw.load(*inputs, set=changes)
    assert isinstance(case, vw.NetworkInstance)
    return case


def sioux_falls() -> vw.NetworkInstance:
    """Half electric, with theta 0.1, in hours and thousands of vehicles."""
    standard = network("sioux-falls")
    return network(
        standard,
        free_time=standard.free_time * 0.01,
        length=standard.length * 0.01,
        capacity=standard.capacity * 0.001,
        demand_scale=0.0011,
        driving_range={"ev": LONGEST_SHORTEST_TRIP},
    )
