"""Which of a GTFS feed's services run on which day."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltway.instances.errors import InputError
from voltway.instances.formats.gtfs.files import WEEKDAYS, Table


def services_on(
    day: dt.date | None, trips: pd.Series, tables: Mapping[str, Table], feed: str
) -> tuple[dt.date, list[str]]:
    """The day and its services: by default the first with the most `trips`, given by service."""
    weekly, exceptions = (
        table.where(table.rows["service_id"].isin(trips.index))
        for table in (tables["calendar"], tables["calendar_dates"])
    )
    start, end = (weekly.dates(c).to_numpy("datetime64[D]") for c in ("start_date", "end_date"))
    dates = exceptions.dates("date").to_numpy("datetime64[D]")
    flags = np.array([weekly.numbers(name, 0, 1) for name in WEEKDAYS], dtype=bool).T
    added = exceptions.numbers("exception_type", 1, 2).to_numpy() == 1

    # Service repeats weekly between changes, so the week after each holds every kind of day.
    changes = np.unique(np.concatenate([start, end, dates]))
    days = np.unique(changes[:, None] + np.arange(-6, 8))
    if day is not None:
        days = np.union1d(days, np.array([day], "datetime64[D]"))
    weekday = (days.astype(int) + 3) % 7  # day 0 was a Thursday
    running = np.zeros((len(trips), len(days)), dtype=bool)
    in_period = (start[:, None] <= days) & (days <= end[:, None]) & flags[:, weekday]
    np.logical_or.at(running, trips.index.get_indexer(weekly.rows["service_id"]), in_period)
    running[trips.index.get_indexer(exceptions.rows["service_id"]), days.searchsorted(dates)] = (
        added
    )

    totals = trips.to_numpy() @ running
    if not totals.any():
        raise InputError(
            f"{feed} has no bus service on any day: neither calendar.txt nor calendar_dates.txt "
            "gives a day to the service_id of a bus trip. Add the days."
        )
    chosen = totals.argmax() if day is None else days.searchsorted(np.datetime64(day))
    if not totals[chosen]:
        first, last = days[totals > 0][[0, -1]]
        raise InputError(
            f"{feed} has no bus service on {day}. Its buses run from {first} to {last}, and the "
            f"busiest day is {days[totals.argmax()]}. Choose another day, or leave the day out."
        )
    return days[chosen].item(), trips.index[running[:, chosen]].tolist()
