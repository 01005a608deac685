"""Maps of the traffic on a network."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from voltway.instances.base import Floats, Id
from voltway.instances.network import NetworkInstance
from voltway.reports.figures import panel
from voltway.reports.figures.bands import NODE_RADIUS, Bands, extent_of, link_bands
from voltway.reports.figures.panel import Hints, Panel, amount, literal
from voltway.reports.figures.positions import has_coordinates, node_positions

_SLOWDOWNS = (1.1, 1.25, 1.5, 2, 3)
_SLOWDOWN_COLOURS = ("#8fb8cf", "#f2cf5b", "#f29e3d", "#e0592f", "#b01c2e", "#57102b")
_MOST_LABELLED_NODES, _MOST_LABELLED_LINKS, _MOST_ARROWS, _MOST_HINTED = 40, 30, 150, 3000
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center_baseline"}


@dataclass(frozen=True)
class NetworkMaps:
    """The maps of one equilibrium, which share their geometry."""

    case: NetworkInstance
    links: pd.DataFrame
    new_on_links: Collection[Id] = ()
    new_at_nodes: Collection[Id] = ()

    def panels(self) -> dict[str, Panel]:
        width, height = np.nanmax(self._points, axis=0) - np.nanmin(self._points, axis=0)
        inches = float(np.clip(5.2 * height / (width or height or 1), 3, 5.6))
        detailed = len(self.links) > _MOST_ARROWS
        how = "Width is flow, and each direction of a road lies on its right."
        if not has_coordinates(self.case):
            how += " The nodes have no coordinates, so their positions are a sketch."
        maps = {"flow": Panel("Flow and congestion", how, self._draw_congestion, inches, detailed)}
        if any(vehicles.electric for vehicles in self.case.classes):
            what = "Colour is the share of a link's flow that has a range or a battery."
            title = "Electric share and chargers"
            maps["electric"] = Panel(title, what, self._draw_electric, inches, detailed)
        return maps

    @cached_property
    def _points(self) -> Floats:
        return node_positions(self.case)

    @cached_property
    def _flow(self) -> Floats:
        return np.asarray(self.links["flow"], float)

    @cached_property
    def _bands(self) -> Bands:
        arrows = len(self.links) <= _MOST_ARROWS and len(self.case.nodes) <= _MOST_LABELLED_NODES
        return link_bands(self._points, self.case.tail, self.case.head, self._flow, arrows)

    @cached_property
    def _used(self) -> Any:
        return self._flow > 1e-6 * self._flow.max()

    def _draw_congestion(self, ax: Axes) -> Hints:
        time, free = self.links["time"].to_numpy(), self.case.free_time
        slowdown = np.divide(time, free, out=np.ones(len(free)), where=free > 0)
        labels = [f"{low:g} to {high:g}" for low, high in pairwise([1, *_SLOWDOWNS])]
        key = list(zip([*labels, f"over {_SLOWDOWNS[-1]}"], _SLOWDOWN_COLOURS, strict=True))
        remarks = [
            f"time {amount(t)} ({s:.2f} times free flow)"
            for t, s in zip(time, slowdown, strict=True)
        ]
        return self._draw(ax, np.digitize(slowdown, _SLOWDOWNS), key, "Time / free time", remarks)

    def _draw_electric(self, ax: Axes) -> Hints:
        columns = [f"flow_{each.name}" for each in self.case.classes if each.electric]
        electric = self.links[columns].to_numpy().sum(axis=1)
        share = np.round(100 * electric / np.where(self._used, self._flow, 1), 6).clip(0, 100)
        edges = _share_edges(share[self._flow > 0.02 * self._flow.max()])
        labels = [f"{low:g} to {high:g}%" for low, high in pairwise(edges)]
        colours = mpl.colormaps["YlGnBu"](np.linspace(0.25, 0.95, len(labels)))
        key, remarks = (
            list(zip(labels, colours, strict=True)),
            [f"{s:.1f}% electric" for s in share],
        )
        return self._draw(ax, np.digitize(share, edges[1:-1]), key, "Electric share", remarks)

    def _draw(
        self, ax: Axes, grade: Any, key: list[tuple[str, Any]], title: str, remarks: Sequence[str]
    ) -> Hints:
        """Draw each link in the colour that `key` has for its grade, the busiest on top."""
        palette = to_rgba_array([*(colour for _, colour in key), panel.FAINT])
        drawn = np.flatnonzero(np.isfinite(self._bands.middle).all(axis=1))
        order = drawn[np.argsort(self._flow[drawn], kind="stable")]
        colours = palette[np.where(self._used, grade, -1)[order]]
        bands = PolyCollection(self._bands.outline[order], facecolors=colours, linewidths=0)
        ax.add_collection(bands)
        self._label(ax)

        entries: list[Any] = [Patch(color=colour, label=label) for label, colour in key]
        if not self._used.all():
            entries.append(Patch(color=panel.FAINT, label="no flow"))
        entries += self._mark_chargers(ax)
        panel.legend_beside(ax, entries, f"Widest flow\n{amount(self._flow.max())}\n\n{title}")
        panel.as_map(ax)
        hints = [self._hint(link, remarks[link]) for link in order[-_MOST_HINTED:]]
        return {bands: [None] * (len(order) - len(hints)) + [*hints]}

    def _hint(self, link: int, remark: str) -> str:
        case = self.case
        ends = f"{case.nodes[case.tail[link]]} to {case.nodes[case.head[link]]}"
        state = f"flow {amount(self._flow[link])}, {remark}" if case.is_open[link] else "closed"
        return f"Link {case.links[link]}, {ends}: {state}"

    def _label(self, ax: Axes) -> None:
        case, placed = self.case, np.isfinite(self._points).all(axis=1)
        if len(case.nodes) <= _MOST_LABELLED_NODES:
            size = 2 * NODE_RADIUS * extent_of(self._points)
            where: dict[str, Any] = {
                "offsets": self._points[placed],
                "offset_transform": ax.transData,
            }
            look: dict[str, Any] = {
                "facecolors": "white",
                "edgecolors": panel.GREY,
                "linewidths": 0.7,
            }
            ax.add_collection(EllipseCollection(size, size, 0, units="xy", **where, **look))
            ax.update_datalim(
                [*(self._points[placed] - size / 2), *(self._points[placed] + size / 2)]
            )
            for node in np.flatnonzero(placed):
                name = literal(case.nodes[node], 14)
                ax.text(*self._points[node], name, fontsize=7.5, color=panel.INK, **_CENTRED)
        if len(case.links) <= _MOST_LABELLED_LINKS:
            for link in np.flatnonzero(placed[case.tail]):
                name = literal(case.links[link], 14)
                ax.text(
                    *self._bands.beside[link],
                    name,
                    fontsize=7.5,
                    color=panel.GREY,
                    style="italic",
                    **_CENTRED,
                )

    def _mark_chargers(self, ax: Axes) -> list[Line2D]:
        case, on_links, at_nodes = self.case, set(self.new_on_links), set(self.new_at_nodes)
        is_new = np.array([k in on_links for k in case.links] + [n in at_nodes for n in case.nodes])
        is_old = np.concatenate([case.link_has_charger, case.node_has_charger]) & ~is_new
        beside_label = len(case.nodes) <= _MOST_LABELLED_NODES
        shift = NODE_RADIUS * extent_of(self._points) * beside_label
        places = np.concatenate([self._bands.middle, self._points + shift])
        look: dict[str, Any] = {"marker": "D", "ls": "", "mec": "white", "mew": 0.8, "zorder": 4}
        size = 7.5 if (is_old | is_new).sum() <= 40 else 4
        kinds = [("charger", is_old, panel.INK), ("new charger", is_new, panel.PINK)]
        return [
            ax.plot(*places[chosen].T, color=colour, markersize=size, label=label, **look)[0]
            for label, chosen, colour in kinds
            if chosen.any()
        ]


def _share_edges(shares: Floats) -> list[float]:
    """Round percentages that tell most of these shares apart, and reach to 0 and 100."""
    low, high = np.percentile(shares, [2, 98]) if len(shares) else (0, 100)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low - 2, high + 2)
    return [0, *(tick for tick in ticks[1:-1] if 0 < tick < 100), 100]
