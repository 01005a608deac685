"""Stations where drivers queue: their marks on a map, and the chart of how busy they are."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from voltway.instances.base import Floats
from voltway.reports import grades
from voltway.reports.figures import panel
from voltway.reports.figures.panel import Panel, literal
from voltway.reports.grades import by_utilisation
from voltway.reports.text import amount

_MOST_BARS, _MANY = 20, 40


def mark_stations(ax: Axes, stations: pd.DataFrame, places: Floats) -> list[Line2D]:
    """A disc for each station, whose area grows with its plugs. Return the key."""
    is_placed = np.isfinite(places).all(axis=1)
    stations, places = stations[is_placed], places[is_placed]
    if not len(stations):
        return []
    use = by_utilisation(stations["utilisation"].to_numpy(float))
    is_new = stations["new_plugs"].to_numpy() > 0
    plugs, largest = stations["plugs"].to_numpy(), 130 if len(stations) <= _MANY else 45
    ax.scatter(
        places[:, 0],
        places[:, 1],
        s=largest * np.maximum(plugs / plugs.max(), 0.35),
        c=np.array(use.colours)[use.grade],
        edgecolors=np.where(is_new, grades.PINK, "white").tolist(),
        linewidths=np.where(is_new, 1.6, 0.8).tolist(),
        zorder=5,
    )
    entry = partial(Line2D, [], [], marker="o", ls="", ms=7)
    key = [
        entry(color=use.colours[at], label=f"station, {use.labels[at]}")
        for at in np.unique(use.grade)
    ]
    if is_new.any():
        key.append(entry(mfc="none", mec=grades.PINK, mew=1.6, label="with new plugs"))
    return key


def use_panel(stations: pd.DataFrame) -> Panel:
    busiest = stations.sort_values("utilisation", ascending=False, kind="stable").head(_MOST_BARS)
    caption = "The share of the time that the plugs are in use, and the mean wait for one."
    if len(stations) > len(busiest):
        caption += f" These are the {len(busiest)} busiest of {len(stations):,} stations."
    height = max(2.0, 0.8 + 0.22 * len(busiest))
    return Panel("Use of the stations", caption, partial(_draw_use, stations=busiest), height)


def _draw_use(ax: Axes, stations: pd.DataFrame) -> None:
    use, rows = stations["utilisation"].to_numpy(), np.arange(len(stations))
    graded = by_utilisation(use)
    bars = ax.barh(rows, use, color=np.array(graded.colours)[graded.grade], height=0.65)
    ax.bar_label(
        bars,
        _queues(stations),
        padding=4,
        fontsize=panel.SMALL,
        bbox={"fc": "white", "ec": "none", "pad": 1},
    )
    panel.as_chart(ax, "Utilisation", "Node (plugs)")
    ax.grid(False, axis="y")
    ax.axvline(1, color=grades.GREY, lw=0.8, ls="--")
    names = zip(stations["node"], stations["plugs"], strict=True)
    ax.set_yticks(rows, [f"{literal(node)} ({plugs})" for node, plugs in names])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlim=(0, 1.2 * max(1, use.max())), ylim=(len(rows) - 0.4, -0.6))


def _queues(stations: pd.DataFrame) -> list[str]:
    return [
        "overloaded" if row.utilisation >= 1 else f"wait {amount(round(row.wait, 3))}"
        for row in stations.itertuples()
    ]
