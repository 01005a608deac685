"""What the results of all three jobs share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

Status = Literal["solved", "infeasible", "limit"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. Infeasibility raises, so `status` is `solved` or `limit`."""

    status: Status
    """`solved` if the tolerance was met, or `limit` if the run stopped early."""
    objective: float
    """The value of the objective."""
    gap: float
    """The relative gap of the equilibrium, or of a plan to its bound. NaN if none is known."""
    solver: str
    """The name of the solver that ran."""
    seconds: float
    """The time of the solve, without reading, compiling or writing."""
    settings: Mapping[str, Any]
    """The options that were used, with their defaults filled in."""
    history: pd.DataFrame
    """A row for each iteration or step of the method."""
    message: str = ""
    """Why the status is `limit`."""
    notes: tuple[str, ...] = ()
    """The warnings that belong with this result."""
    solved_model: Callable[[], Any] | None = None
    """Gives `model`, which may take a build and a solve, and so waits until it is asked for."""

    @property
    def model(self) -> Any:
        """The Pyomo model, which holds the reported solution, and its duals in `dual`.

        It is None in a result that was pickled.
        """
        return self.solved_model and self.solved_model()

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "solved_model"}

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
        """All tables, by the names of their files. Ids are in columns, and not in the index."""
        return {"history": self.history}
