"""The map of the traffic on a network, with its stations and chargers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from voltway.instances.base import Flags, Floats, Id, Indices
from voltway.instances.network import NetworkInstance, is_geographic, link_lines
from voltway.instances.shapes import Lines
from voltway.reports import grades
from voltway.reports.layers import Layer, positions
from voltway.reports.page.scene import SKETCH, Mark, Scene, straight, to_plane
from voltway.reports.positions import beside_neighbours, has_coordinates, laid_out, node_positions
from voltway.reports.record import Record
from voltway.reports.text import amount

_MOST_LINKS, _MOST_UNSERVED, _MOST_LABELLED = 60_000, 500, 40

Feeders = Mapping[tuple[str, Id], Sequence[tuple[int, float]]]
"""By ("node", id) or ("link", id): the positions of links, and the flow that each brings there."""


@dataclass(frozen=True)
class Roads:
    """The arrays by link follow the table of links."""

    nodes: tuple[Id, ...]
    points: Floats
    tail: Indices
    head: Indices
    lines: Lines
    is_geographic: bool
    is_sketch: bool
    electric: Sequence[Id]
    free_time: Floats | None = None
    is_connector: Flags | None = None
    feeders: Feeders = field(default_factory=dict)

    @classmethod
    def of_case(cls, case: NetworkInstance, feeders: Feeders) -> "Roads":
        tail, head, is_placed = case.tail, case.head, has_coordinates(case)
        if on_earth := is_placed and is_geographic(case):
            points = beside_neighbours(np.column_stack([case.x, case.y]), tail, head)
            lines = link_lines(case)
            lines.points[lines.start[:-1]], lines.points[lines.start[1:] - 1] = (
                points[tail],
                points[head],
            )
        else:
            points = to_plane(node_positions(case))
            lines = straight(points[tail], points[head])
        electric = [each.name for each in case.classes if each.electric]
        is_connector = (case.free_time == 0) | case.is_centroid[tail] | case.is_centroid[head]
        is_connector &= len(case.nodes) > _MOST_LABELLED and is_connector.mean() < 0.5
        shape = case.nodes, points, tail, head, lines, on_earth, not is_placed
        return cls(*shape, electric, case.free_time, is_connector, feeders)

    @classmethod
    def of_tables(cls, record: Record, layer: Layer | None) -> "Roads":
        """All that can be told of them where the case is not at hand."""
        links = record.tables["links"]
        nodes = tuple(dict.fromkeys([*links["tail"], *links["head"]]))
        tail, head = (positions(nodes, links[end]) for end in ("tail", "head"))
        if layer is not None and isinstance(lines := layer.coordinates, Lines):
            points = np.full((len(nodes), 2), np.nan)
            for ends, at in zip((tail, head), lines.ends, strict=True):
                points[ends[np.isfinite(at[:, 0])]] = at[np.isfinite(at[:, 0])]
        else:
            points = to_plane(laid_out(len(nodes), tail, head, np.ones(len(tail))))
            lines = straight(points[tail], points[head])
        electric = [*dict.fromkeys(record.table("charging").get("class", ()))]
        return cls(nodes, points, tail, head, lines, bool(layer), not layer, electric)


def network_scene(record: Record, roads: Roads) -> Scene:
    links = record.tables["links"]
    flow, time = links["flow"].to_numpy(float), links["time"].to_numpy(float)
    columns = [name for each in roads.electric if (name := f"flow_{each}") in links]
    electric = links[columns].to_numpy(float).sum(axis=1)
    is_road = np.ones(len(flow), bool) if roads.is_connector is None else ~roads.is_connector
    shown = np.sort(np.argsort(-flow, kind="stable")[:_MOST_LINKS])
    caption = "The wider a line, the more trips it carries. " + f"{SKETCH} " * roads.is_sketch
    caption += f"Only the {len(shown):,} busiest links are drawn." * (len(shown) < len(flow))
    scene = Scene(roads.is_geographic, caption.strip())

    rows = links.iloc[shown][["link", "tail", "head"]].to_numpy(object).tolist()
    facts = {"flow": flow, record.labelled("time"): time}
    facts |= {"electric flow": electric} if columns else {}
    names = [f"Link {link}, {tail} to {head}" for link, tail, head in rows]
    facts = {name: values[shown] for name, values in facts.items()}
    drawn = scene.add_lines(roads.lines.taken(shown), names, (flow * is_road)[shown], **facts)
    idle = np.flatnonzero(~(flow * is_road > 1e-6 * flow.max(initial=0))[shown])
    background = idle, "no flow" if is_road.all() else "no flow, or a connector"
    scene.add_view("Flow", drawn, grades.by_amount("Flow", (flow * is_road)[shown]), *background)
    if roads.free_time is not None:
        slowdown = grades.by_slowdown(time[shown], roads.free_time[shown])
        scene.add_view("Congestion", drawn, slowdown, *background)
    if columns:
        share = grades.by_electric_share(electric[shown], flow[shown])
        scene.add_view("Electric share", drawn, share, *background)
    _add_unserved(scene, record, roads)

    line_of = dict(zip(shown.tolist(), range(len(shown)), strict=True))
    for (kind, site), mark in [
        *_nodes(roads),
        *_chargers(record, roads),
        *_stations(record, roads),
    ]:
        feeders = roads.feeders.get((kind, site), ())
        if not roads.feeders and kind == "node":  # the roads that end there
            into = np.flatnonzero(roads.head == roads.nodes.index(site)).tolist()
            feeders = [(link, float(electric[link])) for link in into if electric[link]]
        mark.feeders = [(line_of[link], round(n, 3)) for link, n in feeders if link in line_of]
        scene.add_mark(mark)
    return scene


def _add_unserved(scene: Scene, record: Record, roads: Roads) -> None:
    unserved, network = record.table("unserved"), np.arange(len(scene.names))
    ends = unserved.groupby(["origin", "destination"], sort=False) if len(unserved) else None
    trips = pd.Series([], dtype=float) if ends is None else ends["demand"].sum()
    most, known = trips.nlargest(_MOST_UNSERVED), {*roads.nodes}
    most = most[np.array([known.issuperset(pair) for pair in most.index], bool)]
    at = [
        roads.points[positions(roads.nodes, pd.Series([p[end] for p in most.index]))]
        for end in (0, 1)
    ]
    names, demand = [f"Unserved, {o} to {d}" for o, d in most.index], most.to_numpy(float)
    lines = scene.add_lines(straight(*at), names, demand, trips=demand)
    title = "Unserved trips" if len(most) == len(trips) else f"The {len(most)} largest pairs"
    red = grades.Colouring(
        title=title if len(trips) else "Every trip is served",
        labels=["from origin to destination"],
        colours=["#b01c2e"],
        grade=np.zeros(len(most), np.intp),
    )
    scene.add_view("Unserved trips", lines, red, network, "roads")


Marks = list[tuple[tuple[str, Id], Mark]]


def _nodes(roads: Roads) -> Marks:
    few = roads.nodes if len(roads.nodes) <= _MOST_LABELLED else ()
    return [
        (("", node), Mark(f"Node {node}", [*at], 3, "white", "", grades.GREY, label=str(node)))
        for node, at in zip(few, roads.points, strict=False)
    ]


def _chargers(record: Record, roads: Roads) -> Marks:
    if not len(table := record.table("charging")):
        return []
    summary, marks = record.summary, Marks()
    new = {("link", str(each)) for each in summary.get("chargers", ())}
    new |= {("node", str(each)) for each in summary.get("charger_nodes", ())}
    middles = roads.lines.middles() if roads.is_geographic else np.mean(roads.lines.ends, axis=0)
    places = {
        "link": dict(zip(record.tables["links"]["link"], middles, strict=True)),
        "node": dict(zip(roads.nodes, roads.points, strict=True)),
    }
    totals = table.groupby(["kind", "charger"], sort=False)[["trips", "charging_trips"]].sum()
    for (kind, site), passing, charging in totals.itertuples():
        is_new = (kind, str(site)) in new
        title = f"Charger {'on link' if kind == 'link' else 'at node'} {site}"
        look = (grades.PINK, "new charger") if is_new else (grades.INK, "charger")
        facts = {"electric trips that pass": amount(passing), "that charge": amount(charging)}
        at = [*places[kind].get(site, [np.nan] * 2)]
        marks.append(
            ((kind, site), Mark(title, at, 7 if len(totals) < 50 else 4, *look, facts=facts))
        )
    return marks


def _stations(record: Record, roads: Roads) -> Marks:
    if not len(table := record.table("stations")):
        return []
    use, marks = grades.by_utilisation(table["utilisation"].to_numpy(float)), Marks()
    largest = 11 if len(table) <= _MOST_LABELLED else 7
    radii = largest * np.sqrt(np.maximum(table["plugs"] / table["plugs"].max(), 0.3))
    places = roads.points[positions(roads.nodes, table["node"])]
    for row, at, radius, grade in zip(table.itertuples(), places, radii, use.grade, strict=True):
        is_over = row.utilisation >= 1
        facts = {
            "plugs": f"{row.plugs:,}" + f" ({row.new_plugs:,} new)" * bool(row.new_plugs),
            "stops": amount(row.stops),
            "use": f"{row.utilisation:.0%}",
            record.labelled("wait"): "overloaded" if is_over else amount(round(row.wait, 3)),
        }
        facts |= {
            name: amount(n) for name in ("investment", "revenue") if (n := getattr(row, name))
        }
        kind = f"station, {use.labels[grade]}"
        ring = grades.PINK if row.new_plugs and not table["new_plugs"].all() else "white"
        kind += ", with new plugs" * (ring == grades.PINK)
        mark = Mark(
            f"Station {row.node}", [*at], round(radius, 1), use.colours[grade], kind, ring, facts
        )
        marks.append((("node", row.node), mark))
    return marks
