"""Which of a GTFS feed's services run on which day."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltway.instances.base import Flags
from voltway.instances.errors import InputError
from voltway.instances.formats.gtfs.files import WEEKDAYS, Table

_MOST_DAYS = 3653
"""Of a calendar that has no real end, the first ten years count."""


class Kind(NamedTuple):
    """Days on which the same services run."""

    days: NDArray[np.datetime64]
    services: list[str]


class Calendar:
    """`trips` counts the bus trips of each service."""

    def __init__(self, trips: pd.Series, tables: Mapping[str, Table], feed: str) -> None:
        self._trips, self._feed = trips, feed
        weekly, exceptions = (
            table.where(table.rows["service_id"].isin(trips.index))
            for table in (tables["calendar"], tables["calendar_dates"])
        )
        self._start, self._end = (
            weekly.dates(column).to_numpy("datetime64[D]") for column in ("start_date", "end_date")
        )
        self._dates = exceptions.dates("date").to_numpy("datetime64[D]")
        self._flags = np.array([weekly.numbers(name, 0, 1) for name in WEEKDAYS], dtype=bool).T
        self._added = exceptions.numbers("exception_type", 1, 2).to_numpy() == 1
        self._weekly, self._exceptional = (
            trips.index.get_indexer(table.rows["service_id"]) for table in (weekly, exceptions)
        )
        # Service repeats weekly between changes, so the week after each holds every kind of day.
        changes = np.unique(np.concatenate([self._start, self._end, self._dates]))
        days = np.unique(changes[:, None] + np.arange(-6, 8))
        totals = trips.to_numpy() @ self._running(days)
        if not totals.any():
            raise InputError(
                f"{feed} has no bus service on any day: neither calendar.txt nor "
                "calendar_dates.txt gives a day to the service_id of a bus trip. Add the days."
            )
        self._first, self._last = days[totals > 0][[0, -1]]
        self.busiest: dt.date = days[totals.argmax()].item()
        """The first of the days with the most trips."""

    def _running(self, days: NDArray[np.datetime64]) -> Flags:
        """By service and day, for days in order."""
        running = np.zeros((len(self._trips), len(days)), dtype=bool)
        in_period = (self._start[:, None] <= days) & (days <= self._end[:, None])
        np.logical_or.at(running, self._weekly, in_period & self._flags[:, _weekday(days)])
        known = np.isin(self._dates, days)
        running[self._exceptional[known], days.searchsorted(self._dates[known])] = self._added[
            known
        ]
        return running

    def services_on(self, day: dt.date) -> list[str]:
        running = self._running(np.array([day], "datetime64[D]"))[:, 0]
        if not self._trips.to_numpy() @ running:
            raise InputError(
                f"{self._feed} has no bus service on {day}. Its buses run from {self._first} to "
                f"{self._last}, and the busiest day is {self.busiest}. Choose another day, or "
                "leave the day out."
            )
        return list(self._trips.index[running])

    def kinds(self) -> list[Kind]:
        """Of the days from the first with a service to the last."""
        days = np.arange(self._first, min(self._last + 1, self._first + _MOST_DAYS))
        sets, kind = np.unique(self._running(days), axis=1, return_inverse=True)
        services = (list(self._trips.index[running]) for running in sets.T)
        return [Kind(days[kind.ravel() == at], each) for at, each in enumerate(services)]


def _weekday(days: NDArray[np.datetime64]) -> NDArray[np.int64]:
    return (days.astype(np.int64) + 3) % 7  # day 0 was a Thursday


def name_of_days(days: NDArray[np.datetime64]) -> str:
    """Such as `Mon_to_Fri` or `Sat_Sun`, by the weekdays on which most of them fall."""
    counts = np.bincount(_weekday(days), minlength=7)
    usual = np.flatnonzero(3 * counts > counts.max())
    names = [WEEKDAYS[at][:3].capitalize() for at in usual]
    is_run = len(usual) > 2 and usual[-1] - usual[0] == len(usual) - 1
    return f"{names[0]}_to_{names[-1]}" if is_run else "_".join(names)
