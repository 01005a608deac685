"""The figures that need only a result's summary and tables, and so suit a stored one too."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from voltway.reports.figures.convergence import bound_panel, gap_panel, search_panel
from voltway.reports.figures.panel import Panel
from voltway.reports.figures.stations import use_panel
from voltway.reports.figures.swap_day import cost_panel, power_panel, stock_panel
from voltway.reports.record import job_of, objective_of

Tables = Mapping[str, pd.DataFrame]


def charts(summary: Mapping[str, Any], tables: Tables) -> dict[str, Panel]:
    job, history = job_of(summary), tables["history"]
    if job == "swap":
        day = _swap_day(summary, tables) if len(tables["schedule"]) else {}
        return day | {"convergence": bound_panel(history)}
    found = {"stations": use_panel(tables["stations"])} if len(tables.get("stations", ())) else {}
    if job == "assign":
        return found | {"convergence": gap_panel(history, summary["settings"]["tol"])}
    name, is_least = summary["settings"]["objective"], objective_of(summary).is_least
    return found | {"search": search_panel(history, name, summary["objective"], is_least)}


def _swap_day(summary: Mapping[str, Any], tables: Tables) -> dict[str, Panel]:
    """With scenarios, the day is the busiest."""
    schedule, when = tables["schedule"], ""
    if (scenarios := tables.get("scenarios")) is not None:
        name = scenarios["scenario"].iloc[int(scenarios["swaps"].argmax())]
        schedule, when = schedule[schedule["scenario"] == name], f" The scenario is {name}."
    by_slot = schedule.groupby("slot")
    power, prices = by_slot["power_kw"].sum(), by_slot["energy_price"].first().to_numpy()
    day = {"stock": stock_panel(schedule, tables.get("hauls"))}
    if np.ptp(power) > 1e-6 * power.max() or np.ptp(prices):
        day["power"] = power_panel(power, prices)
    captioned = {name: replace(each, caption=each.caption + when) for name, each in day.items()}
    return {"costs": cost_panel(summary["costs"]), **captioned}
