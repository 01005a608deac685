"""Find a GTFS feed's tables, and read the columns that we need as checked DataFrames."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd

from voltway.instances.decoding import check_archive, decode, name_of, read_bytes, unreadable
from voltway.instances.errors import InputError, listed, shown, warn

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MARKER = "stop_times.txt"
_OTHER_INPUTS = (".dat", ".csv", ".xlsx")
_REQUIRED = ("routes", "trips", "stops", "stop_times")
_COLUMNS = {
    "routes": ["route_id", "route_type"],
    "trips": ["route_id", "service_id", "trip_id"],
    "stops": ["stop_id", "stop_lat", "stop_lon"],
    "stop_times": ["trip_id", "stop_id", "stop_sequence"],
    "calendar": ["service_id", *WEEKDAYS, "start_date", "end_date"],
    "calendar_dates": ["service_id", "date", "exception_type"],
    "frequencies": ["trip_id", "start_time", "end_time", "headway_secs"],
    "shapes": ["shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence"],
}
_OPTIONAL = {
    "trips": ["shape_id"],
    "stops": ["stop_name"],
    "stop_times": ["arrival_time", "departure_time", "shape_dist_traveled"],
    "shapes": ["shape_dist_traveled"],
}


@dataclass(frozen=True)
class Table:
    """One file as text. Its index holds line numbers, and a blank is an empty string."""

    name: str
    rows: pd.DataFrame

    def where(self, wanted: pd.Series) -> "Table":
        return Table(self.name, self.rows[wanted])

    def refuse(self, bad: pd.Series, column: str, problem: str) -> None:
        """Raise for the first bad row."""
        if bad.any():
            line = bad.idxmax()
            value = shown(self.rows.at[line, column])
            raise InputError(f"{self.name}, line {line}: {column} '{value}' {problem}.")

    def numbers(self, column: str, low: float = 0, high: float = 1e18) -> pd.Series:
        values = pd.to_numeric(self.rows[column], errors="coerce").astype(float)
        span = f"from {low:g} to {high:g}" if high < 1e18 else f"of {low:g} or more"
        self.refuse(~values.between(low, high), column, f"must be a number {span}")
        return values

    def seconds(self, column: str) -> pd.Series:
        """Times since the start of the service day, which may pass 24:00:00. NaN if blank."""
        text = self.rows[column]
        which, distinct = pd.factorize(text)
        parts = distinct.str.extract(r"^(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?$").astype(float)
        times = (3600 * parts[0] + 60 * parts[1] + parts[2].fillna(0)).iloc[which]
        times.index = text.index
        self.refuse(times.isna() & (text != ""), column, "must be a time such as 25:10:00")
        return times

    def dates(self, column: str) -> pd.Series:
        text = self.rows[column]
        dates = pd.to_datetime(text.where(text.str.len() == 8), format="%Y%m%d", errors="coerce")
        self.refuse(dates.isna(), column, "must be a date such as 20240131")
        return dates

    def unique(self, column: str) -> "Table":
        """Without the rows that repeat another. Two different rows may not share the id."""
        table = self.where(~self.rows.duplicated())
        table.refuse(table.rows[column].duplicated(), column, "is there twice. Keep one row")
        return table


def is_feed(path: Path) -> bool:
    """Whether a zip file or a folder is a GTFS feed, or a folder that holds one."""
    return bool(_feeds_at(path))


def read_tables(path: Path) -> dict[str, Table]:
    """The feed's tables by name. One that it lacks has no rows."""
    feeds = _feeds_at(path)
    if len(feeds) != 1:
        names = ", ".join(shown(feed.name) for feed in feeds)
        problem = f"holds several GTFS feeds ({names})" if feeds else f"has no {_MARKER}"
        raise InputError(f"{name_of(path)} {problem}. Give one feed, as a zip file or a folder.")
    beside = sorted(path.iterdir()) if path.is_dir() else []
    if others := [file.name for file in beside if file.suffix.casefold() in _OTHER_INPUTS]:
        warn(
            f"{name_of(path)} is read as a GTFS feed, without {listed(others)}. "
            "To use such a file, name it after the feed."
        )
    tables = {}
    for table in _COLUMNS:
        name, data = f"{name_of(feeds[0])}/{table}.txt", _bytes_of(feeds[0], f"{table}.txt")
        tables[table] = _parsed(table, name, decode(data, name))
        if table in _REQUIRED and tables[table].rows.empty:
            raise InputError(f"{name} is missing or empty, and a GTFS feed needs it.")
    return tables


def _feeds_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] if path.suffix.casefold() == ".zip" and _folder_in(path) is not None else []
    if (path / _MARKER).is_file():
        return [path]
    zips = [file for file in sorted(path.iterdir()) if file.is_file() and is_feed(file)]
    return zips + sorted(file.parent for file in path.glob(f"*/{_MARKER}"))


def _folder_in(archive: Path) -> PurePosixPath | None:
    """People often zip the feed's folder, and not its files."""
    check_archive(archive)
    with zipfile.ZipFile(archive) as members:
        names = map(PurePosixPath, members.namelist())
        folders = [name.parent for name in names if name.name == _MARKER]
    if len(folders) > 1:
        raise InputError(f"{name_of(archive)} holds several GTFS feeds. Unpack it, and give one.")
    return folders[0] if folders else None


def _bytes_of(feed: Path, file: str) -> bytes:
    if feed.is_dir():
        return read_bytes(feed / file) if (feed / file).exists() else b""
    member = str(PurePosixPath(_folder_in(feed) or "", file))
    try:
        with zipfile.ZipFile(feed) as archive:
            return archive.read(member) if member in archive.namelist() else b""
    except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise unreadable(feed, error, "Fetch the feed again.") from None


def _parsed(table: str, name: str, text: str) -> Table:
    wanted = [*_COLUMNS[table], *_OPTIONAL.get(table, [])]
    if not text.strip():
        return Table(name, pd.DataFrame(columns=wanted, dtype=str))
    try:
        rows = pd.read_csv(
            io.StringIO(text.lstrip("\n")),
            usecols=lambda column: column.strip().lower() in wanted,
            dtype=str,
            na_filter=False,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except ValueError as error:
        raise InputError(f"{name} is not valid CSV: {shown(error, 200)}") from None
    rows.columns = [column.strip().lower() for column in rows.columns]
    if missing := [column for column in _COLUMNS[table] if column not in rows]:
        raise InputError(f"{name}, line 1: GTFS needs the column {missing[0]}. Add it.")
    rows = rows.loc[:, ~rows.columns.duplicated()].reindex(columns=wanted, fill_value="")
    rows = pd.DataFrame({column: rows[column].astype(str).str.strip() for column in wanted})
    rows.index += 2
    return Table(name, rows[(rows != "").any(axis=1)])
