"""From pooled entries to a `NetworkInstance`."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Indices
from voltway.instances.closures import links_in_reach, open_links, usable_numbers
from voltway.instances.errors import InputError, shown, warn
from voltway.instances.lookup import Lookup
from voltway.instances.network import NetworkInstance, VehicleClass
from voltway.instances.trips import read_trips

CLASS_SYMBOLS = [member.name for member in fields(VehicleClass) if member.name != "name"]


def build_network(data: Lookup, input_hashes: Mapping[str, str]) -> NetworkInstance:
    if not data.members("LINKS"):
        raise InputError(
            f"{data.first_block.source}: there are no LINKS. "
            "Give the network too, such as a _net.tntp file or a table of links."
        )
    tail, head = _ends(data, "tail"), _ends(data, "head")
    given = {symbol: data.numbers(symbol) for symbol in ("free_time", "capacity", "length")}
    b, power = data.numbers("b"), data.numbers("power")
    classes = _classes(data)
    trips = read_trips(data)
    origin, destination, demand, intrazonal = trips.divided()
    is_open = open_links(data, given, b, lambda: links_in_reach(tail, head, origin, destination))
    _warn_of_lookalikes(data)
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


def _ends(data: Lookup, symbol: str) -> Indices:
    nodes = data.texts(symbol)
    found = data.find("NODES", nodes)
    if (found < 0).any():
        data.refuse_missing(symbol, np.array([node is None for node in nodes]))
        link = int(found.argmin())
        raise InputError(
            f"{data.place(symbol, link)}: {symbol}[{shown(data.members('LINKS')[link])}] is the "
            f"unknown node {shown(nodes[link])}. Correct the id, or add it to NODES "
            f"({data.pool.sets['NODES'].source})."
        )
    return found.astype(np.int32)


def _warn_of_lookalikes(data: Lookup) -> None:
    """Where the links alone tell which nodes there are, a slip in spelling would make a new one."""
    if "NODES" in data.pool.sets:
        return
    spelt: dict[str, str] = {}
    for node in data.members("NODES"):
        plain = re.sub(r"^\+?0*(?=\d)|(?<=\d)\.0*$", "", node.strip().casefold())
        if spelt.setdefault(plain, node) != node:
            warn(
                f"{data.place('tail')}: the links name both '{shown(spelt[plain])}' and "
                f"'{shown(node)}', which count as two nodes. Spell them alike if they are one, "
                "or list both in NODES."
            )
            return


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
    if not data.members("CLASSES"):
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
