"""From pooled entries to a `NetworkInstance`."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from voltway.instances.base import Flags
from voltway.instances.blocks import FROM_INSTANCE
from voltway.instances.closures import links_in_reach, links_on_paths, open_links, usable_numbers
from voltway.instances.demand import divided, read_demand
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.lookup import Lookup
from voltway.instances.network import NetworkInstance, VehicleClass

_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|\*\*|`")


def build_network(data: Lookup, input_hashes: Mapping[str, str]) -> NetworkInstance:
    if not data.members("LINKS"):
        raise InputError(
            f"{data.first_block.source}: there are no LINKS. "
            "Give the network too, such as a _net.tntp file or a table of links."
        )
    if not data.members("CLASSES"):
        raise data.pool.sets["CLASSES"].error(0, "CLASSES is empty. Name one class or more.")
    tail, head = data.link_ends("tail"), data.link_ends("head")
    given = {symbol: data.values(symbol) for symbol in ("free_time", "capacity", "length")}
    given |= read_demand(data)
    trips = divided(given)
    data.pairs = trips["origin"], trips["destination"]
    _drop_unused_coordinates(data)
    plain = data.fields(NetworkInstance)
    data.refuse_unpaired("x", "y")
    plain["classes"] = tuple(_checked(data, i, each) for i, each in enumerate(plain["classes"]))
    _check_stations(data, plain)

    def usable(asked: Flags, is_open: Flags) -> Flags:
        asked = asked & links_in_reach(tail, head, *data.pairs)
        if any(each.driving_range or each.battery for each in plain["classes"]):
            return asked  # a detour to a charger may pass a node twice
        return links_on_paths(asked, is_open, tail, head, *data.pairs)

    is_open = open_links(data, given, plain["b"], usable)
    _warn_of_blank_lengths(data, np.isnan(given["length"]), is_open)
    _warn_of_lookalikes(data)
    any_link = not {"CANDIDATES", "CANDIDATE_NODES"} & set(data.pool.sets)
    return NetworkInstance(
        **plain,
        **trips,
        **usable_numbers(given),
        tail=tail,
        head=head,
        is_open=is_open,
        link_is_candidate=(data.values("CANDIDATES") | any_link) & ~plain["link_has_charger"],
        node_is_candidate=data.values("CANDIDATE_NODES") & ~plain["node_has_charger"],
        input_hashes=input_hashes,
        as_given=given,
    )


def _check_stations(data: Lookup, given: Mapping[str, Any]) -> None:
    is_station = given["plugs"] > 0
    data.refuse_missing("session_time", is_station & np.isnan(given["session_time"]))
    for node in np.flatnonzero(is_station & given["node_has_charger"])[:1].tolist():
        raise InputError(
            f"{data.place('plugs', node)}: node {shown(data.members('NODES')[node])} has plugs and "
            "is in CHARGER_NODES, but cannot be both a station and a plain charger. Keep one."
        )


def _warn_of_blank_lengths(data: Lookup, blank: Flags, is_open: Flags) -> None:
    found = np.flatnonzero(blank & is_open).tolist()
    if found and not blank.all() and (place := data.place("length", found[0])) != FROM_INSTANCE:
        links = data.members("LINKS")
        warn(
            f"{place}: length is missing on {counted(len(found), 'link')} "
            f"({listed([links[i] for i in found])}), though others have one. Its free_time stands "
            "in for it. Give the length."
        )


def _plain_spelling(node: str) -> str:
    text = _MARKUP.sub("", unicodedata.normalize("NFKC", node)).casefold()
    text = " ".join(text.split()).rstrip(".,;:!? ")
    return re.sub(r"^\+?0*(?=\d)|(?<=\d)\.0*$", "", text)


def _warn_of_lookalikes(data: Lookup) -> None:
    """Where the links alone tell which nodes there are, a slip in spelling would make a new one."""
    if "NODES" in data.pool.sets:
        return
    spelt: dict[str, str] = {}
    for node in data.members("NODES"):
        plain = _plain_spelling(node)
        if spelt.setdefault(plain, node) != node:
            warn(
                f"{data.place('tail')}: the links name both '{shown(spelt[plain])}' and "
                f"'{shown(node)}', which count as two nodes. Spell them alike if they are one, "
                "or list both in NODES."
            )
            return


def _drop_unused_coordinates(data: Lookup) -> None:
    """A file of coordinates may list nodes that no link uses."""
    if "NODES" not in data.pool.sets:
        for axis in "xy":
            blocks = data.blocks(axis)
            used = [block.only(data.find("NODES", block.keys[0]) >= 0) for block in blocks]
            data.pool.entries[axis] = used if any(map(len, used)) else blocks[-1:]


def _checked(data: Lookup, position: int, vehicles: VehicleClass) -> VehicleClass:
    """A class with a range or a battery at most. An infinite one is none."""
    endless: dict[str, Any] = {
        name: None for name in ("driving_range", "battery") if getattr(vehicles, name) == math.inf
    }
    vehicles, name = replace(vehicles, **endless), shown(vehicles.name)
    if vehicles.battery is None:
        return vehicles
    if vehicles.driving_range is not None:
        raise InputError(
            f"{data.place('battery', position)}: class {name} has both a driving_range and a "
            f"battery. Keep one, as with `set=driving_range[{name}]=.`."
        )
    if not (vehicles.energy_per_length or vehicles.energy_per_time):
        warn(
            f"{data.place('battery', position)}: class {name} has a battery but uses no energy. "
            "Give it an energy_per_length or an energy_per_time."
        )
    return vehicles
