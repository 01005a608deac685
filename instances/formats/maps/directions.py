"""Which way each line of a map may be driven."""

from typing import Any

import numpy as np

from voltway.instances.base import Flags
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.maps.fields import Field, Fields
from voltway.instances.formats.maps.topology import Pieces
from voltway.instances.geography import in_space
from voltway.instances.settings import Settings
from voltway.instances.splitting import twins

_FORWARD, _BACKWARD, _BOTH, _UNSTATED = 1, -1, 0, 2
_WAYS = {
    **dict.fromkeys(["1", "yes", "true", "y", "f", "ft", "ab", "forward"], _FORWARD),
    **dict.fromkeys(["-1", "reverse", "t", "tf", "ba", "backward"], _BACKWARD),
    **dict.fromkeys(["0", "no", "false", "b", "both", "alternating", ""], _BOTH),
}
_MOSTLY_IN_PAIRS = 0.3
"""With this share of its lines in opposite pairs, a layer draws each direction on its own."""


def directions(pieces: Pieces, fields: Fields, settings: Settings) -> tuple[Flags, Flags, Flags]:
    """By piece: whether it is a link as drawn, whether it is one backwards, and if it is two-way.

    A two-way line gets no second link where the file holds a line for that too.
    """
    way = _stated_ways(fields)[pieces.feature]
    middles = in_space(pieces.lines.middles())
    has_twin = twins(pieces.tail, pieces.head, middles, pieces.lines.km) >= 0
    if (is_unstated := way == _UNSTATED).any():
        two_way = settings.value("two_way")
        if two_way is None:
            two_way = fields.has_ways or _seems_two_way(fields, has_twin[is_unstated])
        way = np.where(is_unstated, _BOTH if two_way else _FORWARD, way)
    return way != _BACKWARD, (way == _BACKWARD) | ((way == _BOTH) & ~has_twin), way == _BOTH


def _seems_two_way(fields: Fields, has_twin: Flags) -> bool:
    """For lines with no direction. A warning says so, unless the file leaves no doubt."""
    if ends := fields.ends():
        two_way, why = False, f"one-way, from {shown(ends[0].name)} to {shown(ends[1].name)}"
        is_plain = has_twin.any() or ends[0].name.casefold() in ("tail", "init_node")
    else:
        two_way, is_plain = bool(has_twin.mean() <= _MOSTLY_IN_PAIRS), has_twin.all()
        why = "two-way" if two_way else "one-way, since many others have a line for each direction"
    if not is_plain:
        lines = int((~has_twin).sum())
        warn(
            f"{fields.table.source}: {counted(lines, 'line')} with no direction "
            f"{'is' if lines == 1 else 'are'} taken as {why}. To change that, use "
            f"`set=two_way={int(not two_way)}`, or name a field[direction]."
        )
    return two_way


def _stated_ways(fields: Fields) -> Any:
    marks = {way: fields.get(f"{name}_only") for way, name in ((1, "forward"), (-1, "backward"))}
    if any(marks.values()):
        ways = np.full(len(fields.table.lines), _BOTH)
        for way, field in marks.items():
            if field:
                ways[_is_marked(fields, field)] = way
        return ways
    if not (field := fields.get("direction")):
        return np.full(len(fields.table.lines), _UNSTATED)
    words = _words(fields, field)
    meaning = _meanings(fields, field, {*words} - {""})
    if odd := [word for word in dict.fromkeys(words) if word not in meaning]:
        name = shown(field.name)
        problem = (
            f"{fields.table.place(words.index(odd[0]))}: {name} is {listed(odd)}, which is no "
            "direction that we know"
        )
        remedy = (
            f"Say what its values mean, as with `set=field[forward_only]={name}=1` and "
            f"`set=field[backward_only]={name}=0`."
        )
        if field.name.casefold() not in ("direction", "dir"):
            raise InputError(f"{problem}. {remedy}")
        warn(f"{problem}, so the field is not used. {remedy}")
        return np.full(len(words), _UNSTATED)
    return np.array([meaning[word] for word in words])


def _is_marked(fields: Fields, field: Field) -> Flags:
    words, value = _words(fields, field), field.value.casefold() or "1"
    alike = {"1", "true", "yes"} if value in ("1", "true", "yes") else {value}
    if alike.isdisjoint(words):
        warn(
            f"{fields.table.source}: no line has {shown(value)} as its {shown(field.name)}, so "
            f"that makes none one-way. Its values are {listed([*dict.fromkeys(words)])}."
        )
    return np.array([word in alike for word in words])


def _meanings(fields: Fields, field: Field, words: set[str]) -> dict[str, int]:
    """F and T are forward and backward in Geofabrik's files, and false and true in others."""
    meaning = {**_WAYS}
    if words <= {"t", "f"} and not fields.has("fclass"):
        meaning |= {"t": _FORWARD, "f": _BOTH}
    if words <= {"y", "n"}:
        meaning["n"] = _BOTH
    if field.name.casefold() == "directed":
        meaning[""] = _UNSTATED
    return meaning


def _words(fields: Fields, field: Field) -> list[str]:
    return [(text or "").casefold() for text in fields.texts(field)]
