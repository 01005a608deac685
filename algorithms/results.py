"""What the results of all three jobs share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

Status = Literal["solved", "infeasible", "limit"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. Infeasibility raises, so `status` is `solved` or `limit`."""

    status: Status
    objective: float
    gap: float
    """NaN where no gap is known."""
    solver: str
    seconds: float
    settings: Mapping[str, Any]
    """The options in force, defaults filled in, as JSON values."""
    history: pd.DataFrame
    message: str = ""
    """Why the status is `limit`."""
    notes: tuple[str, ...] = ()
    """Warnings that the user should see beside the result."""

    def summary(self) -> dict[str, Any]:
        """The headline figures, as in `summary.json`."""
        return {
            "status": self.status,
            "objective": self.objective,
            "gap": self.gap,
            "solver": self.solver,
            "seconds": self.seconds,
            "message": self.message,
            "notes": list(self.notes),
            "settings": dict(self.settings),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table by the stem of its file name. All data is in columns, none in the index."""
        return {"history": self.history}
