"""The colours of the maps, which the figures and the page share."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from voltway.instances.base import Floats

INK, GREY, FAINT = "#1f2933", "#7b8794", "#d5dbe1"
BLUE, GREEN, ORANGE, PINK, PURPLE = "#2a6fb0", "#2f9e6e", "#e8923a", "#d6247e", "#6a3d9a"
_SLOWDOWNS = (1.1, 1.25, 1.5, 2, 3)
_SLOWDOWN_COLOURS = ("#7fadc9", "#f2cf5b", "#f29e3d", "#e0592f", "#b01c2e", "#57102b")
_SHARE_COLOURS = ("#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#253494", "#081d58")
_FLOW_COLOURS = ("#a9c6e0", "#7fa9d1", "#5288bd", "#2a66a5", "#16406e")
_BUSY = 0.8


@dataclass(frozen=True, kw_only=True)
class Colouring:
    """Things sorted into grades, each with its label and colour."""

    title: str
    labels: Sequence[str]
    colours: Sequence[str]
    grade: NDArray[np.intp]


def by_slowdown(time: Floats, free_time: Floats) -> Colouring:
    slowdown = np.divide(time, free_time, out=np.ones(len(time)), where=free_time > 0)
    labels = [f"{low:g} to {high:g}" for low, high in pairwise([1, *_SLOWDOWNS])]
    return Colouring(
        title="Time / free time",
        labels=[*labels, f"over {_SLOWDOWNS[-1]}"],
        colours=_SLOWDOWN_COLOURS,
        grade=np.digitize(slowdown, _SLOWDOWNS),
    )


def by_electric_share(electric: Floats, flow: Floats) -> Colouring:
    """In round percentages that tell most of the links apart, and reach to 0 and 100."""
    share = np.round(100 * electric / np.where(flow > 0, flow, 1), 1)
    busy = share[flow > 0.02 * flow.max(initial=0)]
    low, high = np.percentile(busy, [2, 98]) if len(busy) else (0, 100)
    inner = [edge for edge in _round_steps(low - 2, high + 2, 6) if 0 < edge < 100]
    shades = np.linspace(0, len(_SHARE_COLOURS) - 1, len(inner) + 1).round().astype(int)
    return Colouring(
        title="Electric share",
        labels=[f"{low:g} to {high:g}%" for low, high in pairwise([0, *inner, 100])],
        colours=[_SHARE_COLOURS[shade] for shade in shades],
        grade=np.digitize(share, inner),
    )


def by_amount(title: str, amounts: Floats) -> Colouring:
    inner = _round_steps(0, amounts.max(initial=0) or 1, len(_FLOW_COLOURS))
    labels = [f"{low:,.10g} to {high:,.10g}" for low, high in pairwise([0, *inner])]
    return Colouring(
        title=title,
        labels=[*labels, f"over {inner[-1]:,.10g}"],
        colours=_FLOW_COLOURS[-len(inner) - 1 :],
        grade=np.digitize(amounts, inner),
    )


def by_utilisation(utilisation: Floats) -> Colouring:
    return Colouring(
        title="Stations",
        labels=(f"under {_BUSY:.0%} use", f"{_BUSY:.0%} to 100% use", "overloaded"),
        colours=(GREEN, "#8a5cc2", INK),
        grade=np.digitize(utilisation, [_BUSY, 1]),
    )


def _round_steps(low: float, high: float, parts: int) -> list[float]:
    """Round numbers between two, which cut that range into at most so many parts."""
    decade = 10 ** np.floor(np.log10((high - low) / parts))
    step = next(each * decade for each in (1, 2, 5, 10) if each * decade * parts >= high - low)
    return [float(f"{k * step:.6g}") for k in range(int(low // step) + 1, int(-(-high // step)))]
