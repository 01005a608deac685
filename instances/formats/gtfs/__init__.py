"""From a GTFS timetable to the swaps at each bus terminal (Jing, 2018, section 7.5.1)."""

import datetime as dt
import math
from collections.abc import Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from voltway.instances import limits
from voltway.instances.decoding import name_of
from voltway.instances.errors import InputError, counted, listed, shown, suggestion, warn
from voltway.instances.formats.gtfs.calendar import Kind, name_of_days
from voltway.instances.formats.gtfs.calls import DAY_SECONDS
from voltway.instances.formats.gtfs.files import is_feed
from voltway.instances.formats.gtfs.trips import ServiceDay, bus_trips
from voltway.instances.geography import great_circle_km
from voltway.instances.symbols import SYMBOLS
from voltway.instances.writing import quoted

__all__ = ["feed_to_dat", "is_feed"]

_OPTIONS = ("day", "driving_range", "merge_km", "slots", "scenarios")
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
    scenarios: bool = False,
    **unknown: object,
) -> str:
    """The text of a whole swap case, with a depot and a site at each terminal.

    Args:
        day: The service day; by default the one with the most bus trips.
        driving_range: The kilometres that a bus drives on one battery.
        merge_km: Terminals this near to a busier one count as that one.
        slots: Spread the swaps over this many slots by the timetable, and not evenly.
        scenarios: Make each kind of day a scenario, with its share of the days as its probability.
    """
    for name in unknown:
        raise InputError(
            f"{shown(name)} is not an option for a GTFS feed.{suggestion(name, _OPTIONS)} "
            f"The options are {', '.join(_OPTIONS)}."
        )
    _check_options(driving_range, merge_km, slots)
    if scenarios and day is not None:
        raise InputError("scenarios are made of all days. Leave out the day, or the scenarios.")
    service = bus_trips(Path(path), _as_date(day), all_days=bool(scenarios))
    km = terminal_kilometres(service, merge_km, slots or 1)
    if not km.to_numpy().any():
        raise InputError(f"{name_of(path)}: the buses drive no distance. Check the stops' places.")
    days = _kinds_of_day(service, km, driving_range)
    swaps = max((each.swaps for each in days.values()), key=lambda each: each.to_numpy().sum())
    is_used = pd.concat([each.swaps for each in days.values()], axis=1).sum(axis=1) > 0
    terminals, total = counted(int(is_used.sum()), "terminal"), round(swaps.to_numpy().sum())
    when = (
        f"on {counted(len(days), 'kind')} of day ({listed([*days])}) the buses need up to"
        if scenarios
        else f"on {service.day:%A} {service.day}, {counted(len(service.trips), 'bus trip')} drive "
        f"{service.trips['km'].sum():,.0f} km, which at a range of {driving_range:g} km need"
    )
    warn(
        f"{name_of(path)}: {when} {counted(total, 'swap')} at {terminals}. A feed has no prices: "
        "where no later input gives them, land and energy are free and equipment is that of "
        "melbourne."
    )
    lines = [*_places(service.stops.loc[swaps.index[is_used]]), *_swaps(swaps[is_used], slots)]
    return "\n".join([*lines, *(_scenarios(days, is_used, slots) if scenarios else ())])


class _Days(NamedTuple):
    dates: Any
    swaps: pd.DataFrame
    """By terminal and slot."""


def _kinds_of_day(service: ServiceDay, km: pd.DataFrame, driving_range: float) -> dict[str, _Days]:
    """By name, the most frequent first. Days with the same swaps are of one kind."""
    found: dict[bytes, _Days] = {}
    of_service = km.index.get_level_values("service")
    for dates, services in service.kinds or [Kind(np.array([service.day], "M8[D]"), [*of_service])]:
        driven = km.mul(of_service.isin(services), axis=0).groupby("at").sum()
        daily = np.ceil(driven.sum(axis=1) / driving_range - 1e-9) + 0.0
        swaps = driven.mul(daily / driven.sum(axis=1), axis=0).fillna(0)
        same = found.get(key := swaps.round(9).to_numpy().tobytes())
        found[key] = _Days(np.append(same.dates, dates) if same else dates, swaps)
    named: dict[str, _Days] = {}
    for days in sorted(found.values(), key=lambda each: (-len(each.dates), each.dates.min())):
        name = name_of_days(days.dates) if days.swaps.to_numpy().any() else "no_service"
        named[f"{name}_from_{days.dates.min()}".replace("-", "_") if name in named else name] = days
    return named


def terminal_kilometres(service: ServiceDay, merge_km: float, slots: int) -> pd.DataFrame:
    """Half of each route's kilometres at its terminals, by service and the slot in which trips end.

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
        pd.DataFrame(
            {"at": trips["route_id"].map(main[end]), "slot": slot, "km": trips["km"] / 2}
        ).assign(service=trips["service_id"] if service.kinds else "")
        for end in ("one", "other")
    )
    km = halves.groupby(["service", "at", "slot"])["km"].sum().unstack(fill_value=0.0)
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


def _places(stops: pd.DataFrame) -> Iterator[str]:
    yield _EQUIPMENT
    for kind in ("depot", "site"):
        yield f"param: {kind.upper()}S: {kind}_name {kind}_lat {kind}_lon :="
        for stop in stops.itertuples():
            name = quoted(stop.stop_name or stop.Index)
            yield f"{quoted(stop.Index)} {name} {stop.stop_lat} {stop.stop_lon}"
        yield ";"


def _swaps(swaps: pd.DataFrame, slots: int | None) -> Iterator[str]:
    if slots is None:
        yield "param swaps :="
        yield from (f"{quoted(stop)} {round(count)}" for stop, count in swaps[1].items())
    else:
        yield f"param slots := {slots};\nparam slot_swaps :="
        yield from (f"{quoted(stop)} {slot} {n}" for (stop, slot), n in swaps.stack().items())
    yield ";"


def _scenarios(kinds: dict[str, _Days], is_used: pd.Series, slots: int | None) -> Iterator[str]:
    all_days, usual = sum(len(each.dates) for each in kinds.values()), int(SYMBOLS["slots"].blank)
    yield "param: SCENARIOS: probability :="
    yield from (f"{name} {len(each.dates) / all_days}" for name, each in kinds.items())
    yield ";\nparam scenario_swaps :="
    for name, each in kinds.items():
        for stop, counts in each.swaps[is_used].iterrows():
            by_slot = counts.tolist() if slots else [round(counts[1]) / usual] * usual
            yield from (f"{name} {quoted(stop)} {at} {n}" for at, n in enumerate(by_slot, 1))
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
