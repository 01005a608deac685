"""What the public results add to the drivers' own."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from voltway.algorithms.results import Result
from voltway.instances.base import Instance
from voltway.instances.errors import InputError
from voltway.instances.old_pickles import result_state
from voltway.reports.files import write_outcome
from voltway.reports.folder import Folder
from voltway.reports.views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PublicResult(Result):
    """A result that can show and write itself. The drivers' results know nothing of reports."""

    case: Instance
    """The data that were solved, with any edits that an extension made."""

    @classmethod
    def _from_driver(cls, result: Result, **changes: Any) -> Self:
        given: dict[str, Any] = {f.name: getattr(result, f.name) for f in fields(result) if f.init}
        return cls(**given | changes)

    def _view(self) -> View:
        raise NotImplementedError

    def value(self, name: str) -> "float | pd.Series":
        """A variable, expression or parameter of `model`: a float, or a Series if it is indexed."""
        from voltway._answers import look_up
        from voltway.models.answers import value_of

        kept = vars(self).get("answers")
        return look_up(kept["value"], name, "value") if kept else value_of(self._model(), name)

    def dual(self, name: str) -> "float | pd.Series":
        """The change in the objective for each unit that a constraint's bound rises.

        In a model with integers, it is that of the LP in which they are fixed at the result's.
        """
        from voltway._answers import look_up
        from voltway.models.answers import dual_of

        kept = vars(self).get("answers")
        return look_up(kept["dual"], name, "dual") if kept else dual_of(self._model(), name)

    def _model(self) -> Any:
        if (model := self.model) is None:
            raise InputError("this result was pickled without its values. Solve it again.")
        vars(self)["_was_read"] = True
        return model

    def _users_tables(self) -> dict[str, pd.DataFrame]:
        if "answers" in vars(self) or not self.settings.get("extend") or self.model is None:
            return dict(vars(self).get("answers", {}).get("tables", {}))
        from voltway._answers import users_tables

        return users_tables(self._model())

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | self._users_tables()

    def __getstate__(self) -> dict[str, Any]:
        """A model holds the user's code, so its numbers take its place.

        Without an extension, building the model may be long work, which is not done for this.
        """
        state = super().__getstate__()
        state.pop("_was_read", None)
        if "answers" in vars(self):
            return state | {"answers": vars(self)["answers"]}
        if (self.settings.get("extend") or "_was_read" in vars(self)) and self.model is not None:
            from voltway._answers import kept_answers

            tables = PublicResult._users_tables(self)  # without those of a result within this one
            state["answers"] = kept_answers(self._model()) | {"tables": tables}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore = getattr(super(), "__setstate__", vars(self).update)
        restore(result_state(state))

    def write(self, out: Folder) -> None:
        """Write the summary, the tables and the page to a folder, in place of earlier results."""
        write_outcome(out, self.summary(), self.tables(), self.case, self._view())

    def plot(self, *names: str, ax: "Axes | None" = None) -> "Figure":
        """Draw the named figures, or all of them, with matplotlib. A single one can go on `ax`.

        An equilibrium has "flow", "electric" (with an electric class), "stations" (with any) and
        "convergence". A layout also has "search". A swap plan has "map", "costs", "stock",
        "convergence" and, if it or its price changes through the day, "power".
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
