"""Read the body of a `.dat` statement: lists, slices and matrices."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from voltway.instances.errors import InputError, counted, warn
from voltway.instances.formats.dat_tokens import Tokens

_STATEMENT_WORDS = ("set", "param", "include")


@dataclass
class Body:
    """The rows of one statement, gathered in columns: first the ids, then the values."""

    tokens: Tokens
    at: int
    title: str
    dimension: int
    value_count: int
    """0 for a set."""
    columns: list[list[str]] = field(init=False)
    starts: "array[int]" = field(init=False, default_factory=lambda: array("q"))
    """The position of a token in each row."""

    def __post_init__(self) -> None:
        self.columns = [[] for _ in range(self.dimension + self.value_count)]
        self._template = ["*"] * self.dimension
        self._transposed = False

    def read(self) -> int:
        """Read to the semicolon, and return the position after it."""
        items = self.tokens.items
        while self.at < len(items):
            token = items[self.at]
            if token == ";":
                return self.at + 1
            if token == ":=" and (not self.starts or items[self.at - 1] in (")", "]")):
                self.at += 1
            elif token == ":":
                self._matrix()
            elif token in ("(", "["):
                self._slice()
            elif self.tokens.next_mark(self.at) == self.at:
                raise self._error(self.at, f"{token} is out of place. Put an id with it in quotes.")
            else:
                self._list()
        raise self._error(self.at, "the file ends with no semicolon. Add it, or the missing rest.")

    def _error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.tokens.place(position)}, in {self.title}: {problem}")

    def _words(self) -> range:
        """Pass over the tokens up to the next mark."""
        items = self.tokens.items
        span = range(self.at, self.tokens.next_mark(self.at))
        if items[span.stop : span.stop + 1] in ([":="], [":"]):
            for position in span[-5:]:
                if items[position] in _STATEMENT_WORDS:
                    raise self._error(
                        position - 1, f"a semicolon is missing before '{items[position]}'. Add it."
                    )
        self.at = span.stop
        return span

    def _expect(self, mark: str, remedy: str) -> None:
        if self.tokens.items[self.at : self.at + 1] != [mark]:
            found = self.tokens.described(self.at)
            raise self._error(self.at, f"found {found} where {mark} should be. {remedy}")
        self.at += 1

    def _slice(self) -> None:
        start, closing = self.at, ")" if self.tokens.items[self.at] == "(" else "]"
        self.at = self.tokens.next_mark(start + 1)
        ids = self.tokens.items[start + 1 : self.at]
        self._expect(closing, "Close the bracket.")
        if closing == ")" and len(ids) == 1 and ids[0].casefold() == "tr":
            self._transposed = True
        elif len(ids) != self.dimension:
            raise self._error(
                start,
                f"the brackets hold {counted(len(ids), 'id')}, not {self.dimension}. "
                "Give one for each index, with * for those that the rows give.",
            )
        elif "*" in ids or self.value_count:
            self._template = ids
            self._transposed &= not self.starts
        else:
            self._template = ["*"] * self.dimension
            self._append([[each] for each in ids], [start])

    def _list(self) -> None:
        span = self._words()
        width = self._template.count("*") + self.value_count
        self._check_rows(span, width)
        items = self.tokens.items
        self._append(
            [items[span.start + i : span.stop : width] for i in range(width)], span[::width]
        )

    def _matrix(self) -> None:
        start = self.at
        self.at += 1
        if self.tokens.items[self.at : self.at + 1] == ["("]:
            self._slice()
        header, row_ids = self._words(), self._template.count("*") - 1
        self._expect(":=", "End the header of a matrix with :=")
        if row_ids < 1 or self.value_count > 1 or not header:
            raise self._error(
                start, "a matrix needs one symbol with two free indices. Write a list instead."
            )
        span, width, items = self._words(), row_ids + len(header), self.tokens.items
        self._check_rows(span, width)
        rows = range(span.start, span.stop, width)
        cells = [cell for row in rows for cell in range(row + row_ids, row + width)]
        down = [[items[row + i] for row in rows for _ in header] for i in range(row_ids)]
        across = items[header.start : header.stop] * len(rows)
        ids = [across, *down] if self._transposed == bool(self.value_count) else [*down, across]
        if self.value_count:
            self._append([*ids, [items[cell] for cell in cells]], cells)
            return
        for cell in cells:
            if items[cell] not in ("+", "-"):
                found = self.tokens.described(cell)
                raise self._error(cell, f"found {found} in the matrix of a set. Write + or -.")
        warn(
            f"{self.tokens.place(start)}: this matrix of + and - is read as Pyomo does, with the "
            f"{'rows' if self._transposed else 'columns'} for the first id. AMPL does the reverse. "
            "List the pairs to leave no doubt."
        )
        members = [i for i, cell in enumerate(cells) if items[cell] == "+"]
        self._append([[column[i] for i in members] for column in ids], [cells[i] for i in members])

    def _append(self, free: list[list[str]], starts: Sequence[int]) -> None:
        given = iter(free)
        for column, fixed in zip(
            self.columns, self._template + ["*"] * self.value_count, strict=True
        ):
            column += next(given) if fixed == "*" else [fixed] * len(starts)
        self.starts.extend(starts)

    def _check_rows(self, span: range, width: int) -> None:
        """Refuse a short or long row, even where the faults of several rows cancel out."""
        if not span or (len(span) % width == 0 and len(span) <= width):
            return
        firsts = self.tokens.line_starts(span) - span.start
        counts = np.diff(firsts, append=len(span))
        whole = counts % width == 0
        straddles = (firsts % width > 0) & (firsts % width + counts > width)
        laid_out_in_rows = 3 * whole.sum() >= len(counts) or (counts == counts[0]).all()
        if len(span) % width == 0 and not (straddles.any() and laid_out_in_rows):
            return
        odd = int(whole.argmin())
        kind = "short" if counts[odd] < width else "long"
        remedy = {
            "short": "Add what is missing, with . for a value that is not given.",
            "long": "Remove the extra, quote ids that hold spaces, and use decimal points.",
        }[kind]
        if len(span) == 1 and self.value_count == 1:
            remedy += " To give every entry one value, write `default` in place of `:=`."
        found = counted(int(counts[odd]), "item")
        raise self._error(
            span.start + int(firsts[odd]),
            f"this row is {kind}: it has {found}, not {width}. {remedy}",
        )
