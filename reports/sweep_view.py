"""What there is to show of a sweep, for the terminal and the page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from voltway.instances.errors import InputError, counted, shown
from voltway.reports.layers import Layers
from voltway.reports.record import Record
from voltway.reports.text import table
from voltway.reports.views import View

if TYPE_CHECKING:
    from voltway.reports.figures.panel import Panel

_MAIN_FIGURES = {
    "assign": ["total_travel_time", "unserved", "stranded"],
    "locate": ["total_travel_time", "served", "unserved", "investment", "longest_wait"],
    "swap": ["stations", "batteries", "robots"],
}
_ALSO_LISTED = ["chargers", "charger_nodes", "proven"]
_WORDS = {"solved": "solved", "infeasible": "infeasible", "limit": "at a limit", "error": "failed"}
_TERMINAL_ROWS = 40


@dataclass
class SweepView(View):
    job: str
    table: pd.DataFrame
    axes: Sequence[Sequence[str]]
    """The varied columns, grouped where they move together."""
    seconds: float
    resumed: int

    @classmethod
    def of(cls, record: Record) -> "SweepView":
        """Varied columns move together if each value of one goes with one of the other."""
        rows, summary, axes = record.tables["sweep"], record.summary, list[list[str]]()
        for column in rows.columns[: rows.columns.get_loc("status")]:
            values = rows[column].nunique(dropna=False)
            mates = (
                axis
                for axis in axes
                if values
                == rows[axis[0]].nunique(dropna=False)
                == len(rows[[axis[0], column]].drop_duplicates())
            )
            if (axis := next(mates, None)) is None:
                axes.append(axis := [])
            axis.append(column)
        return cls(summary["job"], rows, axes, summary["seconds"], summary["resumed"])

    def __post_init__(self) -> None:
        self._varied = [column for axis in self.axes for column in axis]

    def counts(self) -> dict[str, int]:
        counts = Counter(self.table["status"])
        return {status: counts[status] for status in _WORDS}

    def headline(self) -> str:
        parts = ", ".join(f"{n:,} {_WORDS[status]}" for status, n in self.counts().items() if n)
        earlier = f"; {self.resumed:,} from an earlier run" if self.resumed else ""
        return f"{counted(len(self.table), 'scenario')} in {self.seconds:.2f} s ({parts}{earlier})"

    def facts(self) -> dict[str, object]:
        return {}

    def rankings(self) -> dict[str, pd.DataFrame]:
        rows = self._overview()
        causes = rows[[*self._varied, "status"]].assign(message=self.table["message"])
        return {"Scenarios": rows, "Not solved": causes[causes["status"] != "solved"]}

    def text(self) -> str:
        rest = len(self.table) - _TERMINAL_ROWS
        more = f"\n  and {rest:,} more" if rest > 0 else ""
        return f"{self.headline()}\n\n{table(self._overview().head(_TERMINAL_ROWS))}{more}"

    def panels(self, names: Sequence[str] = (), x: str | None = None) -> dict[str, "Panel"]:
        from voltway.reports.figures.sweep import sweep_panel

        numbers = self.table.drop(columns=self._varied).select_dtypes(["number", "bool"]).columns
        for name in names:
            if not isinstance(name, str) or name not in numbers:
                raise InputError(
                    f"there is no figure {shown(repr(name))}. This sweep has {', '.join(numbers)}."
                )
        if x is None:
            x = max((axis[0] for axis in self.axes), key=self._fitness_as_x)
        elif x not in self._varied:
            raise InputError(f"x must be one of {', '.join(self._varied)}, not {shown(repr(x))}.")
        lines = [axis[0] for axis in self.axes if x not in axis]
        lines = [column for column in lines if self.table[column].nunique() > 1]
        return {name: sweep_panel(self.table, x, name, lines) for name in names or self._main()}

    def layers(self) -> Layers:
        return {}

    def _fitness_as_x(self, column: str) -> tuple[int, bool]:
        return self.table[column].nunique(), self.table[column].dtype.kind in "iuf"

    def _main(self) -> list[str]:
        return ["objective", *filter(self._says_something, _MAIN_FIGURES[self.job])]

    def _says_something(self, column: str) -> bool:
        if column not in self.table or column in self._varied:
            return False
        return column == "proven" or any(self.table[column].dropna())

    def _overview(self) -> pd.DataFrame:
        """Varied values keep every digit, since those may be all that tells two rows apart."""
        figures = [*self._main(), *filter(self._says_something, _ALSO_LISTED)]
        rows = self.table[[*self._varied, "status", *figures]].copy()
        for column in self._varied:
            rows[column] = [f"{v:.15g}" if isinstance(v, float) else v for v in rows[column]]
        return rows
