"""The bus trips of one service day of a GTFS feed, each with its ends, its time and its length."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from voltway.instances.decoding import name_of
from voltway.instances.errors import InputError, listed
from voltway.instances.formats.gtfs.calendar import Calendar, Kind
from voltway.instances.formats.gtfs.calls import read_calls, trip_ends
from voltway.instances.formats.gtfs.files import Table, read_tables
from voltway.instances.formats.gtfs.lengths import kilometres

BUS_TYPES = {3, *range(200, 300), *range(700, 800)}
"""Bus, and the extended types of coach and bus. Trolleybuses have their wires."""
_MOST_RUNS = 5_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class ServiceDay:
    """What the buses do on one day."""

    day: dt.date
    trips: pd.DataFrame
    """A row for each run: trip_id, route_id, first_stop, last_stop, km, and `end` in seconds."""
    stops: pd.DataFrame
    """stop_name, stop_lat and stop_lon, by stop_id."""
    kinds: Sequence[Kind] = ()
    """If there are any, `trips` holds those of all of them."""


def bus_trips(path: Path, day: dt.date | None = None, *, all_days: bool = False) -> ServiceDay:
    """Read all days, or the given one, or else the first of the days with the most bus trips."""
    tables = read_tables(path)
    trips = _trips_by_bus(tables, name_of(path))
    departures = _departures(tables["frequencies"], trips)
    runs = trips["trip_id"].map(departures["trip_id"].value_counts()).fillna(1)
    calendar = Calendar(runs.groupby(trips["service_id"]).sum(), tables, name_of(path))
    day, kinds = day or calendar.busiest, calendar.kinds() if all_days else []
    services = [each for kind in kinds for each in kind.services] or calendar.services_on(day)
    trips = trips[trips["service_id"].isin(services)].set_index("trip_id")

    calls, stops = read_calls(tables, trips)
    ends = trip_ends(calls.rows)
    trips = trips.join(ends, how="inner").assign(km=kilometres(trips, calls, stops, tables))
    trips = trips.rename_axis("trip_id").reset_index().merge(departures, how="left")
    shifted = trips["departure"] + (trips["end"] - trips["start"]).fillna(0)
    trips["end"] = shifted.fillna(trips["end"])
    columns = ["trip_id", "route_id", "service_id", "first_stop", "last_stop", "km", "end"]
    return ServiceDay(day=day, trips=trips[columns], stops=stops, kinds=kinds)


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
