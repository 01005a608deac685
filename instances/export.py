"""From an instance back to blocks, to change it with later inputs or to write it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltway.instances.base import Instance, array_of, is_blank
from voltway.instances.blocks import FROM_INSTANCE, Block
from voltway.instances.build_swap import distances, haul_distances, swaps_by_slot
from voltway.instances.closures import blank_links, closed_links, usable_numbers
from voltway.instances.declared import Declarations
from voltway.instances.demand import divided
from voltway.instances.errors import InputError
from voltway.instances.formats.objects import cell_of, key_of, symbol_blocks
from voltway.instances.network import NetworkInstance
from voltway.instances.swapping import SwapInstance
from voltway.instances.symbols import SYMBOLS, Symbol, symbols_of
from voltway.instances.units import NO_MEASURE

_PER_UNIT_OF_TIME = ("period", "theta", "probit_variance")


def instance_blocks(case: Instance) -> Iterator[Block]:
    """Only what differs from the defaults. The columns of one table share their `keys`."""
    if not isinstance(case, NetworkInstance):
        return _blocks(case)
    blocks, measure = [*_blocks(case)], NO_MEASURE.filled(case.units)
    if zones := case.zones:
        blocks += [Block("zone_node", FROM_INSTANCE, (_keys([*zones]),), _keys([*zones.values()]))]
    return (replace(block, measure=measure, ids_are="nodes") for block in blocks)


def _blocks(case: Instance) -> Iterator[Block]:
    given, symbols = _derived_symbols(case), symbols_of(case.job)
    index_sets = {name for symbol in symbols for name in symbol.over}
    keys = {name: (_keys(case.ids(name)),) for name in index_sets}
    tables: dict[tuple[str, ...], list[Block]] = {}
    for symbol in symbols:
        if not symbol.is_index_set:
            values = given[symbol.name] if symbol.derived else case.value_of(symbol.name)
            block = None if values is None else _block(case, symbol, values, keys, given)
        else:
            is_listed = symbol.name in keys and (symbol.is_original or keys[symbol.name][0])
            block = Block(symbol.name, FROM_INSTANCE, keys[symbol.name]) if is_listed else None
        if block is not None:
            is_column = block.keys is keys.get(symbol.over[0]) if symbol.over else True
            tables.setdefault(symbol.over if is_column else ("", symbol.name), []).append(block)
            if symbol.name == "demand":
                tables["", "demand"].insert(0, Block("PAIRS", FROM_INSTANCE, block.keys))
    yield from (block for table in tables.values() for block in table)
    for name, symbol in Declarations.of(case).symbols().items():
        if (entries := case.declared[name]["entries"]) is not None:
            yield from symbol_blocks(symbol, entries if symbol.over else entries[()], FROM_INSTANCE)


def entries_of(case: Instance, name: str) -> NDArray[Any]:
    """Like `value_of`, and also for the symbols that an instance holds only as they were given."""
    symbol = SYMBOLS[name]
    if not symbol.derived or (case.home_of(symbol) and "PAIRS" not in symbol.axes):
        return case.value_of(name)
    given = _derived_symbols(case)
    if given[name] is None:
        return np.full(case.shape_of(symbol), np.nan)
    values = np.asarray(given[name])
    if isinstance(case, NetworkInstance) and "PAIRS" in symbol.axes:
        codes = [
            np.asarray(of["origin"], int) * len(case.nodes) + of["destination"]
            for of in (given, vars(case))
        ]
        return values[..., np.isin(*codes)]
    return values


def _derived_symbols(case: Instance) -> dict[str, Any]:
    """The derived symbols, with values that give the instance's fields; None for one left out.

    Those that are by pair follow the `origin` and `destination` that come with them.
    """
    if isinstance(case, NetworkInstance):
        return _ends(case) | _link_numbers(case) | _demand(case) | _candidates(case)
    if isinstance(case, SwapInstance):
        names = {"depot_name": _names(case, "depot"), "site_name": _names(case, "site")}
        return _swaps_and_distances(case) | names
    raise InputError(f"{type(case).__name__} is not a network or a swap instance. Give one.")


def _block(
    case: Instance,
    symbol: Symbol,
    values: Any,
    keys: Mapping[str, tuple[list[str]]],
    given: Mapping[str, Any],
) -> Block | None:
    """A parameter with one index is a whole column. Of any other, only the entries that count."""
    values = np.asarray(values, symbol.dtype)
    counts = ~is_blank(symbol, values)
    if symbol.name in _PER_UNIT_OF_TIME and getattr(case, "time_unit", None):
        counts = np.ones(values.shape, bool)  # a later input may convert them
    if not counts.any() and not (symbol.is_set and symbol.derived):
        return None
    ids: tuple[list[str], ...]
    if len(symbol.over) < 2 and not symbol.is_set:
        ids, cells = keys[symbol.over[0]] if symbol.over else (), values.ravel()
    else:
        at, cells = list(np.nonzero(counts)), values[counts]
        if "PAIRS" in symbol.axes:
            pairs = given if symbol.derived else vars(case)
            at[-1:] = [np.asarray(pairs[end])[at[-1]] for end in ("origin", "destination")]
        along = zip(symbol.over, at, symbol.index.split(), strict=True)
        ids = tuple(_pick(keys[name][0], positions, kind) for name, positions, kind in along)
    if symbol.dtype is object and not symbol.derived:
        texts = [cell_of(cell, symbol, FROM_INSTANCE) for cell in cells]
        return Block(symbol.name, FROM_INSTANCE, ids, texts)
    listed = None if symbol.is_set else cells.tolist() if symbol.dtype is object else cells
    return Block(symbol.name, FROM_INSTANCE, ids, listed)


def _ends(case: NetworkInstance) -> dict[str, Any]:
    nodes = _keys(case.nodes)
    return {end: _pick(nodes, _array(case, end, len(case.links)), end) for end in ("tail", "head")}


def _candidates(case: NetworkInstance) -> dict[str, Any]:
    links, nodes = case.value_of("CANDIDATES"), case.value_of("CANDIDATE_NODES")
    by_default = ~links if nodes.any() else links | case.value_of("CHARGERS")
    return {
        "CANDIDATES": None if by_default.all() else links,
        "CANDIDATE_NODES": nodes if nodes.any() else None,
    }


def _link_numbers(case: NetworkInstance) -> dict[str, Any]:
    """Time, capacity and length as they were given, wherever that still gives the fields."""
    size = len(case.links)
    now = {s: case.value_of(s) for s in ("free_time", "capacity", "length")}
    is_open, b = _array(case, "is_open", size) != 0, case.value_of("b")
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


def _demand(case: NetworkInstance) -> dict[str, Any]:
    """The shares and the demand as they were given, if that still gives the fields."""
    classes, pairs = len(case.classes), len(case.origin)
    demand, destination = _array(case, "demand", classes, pairs), _array(case, "destination", pairs)
    then = divided(case.as_given) if "demand" in case.as_given else {}
    if then and all(np.array_equal(getattr(case, name), value) for name, value in then.items()):
        names = "origin", "destination", "demand", "class_demand", "share", "demand_scale"
        return {name: case.as_given[name] for name in names}
    origin = np.asarray(case.origin)
    if case.intrazonal_trips:  # which zones they were in is not known
        origin, destination = np.append(origin, 0), np.append(destination, 0)
        demand = np.column_stack([demand, np.eye(classes)[0] * case.intrazonal_trips])
    if np.isnan(demand).any():
        raise InputError(f"{FROM_INSTANCE}: demand holds NaN. Write 0 for no trips.")
    unset: dict[str, Any] = {"demand": None, "share": None, "demand_scale": 1.0}
    return unset | {"origin": origin, "destination": destination, "class_demand": demand}


def _swaps_and_distances(case: SwapInstance) -> dict[str, Any]:
    """As they were given, if that still gives the fields."""
    given = dict(case.as_given)
    places = {s: case.value_of(s) for s in ("depot_lat", "depot_lon", "site_lat", "site_lon")}
    by_slot, distance = case.value_of("slot_swaps"), case.value_of("distance")
    if not given or not np.array_equal(swaps_by_slot(given), by_slot):
        given |= {"swaps": None, "slot_swaps": by_slot}
    fits = np.shape(given.get("distance", ())) == distance.shape
    if not fits or not np.array_equal(distances(given, places), distance):
        unplaced = np.isnan(places["depot_lat"][:, None] + places["site_lat"])
        given |= {
            "circuity": 1.0,
            "distance": np.where(unplaced & (distance == np.inf), np.nan, distance),
        }
    hauls, is_hub = case.value_of("haul_distance"), case.value_of("HUBS")
    fits = np.shape(given.get("haul_distance", ())) == hauls.shape
    if not fits or not np.array_equal(haul_distances(given, places, is_hub), hauls):
        given["haul_distance"] = hauls
    probability = case.value_of("probability")
    is_even = (probability == 1 / max(len(probability), 1)).all()
    return given | {"probability": None if is_even else probability}


def _names(case: SwapInstance, kind: str) -> list[str] | None:
    names, keys = _keys(getattr(case, f"{kind}_name")), _keys(getattr(case, f"{kind}s"))
    if len(names) != len(keys):
        raise InputError(f"{FROM_INSTANCE}: {kind}_name must have {len(keys)} entries. Correct it.")
    return None if names == keys else names


def _keys(ids: Sequence[Any]) -> list[str]:
    return [str(each) if type(each) is int else key_of(each, FROM_INSTANCE) for each in ids]


def _array(case: Instance, name: str, *shape: int) -> NDArray[Any]:
    return array_of(getattr(case, name), name, shape)


def _pick(keys: list[str], positions: Any, name: str) -> list[str]:
    if not np.isin(positions, np.arange(len(keys))).all():
        raise InputError(f"{FROM_INSTANCE}: {name} must hold positions, 0 to {len(keys) - 1}.")
    return [keys[position] for position in np.asarray(positions, int).tolist()]
