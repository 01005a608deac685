"""A result as its summary and tables, which is all that a stored folder holds of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from voltway.reports.units import with_unit


@dataclass(frozen=True)
class Record:
    summary: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]

    @property
    def job(self) -> str:
        return job_of(self.summary)

    def table(self, name: str) -> pd.DataFrame:
        """An empty one if the result has none of that name."""
        return self.tables[name] if name in self.tables else pd.DataFrame()

    def labelled(self, name: Any) -> Any:
        return with_unit(name, self.summary.get("units", {}))


def job_of(summary: Mapping[str, Any]) -> str:
    """`assign`, `locate`, `swap` or `sweep`; empty for a run that ended with no result."""
    signs = {"job": "sweep", "chargers": "locate", "costs": "swap", "total_travel_time": "assign"}
    return next((job for key, job in signs.items() if key in summary), "")


class Objective(NamedTuple):
    label: str
    is_least: bool


def objective_of(summary: Mapping[str, Any]) -> Objective:
    """Of a plan of chargers."""
    from voltway.algorithms.location.objectives.base import MINIMISE, listed_objectives

    kind = listed_objectives().get(name := summary["settings"]["objective"])
    return Objective(kind.label, kind.sense == MINIMISE) if kind else Objective(name, False)
