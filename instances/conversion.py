"""Bring all pooled numbers to the units of the case, or say where they may not be in them."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import listed, warn
from voltway.instances.pool import Pool
from voltway.instances.quantities import converted
from voltway.instances.units import NO_MEASURE, SIZES, dimension, fixed_units

_LABELLED_BY = {"length": "length", "time": "free_time"}


def convert_units(pool: Pool) -> dict[str, str]:
    """Returns the units that are not given, but that the source of the links states."""
    units = pool.units()
    inferred = {kind: _stated(pool, kind) for kind in SIZES if kind not in units}
    _warn_of_plain_numbers(pool, units)
    _warn_of_periods(pool)
    _spread_charge_times(pool)

    def in_units(block: Block) -> Block:
        is_length = block.symbol != "charge_time" or not _have_batteries(pool, block).any()
        done = converted(block, pool.symbols[block.symbol], units, is_length)
        return done if done.measure is NO_MEASURE else replace(done, measure=NO_MEASURE)

    pool.entries = {name: list(map(in_units, blocks)) for name, blocks in pool.entries.items()}
    pool.defaults = {name: in_units(block) for name, block in pool.defaults.items()}
    return {kind: unit for kind, unit in inferred.items() if unit}


def default_period(pool: Pool) -> None:
    """It is an hour in any unit of time."""
    if "time" in (units := pool.units()) and "period" not in pool.defaults:
        hour = np.array([SIZES["time"]["h"] / SIZES["time"][units["time"]]])
        pool.defaults["period"] = Block("period", "time_unit", (), hour, action="default")


def _measured(pool: Pool, kind: str) -> Iterator[Block]:
    """The blocks whose numbers depend on the case's unit of that kind."""
    for block in pool.blocks():
        symbol = pool.symbols[block.symbol]
        if len(block) and kind in dimension(symbol) and not fixed_units(symbol):
            yield block


def _stated(pool: Pool, kind: str) -> str | None:
    blocks = [block for block in _measured(pool, kind) if kind in block.measure.known()]
    first = {block.measure.known()[kind]: block for block in reversed(blocks)}
    if len(first) > 1 and not any(block.measure.must_convert for block in blocks):
        each = [f"{block.symbol} in {unit} ({block.source})" for unit, block in first.items()]
        warn(
            f"the inputs give {' and '.join(each)}, and nothing is converted. "
            f"To convert them, name one unit, as with `set={kind}_unit={next(iter(first))}`."
        )
    is_of_links = any(block.symbol == _LABELLED_BY[kind] for block in blocks)
    return next(iter(first)) if len(first) == 1 and is_of_links else None


def _warn_of_plain_numbers(pool: Pool, units: dict[str, str]) -> None:
    """Where the inputs name two units, a number that has none could be meant in either."""
    for kind, unit in units.items():
        blocks = list(_measured(pool, kind))
        plain = [block for block in blocks if kind not in block.measure.known()]
        others = sorted(pool.units_named[kind] - {unit})
        if others and (plain := [block for block in plain if np.nan_to_num(block.values).any()]):
            warn(
                f"{plain[0].source}: {listed([*dict.fromkeys(b.symbol for b in plain)])} has no "
                f"unit of its own, and is read with {kind} in {unit}, though an earlier input is "
                f"in {others[0]}. Write the unit after the number, or give {kind}_unit beside it."
            )


def _warn_of_periods(pool: Pool) -> None:
    """Flows are never converted, since an hour's traffic is no fixed part of a day's."""
    periods: dict[str, Block] = {}
    for block in pool.blocks():
        found = re.search(r"(?:/|\bper\b)\s*(mo|[a-z])", block.measure.written.casefold())
        if found and pool.symbols[block.symbol].unit == "flow":
            periods.setdefault(found[1], block)
    if len(periods) > 1:
        each = [f"{b.symbol} in {b.measure.written} ({b.source})" for b in periods.values()]
        warn(
            f"the inputs give {' and '.join(each)}, and flows are not converted. "
            "Bring them to one period, as with demand_scale."
        )


def _have_batteries(pool: Pool, block: Block) -> np.ndarray:
    """For each row of a block by class, whether its charge is an energy."""
    sizes = {
        name: size
        for each in pool.entries.get("battery", [])
        for name, size in zip(each.keys[0], each.values, strict=True)
    }
    usual = pool.defaults["battery"].values[0] if "battery" in pool.defaults else np.nan
    return np.isfinite([sizes.get(name, usual) for name in (block.keys or [[]])[0]])


def _spread_charge_times(pool: Pool) -> None:
    """Their unit depends on the class, so each block must be for classes of one kind."""
    blocks = pool.entries.get("charge_time", [])
    if (usual := pool.defaults.get("charge_time")) and usual.measure.known():
        classes = pool.members("CLASSES")
        values = usual.values.repeat(len(classes))
        blocks = [replace(usual, keys=(classes,), values=values, action="give"), *blocks]
        del pool.defaults["charge_time"]
    if any(block.measure.known() for block in blocks):
        kinds = ((block, _have_batteries(pool, block)) for block in blocks)
        pool.entries["charge_time"] = [b.only(part) for b, has in kinds for part in (has, ~has)]
