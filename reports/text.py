"""Users' text and our numbers, made fit for a terminal."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Control codes drive the terminal, and direction marks reorder what follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line of text, with whatever a terminal would obey spelt out as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def printable_lines(text: str) -> str:
    """The same for a message that may have several lines."""
    return "\n".join(map(printable, text.split("\n")))


def figure(value: object) -> str:
    """A value for the eye. Integers may be ids, so they get no thousands separator."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return printable(str(value))
    number = float(value)
    if math.isnan(number):
        return ""
    if number == 0 or 0.1 <= abs(number) < 1e15:
        return f"{number:z,.2f}"
    return f"{number:.3g}"


def amount(value: float) -> str:
    """A number for a label, with no more digits than a reader can use."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:z.3g}"


def listing(values: Mapping[str, object]) -> str:
    """Labels and their values, one a line."""
    numbers = [figure(value) for value in values.values() if _is_number(value)]
    width = max(map(len, numbers), default=0)
    cells = [figure(value).rjust(width if _is_number(value) else 0) for value in values.values()]
    return aligned([[label, cell] for label, cell in zip(values, cells, strict=True)])


def table(frame: "pd.DataFrame") -> str:
    """A small table under its headers."""
    return aligned([list(frame.columns), *frame.itertuples(index=False, name=None)])


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """Rows in indented columns, which are flush right if they hold a number."""
    from rich.cells import cell_len

    columns = []
    for values in zip(*rows, strict=True):
        cells = [figure(value) for value in values]
        width = max(map(cell_len, cells))
        pad = str.rjust if any(map(_is_number, values)) else str.ljust
        columns.append([pad(cell, width + len(cell) - cell_len(cell)) for cell in cells])
    return "\n".join("  ".join(["", *cells]).rstrip() for cells in zip(*columns, strict=True))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
