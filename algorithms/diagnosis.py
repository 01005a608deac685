"""What can be said about an instance without solving it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from voltway.algorithms.round_trips import round_trip_warnings
from voltway.instances import load
from voltway.instances.base import Flags, Floats, Instance
from voltway.instances.closures import links_in_reach
from voltway.instances.errors import counted, listed, shown
from voltway.instances.network import NetworkInstance, VehicleClass, by_class, can_charge
from voltway.instances.overrides import Overrides
from voltway.instances.swap_days import day_swaps
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance
from voltway.instances.unit_checks import unit_warnings

_SLACK = 1 + 1e-9
_ENDLESS = 1000
"""A range of this many times the longest trip was probably given in a smaller unit."""


@dataclass(frozen=True)
class Diagnosis:
    """The result of `check`."""

    facts: dict[str, int | float | str] = field(default_factory=dict)
    """Sizes and totals by their label, in the order in which to show them."""
    problems: list[str] = field(default_factory=list)
    """Why the instance cannot be solved as it stands."""
    notes: list[str] = field(default_factory=list)
    """What is worth a look, but does not stop a solve."""


def diagnose(case: Instance) -> Diagnosis:
    report = Diagnosis(notes=[*case.input_warnings, *unit_warnings(case)])
    if isinstance(case, NetworkInstance):
        _describe_network(case, report)
        _check_links(case, report)
        _check_trips(case, report)
        _check_stations(case, report)
        report.notes.extend(round_trip_warnings(case, case.stations, case.budget))
    elif isinstance(case, SwapInstance):
        _check_swapping(case, report)
    return report


def _describe_network(case: NetworkInstance, report: Diagnosis) -> None:
    report.facts.update(
        {
            "nodes": len(case.nodes),
            "centroids": int(case.is_centroid.sum()),
            "links": len(case.links),
            "chargers": int(case.link_has_charger.sum() + case.node_has_charger.sum()),
            "candidate sites": int(
                (case.link_is_candidate & case.is_open).sum() + case.node_is_candidate.sum()
            ),
            "classes": len(case.classes),
            "pairs with trips": len(case.origin),
            "trips to assign": float(case.demand.sum()),
        }
    )
    for vehicles, trips in zip(case.classes, case.demand, strict=True):
        if len(case.classes) > 1:
            report.facts[f"trips of {shown(vehicles.name)}"] = float(trips.sum())
    report.facts["trips within a zone (not assigned)"] = case.intrazonal_trips
    report.facts.update({f"unit of {kind}": unit for kind, unit in case.units.items()})
    report.facts.update({"zones": len(case.zones)} if case.zones else {})
    for place, (node, metres) in case.snapped.items():
        report.facts[f"metres from {shown(place)} to its node {shown(node)}"] = metres


def _check_links(case: NetworkInstance, report: Diagnosis) -> None:
    from voltway.models.delay import Delays

    Delays(case)  # refuses a delay function that cannot be evaluated
    is_loop = case.is_open & (case.tail == case.head)
    roads = np.flatnonzero(case.is_open & ~is_loop)
    idle = np.zeros(len(case.links), bool)
    if len(roads) and len(case.origin):
        # A centroid is split in two, so that no way leads through it.
        arrival = np.arange(len(case.nodes), dtype=np.int32) + len(case.nodes) * case.is_centroid
        ends = case.tail[roads], arrival[case.head[roads]]
        idle[roads] = ~links_in_reach(*ends, case.origin, arrival[case.destination])
    report.facts["links that cannot be used"] = int((~case.is_open | is_loop | idle).sum())
    for which, cause in [
        (~case.is_open, "closed by a capacity of 0, or an infinite or missing time"),
        (is_loop, "ending where they start"),
        (idle, "on no way from an origin to a destination"),
    ]:
        if which.any():
            ids = listed([case.links[link] for link in np.flatnonzero(which)])
            report.notes.append(
                f"{counted(int(which.sum()), 'link')} cannot be used, {cause}: {ids}."
            )


def _check_trips(case: NetworkInstance, report: Diagnosis) -> None:
    from voltway.algorithms.routes.reach import range_needed, shortest_lengths

    if not len(case.origin):
        report.problems.append("there are no trips between different nodes. Give demand too.")
        return
    lengths = shortest_lengths(case)
    cut_off = np.isinf(lengths)
    report.facts["unreachable pairs"] = int(cut_off.sum())
    if cut_off.any():
        closed = " Closed links may be the cause." if not case.is_open.all() else ""
        report.problems.append(
            f"no path joins {_pairs(case, cut_off, case.demand.sum(axis=0))}.{closed} "
            "Check the direction of the links and the centroids, or assign the rest "
            "with `allow_unserved`."
        )
    if cut_off.all():
        return
    report.facts["longest shortest trip"] = float(lengths[~cut_off].max())
    if not any(vehicles.electric for vehicles in case.classes):
        needed = range_needed(case, VehicleClass(name="any"))
        report.facts["shortest range that serves everyone"] = float(needed[~cut_off].max())
    for vehicles, trips in zip(case.classes, case.demand, strict=True):
        travels = (trips > 0) & ~cut_off
        if (
            case.is_banned.any()
            and (barred := travels & np.isinf(shortest_lengths(case, vehicles))).any()
        ):
            report.problems.append(
                f"BANNED leaves class {shown(vehicles.name)} no path for "
                f"{_pairs(case, barred, trips)}."
            )
            travels &= ~barred
        if vehicles.electric and travels.any():
            needed = np.where(travels, range_needed(case, vehicles), 0)
            _check_charge(case, vehicles, trips, needed, report)


def _check_charge(
    case: NetworkInstance, vehicles: VehicleClass, trips: Floats, needed: Floats, report: Diagnosis
) -> None:
    name, least = shown(vehicles.name), float(needed.max())
    kind = "range" if vehicles.battery is None else "battery"
    full = vehicles.battery or vehicles.driving_range or 0.0
    empty_roads = " on empty roads" if vehicles.energy_per_time and vehicles.battery else ""
    word = "shortest" if kind == "range" else "smallest"
    report.facts[f"{word} {kind} that serves everyone in {name}{empty_roads}"] = least
    short = needed > full * _SLACK
    if short.any():
        remedy = f"Raise it to {least:.10g}" if np.isfinite(least) else "Lower end_charge"
        is_soft = kind == "battery" and np.isfinite(vehicles.stranding_cost)
        (report.notes if is_soft else report.problems).append(
            f"the {kind} of class {name}, {full:.10g}, is too small for "
            f"{_pairs(case, short, trips)}. {remedy}, add CHARGERS, or place chargers with locate."
        )
    elif full > _ENDLESS * least > 0:
        report.notes.append(
            f"the {kind} of class {name}, {full:.10g}, is over {_ENDLESS:,} times what any trip "
            "needs. Check that it has the unit of the links."
        )


def _check_stations(case: NetworkInstance, report: Diagnosis) -> None:
    if case.plugs.any():
        report.facts["stations"] = int(np.count_nonzero(case.plugs))
        report.facts["plugs"] = int(case.plugs.sum())
        _check_plugs(case, case.plugs, "", "Add plugs or stations", report)
    may_grow = case.node_is_candidate & ~case.node_has_charger & (case.max_plugs > case.plugs)
    may_be_plain = case.node_is_candidate & ~can_charge(case) & np.isnan(case.max_plugs)
    may_spare_stops = may_be_plain.any() or case.link_is_candidate.any()
    if len(untimed := np.flatnonzero(may_grow & np.isnan(case.session_time))):
        report.problems.append(
            f"session_time is missing for {counted(len(untimed), 'candidate')} with max_plugs: "
            f"{listed([case.nodes[node] for node in untimed])}."
        )
    elif may_grow.any() and not may_spare_stops:
        most = np.where(may_grow, case.max_plugs, case.plugs)
        remedy = "Raise max_plugs, or add candidates"
        _check_plugs(case, most, " with every candidate built", remedy, report)


def _check_plugs(
    case: NetworkInstance, plugs: Floats, when: str, remedy: str, report: Diagnosis
) -> None:
    from voltway.algorithms.routes.stops import stops_needed

    if not len(case.origin):
        return
    needed = stops_needed(case, plugs > 0)
    offered = float((plugs * case.period / case.session_time)[plugs > 0].sum())
    report.facts[f"stops that the trips need at least{when}"] = float(needed.sum())
    report.facts[f"stops that the plugs can give{when}"] = offered
    if needed.sum() * _SLACK >= offered:
        is_sure = needed[by_class(case, "demand_sensitivity") == 0].sum() * _SLACK >= offered
        (report.problems if is_sure else report.notes).append(
            f"the trips need at least {needed.sum():,.6g} stops in a period{when}, and the plugs "
            f"can give {offered:,.6g} only by never standing idle. So some station will be "
            f"overloaded{'' if is_sure else ', unless elastic demand falls'}. {remedy}, or "
            "shorten session_time."
        )


def _pairs(case: NetworkInstance, which: Flags, trips: Floats) -> str:
    ends = zip(case.origin[which].tolist(), case.destination[which].tolist(), strict=True)
    names = listed(
        [f"{case.nodes[origin]} to {case.nodes[destination]}" for origin, destination in ends]
    )
    return f"{counted(int(which.sum()), 'pair')} with {trips[which].sum():,.10g} trips: {names}"


def _check_swapping(case: SwapInstance, report: Diagnosis) -> None:
    allowed, swaps = np.isfinite(case.distance), daily_rates(case).depot_swaps
    report.facts.update(
        {
            "depots": len(case.depots),
            "sites": len(case.sites),
            "charger types": len(case.charger_types),
            "slots": case.slots,
            "swaps a day": float(swaps.sum()),
            "swaps in the busiest slot": float(day_swaps(case).sum(axis=1).max()),
            "kWh a day": float(swaps.sum() * case.battery_kwh),
            "allowed pairs of depot and site": int(allowed.sum()),
            "depots that no site can serve": int((~allowed.any(axis=1)).sum()),
        }
    )
    sizes = {"scenarios": len(case.scenarios), "hubs": int(case.is_hub.sum())}
    report.facts.update({label: size for label, size in sizes.items() if size})
    if allowed.any():
        nearest = case.distance.min(axis=1)
        report.facts["farthest depot from a site, in km"] = float(
            nearest[np.isfinite(nearest)].max()
        )
    if idle := [case.sites[site] for site in np.flatnonzero(~allowed.any(axis=0) & ~case.is_hub)]:
        report.notes.append(
            f"{counted(len(idle), 'site')} cannot be used, for want of a distance to any depot: "
            f"{listed(idle)}."
        )
    report.problems.extend(_obstacles(case))


def _obstacles(case: SwapInstance) -> Iterator[str]:
    from voltway.algorithms.errors import InfeasibleError
    from voltway.algorithms.swapping.feasibility import require_feasible

    try:
        require_feasible(case)
    except InfeasibleError as error:
        yield str(error)


def check(*inputs: Any, set: Overrides | None = None, extend: Any = None) -> Diagnosis:
    """Read the inputs as `load` does, and return a `Diagnosis` of their sizes and problems.

    Raises:
        InputError: The input cannot be read.
    """
    return diagnose(load(*inputs, set=set, extend=extend))
