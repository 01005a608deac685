"""The maps of the traffic on a network: its congestion, its electric share and its stations."""

from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd

from voltway.instances.base import Id
from voltway.instances.network import NetworkInstance
from voltway.reports.figures.panel import Panel
from voltway.reports.figures.roads import Roads
from voltway.reports.grades import Colouring, by_electric_share, by_slowdown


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
        return Panel(title, caption, draw, height)

    how = "Width is flow, and each direction of a road lies on its right."
    panels = {
        "flow": as_panel(
            "Flow and congestion", how, by_slowdown(links["time"].to_numpy(), case.free_time)
        )
    }
    if any(vehicles.electric for vehicles in case.classes):
        how = "Colour is the share of a link's flow that has a range or a battery."
        columns = [f"flow_{vehicles.name}" for vehicles in case.classes if vehicles.electric]
        shares = by_electric_share(links[columns].to_numpy().sum(axis=1), roads.flow)
        panels["electric"] = as_panel("Electric share and chargers", how, shares)
    return panels
