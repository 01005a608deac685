"""The map of a swap plan: which station serves which depot."""

import math
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from voltway.algorithms.swapping.result import SwapResult
from voltway.instances.base import Floats, Id
from voltway.instances.swap_rates import daily_rates
from voltway.reports import grades
from voltway.reports.figures import panel
from voltway.reports.figures.panel import Panel, literal
from voltway.reports.layers import daily_hauls, positions
from voltway.reports.positions import flattened

_MOST_LABELLED = 40


def map_panel(plan: SwapResult) -> Panel:
    how = "A line joins each depot to its station. Sizes and widths show swaps a day."
    return Panel("Stations and their depots", how, _SwapMap(plan).draw, 5.2)


class _SwapMap:
    def __init__(self, plan: SwapResult) -> None:
        case, self._plan = plan.case, plan
        self._open = positions(case.sites, plan.stations["site"])
        self._depot = positions(case.depots, plan.allocation["depot"])
        self._station = positions(tuple(plan.stations["site"]), plan.allocation["site"])
        self._swaps = plan.allocation["swaps"].to_numpy(float)
        # Each depot takes the colour, and in a sketch the side, of the station that it uses most.
        by_swaps = np.argsort(self._swaps, kind="stable")
        self._home = dict(zip(self._depot[by_swaps], self._station[by_swaps], strict=True))

        sites = np.column_stack([case.site_lon, case.site_lat])
        depots = np.column_stack([case.depot_lon, case.depot_lat])
        in_use = np.concatenate([sites[self._open], depots[self._depot]])
        self._to_scale = bool(len(in_use) and np.isfinite(in_use).all())
        if self._to_scale:
            self._sites, self._depots = (flattened(p, in_use[:, 1].mean()) for p in (sites, depots))
        else:
            self._sites, self._depots = self._sketch()

    def _sketch(self) -> tuple[Floats, Floats]:
        """The stations in rows, each in a ring of its depots."""
        case, columns = self._plan.case, math.ceil(math.sqrt(len(self._open)))
        sites, depots = (
            np.full((len(case.sites), 2), np.nan),
            np.full((len(case.depots), 2), np.nan),
        )
        for station, site in enumerate(self._open):
            sites[site] = station % columns, -(station // columns)
            ring = [depot for depot, home in self._home.items() if home == station]
            angle = 0.5 + np.linspace(0, 2 * np.pi, len(ring), endpoint=False)
            depots[ring] = sites[site] + 0.38 * np.column_stack([np.cos(angle), np.sin(angle)])
        return sites, depots

    def draw(self, ax: Axes) -> None:
        case, table = self._plan.case, self._plan.stations
        palette = mpl.colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 9, 8])  # All but its grey.
        colours = palette[np.arange(len(table)) % len(palette)]
        stations, served = self._sites[self._open], list(self._home)
        scale = 1.0 if len(table) <= _MOST_LABELLED else 0.4

        ends = np.stack([self._depots[self._depot], stations[self._station]], axis=1)
        widths = 0.5 + 2 * scale * _relative(self._swaps)
        ax.add_collection(
            LineCollection(list(ends), colors=colours[self._station], linewidths=widths, alpha=0.6)
        )
        daily = daily_rates(case).depot_swaps[served]
        ax.scatter(
            self._depots[served, 0],
            self._depots[served, 1],
            s=scale * (18 + 70 * _relative(daily)),
            color=colours[list(self._home.values())],
            edgecolors="white",
            linewidths=0.5,
            zorder=3,
        )
        ax.scatter(
            stations[:, 0],
            stations[:, 1],
            s=scale * (40 + 80 * _relative(table["swaps"].to_numpy(float))),
            marker="s",
            color=colours,
            edgecolors=grades.INK,
            zorder=4,
        )
        if len(table) <= _MOST_LABELLED:
            _label(ax, table["site"], stations, offset=9, color=grades.INK, weight="bold")
        if len(served) <= _MOST_LABELLED / 2:
            names = [case.depots[at] for at in served]
            _label(ax, names, self._depots[served], offset=-14, color=grades.GREY)
        panel.as_map(ax, in_km=self._to_scale)
        if not self._to_scale:
            panel.mark_as_sketch(ax)
        entries = [_entry("station", "s", 8), _entry("depot", "o", 5)]
        panel.legend_beside(ax, entries + self._mark_hauls(ax) + self._mark_unused(ax))

    def _mark_hauls(self, ax: Axes) -> list[Line2D]:
        if self._plan.hauls is None or not len(
            hauls := daily_hauls(self._plan.hauls, self._plan.scenarios)
        ):
            return []
        ends = [self._sites[positions(self._plan.case.sites, hauls[e])] for e in ("site", "hub")]
        look: dict[str, Any] = {"color": grades.PURPLE, "linestyle": "--"}
        widths = 1 + 2 * _relative(hauls["empty_sent"].to_numpy(float))
        ax.add_collection(LineCollection([*np.stack(ends, axis=1)], linewidths=widths, **look))
        ring: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "none", "mec": grades.PURPLE}
        hubs = ax.plot(*ends[1].T, ms=17, mew=1.5, zorder=4, label="hub", **ring)
        return [*hubs, Line2D([], [], label="haul", **look)]

    def _mark_unused(self, ax: Axes) -> list[Line2D]:
        """Those at a depot would only blur it, and far-off ones do not widen the map."""
        unused = np.delete(self._sites, self._open, axis=0)
        taken = set(map(tuple, self._depots[self._depot]))
        unused = unused[[tuple(point) not in taken for point in unused]]
        if not np.isfinite(unused).any():
            return []
        ax.add_artist(
            Line2D(*unused.T, marker="x", ms=3.5, mew=0.7, ls="", color=grades.GREY, zorder=1)
        )
        return [_entry("unused site", "x", 4)]


def _label(ax: Axes, ids: Iterable[Id], points: Floats, offset: float, **look: Any) -> None:
    """Those that share a place share a label."""
    names: dict[tuple[float, float], list[str]] = {}
    for identity, (x, y) in zip(ids, points, strict=True):
        names.setdefault((x, y), []).append(literal(identity))
    plate = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
    look |= {"fontsize": 8, "ha": "center", "bbox": plate, "zorder": 5}
    for point, here in names.items():
        ax.annotate(", ".join(here), point, (0, offset), textcoords="offset points", **look)


def _relative(values: Floats) -> Floats:
    return values / (values.max(initial=0) or 1)


def _entry(label: str, marker: str, size: float) -> Line2D:
    return Line2D([], [], marker=marker, markersize=size, ls="", color=grades.GREY, label=label)
