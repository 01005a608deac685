"""A few lines about a result, for the terminal."""

import math
from collections.abc import Mapping, Sequence

from voltway.algorithms.results import Result
from voltway.reports.text import figure, listing, table

_ROWS = 5
_IDS = 30


def describe_equilibrium(result: Result) -> str:
    """The totals of an equilibrium, and its busiest links."""
    summary, links = result.summary(), result.links  # type: ignore[attr-defined]
    totals = {"objective": result.objective, **_traffic(summary)}
    columns = ["link", "tail", "head", "flow", "time"]
    by_class = [name for name in links.columns if name.startswith("flow_")]
    columns += by_class if 1 < len(by_class) <= 3 else []
    busiest = links.nlargest(_ROWS, "flow")[columns]
    return "\n\n".join([_headline(result), listing(totals), f"Busiest links\n{table(busiest)}"])


def describe_layout(result: Result) -> str:
    """Where the chargers go, and what they achieve."""
    summary = result.summary()
    places = {"on links": summary["chargers"], "at nodes": summary["charger_nodes"]}
    totals = {
        **{f"chargers {where}": _some(ids) for where, ids in places.items() if ids},
        f"objective ({result.settings['objective']})": result.objective,
        "proven best": summary["proven"],
        **_traffic(summary),
    }
    return f"{_headline(result)}\n\n{listing(totals)}"


def describe_swap_plan(result: Result) -> str:
    """The daily cost of a plan, and its busiest stations."""
    stations = result.tables()["stations"]
    costs = {f"  {name}": cost for name, cost in result.summary()["costs"].items() if cost}
    totals = {"stations": len(stations), "cost a day": result.objective, **costs}
    columns = ["site", "swaps", "robots", "batteries"]
    columns += [name for name in stations.columns if name.startswith("chargers_")]
    busiest = stations.nlargest(_ROWS, "swaps")[columns]
    title = "Busiest stations" if len(stations) > _ROWS else "Stations"
    return "\n\n".join([_headline(result), listing(totals), f"{title}\n{table(busiest)}"])


def _headline(result: Result) -> str:
    outcome = "Solved in" if result.status == "solved" else "Stopped at a limit after"
    gap = "" if math.isnan(result.gap) else f", gap {result.gap:.2g}"
    return f"{outcome} {result.seconds:.2f} s ({result.solver}{gap})"


def _traffic(summary: Mapping[str, float]) -> dict[str, float]:
    lost = {f"{name} trips": summary[name] for name in ("unserved", "stranded") if summary[name]}
    return {"total travel time": summary["total_travel_time"], **lost}


def _some(ids: Sequence[object]) -> str:
    more = f" and {len(ids) - _IDS} more" if len(ids) > _IDS else ""
    return ", ".join(map(figure, ids[:_IDS])) + more
