"""The fields of one GMNS file, by name."""

import re
from collections.abc import Sequence
from typing import Any

from voltway.instances.base import Floats
from voltway.instances.errors import InputError, listed, warn
from voltway.instances.formats.margins import data_of
from voltway.instances.formats.sheets import TITLE_ROWS
from voltway.instances.formats.table import Sheet, measure_in, plain_name
from voltway.instances.symbols import AMOUNT, LIMIT, NUMBER, declared_along, symbol_named
from voltway.instances.validation import check_range, numbers

_BLANKS = ("NaN", "nan", "NAN")
_IDS = re.compile(r"(link|node|(from|to|o|d)_(node|zone))_id|(orig|dest)_taz")
_NUMBERS = re.compile(
    r"length|free_(speed|time|flow_time)|fftt|capacity|lanes|toll|b|power|[xy]_coord"
    r"|vdf_(fftt|cap|alpha|beta)1?|volume|total|demand|trips|value"
)
# Of the specification, and of the programs that write it.
_DESCRIPTIVE = re.compile(
    r"(.*_)?(id|name|type|code|no|coord|geometry|wkt|facility|notes?|source|description)|osm_.*"
    r"|dir_flag|grade|parking|jurisdiction|row_width|from_biway|is_(link|boundary)|free_speed_raw"
    r"|production|attraction|elevation|f?id|vdf_(phf|plf|gamma|mu|length_mi|free_speed_mph)1?"
)
_MEANINGFUL = re.compile(
    r"time|period|speed|cap|toll|cost|price|dist|len|lane|way$|dir|clos|open|activ(e|$)|status"
    r"|access|allow|ban|restrict|mode|use|class|agent|vehicle|purpose|charg|centroid|candidate"
)


def header_row(sheet: Sheet, *names: str) -> int | None:
    """The first row that holds any of the names."""
    rows = enumerate(sheet.rows[:TITLE_ROWS])
    return next((i for i, row in rows if set(names) & set(map(plain_name, row))), None)


class Fields:
    def __init__(self, sheet: Sheet, *landmarks: str) -> None:
        row = header_row(sheet, *landmarks)
        if row is None:
            raise InputError(f"{sheet.source} has no column {landmarks[0]}, as GMNS needs. Add it.")
        table = sheet.below(row)
        self._names = [plain_name(header) for header in table.header]
        self._used: set[str] = set()
        table.columns = [[None if c in _BLANKS else c for c in each] for each in table.columns]
        ids, numeric = (
            [i for i, name in enumerate(self._names) if kind.fullmatch(name)]
            for kind in (_IDS, _NUMBERS)
        )
        self.table = data_of(table, ids, numeric)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def name(self, *spellings: str) -> str:
        """The spelling that this file uses for a column that it must have."""
        for spelling in spellings:
            if spelling in self:
                return spelling
        raise InputError(
            f"{self.table.header_place}: the column {spellings[0]} is missing. Add it."
        )

    def cells(self, name: str) -> Sequence[Any]:
        if self._names.count(name) > 1:
            raise InputError(f"{self.table.header_place}: {name} is a duplicate column. Keep one.")
        self._used.add(name)
        if name not in self:
            return [None] * len(self.table.lines)
        return self.table.columns[self._names.index(name)]

    def unit(self, name: str) -> str:
        """What the header of a column has in brackets."""
        return (
            measure_in(self.table.header[self._names.index(name)]).written if name in self else ""
        )

    def require_rows(self) -> None:
        if not self.table.lines:
            raise InputError(
                f"{self.table.header_place}: there are no rows under this header. "
                "Check that the file is whole."
            )

    def warn_of_unused(self) -> None:
        """Of the columns that nothing has asked for, and that may bear on a result."""
        columns = zip(self._names, self.table.header, self.table.columns, strict=True)
        unused = [h for n, h, cells in columns if n and n not in self._used and _matters(n, cells)]
        if unused:
            warn(
                f"{self.table.header_place}: these columns are not used: {listed(unused, 10)}. "
                "If one holds a symbol, give it in a table of its own, with the ids."
            )

    def ids(self, name: str) -> list[str]:
        return self.table.ids(self.cells(self.name(name)), name)

    def texts(self, name: str) -> list[str | None]:
        return self.table.texts(self.cells(name))

    def words(self, name: str) -> list[str]:
        return [(text or "").casefold() for text in self.texts(name)]

    def declared(self, index_set: str) -> dict[str, Floats]:
        """The columns that hold declared parameters."""
        names = [s.name for s in declared_along(index_set) if s.name.casefold() in self]
        columns = self.table.numbers([self.cells(name.casefold()) for name in names])
        blocks = (self.table.block(n, (), cells) for n, cells in zip(names, columns, strict=True))
        return {block.symbol: numbers(block) for block in blocks}

    def numbers(self, names: Sequence[str]) -> dict[str, Floats]:
        """NaN for a blank, and for a column that is absent."""
        found = {}
        columns = self.table.numbers([self.cells(name) for name in names])
        for name, cells in zip(names, columns, strict=True):
            found[name] = numbers(self.table.block(name, (), cells))
            rule = NUMBER if name.endswith("_coord") else LIMIT if "cap" in name else AMOUNT
            check_range(self.table.block(name, (), found[name]), rule)
        return found


def _matters(name: str, cells: Sequence[Any]) -> bool:
    values = {*cells} - {None, "0", "0.0"}
    if not values:
        return False
    if symbol_named(name) or re.fullmatch(r"(agent|vehicle|mode|class|period|demand)_\w+", name):
        return True
    if _DESCRIPTIVE.fullmatch(name):
        return False
    is_numeric = all(re.fullmatch(r"[-+\d.,eE]+|true|false|yes|no", v.casefold()) for v in values)
    return is_numeric or bool(_MEANINGFUL.search(name))
