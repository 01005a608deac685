"""Demand as it was given, and how it divides among the classes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.blocks import Block, Rows
from voltway.instances.errors import InputError, listed, shown
from voltway.instances.lookup import Lookup, check_cells

_SHARE_TOLERANCE = 2e-6  # three shares of 0.333333 pass


def divided(given: Mapping[str, Any]) -> dict[str, Any]:
    """The instance's fields: the pairs that have trips, those by class, and those within a zone."""
    shared = np.outer(np.nan_to_num(given["share"]), np.nan_to_num(given["demand"]))
    own = given["class_demand"]
    trips = given["demand_scale"] * np.where(np.isnan(own), shared, own)
    within = given["origin"] == given["destination"]
    kept = ~within & trips.any(axis=0)
    return {
        "origin": given["origin"][kept],
        "destination": given["destination"][kept],
        "demand": np.ascontiguousarray(trips[:, kept]),
        "intrazonal_trips": math.fsum(trips[:, within].flat),
    }


def read_demand(data: Lookup) -> dict[str, Any]:
    """The symbols behind the demand, by pair, with NaN for a value that is not given.

    Pairs come out ordered by origin and then destination, whatever the order of the input.
    """
    size, classes = len(data.members("NODES")), len(data.members("CLASSES"))

    def codes(block: Block) -> Rows:
        origin, destination = data.positions(block)[-2:]
        return origin * size + destination

    totals = [_without_idle_strangers(data, block) for block in data.blocks("demand")]
    own = [_without_idle_strangers(data, block) for block in data.blocks("class_demand")]
    listing = data.pool.sets.get("PAIRS")
    rows = [*totals, *own]
    if listing is not None:
        listing = _without_zero_strangers(data, listing)
        rows.append(listing)
    pairs = np.sort(np.concatenate([np.empty(0, np.intp), *map(codes, rows)]))
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # many times quicker than np.unique
    check_cells(["classes", "pairs"], [classes, len(pairs)])

    demand, mentioned = np.full(len(pairs), np.nan), np.zeros(len(pairs), bool)
    class_demand = np.full((classes, len(pairs)), np.nan)
    for block in totals:
        at = np.searchsorted(pairs, codes(block))
        demand[at], mentioned[at] = block.values, True
    for block in own:
        at = np.searchsorted(pairs, codes(block))
        class_demand[data.positions(block)[0], at], mentioned[at] = block.values, True
    demand[np.isnan(demand)] = _default_demand(data)
    if listing is not None:
        at = np.searchsorted(pairs, codes(listing))
        missing = np.isnan(demand[at]) & ~mentioned[at]
        if missing.any():
            row = int(missing.argmax())
            pair = ", ".join(shown(column[row]) for column in listing.keys)
            raise listing.error(
                row, f"demand is missing for the pair ({pair}). Give it, or write 0 for no trips."
            )
    return {
        "origin": (pairs // size).astype(np.int32),
        "destination": (pairs % size).astype(np.int32),
        "demand": demand,
        "class_demand": class_demand,
        "share": _shares(data, demand, class_demand),
        "demand_scale": data.scalar("demand_scale"),
    }


def _has_known_ends(data: Lookup, block: Block) -> Flags:
    return (data.find("NODES", block.keys[-2]) >= 0) & (data.find("NODES", block.keys[-1]) >= 0)


def _without_idle_strangers(data: Lookup, block: Block) -> Block:
    """A matrix may have a row and a column of zeros for a zone that is not in the network."""
    return block.only(_has_known_ends(data, block) | (block.values != 0))


def _without_zero_strangers(data: Lookup, listing: Block) -> Block:
    zeros = {
        pair
        for block in data.blocks("demand")
        for pair in zip(*block.only(~_has_known_ends(data, block)).keys, strict=True)
    }
    if not zeros:
        return listing
    return listing.only(np.array([p not in zeros for p in zip(*listing.keys, strict=True)], bool))


def _default_demand(data: Lookup) -> float:
    for symbol in ("demand", "class_demand"):
        default = data.pool.defaults.get(symbol)
        if default is None or default.values[0] == 0 or default.action == "fill":
            continue
        if symbol == "class_demand" or "PAIRS" not in data.pool.sets:
            raise default.error(
                0,
                f"it is not clear which pairs the default of {symbol} is for. "
                "Define PAIRS and give the default to demand, or list the entries.",
            )
    return float(data.default("demand"))


def _shares(data: Lookup, demand: Floats, class_demand: Floats) -> Floats:
    share, has_own = data.values("share"), ~np.isnan(class_demand).all(axis=1)
    names = data.members("CLASSES")
    both = has_own & (share > 0)
    if both.any():
        first = int(both.argmax())
        block = next(each for each in data.blocks("class_demand") if names[first] in each.keys[0])
        raise block.error(
            block.keys[0].index(names[first]),
            f"class {shown(names[first])} has both a share of demand "
            f"({data.place('share', first)}) and its own class_demand. Remove one of the two.",
        )
    if not (demand > 0).any():
        return share
    open_shares = np.isnan(share) & ~has_own
    if open_shares.sum() == 1 and np.isnan(share).all():
        return np.where(open_shares, 1.0, share)
    data.refuse_missing("share", open_shares)
    if abs(np.nansum(share) - 1) > _SHARE_TOLERANCE:
        given = [f"{n} {s:g}" for n, s in zip(names, share, strict=True) if not np.isnan(s)]
        last = [*data.pool.defaults.values(), *data.blocks("class_demand"), *data.blocks("share")]
        raise InputError(
            f"{last[-1].place()}: the shares of the classes sum to {np.nansum(share):.9g}, not 1 "
            f"({listed(given) or 'no share is given'}). Change share so that they sum to 1."
        )
    return share
