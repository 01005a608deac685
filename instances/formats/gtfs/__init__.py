"""From a GTFS timetable to the swaps at each bus terminal (Jing, 2018, section 7.5.1)."""

import datetime as dt
import math
from collections.abc import Iterator
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import pandas as pd

from voltway.instances import limits
from voltway.instances.decoding import name_of
from voltway.instances.errors import InputError, counted, shown, suggestion, warn
from voltway.instances.formats.gtfs.calls import DAY_SECONDS
from voltway.instances.formats.gtfs.files import is_feed
from voltway.instances.formats.gtfs.trips import ServiceDay, bus_trips
from voltway.instances.geography import great_circle_km
from voltway.instances.writing import quoted

__all__ = ["feed_to_dat", "is_feed"]

_OPTIONS = ("day", "driving_range", "merge_km", "slots")
_EQUIPMENT = """
param circuity := 1.2;  param cost_per_km := 0.16;  param land_area := 1000;
param battery_kwh := 324;  param battery_price_per_kwh := 192;  param battery_life := 3;
param robot_price := 100000;  param robot_life := 10;  param swap_minutes := 15;
param: CHARGER_TYPES: charger_price charger_life charge_hours :=
  slow  25250 10 8
  fast 757500 10 2
;"""


def feed_to_dat(
    path: Path,
    *,
    day: dt.date | str | int | None = None,
    driving_range: float = 250.0,
    merge_km: float = 0.3,
    slots: int | None = None,
    **unknown: object,
) -> str:
    """The text of a whole swap case, with a depot and a site at each terminal.

    Args:
        day: The service day; by default the one with the most bus trips.
        driving_range: The kilometres that a bus drives on one battery.
        merge_km: Terminals this near to a busier one count as that one.
        slots: Spread the swaps over this many slots by the timetable, and not evenly.
    """
    for name in unknown:
        raise InputError(
            f"{shown(name)} is not an option for a GTFS feed.{suggestion(name, _OPTIONS)} "
            f"The options are {', '.join(_OPTIONS)}."
        )
    _check_options(driving_range, merge_km, slots)
    service = bus_trips(Path(path), _as_date(day))
    km = terminal_kilometres(service, merge_km, slots or 1)
    swaps = np.ceil(km.sum(axis=1) / driving_range - 1e-9)
    if not swaps.any():
        raise InputError(f"{name_of(path)}: the buses drive no distance. Check the stops' places.")
    swaps = swaps[swaps > 0]
    warn(
        f"{name_of(path)}: on {service.day:%A} {service.day}, "
        f"{counted(len(service.trips), 'bus trip')} drive {service.trips['km'].sum():,.0f} km, "
        f"which at a range of {driving_range:g} km need {counted(int(swaps.sum()), 'swap')} at "
        f"{counted(len(swaps), 'terminal')}. A feed has no prices: where no later input gives "
        "them, land and energy are free and equipment is that of melbourne."
    )
    by_slot = km.mul(swaps / km.sum(axis=1), axis=0).loc[swaps.index] if slots else None
    return "\n".join(_lines(service.stops.loc[swaps.index], swaps, by_slot))


def terminal_kilometres(service: ServiceDay, merge_km: float, slots: int) -> pd.DataFrame:
    """Half of each route's kilometres at each of its terminals, by the slot in which trips end.

    A route's terminals are the two between which it drives the most.
    """
    trips = service.trips
    terminal_of = _merged(service, merge_km)
    ends = np.sort([trips[end].map(terminal_of) for end in ("first_stop", "last_stop")], axis=0)
    trips = trips.assign(one=ends[0], other=ends[1])
    driven = trips.groupby(["route_id", "one", "other"], as_index=False)["km"].sum()
    main = driven.loc[driven.groupby("route_id")["km"].idxmax()].set_index("route_id")

    if slots > 1 and trips["end"].isna().any():
        trip = shown(trips["trip_id"][trips["end"].isna()].iloc[0])
        raise InputError(
            f"stop_times.txt has no time for trip {trip}. Add one, or leave out slots."
        )
    slot = (trips["end"].fillna(0) % DAY_SECONDS * slots // DAY_SECONDS).astype(int) + 1
    halves = pd.concat(
        pd.DataFrame({"at": trips["route_id"].map(main[end]), "slot": slot, "km": trips["km"] / 2})
        for end in ("one", "other")
    )
    km = halves.groupby(["at", "slot"])["km"].sum().unstack(fill_value=0.0)
    return km.reindex(columns=range(1, slots + 1), fill_value=0.0)


def _merged(service: ServiceDay, merge_km: float) -> dict[str, str]:
    """The busiest end stop takes in those near it, then the next busiest, so none forms a chain."""
    uses = pd.concat([service.trips["first_stop"], service.trips["last_stop"]]).value_counts()
    stops = service.stops.loc[uses.sort_index().sort_values(ascending=False, kind="stable").index]
    lat, lon = stops["stop_lat"].to_numpy(), stops["stop_lon"].to_numpy()
    leader = np.full(len(stops), -1)
    for stop in range(len(stops)):
        if leader[stop] < 0:
            near = great_circle_km(lat[stop], lon[stop], lat, lon) <= merge_km
            leader[near & (leader < 0)] = stop
    return dict(zip(stops.index, stops.index[leader], strict=True))


def _lines(stops: pd.DataFrame, swaps: pd.Series, by_slot: pd.DataFrame | None) -> Iterator[str]:
    yield _EQUIPMENT
    for kind in ("depot", "site"):
        yield f"param: {kind.upper()}S: {kind}_name {kind}_lat {kind}_lon :="
        for stop in stops.itertuples():
            name = quoted(stop.stop_name or stop.Index)
            yield f"{quoted(stop.Index)} {name} {stop.stop_lat} {stop.stop_lon}"
        yield ";"
    if by_slot is None:
        yield "param swaps :="
        yield from (f"{quoted(stop)} {count}" for stop, count in swaps.items())
    else:
        yield f"param slots := {len(by_slot.columns)};\nparam slot_swaps :="
        for (stop, slot), count in by_slot.stack().items():
            yield f"{quoted(stop)} {slot} {count}"
    yield ";"


def _as_date(day: dt.date | str | int | None) -> dt.date | None:
    if day is None or isinstance(day, dt.date):
        return day and dt.date(day.year, day.month, day.day)
    try:
        return dt.date.fromisoformat(str(day).strip())
    except ValueError:
        raise InputError(f"the day must be a date such as 2024-01-31, not {shown(day)}.") from None


def _check_options(driving_range: object, merge_km: object, slots: object) -> None:
    def number(value: object) -> float:
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan

    if not 0 < number(driving_range) < math.inf:
        raise InputError(f"the range must be kilometres above 0, not {shown(driving_range)}.")
    if not 0 <= number(merge_km) < math.inf:
        raise InputError(f"merge_km must be kilometres, 0 or more, not {shown(merge_km)}.")
    if slots is not None and not (
        isinstance(slots, Integral) and 1 <= number(slots) <= limits.SLOTS
    ):
        raise InputError(
            f"slots must be a whole number from 1 to {limits.SLOTS}, not {shown(slots)}."
        )
