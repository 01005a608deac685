"""Numbers that carry their own unit, and their conversion to the units of the case."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import shown, warn
from voltway.instances.symbols import Symbol
from voltway.instances.units import (
    SIZES,
    Measure,
    dimension,
    factor,
    fixed_units,
    parse_unit,
    unit_named,
)

UNIT_SYMBOLS = {"length_unit": "length", "time_unit": "time"}
_QUANTITY = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+)(?: 1(?=/)|\s*)([^\d\s.,_'].{0,40})"
)
_ENDS_IN_LETTER = re.compile(r"[A-Za-z]\.?\n")


def with_usual_name(block: Block) -> Block:
    """A block of `length_unit` or `time_unit`, whose value must be one that we know."""
    kind, word = UNIT_SYMBOLS[block.symbol], block.values[0]
    if word is not None and not unit_named(word, kind):
        raise block.error(
            0, f"{block.symbol} is '{shown(word)}'. Use one of {', '.join(SIZES[kind])}."
        )
    return replace(block, values=[word and unit_named(word, kind)])


def by_unit(block: Block, symbol: Symbol) -> Iterator[Block]:
    """The block in parts that have plain numbers, and one unit each."""
    powers = dimension(symbol)
    if not powers or not _may_hold_units(block):
        yield _with_header_read(block, symbol) if powers else block
        return
    found = [_QUANTITY.fullmatch(c) if isinstance(c, str) else None for c in block.values]
    cells = [each[1] if each else cell for each, cell in zip(found, block.values, strict=True)]
    units = np.array([each[2] if each else "" for each in found])
    for unit in dict.fromkeys(units.tolist()):
        part = replace(block, values=cells).only(units == unit)
        if not unit:
            yield _with_header_read(part, symbol)
        elif measure := _measure_of(unit, symbol):
            yield replace(part, measure=measure._replace(must_convert=True))
        else:
            given = block.values[int((units == unit).argmax())]
            raise part.error(
                0, f"{part.entry(0)} is '{shown(given)}', not a number. {_how_to_write(symbol)}"
            )


def _may_hold_units(block: Block) -> bool:
    if isinstance(block.values, np.ndarray) and block.values.dtype.kind in "fiub":
        return False
    try:
        text = "\n".join(block.values)
    except TypeError:
        text = "\n".join(cell for cell in block.values if isinstance(cell, str))
    return bool(_ENDS_IN_LETTER.search(text + "\n"))


def _measure_of(text: str, symbol: Symbol) -> Measure | None:
    """A charge may be a length or an energy. Energy and money are taken as they come."""
    found, others = parse_unit(text, dimension(symbol)), re.search("energy|money", symbol.unit)
    if "charge" in symbol.unit and not found and re.search(r"wh\b", text, re.I):
        return parse_unit(text, {"time": 1})
    is_bare = all(
        part.strip() in ("", "1") or any(unit_named(part, kind) for kind in SIZES)
        for part in re.split(r"/|\bper\b", text)
    )
    is_speed = symbol.unit in ("km / h", "vehicles / h")
    return found if is_bare or others or is_speed else None


def _with_header_read(block: Block, symbol: Symbol) -> Block:
    written = block.measure.written
    if not written or block.measure.known():
        return block
    return replace(block, measure=_measure_of(written, symbol) or block.measure)


def _how_to_write(symbol: Symbol) -> str:
    units = " and ".join(", ".join(SIZES[kind]) for kind in dimension(symbol))
    return f"Its unit is {symbol.unit}: write a plain number, or one with a unit from {units}."


def converted(block: Block, symbol: Symbol, units: dict[str, str], is_length: bool = True) -> Block:
    """The block in the symbol's own units, or else in these. `is_length` is that of its charge."""
    measure, powers, fixed = block.measure, dimension(symbol), fixed_units(symbol)
    if not is_length:
        powers.pop("length")
    given = {kind: unit for kind, unit in measure.known().items() if kind in powers}
    if not len(block) or not powers:
        return block
    if fixed:
        return _in_fixed_units(block, symbol, given)
    if measure.written and powers.keys() & units.keys():
        is_other_charge = "charge" in symbol.unit and is_length != _is_by_length(measure.written)
        if is_other_charge or not _measure_of(measure.written, symbol):
            raise block.error(
                0,
                f"{block.entry(0)} cannot be in {shown(measure.written)}. {_how_to_write(symbol)}",
            )
    if measure.must_convert and (missing := sorted(given.keys() - units.keys())):
        raise block.error(
            0,
            f"{block.entry(0)} is given in {shown(measure.written)}, but the case has no "
            f"{missing[0]}_unit to convert it to. Give the unit of the links, as with "
            f"`set={missing[0]}_unit={given[missing[0]]}`, or write a plain number.",
        )
    return _scaled(block, factor(powers, given, units))


def _is_by_length(text: str) -> bool:
    return bool(parse_unit(text, {"time": 1, "length": -1}))


def _in_fixed_units(block: Block, symbol: Symbol, given: dict[str, str]) -> Block:
    scale = factor(dimension(symbol), given, fixed_units(symbol))
    if scale == 1 or not block.measure.written:
        return block
    if block.measure.must_convert or not symbol.is_original:
        return _scaled(block, scale)
    warn(
        f"{block.source}: {symbol.name} is headed {shown(block.measure.written)}, but is read "
        f"in {symbol.unit}. Convert the column, or write the unit after each number."
    )
    return block


def _scaled(block: Block, scale: float) -> Block:
    return block if scale == 1 else replace(block, values=block.values * scale)
