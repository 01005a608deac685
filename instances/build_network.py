"""From pooled entries to a `NetworkInstance`."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.lookup import Lookup
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.instances.trips import read_trips

CLASS_SYMBOLS = [member.name for member in fields(VehicleClass) if member.name != "name"]


def build_network(data: Lookup, input_hashes: Mapping[str, str]) -> NetworkInstance:
    if not data.index("LINKS"):
        raise InputError(
            f"{data.first_block.source}: there are no LINKS. "
            "Give the network too, such as a _net.tntp file or a table of links."
        )
    tail, head = _ends(data, "tail"), _ends(data, "head")
    given = {symbol: data.numbers(symbol) for symbol in ("free_time", "capacity", "length")}
    b, power = data.numbers("b"), data.numbers("power")
    is_open = _open_links(data, given, b)
    classes = _classes(data)
    trips = read_trips(data)
    origin, destination, demand, intrazonal = trips.divided()
    stations = data.scalar("stations")
    return NetworkInstance(
        nodes=data.ids("NODES"),
        **_coordinates(data),
        is_centroid=data.flags("CENTROIDS"),
        node_has_charger=data.flags("CHARGER_NODES"),
        node_is_candidate=data.flags("CANDIDATE_NODES") & ~data.flags("CHARGER_NODES"),
        links=data.ids("LINKS"),
        tail=tail,
        head=head,
        is_open=is_open,
        **usable_numbers(given),
        b=b,
        power=power,
        toll=data.numbers("toll"),
        flow_limit=data.numbers("flow_limit"),
        link_has_charger=data.flags("CHARGERS"),
        link_is_candidate=_candidate_links(data) & ~data.flags("CHARGERS"),
        classes=classes,
        origin=origin,
        destination=destination,
        demand=demand,
        intrazonal_trips=intrazonal,
        stations=None if math.isnan(stations) else int(stations),
        detour=data.scalar("detour"),
        energy_uses_modified_time=bool(data.scalar("energy_uses_modified_time")),
        input_hashes=input_hashes,
        as_given={**given, "trips": trips},
    )


def usable_numbers(given: Mapping[str, Floats]) -> dict[str, Any]:
    """Times, capacities and lengths that are safe to compute with, even on closed links."""
    free_time = np.nan_to_num(given["free_time"], posinf=0)
    length = np.where(np.isnan(given["length"]), free_time, given["length"])
    return {
        "free_time": free_time,
        "capacity": np.where(given["capacity"] > 0, given["capacity"], np.inf),
        "length": np.nan_to_num(length, posinf=0),
    }


def closed_links(given: Mapping[str, Floats], b: Floats) -> dict[str, Flags]:
    """The links that nobody can drive, by the symbol that closes them."""
    return {
        "free_time": np.isinf(given["free_time"]),
        "length": np.isinf(given["length"]),
        "capacity": (given["capacity"] == 0) & (b > 0),
    }


def _open_links(data: Lookup, given: Mapping[str, Floats], b: Floats) -> Flags:
    is_open = np.ones(len(b), bool)
    for symbol, closed in closed_links(given, b).items():
        found = np.flatnonzero(closed & is_open)
        is_open &= ~closed
        if len(found):
            links = list(data.index("LINKS"))
            warn(
                f"{data.place(symbol, int(found[0]))}: {symbol} is {given[symbol][found[0]]:g} on "
                f"{counted(len(found), 'link')} ({listed([links[i] for i in found])}), which "
                f"nobody can drive. Such a link is closed. To open it, give it another {symbol}."
            )
    data.refuse_missing("free_time", np.isnan(given["free_time"]) & is_open)
    data.refuse_missing("capacity", np.isnan(given["capacity"]) & is_open & (b > 0))
    return is_open


def _ends(data: Lookup, symbol: str) -> Indices:
    nodes = data.texts(symbol)
    found = data.find("NODES", nodes)
    if (found < 0).any():
        data.refuse_missing(symbol, np.array([node is None for node in nodes]))
        link = int(found.argmin())
        raise InputError(
            f"{data.place(symbol, link)}: {symbol}[{shown(data.key('LINKS', link))}] is the "
            f"unknown node {shown(nodes[link])}. Correct the id, or add it to NODES "
            f"({data.pool.sets['NODES'].source})."
        )
    return found.astype(np.int32)


def _coordinates(data: Lookup) -> dict[str, Any]:
    if "NODES" not in data.pool.sets:  # a file of coordinates may list nodes that no link uses
        for axis in "xy":
            blocks = data.blocks(axis)
            used = [block.only(data.find("NODES", block.keys[0]) >= 0) for block in blocks]
            data.pool.entries[axis] = used if any(map(len, used)) else blocks[-1:]
    x, y = data.numbers("x"), data.numbers("y")
    data.refuse_missing("x", np.isnan(x) & ~np.isnan(y))
    data.refuse_missing("y", np.isnan(y) & ~np.isnan(x))
    return {"x": x, "y": y}


def _candidate_links(data: Lookup) -> Flags:
    listed_any = {"CANDIDATES", "CANDIDATE_NODES"} & set(data.pool.sets)
    return data.flags("CANDIDATES") | (not listed_any)


def _classes(data: Lookup) -> tuple[VehicleClass, ...]:
    if not data.index("CLASSES"):
        raise data.pool.sets["CLASSES"].error(0, "CLASSES is empty. Name one class or more.")
    columns = {symbol: data.numbers(symbol).tolist() for symbol in CLASS_SYMBOLS}
    for symbol in ("driving_range", "battery"):
        columns[symbol] = [value if math.isfinite(value) else None for value in columns[symbol]]
    classes = tuple(
        VehicleClass(name=name, **{symbol: column[i] for symbol, column in columns.items()})
        for i, name in enumerate(data.ids("CLASSES"))
    )
    for i, each in enumerate(classes):
        name = shown(each.name)
        if each.driving_range is not None and each.battery is not None:
            raise InputError(
                f"{data.place('battery', i)}: class {name} has both a driving_range and a "
                f"battery. Keep one, as with --set 'driving_range[{name}]=.'."
            )
        if each.battery is not None and not (each.energy_per_length or each.energy_per_time):
            warn(
                f"{data.place('battery', i)}: class {name} has a battery but uses no energy. "
                "Give it an energy_per_length or an energy_per_time."
            )
    return classes
