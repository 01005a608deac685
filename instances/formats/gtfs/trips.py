"""The bus trips of one service day of a GTFS feed, each with its ends, its time and its length."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from voltway.instances.decoding import name_of, needs_extra
from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.formats.gtfs.calendar import services_on
from voltway.instances.formats.gtfs.files import Table, read_tables
from voltway.instances.geography import great_circle_km

BUS_TYPES = {3, *range(200, 300), *range(700, 800)}
"""Bus, and the extended types of coach and bus. Trolleybuses have their wires."""
_LONGEST_LEG_KM = 2000
_MOST_RUNS = 5_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class ServiceDay:
    """What the buses do on one day."""

    day: dt.date
    trips: pd.DataFrame
    """A row for each run: trip_id, route_id, first_stop, last_stop, km, and `end` in seconds."""
    stops: pd.DataFrame
    """stop_name, stop_lat and stop_lon, by stop_id."""


def bus_trips(path: Path, day: dt.date | None = None) -> ServiceDay:
    """Read the given day, or else the first of the days with the most bus trips."""
    tables = read_tables(path)
    trips = _trips_by_bus(tables, name_of(path))
    departures = _departures(tables["frequencies"], trips)
    runs = trips["trip_id"].map(departures["trip_id"].value_counts()).fillna(1)
    day, services = services_on(day, runs.groupby(trips["service_id"]).sum(), tables, name_of(path))
    trips = trips[trips["service_id"].isin(services)].set_index("trip_id")

    calls, stops = _calls(tables, trips)
    ends = _ends(tables["stop_times"], calls)
    trips = trips.join(ends, how="inner").assign(km=_kilometres(trips, calls, stops, tables))
    trips = trips.rename_axis("trip_id").reset_index().merge(departures, how="left")
    shifted = trips["departure"] + (trips["end"] - trips["start"]).fillna(0)
    trips["end"] = shifted.fillna(trips["end"])
    columns = ["trip_id", "route_id", "first_stop", "last_stop", "km", "end"]
    return ServiceDay(day=day, trips=trips[columns], stops=stops)


def _trips_by_bus(tables: Mapping[str, Table], feed: str) -> pd.DataFrame:
    routes, trips = tables["routes"].unique("route_id"), tables["trips"].unique("trip_id")
    types = routes.numbers("route_type")
    unknown = ~trips.rows["route_id"].isin(routes.rows["route_id"])
    trips.refuse(unknown, "route_id", "is not in routes.txt. Add the route, or remove the trip")
    by_bus = trips.rows["route_id"].isin(routes.rows["route_id"][types.isin(BUS_TYPES)])
    if not by_bus.any():
        used = types[routes.rows["route_id"].isin(trips.rows["route_id"])]
        raise InputError(
            f"{feed} has no buses: its trips have route_type {listed(sorted({*map(int, used)}))}, "
            "and a bus has 3, 200 to 299 or 700 to 799. Give the feed of a bus operator."
        )
    return trips.rows[by_bus]


def _departures(frequencies: Table, trips: pd.DataFrame) -> pd.DataFrame:
    """Each run of the trips that frequencies.txt repeats. A period excludes its end."""
    table = frequencies.where(frequencies.rows["trip_id"].isin(trips["trip_id"]))
    table = table.where(~table.rows.duplicated())
    start, end = table.seconds("start_time"), table.seconds("end_time")
    headway = table.numbers("headway_secs", low=1)
    table.refuse(~(end >= start), "end_time", "must follow start_time. After midnight, use 24:10")
    runs = np.ceil((end - start) / headway).astype(int)
    table.refuse(
        runs.cumsum() > _MOST_RUNS, "headway_secs", f"makes over {_MOST_RUNS:,} runs in all"
    )
    line = table.rows.index.repeat(runs)
    turn = pd.Series(line).groupby(line).cumcount().to_numpy()
    departure = start[line] + turn * headway[line]
    return pd.DataFrame({"trip_id": table.rows["trip_id"][line], "departure": departure})


def _calls(tables: Mapping[str, Table], trips: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trips' calls at stops, in order, and those stops."""
    rows = tables["stop_times"].rows
    times = tables["stop_times"].where(rows["trip_id"].isin(trips.index) & (rows["stop_id"] != ""))
    calls = times.rows.assign(stop_sequence=times.numbers("stop_sequence"))
    calls = calls[calls.duplicated("trip_id", keep=False)].sort_values(["trip_id", "stop_sequence"])
    if calls.empty:
        raise InputError(f"{times.name} has no bus trip with two stops on that day.")
    if lacking := trips.index.difference(calls["trip_id"].unique()).tolist():
        warn(
            f"{times.name}: left out {counted(len(lacking), 'bus trip')} with fewer than two "
            f"stops: {listed(lacking)}."
        )
    used = tables["stops"].rows["stop_id"].isin(calls["stop_id"])
    stops = tables["stops"].where(used).unique("stop_id")
    unknown = ~times.rows["stop_id"][calls.index].isin(stops.rows["stop_id"])
    times.refuse(unknown, "stop_id", "is not in stops.txt. Add the stop")
    places = stops.rows.assign(
        stop_lat=stops.numbers("stop_lat", -90, 90), stop_lon=stops.numbers("stop_lon", -180, 180)
    )
    return calls, places.set_index("stop_id")


def _ends(times: Table, calls: pd.DataFrame) -> pd.DataFrame:
    """Each trip's first and last stop, and its first and last time that is not blank."""
    either = calls["arrival_time"].where(calls["arrival_time"] != "", calls["departure_time"])
    timed = calls.assign(time=either)[either != ""]
    ends = {}
    for stop, time, keep in (("first_stop", "start", "first"), ("last_stop", "end", "last")):
        ends[stop] = calls.drop_duplicates("trip_id", keep=keep).set_index("trip_id")["stop_id"]
        rows = timed.drop_duplicates("trip_id", keep=keep)
        ends[time] = Table(times.name, rows).seconds("time").set_axis(rows["trip_id"])
    return pd.DataFrame(ends)


def _kilometres(
    trips: pd.DataFrame, calls: pd.DataFrame, stops: pd.DataFrame, tables: Mapping[str, Table]
) -> pd.Series:
    """Along the trip's shape, or from stop to stop. shape_dist_traveled has no stated unit."""
    lat, lon = (calls["stop_id"].map(stops[axis]) for axis in ("stop_lat", "stop_lon"))
    hops = great_circle_km(lat.to_numpy(), lon.to_numpy(), np.roll(lat, 1), np.roll(lon, 1))
    legs = calls.duplicated("trip_id") * hops
    tables["stop_times"].refuse(
        legs > _LONGEST_LEG_KM,
        "stop_id",
        f"is over {_LONGEST_LEG_KM:,} km from the stop before. Correct their places in stops.txt",
    )
    direct = legs.groupby(calls["trip_id"]).sum()
    along = _along_shapes(trips.loc[direct.index], calls, stops, tables["shapes"])
    # No road is much shorter than the straight lines between its stops.
    measured = along.reindex(direct.index) > 0.8 * direct
    if not measured.all():
        warn(
            f"{tables['shapes'].name} gives no usable shape for {(~measured).sum():,} of "
            f"{counted(len(direct), 'bus trip')}. They are measured in straight lines from stop "
            "to stop, which understates them: allow for it with a shorter range."
        )
    return along.reindex(direct.index).where(measured, direct)


def _along_shapes(
    trips: pd.DataFrame, calls: pd.DataFrame, stops: pd.DataFrame, shapes: Table
) -> pd.Series:
    shapes = shapes.where(shapes.rows["shape_id"].isin(trips["shape_id"]))
    shapes = shapes.where(shapes.rows.duplicated("shape_id", keep=False))
    trips = trips[trips["shape_id"].isin(shapes.rows["shape_id"])]
    if trips.empty:
        return pd.Series(dtype=float)
    # A length depends only on the shape and the two ends, so one trip stands for its like.
    by_trip = calls[calls["trip_id"].isin(trips.index)].groupby("trip_id")
    kinds = [trips["shape_id"], by_trip["stop_id"].first(), by_trip["stop_id"].last()]
    sample = trips.index.to_series().groupby(kinds).transform("first")
    feed = _gtfs_kit().Feed(
        dist_units="km",
        routes=trips[["route_id"]].drop_duplicates().assign(route_short_name="", route_type=3),
        trips=trips.loc[sample.unique()].rename_axis("trip_id").reset_index(),
        stop_times=calls[calls["trip_id"].isin(sample)].assign(departure_time="00:00:00"),
        stops=stops.reset_index(),
        shapes=shapes.rows.assign(
            shape_pt_lat=shapes.numbers("shape_pt_lat", -90, 90),
            shape_pt_lon=shapes.numbers("shape_pt_lon", -180, 180),
            shape_pt_sequence=shapes.numbers("shape_pt_sequence"),
        ),
    )
    stats = feed.compute_trip_stats(compute_dist_from_shapes=True)
    return sample.map(stats.set_index("trip_id")["distance"]).astype(float)


def _gtfs_kit() -> Any:
    try:
        import gtfs_kit
    except ImportError:
        raise needs_extra("Measuring a GTFS feed's shapes", "gtfs") from None
    return gtfs_kit
