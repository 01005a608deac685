"""Results as GeoJSON, for cases whose coordinates are longitudes and latitudes."""

from collections.abc import Collection
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from voltway.instances.base import Floats, Id, Indices, Instance
from voltway.instances.geography import are_degrees
from voltway.instances.network import NetworkInstance
from voltway.instances.swapping import SwapInstance
from voltway.reports.serialise import to_json


class Layer(NamedTuple):
    """A feature for each row: a point, or a line between two."""

    properties: pd.DataFrame
    coordinates: Floats


Layers = dict[str, Layer]


def layer_names(case: Instance) -> tuple[str, ...]:
    """The layers that a result of this case can have."""
    if isinstance(case, NetworkInstance) and are_degrees(case.x, case.y):
        may_have_stations = case.plugs.any() or (case.max_plugs > 0).any()
        return ("links", "chargers", "stations") if may_have_stations else ("links", "chargers")
    if isinstance(case, SwapInstance) and np.isfinite(case.site_lat + case.site_lon).any():
        return "stations", "depots", "allocation"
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
    lines = np.stack([points[case.tail], points[case.head]], axis=1)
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
        places = [lines[case.link_has_charger].mean(axis=1), points[case.node_has_charger]]
        rows = pd.DataFrame(chargers, columns=["kind", "charger", "new"])
        layers["chargers"] = Layer(rows, np.concatenate(places))
    if len(stations):
        layers["stations"] = Layer(stations, points[positions(case.nodes, stations["node"])])
    return layers


def swap_layers(case: SwapInstance, stations: pd.DataFrame, allocation: pd.DataFrame) -> Layers:
    if not layer_names(case):
        return {}
    sites = np.column_stack([case.site_lon, case.site_lat])
    depots = np.column_stack([case.depot_lon, case.depot_lat])
    ends = [
        depots[positions(case.depots, allocation["depot"])],
        sites[positions(case.sites, allocation["site"])],
    ]
    demand = {"depot": case.depots, "name": case.depot_name, "swaps": case.slot_swaps.sum(axis=1)}
    return {
        "stations": Layer(stations, sites[positions(case.sites, stations["site"])]),
        "depots": Layer(pd.DataFrame(demand), depots),
        "allocation": Layer(allocation, np.stack(ends, axis=1)),
    }


def positions(ids: tuple[Id, ...], wanted: pd.Series) -> Indices:
    """Where each of the `wanted` stands among the `ids`."""
    position = {identity: at for at, identity in enumerate(ids)}
    return np.array([position[identity] for identity in wanted], np.int32)


def write_layer(layer: Layer, file: TextIO) -> None:
    """One feature a line. One that lacks coordinates keeps its properties and has no geometry."""
    kind = "Point" if layer.coordinates.ndim == 2 else "LineString"
    file.write('{"type": "FeatureCollection", "features": [')
    rows = zip(layer.properties.to_dict("records"), layer.coordinates, strict=True)
    for number, (properties, place) in enumerate(rows):
        geometry = {"type": kind, "coordinates": place} if np.isfinite(place).all() else None
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        file.write((",\n" if number else "\n") + to_json(feature))
    file.write("\n]}\n")
