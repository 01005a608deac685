"""The maps of the traffic on a network: its congestion, its electric share and its stations."""

from collections.abc import Collection
from functools import partial
from itertools import pairwise

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from voltway.instances.base import Floats, Id
from voltway.instances.network import NetworkInstance
from voltway.reports.figures.panel import Panel, amount
from voltway.reports.figures.roads import Colouring, Roads
from voltway.reports.figures.stations import use_panel

_SLOWDOWNS = (1.1, 1.25, 1.5, 2, 3)
_SLOWDOWN_COLOURS = ("#7fadc9", "#f2cf5b", "#f29e3d", "#e0592f", "#b01c2e", "#57102b")


def network_panels(
    case: NetworkInstance,
    links: pd.DataFrame,
    stations: pd.DataFrame,
    new_on_links: Collection[Id] = (),
    new_at_nodes: Collection[Id] = (),
) -> dict[str, Panel]:
    roads = Roads(case, links["flow"].to_numpy(), stations, new_on_links, new_at_nodes)
    across, up = np.nanmax(roads.points, axis=0) - np.nanmin(roads.points, axis=0)
    height = float(np.clip(5.2 * up / (across or up or 1), 3, 6.4))

    def as_panel(title: str, caption: str, colouring: Colouring) -> Panel:
        draw = partial(roads.draw, colouring=colouring)
        return Panel(title, caption, draw, height, detailed=not roads.is_small)

    how = "Width is flow, and each direction of a road lies on its right."
    panels = {"flow": as_panel("Flow and congestion", how, _congestion(case, links))}
    if any(vehicles.electric for vehicles in case.classes):
        how = "Colour is the share of a link's flow that has a range or a battery."
        panels["electric"] = as_panel("Electric share and chargers", how, _electric(case, links))
    if len(stations):
        panels["stations"] = use_panel(stations)
    return panels


def _congestion(case: NetworkInstance, links: pd.DataFrame) -> Colouring:
    time, free = links["time"].to_numpy(), case.free_time
    slowdown = np.divide(time, free, out=np.ones(len(free)), where=free > 0)
    labels = [f"{low:g} to {high:g}" for low, high in pairwise([1, *_SLOWDOWNS])]
    return Colouring(
        title="Time / free time",
        labels=[*labels, f"over {_SLOWDOWNS[-1]}"],
        colours=_SLOWDOWN_COLOURS,
        grade=np.digitize(slowdown, _SLOWDOWNS),
        remarks=[
            f"time {amount(t)}, free time {amount(f)}" for t, f in zip(time, free, strict=True)
        ],
    )


def _electric(case: NetworkInstance, links: pd.DataFrame) -> Colouring:
    columns = [f"flow_{vehicles.name}" for vehicles in case.classes if vehicles.electric]
    flow, electric = links["flow"].to_numpy(), links[columns].to_numpy().sum(axis=1)
    share = np.round(100 * electric / np.where(flow > 0, flow, 1), 1)
    edges = _share_edges(share[flow > 0.02 * flow.max()])
    return Colouring(
        title="Electric share",
        labels=[f"{low:g} to {high:g}%" for low, high in pairwise(edges)],
        colours=mpl.colormaps["YlGnBu"](np.linspace(0.3, 0.95, len(edges) - 1)),
        grade=np.digitize(share, edges[1:-1]),
        remarks=[f"{percent:g}% electric" for percent in share],
    )


def _share_edges(shares: Floats) -> list[float]:
    """Round percentages that tell most of these shares apart, and reach to 0 and 100."""
    low, high = np.percentile(shares, [2, 98]) if len(shares) else (0, 100)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low - 2, high + 2)
    return [0, *(tick for tick in ticks[1:-1] if 0 < tick < 100), 100]
