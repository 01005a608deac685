"""The tables of a page, each with its most important rows first."""

from typing import NamedTuple

import pandas as pd

from voltway.reports.layers import daily_hauls
from voltway.reports.record import Record
from voltway.reports.sweep_view import SweepView

MOST_ROWS = 500


class Table(NamedTuple):
    title: str
    rows: pd.DataFrame
    marks: list[str] | None = None
    """By row, the title of its mark on the map."""

    @property
    def is_number(self) -> list[bool]:
        """By column."""
        return [kind.kind in "fiu" for kind in self.rows.dtypes]


def tables_of(record: Record) -> list[Table]:
    if record.job == "sweep":
        found = [Table(*each) for each in SweepView.of(record).rankings().items()]
    elif record.job == "swap":
        hauls = daily_hauls(record.table("hauls"), record.tables.get("scenarios"))
        found = [
            _stations(_ranked(record.table("stations"), "swaps"), "site"),
            Table("Scenarios", record.table("scenarios")),
            Table("Hauls on a mean day", _ranked(hauls, "empty_sent")),
            Table("Depots", _ranked(record.table("allocation"), "swaps")),
        ]
    else:
        found = [
            _stations(_ranked(record.table("stations"), "utilisation"), "node"),
            Table("Chargers", _ranked(record.table("charging"), "trips")),
            Table("Unserved trips", _ranked(record.table("unserved"), "demand")),
            Table("Links", _ranked(record.table("links"), "flow")),
        ]
    found += [Table(f"The extension's {name}", record.table(name)) for name in ("values", "duals")]
    return [
        each._replace(rows=each.rows.rename(columns=record.labelled))
        for each in found
        if len(each.rows)
    ]


def _ranked(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    return rows.sort_values(by, ascending=False, kind="stable") if by in rows else rows


def _stations(rows: pd.DataFrame, key: str) -> Table:
    optional = [
        name for name in rows if name.startswith(("new_", "chargers_", "revenue", "invest"))
    ]
    idle = [name for name in optional if not rows[name].any()]
    if "name" in rows and (rows["name"] == rows[key].astype(str)).all():
        idle.append("name")
    marks = [f"Station {each}" for each in rows.get(key, ())]
    return Table("Stations", rows.drop(columns=idle).round({"wait": 3}), marks)
