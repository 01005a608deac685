"""What a day of a swap plan costs, and what its stations do."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from voltway.instances.base import Floats
from voltway.reports import grades
from voltway.reports.figures import panel
from voltway.reports.figures.panel import Panel
from voltway.reports.text import amount

_STOCKS = {"full": "#7cc6a2", "charging": "#8fb8de", "waiting": "#f3bd84", "on_the_road": "#c5a8dd"}
_MOST_DIVIDED = 48


def cost_panel(costs: Mapping[str, float]) -> Panel:
    def draw(ax: Axes) -> None:
        parts = sorted((part for part in costs if costs[part]), key=costs.__getitem__)
        values, total = [costs[part] for part in parts], sum(costs.values())
        bars = ax.barh(np.arange(len(parts)), values, height=0.55, color=grades.BLUE)
        labels = [f"{amount(value)} ({value / (total or 1):.0%})" for value in values]
        ax.bar_label(bars, labels, padding=4, fontsize=panel.SMALL)
        ax.set_yticks(np.arange(len(parts)), parts, fontsize=panel.SMALL)
        ax.tick_params(length=0)
        ax.set_xticks([])
        ax.margins(x=0.25)
        ax.set_ylim(len(parts) - len(costs) - 0.5, len(parts) - 0.5)  # Equal bars in every plan.
        ax.spines[:].set_visible(False)

    return Panel("Cost of a day", "Each price is spread over the life of what it buys.", draw, 4)


def stock_panel(schedule: pd.DataFrame, hauls: pd.DataFrame | None) -> Panel:
    stocks = {
        name: colour
        for name, colour in _STOCKS.items()
        if name in schedule and schedule[name].any()
    }

    def draw(ax: Axes) -> None:
        day = schedule.groupby("slot")[[*stocks, "swaps"]].sum()
        top, hours = np.zeros(len(day)), _hours(len(day))
        for stock, colour in stocks.items():
            base, top = top, top + day[stock].to_numpy()
            ax.stairs(
                top,
                hours,
                baseline=base,
                fill=True,
                color=colour,
                lw=0,
                label=stock.replace("_", " "),
            )
        ax.stairs(
            day["swaps"], hours, baseline=None, color=grades.INK, lw=1.5, zorder=2, label="swaps"
        )
        if hauls is not None and len(hauls):
            own = (
                hauls[hauls["scenario"].isin(schedule["scenario"])]
                if "scenario" in hauls
                else hauls
            )
            sent = own.groupby("slot")["empty_sent"].sum().reindex(day.index, fill_value=0)
            look: dict[str, Any] = {"color": grades.PURPLE, "lw": 1.5, "ls": "--", "zorder": 3}
            ax.stairs(sent, hours, baseline=None, label="hauled to hubs", **look)
        _as_day(ax, "Batteries", len(day))

    what = "The batteries of all stations at the start of each slot, and the swaps in that slot."
    return Panel("Battery stock", what, draw)


def power_panel(power: pd.Series, price: Floats) -> Panel:
    def draw(ax: Axes) -> None:
        hours = _hours(len(price))
        ax.stairs(power, hours, fill=True, color=_STOCKS["charging"], lw=0, label="power")
        if np.ptp(price):
            tariff = ax.twinx()
            line = tariff.stairs(price, hours, baseline=None, color=grades.ORANGE, lw=2)
            tariff.set_ylim(bottom=min(0, 1.05 * price.min()))
            tariff.set_ylabel("Price of a kWh", fontsize=panel.SMALL)
            tariff.tick_params(color=grades.GREY, labelsize=panel.SMALL)
            tariff.spines[:].set_visible(False)
            ax.plot([], [], color=line.get_edgecolor(), lw=2, label="price")
        _as_day(ax, "kW", len(price))

    return Panel("Charging power", "What all stations draw from the grid in each slot.", draw)


def _hours(slots: int) -> Floats:
    return np.linspace(0, 24, slots + 1)


def _as_day(ax: Axes, y_label: str, slots: int) -> None:
    panel.as_chart(ax, "Hour", y_label)
    ax.set_xlim(0, 24)
    ax.set_ylim(0, 1.08 * ax.dataLim.y1 or 1)
    if slots <= _MOST_DIVIDED:
        ax.vlines(_hours(slots)[1:-1], *ax.get_ylim(), color="white", lw=1, zorder=1.2)
    ax.set_xticks(range(0, 25, 4))
    panel.legend_above(ax)
