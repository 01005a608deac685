"""The fields of one GMNS file, by name. Those that we have no use for are passed over."""

from collections.abc import Sequence
from typing import Any

from voltway.instances.base import Floats
from voltway.instances.errors import InputError
from voltway.instances.formats.sheets import TITLE_ROWS
from voltway.instances.formats.table import Sheet, plain_name
from voltway.instances.symbols import AMOUNT, LIMIT, NUMBER, declared_along
from voltway.instances.validation import check_range, numbers


def header_row(sheet: Sheet, *names: str) -> int | None:
    """The first row that holds any of the names."""
    rows = enumerate(sheet.rows[:TITLE_ROWS])
    return next((i for i, row in rows if set(names) & set(map(plain_name, row))), None)


class Fields:
    def __init__(self, sheet: Sheet, *landmarks: str) -> None:
        row = header_row(sheet, *landmarks)
        if row is None:
            raise InputError(f"{sheet.source} has no column {landmarks[0]}, as GMNS needs. Add it.")
        self.table = sheet.below(row)
        self._names = [plain_name(header) for header in self.table.header]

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

    def _cells(self, name: str) -> Sequence[Any]:
        if self._names.count(name) > 1:
            raise InputError(f"{self.table.header_place}: {name} is a duplicate column. Keep one.")
        if name not in self:
            return [None] * len(self.table.lines)
        return self.table.columns[self._names.index(name)]

    def ids(self, name: str) -> list[str]:
        return self.table.ids(self._cells(self.name(name)), name)

    def texts(self, name: str) -> list[str | None]:
        return self.table.texts(self._cells(name))

    def words(self, name: str) -> list[str]:
        return [(text or "").casefold() for text in self.texts(name)]

    def declared(self, index_set: str) -> dict[str, Floats]:
        """The columns that hold declared parameters."""
        names = [s.name for s in declared_along(index_set) if s.name.casefold() in self]
        columns = self.table.numbers([self._cells(name.casefold()) for name in names])
        blocks = (self.table.block(n, (), cells) for n, cells in zip(names, columns, strict=True))
        return {block.symbol: numbers(block) for block in blocks}

    def numbers(self, names: Sequence[str]) -> dict[str, Floats]:
        """NaN for a blank, and for a column that is absent."""
        found = {}
        columns = self.table.numbers([self._cells(name) for name in names])
        for name, cells in zip(names, columns, strict=True):
            found[name] = numbers(self.table.block(name, (), cells))
            rule = NUMBER if name.endswith("_coord") else LIMIT if "cap" in name else AMOUNT
            check_range(self.table.block(name, (), found[name]), rule)
        return found
