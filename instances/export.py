"""From an instance back to blocks, to change it with later inputs or to write it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats, Instance
from voltway.instances.blocks import FROM_INSTANCE, Block
from voltway.instances.build_network import CLASS_SYMBOLS
from voltway.instances.build_swap import SCALARS, SITE_SYMBOLS, distances, swaps_by_slot
from voltway.instances.closures import blank_links, closed_links, usable_numbers
from voltway.instances.errors import InputError
from voltway.instances.formats.objects import key_of
from voltway.instances.network import NetworkInstance
from voltway.instances.swapping import SwapInstance
from voltway.instances.symbols import SYMBOLS
from voltway.instances.trips import Trips


def instance_blocks(case: Instance) -> Iterator[Block]:
    """Only what differs from the defaults. The columns of one table share their `keys`."""
    if isinstance(case, NetworkInstance):
        return _network(case)
    if isinstance(case, SwapInstance):
        return _swap(case)
    raise InputError(f"{type(case).__name__} is not a network or a swap instance. Give one.")


def _network(case: NetworkInstance) -> Iterator[Block]:
    nodes, links = _keys(case.nodes), _keys(case.links)
    classes = _keys([each.name for each in case.classes])
    columns = {s: _array(case, s, len(links)) for s in ("b", "power", "toll", "flow_limit")}
    ends = {end: _pick(nodes, _array(case, end, len(links)), end) for end in ("tail", "head")}
    yield from _table("LINKS", (links,), ends | _link_numbers(case) | columns)
    yield from _table("NODES", (nodes,), {axis: _array(case, axis, len(nodes)) for axis in "xy"})

    trips = _trips(case)
    by_class = {s: [getattr(each, s) for each in case.classes] for s in CLASS_SYMBOLS}
    yield from _table("CLASSES", (classes,), {"share": trips.share, **by_class})
    given = ~np.isnan(trips.demand)
    pairs = (
        _pick(nodes, trips.origin[given], "origin"),
        _pick(nodes, trips.destination[given], "destination"),
    )
    if given.any():
        yield from _table("PAIRS", pairs, {"demand": trips.demand[given]})
    which, pair = np.nonzero(~np.isnan(trips.class_demand))
    keys = (
        _pick(classes, which, "classes"),
        _pick(nodes, trips.origin[pair], "origin"),
        _pick(nodes, trips.destination[pair], "destination"),
    )
    yield from _table(None, keys, {"class_demand": trips.class_demand[which, pair]})

    yield from _subsets(case, nodes, links)
    scalars = {s: getattr(case, s) for s in ("stations", "detour", "energy_uses_modified_time")}
    yield from _scalars({**scalars, "demand_scale": trips.scale})


def _subsets(case: NetworkInstance, nodes: list[str], links: list[str]) -> Iterator[Block]:
    def flags(name: str, members: list[str]) -> Flags:
        return _array(case, name, len(members)).astype(bool)

    chargers, candidates = flags("link_has_charger", links), flags("link_is_candidate", links)
    candidate_nodes = flags("node_is_candidate", nodes)
    for name, members, chosen in [
        ("CENTROIDS", nodes, flags("is_centroid", nodes)),
        ("CHARGERS", links, chargers),
        ("CHARGER_NODES", nodes, flags("node_has_charger", nodes)),
        ("CANDIDATE_NODES", nodes, candidate_nodes),
    ]:
        if chosen.any():
            yield Block(name, FROM_INSTANCE, (list(compress(members, chosen)),))
    by_default = ~candidates if candidate_nodes.any() else candidates | chargers
    if not by_default.all():
        yield Block("CANDIDATES", FROM_INSTANCE, (list(compress(links, candidates)),))


def _link_numbers(case: NetworkInstance) -> dict[str, Any]:
    """Time, capacity and length as they were given, wherever that still gives the fields."""
    size = len(case.links)
    now = {s: _array(case, s, size) for s in ("free_time", "capacity", "length")}
    is_open, b = _array(case, "is_open", size) != 0, _array(case, "b", size)
    same = np.zeros(size, bool)
    given = {s: case.as_given.get(s, ()) for s in now}
    if all(len(column) == size for column in given.values()):
        closed = np.any([*closed_links(given, b).values(), *blank_links(given, b).values()], axis=0)
        same = np.all([now[s] == usable for s, usable in usable_numbers(given).items()], axis=0)
        same &= closed != is_open
    else:
        given = now
    now["capacity"] = np.where(is_open | (b == 0), now["capacity"], 0)
    now["free_time"] = np.where(is_open | (b > 0), now["free_time"], np.inf)
    return {s: np.where(same, given[s], now[s]) for s in now}


def _trips(case: NetworkInstance) -> Trips:
    shape = len(case.classes), len(case.origin)
    demand, destination = _array(case, "demand", *shape), _array(case, "destination", shape[1])
    now: Any = case.origin, destination, demand, case.intrazonal_trips
    trips: Trips | None = case.as_given.get("trips")
    then: Any = trips.divided() if trips else ()
    if trips and all(np.array_equal(*both) for both in zip(now, then, strict=True)):
        return trips
    origin = np.asarray(case.origin)
    if case.intrazonal_trips:  # which zones they were in is no longer known
        origin, destination = np.append(origin, 0), np.append(destination, 0)
        demand = np.column_stack([demand, np.eye(shape[0])[0] * case.intrazonal_trips])
    if np.isnan(demand).any():
        raise InputError(f"{FROM_INSTANCE}: demand holds NaN. Write 0 for no trips.")
    unset = np.full(len(origin), np.nan)
    return Trips(origin, destination.astype(np.int32), unset, demand, np.full(shape[0], np.nan), 1)


def _swap(case: SwapInstance) -> Iterator[Block]:
    depots, sites = _keys(case.depots), _keys(case.sites)
    slots = [str(slot + 1) for slot in range(np.shape(case.slot_swaps)[-1])]
    places = {
        f"{kind}_{axis}": _array(case, f"{kind}_{axis}", len(members))
        for kind, members in (("depot", depots), ("site", sites))
        for axis in ("lat", "lon")
    }
    given = _swap_symbols(case, places)
    scalars = {s: getattr(case, s) for s in ("slots", *SCALARS, "whole_swaps")}
    yield from _scalars({**scalars, "circuity": given["circuity"]})
    types = case.charger_types
    yield from _table(
        "CHARGER_TYPES",
        (_keys([each.name for each in types]),),
        {
            "charger_price": [each.price for each in types],
            "charger_life": [each.life for each in types],
            "charge_hours": [each.charge_hours for each in types],
        },
    )
    at_sites = {s: _array(case, s, len(sites)) for s in (*SITE_SYMBOLS, "site_lat", "site_lon")}
    yield from _table("SITES", (sites,), {**_names(case, "site_name", sites), **at_sites})
    at_depots = {"swaps": given["swaps"], **{s: places[s] for s in ("depot_lat", "depot_lon")}}
    yield from _table("DEPOTS", (depots,), {**_names(case, "depot_name", depots), **at_depots})
    for symbol, across in (("slot_swaps", slots), ("distance", sites)):
        row, column = np.nonzero(~np.isnan(given[symbol]))
        keys = _pick(depots, row, symbol), _pick(across, column, symbol)
        yield from _table(None, keys, {symbol: given[symbol][row, column]})
    yield from _table(None, (slots,), {"energy_price": _array(case, "energy_price", len(slots))})


def _swap_symbols(case: SwapInstance, places: Mapping[str, Floats]) -> dict[str, Any]:
    """Swaps and distances as they were given, if that still gives the fields."""
    given, depots = dict(case.as_given), len(case.depots)
    by_slot = _array(case, "slot_swaps", depots, case.slots)
    distance = _array(case, "distance", depots, len(case.sites))
    if not given or not np.array_equal(swaps_by_slot(given), by_slot):
        given |= {"swaps": np.full(depots, np.nan), "slot_swaps": by_slot}
    fits = np.shape(given.get("distance", ())) == distance.shape
    if not fits or not np.array_equal(distances(given, places), distance):
        unplaced = np.isnan(places["depot_lat"][:, None] + places["site_lat"])
        given |= {
            "circuity": 1,
            "distance": np.where(unplaced & (distance == np.inf), np.nan, distance),
        }
    return given


def _keys(ids: Sequence[Any]) -> list[str]:
    return [str(each) if type(each) is int else key_of(each, FROM_INSTANCE) for each in ids]


def _names(case: SwapInstance, symbol: str, keys: list[str]) -> dict[str, Any]:
    names = _keys(getattr(case, symbol))
    if len(names) != len(keys):
        raise InputError(f"{FROM_INSTANCE}: {symbol} must have {len(keys)} entries. Correct it.")
    return {} if names == keys else {symbol: names}


def _array(case: Instance, name: str, *shape: int) -> Floats:
    try:
        return np.broadcast_to(np.asarray(getattr(case, name), float), shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{FROM_INSTANCE}: {name} must be an array of numbers with the shape {shape}."
        ) from None


def _pick(keys: list[str], positions: Any, name: str) -> list[str]:
    if not np.isin(positions, np.arange(len(keys))).all():
        raise InputError(f"{FROM_INSTANCE}: {name} must hold positions, 0 to {len(keys) - 1}.")
    return [keys[position] for position in np.asarray(positions, int).tolist()]


def _table(
    name: str | None, keys: tuple[list[str], ...], columns: Mapping[str, Any]
) -> Iterator[Block]:
    if name:
        yield Block(name, FROM_INSTANCE, keys)
    for symbol, values in columns.items():
        default = SYMBOLS[symbol].default
        if not all(value is None or value == default or value != value for value in values):
            yield Block(symbol, FROM_INSTANCE, keys, values)


def _scalars(values: Mapping[str, Any]) -> Iterator[Block]:
    for symbol, value in values.items():
        yield from _table(None, (), {symbol: [value]})
