"""What there is to show of each job's result, for the terminal, the page and the map files."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from voltway.algorithms.results import Result
from voltway.reports.layers import Layers, network_layers, swap_layers
from voltway.reports.page.answer import worth_of_scenarios
from voltway.reports.page.network_scene import Roads, network_scene
from voltway.reports.page.scene import Scene
from voltway.reports.page.swap_scene import swap_scene
from voltway.reports.record import Record
from voltway.reports.text import figure, listing, table
from voltway.reports.units import labelled

if TYPE_CHECKING:  # The figures need matplotlib, which most runs can do without.
    from voltway.algorithms.assignment.result import Equilibrium
    from voltway.algorithms.location.result import LocationResult
    from voltway.algorithms.swapping.result import SwapResult
    from voltway.reports.figures.panel import Panel

_ROWS = 5
_IDS = 30


class View(ABC):
    result: Result

    @abstractmethod
    def facts(self) -> dict[str, object]:
        """The headline figures by their label."""

    @abstractmethod
    def rankings(self) -> dict[str, pd.DataFrame]:
        """Tables by their title, each with its most important rows first."""

    @abstractmethod
    def panels(self) -> dict[str, "Panel"]:
        """The figures by their name."""

    @abstractmethod
    def layers(self) -> Layers:
        """The map files, of which there are none without geographic coordinates."""

    def scene(self, record: Record) -> Scene | None:
        """The map of the page."""
        return None

    def headline(self) -> str:
        result = self.result
        outcome = "Solved in" if result.status == "solved" else "Stopped at a limit after"
        gap = "" if math.isnan(result.gap) else f", gap {result.gap:.2g}"
        return f"{outcome} {result.seconds:.2f} s ({result.solver}{gap})"

    def text(self) -> str:
        """A few lines for the terminal."""
        first = list(self.rankings().items())[: self.tables_in_text()]
        top = [
            f"{title}\n{table(self.with_units(rows.head(_ROWS)))}"
            for title, rows in first
            if len(rows)
        ]
        return "\n\n".join([self.headline(), listing(self.facts()), *top, *self.advice()])

    def with_units(self, rows: pd.DataFrame) -> pd.DataFrame:
        case = getattr(getattr(self, "result", None), "case", None)
        return rows.rename(columns=lambda name: labelled(name, case))

    def tables_in_text(self) -> int:
        return 1

    def advice(self) -> list[str]:
        return []


@dataclass
class TrafficView(View):
    result: "Equilibrium"

    def facts(self) -> dict[str, object]:
        result = self.result
        return {
            "objective": result.objective,
            labelled("total travel time", result.case): result.total_travel_time,
            "trips assigned": result.summary()["trips"],
            **_lost_trips(result),
            **_queues(result),
        }

    def tables_in_text(self) -> int:
        return 1 + bool(len(self.result.stations))

    def advice(self) -> list[str]:
        return [line] if (line := self.result.dependence_on_paths) else []

    def rankings(self) -> dict[str, pd.DataFrame]:
        links, classes = self.result.links, self.result.case.classes
        by_class = [f"flow_{each.name}" for each in classes] if 1 < len(classes) <= 3 else []
        queues = ["queue_delay"] if "queue_delay" in links else []
        return {
            "Busiest links": _ranked(links, "flow")[
                ["link", "tail", "head", "flow", "time", *queues, *by_class]
            ],
            **_busiest_stations(self.result.stations),
            "Busiest chargers": _ranked(self.result.charging, "trips"),
        }

    def panels(self) -> dict[str, "Panel"]:
        from voltway.reports.figures.charts import charts
        from voltway.reports.figures.network import network_panels

        result = self.result
        maps = network_panels(result.case, result.links, result.stations)
        return maps | charts(
            result.summary(), {"history": result.history, "stations": result.stations}
        )

    def scene(self, record: Record) -> Scene:
        from voltway.algorithms.assignment.feeders import feeders
        from voltway.algorithms.assignment.result import flows_of

        return network_scene(
            record, Roads.of_case(self.result.case, feeders(flows_of(self.result)))
        )

    def layers(self) -> Layers:
        return network_layers(self.result.case, self.result.links, self.result.stations)


@dataclass
class LayoutView(View):
    result: "LocationResult"

    def facts(self) -> dict[str, object]:
        from voltway.algorithms.location.objectives.base import by_objective

        plan = self.result
        places = {"on links": plan.chargers, "at nodes": plan.charger_nodes}
        return {
            **{f"chargers {where}": _some(ids) for where, ids in places.items() if ids},
            **({"new plugs": plugs} if (plugs := int(plan.stations["new_plugs"].sum())) else {}),
            "method": plan.settings["method"],
            "proven best": plan.proven,
            f"objective ({plan.settings['objective']})": plan.objective,
            **self._bound(),
            **{
                labelled(each.label, plan.case): value
                for each, value in by_objective(plan.measures)
            },
            **_lost_trips(plan.equilibrium),
            **_queues(plan.equilibrium),
        }

    def _bound(self) -> dict[str, object]:
        plan = self.result
        if plan.bound is None:
            return {"bound": f"none: {plan.why_no_bound}"} if plan.why_no_bound else {}
        return {} if plan.proven else {"bound": plan.bound, "gap": f"{plan.gap:.2%}"}

    def tables_in_text(self) -> int:
        return 1 + bool(len(self.result.stations))

    def advice(self) -> list[str]:
        return TrafficView(self.result.equilibrium).advice()

    def rankings(self) -> dict[str, pd.DataFrame]:
        traffic = TrafficView(self.result.equilibrium).rankings()
        traffic |= _busiest_stations(self.result.stations)
        first = [title for title in ("Busiest stations", "Busiest chargers") if title in traffic]
        return {title: traffic[title] for title in first} | traffic

    def panels(self) -> dict[str, "Panel"]:
        from voltway.reports.figures.charts import charts
        from voltway.reports.figures.convergence import gap_panel
        from voltway.reports.figures.network import network_panels

        plan, traffic = self.result, self.result.equilibrium
        maps = network_panels(
            traffic.case, traffic.links, plan.stations, plan.chargers, plan.charger_nodes
        )
        own = charts(plan.summary(), {"history": plan.history, "stations": plan.stations})
        return maps | own | {"convergence": gap_panel(traffic.history, traffic.settings["tol"])}

    def scene(self, record: Record) -> Scene:
        return TrafficView(self.result.equilibrium).scene(record)

    def layers(self) -> Layers:
        plan, traffic = self.result, self.result.equilibrium
        return network_layers(
            traffic.case, traffic.links, plan.stations, plan.chargers, plan.charger_nodes
        )


@dataclass
class SwapView(View):
    result: "SwapResult"

    def facts(self) -> dict[str, object]:
        plan, total = self.result, math.fsum(self.result.costs.values())
        replaced = not math.isclose(plan.objective, total, rel_tol=1e-6)
        return {
            "stations": len(plan.stations),
            **({"objective": plan.objective} if replaced else {}),
            "cost a day": total,
            **{f"  {name}": cost for name, cost in plan.costs.items() if cost},
        }

    def advice(self) -> list[str]:
        usual = self.result.mean_day
        return [worth_of_scenarios(usual, self.result.scenarios)] if usual else []

    def rankings(self) -> dict[str, pd.DataFrame]:
        stations = _ranked(self.result.stations, "swaps")
        bought = [
            name for name in stations if name.startswith("chargers_") and stations[name].any()
        ]
        named = ["name"] if (stations["name"] != stations["site"].astype(str)).any() else []
        return {
            "Busiest stations": stations[["site", *named, "swaps", "robots", "batteries", *bought]]
        }

    def panels(self) -> dict[str, "Panel"]:
        from voltway.reports.figures.charts import charts
        from voltway.reports.figures.swap_map import map_panel

        plan = self.result
        the_map = {"map": map_panel(plan)} if len(plan.stations) else {}
        return the_map | charts(plan.summary(), plan.tables())

    def scene(self, record: Record) -> Scene | None:
        return swap_scene(record, self.layers()) if len(self.result.stations) else None

    def layers(self) -> Layers:
        return swap_layers(self.result)


def _ranked(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    return rows.sort_values(by, ascending=False, kind="stable")


def _lost_trips(traffic: "Equilibrium") -> dict[str, float]:
    lost = {"unserved trips": traffic.unserved_trips, "stranded trips": traffic.stranded_trips}
    return {label: trips for label, trips in lost.items() if trips}


def _queues(traffic: "Equilibrium") -> dict[str, object]:
    if not (queues := traffic.queues()):
        return {}
    return {
        "stops": float(traffic.stations["stops"].sum()),
        labelled("longest wait", traffic.case): queues["longest_wait"],
        "overloaded stations": _some(queues["overloaded"]) or "none",
    }


def _busiest_stations(stations: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if not len(stations):
        return {}
    idle = [name for name in ("new_plugs", "revenue", "investment") if not stations[name].any()]
    shown = stations.drop(columns=[*idle, "charged"]).round({"wait": 3})
    return {"Busiest stations": _ranked(shown, "utilisation")}


def _some(ids: Sequence[object]) -> str:
    more = f" and {len(ids) - _IDS} more" if len(ids) > _IDS else ""
    return ", ".join(map(figure, ids[:_IDS])) + more
