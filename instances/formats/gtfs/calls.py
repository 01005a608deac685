"""The calls of a GTFS feed's trips at their stops, in order and with their times."""

from collections.abc import Mapping

import pandas as pd

from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.formats.gtfs.files import Table

DAY_SECONDS = 86_400


def read_calls(tables: Mapping[str, Table], trips: pd.DataFrame) -> tuple[Table, pd.DataFrame]:
    """The trips' calls, with `arrival` and `departure` in seconds, and their stops."""
    rows = tables["stop_times"].rows
    calls = tables["stop_times"].where(rows["trip_id"].isin(trips.index) & (rows["stop_id"] != ""))
    calls = calls.where(~calls.rows.duplicated())
    calls = calls.where(calls.rows.duplicated("trip_id", keep=False))
    if calls.rows.empty:
        raise InputError(f"{calls.name} has no bus trip with two stops on that day.")
    if lacking := trips.index.difference(calls.rows["trip_id"].unique()).tolist():
        warn(
            f"{calls.name}: left out {counted(len(lacking), 'bus trip')} with fewer than two "
            f"stops: {listed(lacking)}."
        )
    calls = _in_order(calls)
    used = tables["stops"].rows["stop_id"].isin(calls.rows["stop_id"])
    stops = tables["stops"].where(used).unique("stop_id")
    unknown = ~calls.rows["stop_id"].isin(stops.rows["stop_id"])
    calls.refuse(unknown, "stop_id", "is not in stops.txt. Add the stop")
    places = stops.rows.assign(
        stop_lat=stops.numbers("stop_lat", -90, 90), stop_lon=stops.numbers("stop_lon", -180, 180)
    )
    return calls, places.set_index("stop_id")


def trip_ends(calls: pd.DataFrame) -> pd.DataFrame:
    """Each trip's first and last stop, first departure and last arrival."""
    return calls.groupby("trip_id").agg(
        first_stop=("stop_id", "first"),
        last_stop=("stop_id", "last"),
        start=("departure", "first"),
        end=("arrival", "last"),
    )


def _in_order(calls: Table) -> Table:
    arrival, departure = calls.seconds("arrival_time"), calls.seconds("departure_time")
    rows = calls.rows.assign(
        turn=calls.numbers("stop_sequence"),
        arrival=arrival.fillna(departure),
        departure=departure.fillna(arrival),
    )
    tied = rows.duplicated(["trip_id", "turn"], keep=False)
    calls.refuse(
        tied & rows["arrival"].isna(),
        "stop_sequence",
        "is there twice for the trip, and no time gives the order. Number the calls in order",
    )
    if tied.any():
        warn(
            f"{calls.name}, line {tied.idxmax()}: calls of one trip have the same stop_sequence, "
            f"in {_trips(rows, tied)}. They are taken in the order of their times, and else of "
            "the file. Number the calls in order."
        )
    rows = rows.sort_values(["trip_id", "turn", "arrival", "departure"])

    timed = rows.dropna(subset="arrival")
    gap = timed.groupby("trip_id")["arrival"].diff()
    if (early := gap.between(-DAY_SECONDS / 2, -1)).any():  # a longer step back is midnight
        warn(
            f"{calls.name}, line {early.idxmax()}: a call is earlier than the one before it, in "
            f"{_trips(timed, early)}. The order of stop_sequence is kept. Check it and the times."
        )
    return Table(calls.name, rows)


def _trips(calls: pd.DataFrame, which: pd.Series) -> str:
    ids = calls["trip_id"][which].unique().tolist()
    return f"{counted(len(ids), 'bus trip')} ({listed(ids)})"
