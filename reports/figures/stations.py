"""Stations where drivers queue: their marks on a map, and the chart of how busy they are."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from voltway.instances.base import Floats
from voltway.instances.errors import counted
from voltway.reports.figures import panel
from voltway.reports.figures.panel import Hints, Panel, amount, literal

_BUSY = 0.8
_LABELS = (f"under {_BUSY:.0%} use", f"{_BUSY:.0%} to 100% use", "overloaded")
_COLOURS = np.array([panel.GREEN, "#8a5cc2", panel.INK])
_MOST_BARS, _MANY = 20, 40


def mark_stations(ax: Axes, stations: pd.DataFrame, places: Floats) -> tuple[list[Line2D], Hints]:
    """A disc for each station, whose area grows with its plugs. Return the key and the hints."""
    is_placed = np.isfinite(places).all(axis=1)
    stations, places = stations[is_placed], places[is_placed]
    if not len(stations):
        return [], {}
    grade, is_new = _grades(stations), stations["new_plugs"].to_numpy() > 0
    plugs, largest = stations["plugs"].to_numpy(), 130 if len(stations) <= _MANY else 45
    discs = ax.scatter(
        places[:, 0],
        places[:, 1],
        s=largest * np.maximum(plugs / plugs.max(), 0.35),
        c=_COLOURS[grade],
        edgecolors=np.where(is_new, panel.PINK, "white").tolist(),
        linewidths=np.where(is_new, 1.6, 0.8).tolist(),
        zorder=5,
    )
    entry = partial(Line2D, [], [], marker="o", ls="", ms=7)
    key = [entry(color=_COLOURS[at], label=f"station, {_LABELS[at]}") for at in np.unique(grade)]
    if is_new.any():
        key.append(entry(mfc="none", mec=panel.PINK, mew=1.6, label="with new plugs"))
    return key, {discs: _hints(stations)}


def use_panel(stations: pd.DataFrame) -> Panel:
    busiest = stations.sort_values("utilisation", ascending=False, kind="stable").head(_MOST_BARS)
    caption = "The share of the time that the plugs are in use, and the mean wait for one."
    if len(stations) > len(busiest):
        caption += f" These are the {len(busiest)} busiest of {len(stations):,} stations."
    height = max(2.0, 0.8 + 0.22 * len(busiest))
    return Panel("Use of the stations", caption, partial(_draw_use, stations=busiest), height)


def _draw_use(ax: Axes, stations: pd.DataFrame) -> None:
    use, rows = stations["utilisation"].to_numpy(), np.arange(len(stations))
    bars = ax.barh(rows, use, color=_COLOURS[_grades(stations)], height=0.65)
    ax.bar_label(
        bars,
        _queues(stations),
        padding=4,
        fontsize=panel.SMALL,
        bbox={"fc": "white", "ec": "none", "pad": 1},
    )
    panel.as_chart(ax, "Utilisation", "Node (plugs)")
    ax.grid(False, axis="y")
    ax.axvline(1, color=panel.GREY, lw=0.8, ls="--")
    names = zip(stations["node"], stations["plugs"], strict=True)
    ax.set_yticks(rows, [f"{literal(node)} ({plugs})" for node, plugs in names])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlim=(0, 1.2 * max(1, use.max())), ylim=(len(rows) - 0.4, -0.6))


def _grades(stations: pd.DataFrame) -> NDArray[np.intp]:
    return np.asarray(np.digitize(stations["utilisation"].to_numpy(float), [_BUSY, 1]))


def _queues(stations: pd.DataFrame) -> list[str]:
    return [
        "overloaded" if row.utilisation >= 1 else f"wait {amount(round(row.wait, 3))}"
        for row in stations.itertuples()
    ]


def _hints(stations: pd.DataFrame) -> list[str]:
    return [
        f"Station {row.node}: {counted(row.plugs, 'plug')}"
        f"{f' ({row.new_plugs} new)' if row.new_plugs else ''}, {amount(row.stops)} stops, "
        f"{row.utilisation:.0%} use, {queue}"
        for row, queue in zip(stations.itertuples(), _queues(stations), strict=True)
    ]
