"""Results as features on a map, for cases whose coordinates are longitudes and latitudes."""

import math
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from voltway.instances.base import Floats, Id, Indices, Instance
from voltway.instances.network import NetworkInstance, is_geographic, link_lines
from voltway.instances.shapes import Lines
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance

if TYPE_CHECKING:
    from voltway.algorithms.swapping.result import SwapResult


class Layer(NamedTuple):
    """A feature for each row: a point, or a line."""

    properties: pd.DataFrame
    coordinates: Floats | Lines


Layers = dict[str, Layer]


def layer_names(case: Instance) -> tuple[str, ...]:
    """The layers that a result of this case can have."""
    if isinstance(case, NetworkInstance) and is_geographic(case):
        may_have_stations = case.plugs.any() or (case.max_plugs > 0).any()
        return ("links", "chargers", "stations") if may_have_stations else ("links", "chargers")
    if isinstance(case, SwapInstance) and np.isfinite(case.site_lat + case.site_lon).any():
        return "stations", "depots", "allocation", *["hauls"] * bool(case.is_hub.any())
    return ()


def network_layers(
    case: NetworkInstance,
    links: pd.DataFrame,
    stations: pd.DataFrame,
    new_on_links: Collection[Id] = (),
    new_at_nodes: Collection[Id] = (),
) -> Layers:
    if not layer_names(case):
        return {}
    points = np.column_stack([case.x, case.y])
    lines = link_lines(case)
    chargers = [
        *(
            ("link", case.links[k], case.links[k] in new_on_links)
            for k in np.flatnonzero(case.link_has_charger)
        ),
        *(
            ("node", case.nodes[n], case.nodes[n] in new_at_nodes)
            for n in np.flatnonzero(case.node_has_charger)
        ),
    ]
    layers = {"links": Layer(links, lines)}
    if chargers:
        places = [lines.middles()[case.link_has_charger], points[case.node_has_charger]]
        rows = pd.DataFrame(chargers, columns=["kind", "charger", "new"])
        layers["chargers"] = Layer(rows, np.concatenate(places))
    if len(stations):
        layers["stations"] = Layer(stations, points[positions(case.nodes, stations["node"])])
    return layers


def daily_hauls(hauls: pd.DataFrame, scenarios: pd.DataFrame | None) -> pd.DataFrame:
    """By site and hub, the batteries of a mean day."""
    hauls = hauls.reindex(columns=["scenario", "site", "hub", "empty_sent", "full_returned"])
    counts = hauls[["empty_sent", "full_returned"]].astype(float)
    if scenarios is not None:
        weights = dict(zip(scenarios["scenario"], scenarios["probability"], strict=True))
        counts = counts.mul([weights[name] for name in hauls["scenario"]], axis=0)
    return counts.groupby([hauls["site"], hauls["hub"]], sort=False).sum().reset_index()


def swap_layers(plan: "SwapResult") -> Layers:
    case, stations, allocation = plan.case, plan.stations, plan.allocation
    if not layer_names(case):
        return {}
    sites = np.column_stack([case.site_lon, case.site_lat])
    depots = np.column_stack([case.depot_lon, case.depot_lat])
    ends = [
        depots[positions(case.depots, allocation["depot"])],
        sites[positions(case.sites, allocation["site"])],
    ]
    demand = {"depot": case.depots, "name": case.depot_name, "swaps": daily_rates(case).depot_swaps}
    layers = {
        "stations": Layer(stations, sites[positions(case.sites, stations["site"])]),
        "depots": Layer(pd.DataFrame(demand), depots),
        "allocation": Layer(allocation, Lines.of(np.stack(ends, axis=1), [2] * len(allocation))),
    }
    if plan.hauls is not None:
        hauls = daily_hauls(plan.hauls, plan.scenarios)
        ends = [sites[positions(case.sites, hauls[end])] for end in ("site", "hub")]
        layers["hauls"] = Layer(hauls, Lines.of(np.stack(ends, axis=1), [2] * len(hauls)))
    return layers


def positions(ids: tuple[Id, ...], wanted: pd.Series) -> Indices:
    """Where each of the `wanted` stands among the `ids`."""
    position = {identity: at for at, identity in enumerate(ids)}
    return np.array([position[identity] for identity in wanted], np.int32)


def geometries(layer: Layer) -> Iterator[dict[str, Any] | None]:
    """As GeoJSON has them. None for a feature that lacks coordinates."""
    place = layer.coordinates
    if not isinstance(place, Lines):
        for point in _within_180(place).tolist():
            yield {"type": "Point", "coordinates": point} if math.isfinite(sum(point)) else None
        return
    points = _within_180(place.points)
    for start, end in pairwise(place.start.tolist()):
        line = points[start:end].tolist()
        if not all(math.isfinite(x + y) for x, y in line):
            yield None
        elif len(parts := _cut_at_180(line)) > 1:
            yield {"type": "MultiLineString", "coordinates": parts}
        else:
            yield {"type": "LineString", "coordinates": parts[0]}


def _within_180(points: Floats) -> Floats:
    return np.asarray(points - (points > [180, np.inf]) * [360, 0])


def _cut_at_180(line: list[list[float]]) -> list[list[list[float]]]:
    """RFC 7946 asks that no line cross the antimeridian."""
    parts = [line[:1]]
    for (x, y), (next_x, next_y) in pairwise(line):
        if abs(next_x - x) > 180:
            edge, across = math.copysign(180, x), 360 - abs(next_x - x)
            latitude = y + (next_y - y) * (abs(edge - x) / across if across else 0)
            parts[-1] += [[edge, latitude]] * (x != edge)
            parts.append([[-edge, latitude]] * (next_x != -edge))
        parts[-1].append([next_x, next_y])
    return [part for part in parts if len(part) > 1] or [line[:1] * 2]
