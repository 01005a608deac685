"""What a page opens with: the answer in a sentence, and a few figures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from voltway.instances.errors import counted, listed
from voltway.reports.record import Record, objective_of
from voltway.reports.text import amount, figure


class Figure(NamedTuple):
    value: float | None
    text: str
    remark: str = ""


class Answer(NamedTuple):
    title: str
    sentence: str
    figures: dict[str, Figure]


def answer_of(record: Record) -> Answer:
    summary = record.summary
    if record.job == "sweep":
        counts = {f"{name} scenarios": _count(n) for name, n in summary["statuses"].items() if n}
        solved, scenarios = summary["statuses"]["solved"], counted(summary["scenarios"], "scenario")
        return Answer(
            f"Sweep of {summary['job']}", f"{solved:,} of {scenarios} are solved.", counts
        )
    if not record.job:
        is_infeasible = summary["status"] == "infeasible"
        cause = "This case has no solution." if is_infeasible else "No result was found in time."
        return Answer("No result", cause, {})
    return {"assign": _traffic, "locate": _chargers, "swap": _swapping}[record.job](record)


def _traffic(record: Record) -> Answer:
    summary, trips = record.summary, _served(record)
    mean = summary["total_travel_time"] / (trips or 1)
    sentence = f"There are {big(trips)} trips, with a mean travel time of {_time(mean, record)}."
    figures = _trip_figures(record) | {
        record.labelled("total travel time"): _number(summary["total_travel_time"]),
        record.labelled("mean trip time"): _number(mean),
        **_wait(record),
        "gap": Figure(summary["gap"], _or_unknown(summary["gap"], ".1e"), "to the equilibrium"),
    }
    return Answer("Traffic equilibrium", " ".join([sentence, *_service(record)]), figures)


def _chargers(record: Record) -> Answer:
    summary, stations = record.summary, record.table("stations")
    grown = stations[stations["new_plugs"] > 0] if len(stations) else stations
    at_stations = {str(node) for node in grown.get("node", ())}
    plain = len(summary["chargers"]) + sum(
        str(n) not in at_stations for n in summary["charger_nodes"]
    )
    plugs, cost = int(grown["new_plugs"].sum()) if len(grown) else 0, summary.get("investment")
    parts = [f"{counted(plugs, 'plug')} at {counted(len(grown), 'station')}"] * bool(plugs)
    parts += [counted(plain, "charger")] * bool(plain)
    price = f", for {big(cost)}" if cost else ""
    sentence = f"Build {' and '.join(parts) or 'nothing'}{price}."
    figures = {"cost": _number(cost, "of building")} if cost else {}
    figures |= {"new plugs": _count(plugs, f"at {counted(len(grown), 'station')}")} if plugs else {}
    figures |= {"new chargers": _count(plain)} if plain or not plugs else {}
    figures |= _trip_figures(record) | _wait(record)
    if summary["settings"]["objective"] != "investment":
        label = "objective" if summary["settings"].get("extend") else objective_of(summary).label
        figures[record.labelled(label)] = _number(summary["objective"], "the objective")
    figures["gap"] = _gap(summary, summary["proven"])
    words = [sentence, *_service(record), _nearness(summary, summary["proven"])]
    return Answer("Plan for charging", " ".join(words), figures)


def _swapping(record: Record) -> Answer:
    summary, cost = record.summary, sum(record.summary["costs"].values())
    is_proven = summary["status"] == "solved" and (summary["gap"] or 0) <= 1e-6
    is_proven &= summary["gap"] is not None
    sentence = (
        f"Build {counted(summary['stations'], 'swap station')} with {big(summary['batteries'])} "
        f"batteries, for {big(cost)} a day."
    )
    figures = {
        "cost": _number(cost, "a day"),
        "stations": _count(summary["stations"], f"with {counted(summary['robots'], 'robot')}"),
        "batteries": _number(summary["batteries"]),
        "swaps served": _number(float(record.tables["stations"]["swaps"].sum()), "a day"),
        "gap": _gap(summary, is_proven),
    }
    waits = [] if summary["settings"].get("extend") else ["No bus waits."]
    words = [sentence, *waits, _nearness(summary, is_proven)]
    return Answer("Plan for battery swapping", " ".join(words), figures)


def worth_of_scenarios(usual: Mapping[str, Any], scenarios: pd.DataFrame) -> str:
    """`usual` is the `mean_day` of a swap plan."""
    failed = [*map(str, usual["fails_in"])]
    days = scenarios["probability"][scenarios["scenario"].astype(str).isin(failed)].sum()
    fate = f"fail on {days:.0%} of the days ({listed(failed, 12)})" if failed else ""
    near = f" (within {usual['gap']:.2%} of the best)" if (usual["gap"] or 0) > 1e-4 else ""
    return (
        f"A plan for the mean day costs {figure(usual['cost'])}{near}, and would "
        f"{fate or 'serve every scenario too'}. This plan costs {figure(usual['extra_cost'])} more."
    )


def _served(record: Record) -> float:
    pairs = record.tables["pairs"]
    return float(pairs["trips" if "trips" in pairs else "demand"].sum())


def _trip_figures(record: Record) -> dict[str, Figure]:
    served, lost = _served(record), record.summary["unserved"]
    share = min(served / (served + lost), 0.999) if lost else 1
    return {"trips served": _number(served, f"{share:.1%} of all" if lost else "all of them")}


def _wait(record: Record) -> dict[str, Figure]:
    if (wait := record.summary.get("longest_wait")) is None:
        return {}
    found = Figure(None, "no end", "overloaded") if record.summary["overloaded"] else None
    return {record.labelled("longest wait"): found or _number(round(wait, 2), "at any station")}


def _service(record: Record) -> list[str]:
    summary = record.summary
    lost, stranded, over = summary["unserved"], summary["stranded"], summary.get("overloaded")
    served = f"{big(lost)} trips cannot be made" if lost else "Every trip is served"
    served += f", {big(stranded)} run out of charge" * bool(stranded)
    if over:
        return [f"{served}, but {counted(len(over), 'station')} cannot cope: {listed(over)}."]
    if (wait := summary.get("longest_wait")) is not None:
        return [f"{served}, and the longest wait is {_time(round(wait, 1), record)}."]
    return [f"{served}."]


def _nearness(summary: Mapping[str, Any], is_proven: bool) -> str:
    if is_proven:
        return "No plan is better."
    if summary["gap"] is None:
        return "It is not known how near this is to the best plan."
    return f"No plan is more than {_percent(summary['gap'])} better."


def _gap(summary: Mapping[str, Any], is_proven: bool) -> Figure:
    if is_proven or summary["gap"] is None:
        return (
            Figure(0.0, "0%", "proven best") if is_proven else Figure(None, "unknown", "no bound")
        )
    bound = summary.get("bound")
    return Figure(
        summary["gap"], _percent(summary["gap"]), f"to a bound of {big(bound)}" if bound else ""
    )


def _percent(gap: float) -> str:
    return f"{100 * gap:.2g}%" if gap < 0.1 else f"{gap:.0%}"


def _or_unknown(value: float | None, form: str) -> str:
    return "unknown" if value is None else format(value, form)


def _time(value: float, record: Record) -> str:
    return f"{amount(value)} {record.summary.get('units', {}).get('time', '')}".strip()


def _number(value: float, remark: str = "") -> Figure:
    return Figure(value, big(value), remark)


def _count(value: int, remark: str = "") -> Figure:
    return Figure(value, f"{value:,}", remark)


def big(value: float) -> str:
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if size <= abs(value) < 1e15:
            return f"{value / size:,.4g} {word}" if abs(value) < 1e13 else amount(value)
    return amount(value)
