"""What a sweep varies, read from text or from a mapping, and the scenarios that result."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, Literal

import numpy as np

from voltway.algorithms.solvers.objects import SolverChoice, as_data
from voltway.instances.errors import InputError, counted, shown, suggestion
from voltway.instances.symbols import Rule, schema, symbol_named

Vary = Mapping[Any, Iterable[Any]] | Sequence[str]

MOST_SCENARIOS = 100_000
_NAME = r"""\s*([^\s\[\]=]+)\s*(?:\[((?:"[^"]*"|'[^']*'|[^\]])*+)\])?\s*"""
_GROUPED = re.compile(r"""(?<![^\s,;=\[(])(?:"[^"]*"|'[^']*')|\([^()]*\)|\[[^\[\]]*\]|.""", re.S)
_FORM = "Write NAME=V1,V2,... as in 'driving_range[ev]=20,30,40'."
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Factor:
    """One varied name."""

    name: str
    """As the user wrote it."""
    kind: Literal["symbol", "option", "solver option"]
    target: str
    values: list[Any]
    labels: list[Any]
    """The values as the table shows them."""


Axis = Sequence[Factor]
"""Factors that move together."""


@dataclass(frozen=True)
class Scenario:
    """One point of the grid."""

    labels: dict[str, Any]
    changes: dict[str, Any]
    options: dict[str, Any]


def read_axes(vary: Vary, options: Collection[str]) -> list[Axis]:
    """The axes, whose names are symbols or any of these `options`."""
    if isinstance(vary, str):
        vary = [vary]
    if not isinstance(vary, Mapping | Sequence) or not vary:
        raise InputError(f"there is nothing to vary. {_FORM}")
    given = map(_of_item, vary.items()) if isinstance(vary, Mapping) else map(_of_text, vary)
    axes: list[Axis] = [[_factor(*each, options) for each in axis] for axis in given]
    for axis in axes:
        if len({len(factor.values) for factor in axis}) > 1:
            sizes = " and ".join(f"{shown(f.name)} has {len(f.values)}" for f in axis)
            raise InputError(f"names that vary together need as many values each, but {sizes}.")
    targets = Counter((f.kind, "".join(f.target.split())) for axis in axes for f in axis)
    for (_, target), count in targets.items():
        if count > 1:
            raise InputError(f"{shown(target)} is varied twice. List all of its values at once.")
    if (size := math.prod(len(axis[0].values) for axis in axes)) > MOST_SCENARIOS:
        raise InputError(
            f"the grid has {size:,} scenarios, and the limit is {MOST_SCENARIOS:,}. "
            "Give fewer values."
        )
    return axes


def scenarios(axes: Sequence[Axis], fixed: Mapping[str, Any]) -> Iterator[Scenario]:
    """Every combination on top of the `fixed` options. The last axis changes fastest."""
    for positions in product(*(range(len(axis[0].values)) for axis in axes)):
        labels, options = {}, dict(fixed)
        changes: dict[str, Any] = {}
        raw: dict[str, Any] = {}
        for axis, at in zip(axes, positions, strict=True):
            for factor in axis:
                labels[factor.name] = factor.labels[at]
                home = {"symbol": changes, "option": options, "solver option": raw}[factor.kind]
                home[factor.target] = factor.values[at]
        if raw:
            options["solver_options"] = {**(options.get("solver_options") or {}), **raw}
        yield Scenario(labels, changes, options)


def _of_text(text: object) -> list[tuple[str, list[Any]]]:
    axis = []
    for part in _split(str(text).strip().rstrip(";"), ";"):
        match = re.fullmatch(f"({_NAME})=(.*)", part, re.S)
        if not match or not isinstance(text, str):
            raise InputError(f"`vary={shown(text)}`: this gives no values. {_FORM}")
        axis.append((match[1], _split(match[4], ",")))
    return axis


def _of_item(item: tuple[Any, Any]) -> list[tuple[str, list[Any]]]:
    names, values = item
    if not _is_list(values):
        raise InputError(f"vary[{shown(repr(names))}] must be a list of values: give [VALUE, ...].")
    rows = list(values)
    if not isinstance(names, tuple):
        return [(names, rows)]
    if not names or not all(_is_list(row) and len(row) == len(names) for row in rows):
        raise InputError(
            f"vary[{shown(repr(names))}] must be a list of tuples, "
            f"each with {counted(len(names), 'value')}."
        )
    return [(name, [list(row)[at] for row in rows]) for at, name in enumerate(names)]


def _is_list(values: object) -> bool:
    """A set has no order for the table to follow."""
    unfit = str, bytes, Mapping, set, frozenset
    return (
        isinstance(values, Iterable)
        and not isinstance(values, unfit)
        and getattr(values, "ndim", 1) > 0
    )


def _split(text: str, mark: str) -> list[str]:
    """Split at each mark that is not within quotes or brackets."""
    parts = [""]
    for piece in _GROUPED.findall(text):
        if piece == mark:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def _factor(name: object, values: list[Any], options: Collection[str]) -> Factor:
    match = re.fullmatch(_NAME, name) if isinstance(name, str) else None
    if not match:
        raise InputError(f"`vary={shown(name)}`: a name must be NAME or NAME[INDEX].")
    name, word, index = match[0].strip(), match[1].lstrip("-").replace("-", "_").lower(), match[2]
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    symbol = symbol_named(match[1]) or symbol_named(word)
    if not values or (not (symbol and symbol.is_set) and any(_is_blank(v) for v in values)):
        raise InputError(f"`vary={shown(name)}`: a value is missing. {_FORM}")

    if word in ("solver_option", "solver_options") and index:
        values = [_number(value) for value in values]
        return Factor(name, "solver option", index.strip(), values, _labels(values))
    if word in options and not (symbol and symbol.is_declared):
        if index is not None:
            raise InputError(f"`vary={shown(name)}`: the option {word} takes no index. Remove it.")
        values = [_truth(v, name) if word == "allow_unserved" else _number(v) for v in values]
        values = list(map(as_data, values))
        return Factor(name, "option", word, values, _labels(values))
    if symbol is None:
        remedy = suggestion(word, [*options, *schema()])
        raise InputError(
            f"`vary={shown(name)}`: this is no symbol, and no option of this job."
            + (remedy or f" Use a symbol from docs/symbols.md, or one of {', '.join(options)}.")
        )
    shown_values = [_number(v) for v in values] if isinstance(symbol.holds, Rule) else values
    target = symbol.name if index is None else f"{symbol.name}[{index}]"
    return Factor(name, "symbol", target, values, _labels(shown_values))


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _number(value: Any) -> Any:
    """Text as a number, if it reads as one."""
    for number in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return number(value)
    return value


def _truth(value: object, name: str) -> bool:
    if str(value).lower() not in _TRUTHS:
        raise InputError(f"`vary={shown(name)}`: give true or false, not {shown(repr(value))}.")
    return _TRUTHS[str(value).lower()]


def _labels(values: Sequence[Any]) -> list[Any]:
    """What has no short name of its own goes by its place in the list."""
    labels = [_label(value) for value in values]
    counts = Counter(labels)
    return [
        f"#{at}" if label is None or (_may_share_name(value) and counts[label] > 1) else label
        for at, (value, label) in enumerate(zip(values, labels, strict=True), 1)
    ]


def _may_share_name(value: object) -> bool:
    return callable(value) or isinstance(value, SolverChoice)


def _label(value: Any) -> Any:
    if isinstance(value, SolverChoice):
        return value.name
    if isinstance(value, str | Real):
        return value
    if value is None:
        return "none"
    if isinstance(value, list | tuple | range | np.ndarray):
        return " ".join(map(str, value))
    if isinstance(value, set | frozenset):
        return " ".join(sorted(map(str, value)))
    if isinstance(value, Mapping):
        return " ".join(f"{key}={each}" for key, each in value.items())
    name = getattr(value, "__name__", "") if callable(value) else ""
    return name if name.isidentifier() else None
