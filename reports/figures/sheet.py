"""Panels on one pyplot figure, which is what `result.plot()` returns."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from voltway.instances.errors import InputError, shown
from voltway.reports.figures.panel import WIDTH, Panel

_TITLE_HEIGHT = 0.4


def plot_panels(panels: Mapping[str, Panel], names: Sequence[str], ax: Axes | None) -> Figure:
    """Draw the named panels, or all of them, two to a row. A single one can go on `ax`."""
    choices = f"This result has {', '.join(panels)}."
    for name in names:
        if not isinstance(name, str) or name not in panels:
            raise InputError(f"there is no figure {shown(repr(name))}. {choices}")
    chosen = [panels[name] for name in names or panels]
    if ax is not None and len(chosen) != 1:
        raise InputError(f"ax holds one figure, so name exactly one. {choices}")
    places = _new_axes(chosen) if ax is None else [ax]
    for panel, place in zip(chosen, places, strict=True):
        panel.draw(place)
        place.set_title(panel.title, loc="left", fontsize=11, fontweight="bold")
    return places[0].figure.figure


def _new_axes(panels: Sequence[Panel]) -> list[Axes]:
    import matplotlib.pyplot as plt

    columns = min(len(panels), 2)
    rows = [panels[row * 2 : row * 2 + 2] for row in range(math.ceil(len(panels) / 2))]
    heights = [max(panel.height for panel in row) + _TITLE_HEIGHT for row in rows]
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    figure = plt.figure(figsize=(WIDTH * columns, sum(heights)), layout=layout)
    # A figure to each panel, so that one's legend does not narrow the panel below it.
    grid = figure.add_gridspec(len(rows), columns, height_ratios=heights)
    return [figure.add_subfigure(grid[index]).add_subplot() for index in range(len(panels))]
