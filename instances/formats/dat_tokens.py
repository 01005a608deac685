"""Split `.dat` text into tokens that remember their lines."""

import re
from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from voltway.instances.blocks import Rows, Text
from voltway.instances.errors import InputError, shown

# Text that splitting on spaces reads correctly, once comments and commas are gone.
_PLAIN = re.compile(
    r"""(?:[^#"'“„‘;:=()\[\]{}/]++|\#.*+|(?<![^\s,])"[^\s",#]*+"(?![^\s,]))*+"""  # noqa: RUF001
)
_TOKEN = re.compile(
    r"""(?P<word>(?:[^\s#"'“„‘,;:=()\[\]{}/]|/(?!\*))(?:[^\s#",;:=()\[\]{}/]++|/(?!\*))*+)
      | (?P<mark>:\s*=|[;:=()\[\]{}])
      | (?P<quoted>"(?:[^"]++|"")*+"|'(?:[^']++|'')*+')
      | (?P<typeset>[“„][^“”]*+[“”]|‘[^’]*+’)
      | (?P<comment>\#.*|/\*.*?\*/)
      | (?P<unclosed>["'“„‘]|/\*)""",  # noqa: RUF001
    re.VERBOSE,
)
_IS_SPACE = np.array([chr(code).isspace() for code in range(128)])
_WORTH_ARRAYS = 2000
_QUOTED = '"'  # surrounds the token of a quoted text, which thus differs from any word or mark


class Tokens:
    """The words, quoted texts and punctuation marks of a file. Commas count as spaces."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.items: list[str] = []
        self._marks: list[int] = []
        self._has_quotes = False
        self._comment_line = 0
        self._line_ends = array("q")
        """The number of tokens up to the end of each line."""
        at = 0
        while at <= len(text):
            plain = None if self._comment_line else _PLAIN.match(text, at)
            start = max(at, text.rfind("\n", at, plain.end() if plain else at) + 1)
            if start > at:
                self._add_plain(text[at:start])
            end = text.find("\n", start)
            end = len(text) if end < 0 else end
            self._scan(text[start:end], len(self._line_ends) + 1)
            self._line_ends.append(len(self.items))
            at = end + 1
        if self._comment_line:
            raise self._unclosed("/*", self._comment_line)
        self._ends = np.array(self._line_ends)

    def _add_plain(self, lines: str) -> None:
        """Whole lines that hold no punctuation, which is nearly all of a large file."""
        lines = (re.sub("#.*", "", lines) if "#" in lines else lines).replace(",", " ")
        self._has_quotes |= _QUOTED in lines
        if len(lines) > _WORTH_ARRAYS and lines.isascii():
            codes = np.frombuffer(lines.encode(), np.uint8)
            is_space = _IS_SPACE[codes]
            word_ends = np.flatnonzero(is_space[1:] > is_space[:-1])
            ends = word_ends.searchsorted(np.flatnonzero(codes == ord("\n"))) + len(self.items)
            self._line_ends.frombytes(ends.astype(np.int64).tobytes())
            self.items += lines.split()
        else:
            for line in lines.split("\n")[:-1]:
                self.items += line.split()
                self._line_ends.append(len(self.items))

    def _scan(self, line: str, number: int) -> None:
        if self._comment_line:
            _, closed, line = line.partition("*/")
            self._comment_line = 0 if closed else self._comment_line
        for match in _TOKEN.finditer(line):
            kind, token = match.lastgroup, match.group()
            if kind == "word":
                self.items.append(token)
            elif kind == "mark":
                self._marks.append(len(self.items))
                self.items.append(":=" if token.endswith("=") else token)
            elif kind in ("quoted", "typeset"):
                self._has_quotes = True
                inside = token[1:-1].replace(token[0] * 2, token[0])
                self.items.append(_QUOTED + inside + _QUOTED)
            elif token == "/*":
                self._comment_line = number
                return
            elif kind == "unclosed":
                raise self._unclosed(token, number)

    def _unclosed(self, opening: str, line: int) -> InputError:
        remedy = "End the comment with */" if opening == "/*" else "Close it on the same line"
        return InputError(f"{self.source}, line {line}: this {opening} is never closed. {remedy}.")

    def next_mark(self, start: int) -> int:
        """The position of the first punctuation mark from `start` on, or the end."""
        found = bisect_left(self._marks, start)
        return self._marks[found] if found < len(self._marks) else len(self.items)

    def lines(self, positions: Rows) -> Rows:
        return np.searchsorted(self._ends, positions, side="right") + 1

    def line_starts(self, span: range) -> Rows:
        """The position of the first token of each line that a span touches."""
        starts = self._ends[self.line(span.start) - 1 : self.line(span.stop - 1) - 1]
        return np.append(span.start, starts[np.diff(starts, prepend=-1) > 0])

    def line(self, position: int) -> int:
        return bisect_right(self._line_ends, min(position, len(self.items) - 1)) + 1

    def place(self, position: int) -> str:
        return f"{self.source}, line {self.line(position)}"

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.place(position)}: {problem}")

    def described(self, position: int) -> str:
        if position >= len(self.items):
            return "the end of the file"
        return f"'{shown(self.unquoted([self.items[position]])[0])}'"

    def unquoted(self, tokens: list[str]) -> list[str]:
        if not self._has_quotes:
            return tokens
        texts = {token: Text(token[1:-1]) for token in set(tokens) if token[0] == _QUOTED}
        return [texts.get(token, token) for token in tokens] if texts else tokens

    def values(self, tokens: list[str]) -> list[str] | list[str | None]:
        """The tokens without their quotes, and None for each `.`."""
        texts = self.unquoted(tokens)
        if "." not in tokens:
            return texts
        return [None if token == "." else text for token, text in zip(tokens, texts, strict=True)]
