"""The map of a swap plan: which station serves which depot, and the hauls to the hubs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from voltway.instances.base import Floats
from voltway.reports import grades
from voltway.reports.layers import Layer, daily_hauls
from voltway.reports.page.scene import HIDDEN, SKETCH, Mark, Scene, straight, to_plane
from voltway.reports.positions import laid_out
from voltway.reports.record import Record
from voltway.reports.text import amount

_MOST_LABELLED = 12
Places = dict[tuple[str, str], Floats]
"""By ("site", id) or ("depot", id)."""


def swap_scene(record: Record, layers: Mapping[str, Layer | None]) -> Scene:
    stations, trips = record.tables["stations"], record.tables["allocation"]
    hauls = daily_hauls(record.table("hauls"), record.tables.get("scenarios"))
    ends = [
        [*_keys("depot", trips["depot"]), *_keys("site", hauls["site"])],
        [*_keys("site", trips["site"]), *_keys("site", hauls["hub"])],
    ]
    needed = [*dict.fromkeys([*_keys("site", stations["site"]), *ends[0]])]
    places = _on_the_earth(layers)
    on_earth = all(np.isfinite(places.get(key, np.nan)).all() for key in needed)
    places = places if on_earth else _sketch(needed, ends)
    caption = "A line joins each depot to its station, and its width is the swaps of a day."
    scene = Scene(on_earth, caption + f" {SKETCH}" * (not on_earth))

    points = [np.array([places[key] for key in end]).reshape(-1, 2) for end in ends]
    swaps, sent, count = (
        trips["swaps"].to_numpy(float),
        hauls["empty_sent"].to_numpy(float),
        len(trips),
    )
    names = [
        f"Depot {i} to station {j}" for i, j in zip(trips["depot"], trips["site"], strict=True)
    ]
    facts = {"swaps a day": swaps, "km": trips["distance"].to_numpy(float)}
    scene.add_lines(straight(points[0][:count], points[1][:count]), names, swaps, **facts)
    names = [f"Hauls from {j} to hub {h}" for j, h in zip(hauls["site"], hauls["hub"], strict=True)]
    scene.add_lines(
        straight(points[0][count:], points[1][count:]), names, sent, **{"batteries a day": sent}
    )
    is_haul = np.arange(len(scene.names)) >= count
    views = {"Buses and hauls": is_haul + 0, "Hauls": np.where(is_haul, 1, HIDDEN)}
    for name, grade in views.items() if len(hauls) else [("Buses", is_haul + 0)]:
        labels, colours = (
            ["buses to their station", "batteries to a hub"],
            ["#7fa9d1", grades.PURPLE],
        )
        kinds = grades.Colouring(title=name, labels=labels, colours=colours, grade=grade)
        scene.add_view(name, slice(None), kinds)

    daily = trips.groupby("depot", sort=False)["swaps"].sum()
    for depot, total in daily.items():
        mark = Mark(f"Depot {depot}", [*places["depot", str(depot)]], 0, grades.GREY, "depot")
        mark.radius = round(2.5 + 2.5 * (total / (daily.max() or 1)) ** 0.5, 1)
        mark.facts, mark.label = (
            {"swaps a day": amount(total)},
            str(depot) * (len(daily) <= _MOST_LABELLED),
        )
        scene.add_mark(mark)
    for row in stations.to_dict("records"):
        key = "site", str(row["site"])
        mark = _station(row, places[key], stations["swaps"].max(), key in ends[1][count:])
        mark.feeders = [(at, scene.amounts[at]) for at, end in enumerate(ends[1]) if end == key]
        mark.label = key[1] * (len(stations) <= _MOST_LABELLED)
        scene.add_mark(mark)
    return scene


def _station(row: Mapping[str, Any], at: Floats, most_swaps: float, is_hub: bool) -> Mark:
    chargers = {
        f"{name[9:]} chargers": n for name, n in row.items() if name.startswith("chargers_")
    }
    counts = {"swaps a day": row["swaps"], "robots": row["robots"], "batteries": row["batteries"]}
    counts |= {name: n for name, n in chargers.items() if n}
    counts |= {"peak kW": row["peak_kw"], "cost a day": row["cost"]}
    facts = {"name": row["name"]} if row["name"] != str(row["site"]) else {}
    facts |= {name: amount(n) for name, n in counts.items()}
    look = (grades.PURPLE, "hub") if is_hub else (grades.GREEN, "station")
    radius = round(7 + 4 * (row["swaps"] / (most_swaps or 1)) ** 0.5, 1)
    return Mark(f"Station {row['site']}", [*at], radius, *look, facts=facts)


def _keys(kind: str, ids: pd.Series) -> list[tuple[str, str]]:
    return [(kind, str(each)) for each in ids]


def _on_the_earth(layers: Mapping[str, Layer | None]) -> Places:
    found: Places = {}
    for kind, layer in (("site", layers.get("stations")), ("depot", layers.get("depots"))):
        if layer is not None and len(layer.properties):
            points = np.asarray(layer.coordinates)
            found.update(zip(_keys(kind, layer.properties[kind]), points, strict=True))
    return found


def _sketch(keys: list[tuple[str, str]], ends: list[list[tuple[str, str]]]) -> Places:
    position = {key: at for at, key in enumerate(keys)}
    loops = np.arange(len(keys), dtype=np.int32)  # so that a station with no depot has a place
    tail, head = (np.append(loops, [position[key] for key in end]).astype(np.int32) for end in ends)
    points = to_plane(laid_out(len(keys), tail, head, np.ones(len(tail))))
    return dict(zip(keys, points, strict=True))
