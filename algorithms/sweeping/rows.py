"""The outcome of each scenario, and the one table that they make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from voltway.algorithms.assignment.ids import as_word
from voltway.algorithms.results import Result

_LEADING = ("objective", "gap", "seconds")
_OWN_COLUMNS = ("status", "objective")


@dataclass(frozen=True)
class Row:
    """How one scenario ended."""

    status: str
    """`solved`, `infeasible`, `limit` or `error`."""
    message: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """The numbers of the summary, and its lists of ids as text."""
    notes: Sequence[str] = ()
    solver: str = ""
    refusal: Exception | None = None
    """The error, where input, options or solver were at fault."""

    @classmethod
    def of(cls, result: Result) -> "Row":
        summary = {k: v for k, v in result.summary().items() if k not in ("settings", "notes")}
        figures = dict(_figures(summary))
        return cls(result.status, result.message, figures, result.notes, result.solver)


def _figures(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in summary.items():
        if isinstance(value, Mapping):
            yield from _figures(value, f"{prefix}{name}_")
        elif isinstance(value, list):
            yield prefix + name, " ".join(map(as_word, value))
        elif isinstance(value, int | float | np.number | np.bool_):
            yield prefix + name, value.item() if isinstance(value, np.generic) else value


def column_of(varied: str) -> str:
    """The column of a varied name, which is that name unless the table needs it."""
    return f"varied_{varied}" if varied in _OWN_COLUMNS else varied


def sweep_table(labels: Sequence[Mapping[str, Any]], rows: Sequence[Row]) -> pd.DataFrame:
    """The varied values, the status, the figures, and the words that go with them."""
    table = {column_of(name): _column([each[name] for each in labels]) for name in labels[0]}
    table["status"] = _column([row.status for row in rows])
    for name in dict.fromkeys([*_LEADING, *(name for row in rows for name in row.figures)]):
        values = [row.figures.get(name) for row in rows]
        table[f"result_{name}" if name in table else name] = _column(values)
    table["message"] = _column([row.message for row in rows])
    table["notes"] = _column([" ".join(row.notes) for row in rows])
    return pd.DataFrame(table)


def _column(values: list[Any]) -> pd.Series:
    """Counts stay whole and flags stay flags, even where some rows have none."""
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float} and kinds != {int}:
        return pd.Series(values, dtype=float)
    if None not in values:
        return pd.Series(values)
    if kinds in ({int}, {bool}):
        return pd.Series(values, dtype="Int64" if kinds == {int} else "boolean")
    return pd.Series(["" if value is None else value for value in values])


def overall_status(statuses: Sequence[str], interrupted: bool) -> str:
    """An infeasible scenario has its answer, so it marks the sweep only if all are."""
    if interrupted:
        return "limit"
    return next(each for each in ("error", "limit", "solved", "infeasible") if each in statuses)
