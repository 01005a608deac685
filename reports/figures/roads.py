"""A network drawn with its flows, in whatever colours a map gives its links."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from voltway.instances.base import Flags, Floats, Id
from voltway.instances.network import NetworkInstance, is_geographic
from voltway.reports import grades
from voltway.reports.figures import panel
from voltway.reports.figures.bands import NODE_RADIUS, extent_of, link_bands
from voltway.reports.figures.panel import literal
from voltway.reports.figures.stations import mark_stations
from voltway.reports.grades import Colouring
from voltway.reports.layers import positions
from voltway.reports.positions import has_coordinates, node_positions
from voltway.reports.text import amount

_SMALL_NODES, _SMALL_LINKS = 40, 150
_MOST_LABELLED_LINKS, _MANY_CHARGERS = 30, 40
_LABEL: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": 7.5}
_DISC: dict[str, Any] = {"units": "xy", "fc": "white", "ec": grades.GREY, "lw": 0.7}
_PLATE = {"boxstyle": "round,pad=0.5", "fc": "white", "ec": grades.GREY, "lw": 0.7}
_CHARGER: dict[str, Any] = {"marker": "D", "ls": "", "mec": "white", "mew": 0.8, "zorder": 4}


class Roads:
    """A small network gets arrows and ids. A large one has its connectors in the background."""

    def __init__(
        self,
        case: NetworkInstance,
        flow: Floats,
        stations: pd.DataFrame,
        new_on_links: Collection[Id] = (),
        new_at_nodes: Collection[Id] = (),
    ) -> None:
        self.case, self.flow, self.stations = case, flow, stations
        self.is_small = len(case.nodes) <= _SMALL_NODES and len(case.links) <= _SMALL_LINKS
        self.is_placed = has_coordinates(case)
        self.points = node_positions(case)
        is_road = ~self._connectors()
        self._shown_flow = flow * is_road
        self._is_coloured = self._shown_flow > 1e-6 * self._shown_flow.max()
        self._faint_means = "no flow" if is_road.all() else "no flow, or\na connector"
        self._bands = link_bands(self.points, case.tail, case.head, self._shown_flow, self.is_small)
        is_new = [link in new_on_links for link in case.links]
        self._is_new = np.array(is_new + [node in new_at_nodes for node in case.nodes])
        self._beside_nodes = self.points + NODE_RADIUS * extent_of(self.points) * self.is_small

    def _connectors(self) -> Flags:
        """Links that only load a zone's trips. They are the busiest, and would hide the roads."""
        case = self.case
        found = (case.free_time == 0) | case.is_centroid[case.tail] | case.is_centroid[case.head]
        return np.asarray(found & (not self.is_small and found.mean() < 0.5))

    def draw(self, ax: Axes, colouring: Colouring) -> None:
        """Draw the links with the busiest on top."""
        palette = np.concatenate([to_rgba_array(colouring.colours), to_rgba_array(grades.FAINT)])
        placed = np.flatnonzero(np.isfinite(self._bands.middle).all(axis=1))
        order = placed[np.argsort(self._shown_flow[placed], kind="stable")]
        colours = palette[np.where(self._is_coloured, colouring.grade, -1)[order]]
        bands = PolyCollection(
            list(self._bands.outline[order]), facecolors=colours, lw=0, snap=False
        )
        ax.add_collection(bands)
        if self.is_small:
            self._label(ax)

        labels = [*colouring.labels, *([] if self._is_coloured.all() else [self._faint_means])]
        key = [Patch(color=c, label=label) for label, c in zip(labels, palette, strict=False)]
        title = f"Widest flow\n{amount(self._shown_flow.max())}\n\n{colouring.title}"
        at_stations = self._beside_nodes[positions(self.case.nodes, self.stations["node"])]
        station_key = mark_stations(ax, self.stations, at_stations)
        panel.legend_beside(ax, [*key, *self._mark_chargers(ax), *station_key], title)
        panel.as_map(ax, in_km=self.is_placed and is_geographic(self.case))
        if not self.is_placed:
            panel.mark_as_sketch(ax)

    def _label(self, ax: Axes) -> None:
        case, placed = self.case, np.isfinite(self.points.sum(axis=1))
        points, size = self.points[placed], 2 * NODE_RADIUS * extent_of(self.points)
        ax.add_collection(
            EllipseCollection(size, size, 0, offsets=points, offset_transform=ax.transData, **_DISC)
        )
        ax.update_datalim([*(points - size / 2), *(points + size / 2)])
        for node, (x, y) in zip(np.flatnonzero(placed), points, strict=True):
            name = literal(case.nodes[node], 14)
            ax.text(x, y, name, color=grades.INK, bbox=_PLATE if len(name) > 2 else None, **_LABEL)
        if len(case.links) <= _MOST_LABELLED_LINKS:
            for link in np.flatnonzero(placed[case.tail] & (case.tail != case.head)):
                (x, y), name = self._bands.beside[link], literal(case.links[link], 14)
                ax.text(x, y, name, color=grades.GREY, style="italic", **_LABEL)

    def _mark_chargers(self, ax: Axes) -> list[Line2D]:
        has_charger = np.concatenate([self.case.link_has_charger, self.case.node_has_charger])
        places = np.concatenate([self._bands.middle, self._beside_nodes])
        size = 7.5 if has_charger.sum() <= _MANY_CHARGERS else 4
        kinds = [
            ("charger", has_charger & ~self._is_new, grades.INK),
            ("new charger", has_charger & self._is_new, grades.PINK),
        ]
        return [
            ax.plot(*places[chosen].T, color=colour, ms=size, label=label, **_CHARGER)[0]
            for label, chosen, colour in kinds
            if chosen.any()
        ]
