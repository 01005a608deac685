"""What `sweep` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from voltway.instances.base import Instance
from voltway.instances.old_pickles import sweep_state
from voltway.reports.files import write_outcome
from voltway.reports.folder import Folder
from voltway.reports.sweep_view import SweepView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SweepResult:
    """The result of `sweep`: the outcome of every scenario, as one table."""

    job: str
    """The name of the job that was solved."""
    table: pd.DataFrame
    """A row for each scenario, as in `sweep.csv`."""
    status: str
    """`solved` if every scenario has its answer. Otherwise `error`, `limit` or `infeasible`."""
    message: str
    """Why the status is not `solved`."""
    notes: tuple[str, ...]
    """The warnings that belong with this result."""
    resumed: int
    """How many rows came from an earlier run."""
    seconds: float
    """The time that this run took."""
    settings: Mapping[str, Any]
    """The varied values and the other options."""
    axes: Sequence[Sequence[str]]
    """The varied columns of `table`. Those that move together are in one list."""
    solvers: Sequence[str]
    """The names of the solvers that ran."""
    case: Instance
    """The data before any value is varied."""

    def summary(self) -> dict[str, Any]:
        """The counts of `scenarios` and their `statuses`, as in `summary.json`."""
        return {
            "status": self.status,
            "objective": None,
            "gap": None,
            "solver": ", ".join(self.solvers),
            "seconds": self.seconds,
            "message": self.message,
            "notes": list(self.notes),
            "settings": dict(self.settings),
            "job": self.job,
            "scenarios": len(self.table),
            "statuses": self._view().counts(),
            "resumed": self.resumed,
        }

    def write(self, out: Folder) -> None:
        """Write the summary, the table and the page to a folder, in place of earlier results."""
        write_outcome(out, self.summary(), {"sweep": self.table}, self.case, self._view())

    def plot(self, *names: str, x: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the named columns, or the main ones, with matplotlib. A single one can go on `ax`.

        They run along the varied column `x`, by default the one with the most values. Each
        combination of the other varied values is a line.
        """
        from voltway.reports.figures.sheet import plot_panels

        return plot_panels(self._view().panels(names, x), (), ax)

    def _view(self) -> SweepView:
        return SweepView(self.job, self.table, self.axes, self.seconds, self.resumed)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(sweep_state(state))

    def __str__(self) -> str:
        return self._view().text()

    def __repr__(self) -> str:
        return f"<SweepResult: {self._view().headline()}>"
