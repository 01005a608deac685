"""What `swap` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from voltway.algorithms.results import Result
from voltway.instances.swapping import SwapInstance


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwapResult(Result):
    """A costed plan of swap stations, which has passed its replay."""

    case: SwapInstance
    bound: float
    """No plan has a better objective than this. NaN where no bound is known."""
    costs: Mapping[str, float]
    """The cost of a day, by part. They sum to `objective`, unless an extension changed that."""
    stations: pd.DataFrame
    """Each open site, with its swaps a day and its equipment."""
    allocation: pd.DataFrame
    """The swaps that each depot sends to each station."""
    schedule: pd.DataFrame
    """Each station slot by slot."""

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "bound": self.bound,
            "stations": len(self.stations),
            "swaps": float(self.case.slot_swaps.sum()),
            "robots": int(self.stations["robots"].sum()),
            "batteries": int(self.stations["batteries"].sum()),
            "costs": dict(self.costs),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "stations": self.stations,
            "allocation": self.allocation,
            "schedule": self.schedule,
            **super().tables(),
        }

    def __repr__(self) -> str:
        return (
            f"<SwapResult: {self.status}, objective {self.objective:.8g}, "
            f"{len(self.stations)} stations>"
        )
