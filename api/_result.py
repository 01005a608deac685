"""What the public results add to the drivers' own."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

from voltway.algorithms.results import Result
from voltway.instances.base import Instance
from voltway.reports.files import write_outcome
from voltway.reports.folder import Folder
from voltway.reports.views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PublicResult(Result):
    """A result that can show and write itself. The drivers' results know nothing of reports."""

    case: Instance

    @classmethod
    def _from_driver(cls, result: Result, **changes: Any) -> Self:
        given: dict[str, Any] = {f.name: getattr(result, f.name) for f in fields(result) if f.init}
        return cls(**given | changes)

    def _view(self) -> View:
        raise NotImplementedError

    def write(self, out: Folder) -> None:
        """Write the summary, the tables and the page to a folder, in place of earlier results."""
        write_outcome(out, self.summary(), self.tables(), self.case, self._view())

    def plot(self, *names: str, ax: "Axes | None" = None) -> "Figure":
        """Draw the named figures, or all of them, with matplotlib. A single one can go on `ax`.

        An equilibrium has "flow", "electric" (with an electric class) and "convergence". A layout
        also has "search". A swap plan has "map", "costs", "stock", "convergence" and, if it or
        its price changes through the day, "power".
        """
        from voltway.reports.figures.sheet import plot_panels

        return plot_panels(self._view().panels(), names, ax)

    def __str__(self) -> str:
        return self._view().text()

    def __repr__(self) -> str:
        status = f"{self.status} ({self.message})" if self.message else self.status
        return (
            f"<{type(self).__name__}: {status}, objective {self.objective:.10g}, "
            f"gap {self.gap:.2g}, {self.solver} in {self.seconds:.2f} s>"
        )
