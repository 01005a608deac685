"""The `set` and `param` data language of AMPL and Pyomo."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voltway.instances import limits
from voltway.instances.blocks import Block
from voltway.instances.decoding import name_of
from voltway.instances.errors import InputError, shown, suggestion
from voltway.instances.formats.dat_rows import Body
from voltway.instances.formats.dat_tokens import Tokens
from voltway.instances.symbols import find_symbol

Dimension = Callable[[str, bool, str], int]
"""The number of indices of a name, given whether it is used as a set and where."""

_KEYWORDS = ["set", "param", "include", "data", "end"]
_REFUSED = {
    *("load", "store", "import", "table", "namespace", "read", "write", "let", "var", "model"),
    *("option", "shell", "solve", "display", "commands", "call", "reset", "update"),
}


def dimension_of(name: str, as_set: bool, place: str) -> int:
    symbol = find_symbol(name, place)
    if symbol.is_set != as_set:
        kind, word = ("a set", "set") if symbol.is_set else ("a parameter", "param")
        raise InputError(f"{place}: {symbol.name} is {kind}. Write `{word} {symbol.name} := ...;`.")
    return len(symbol.over)


@dataclass
class DatReader:
    """Reads one file and those that it includes."""

    read_text: Callable[[Path], str]
    dimension: Dimension = dimension_of
    included: int = 0

    def read(
        self, text: str, source: str, path: Path, parents: tuple[Path, ...] = ()
    ) -> Iterator[Block]:
        tokens = Tokens(text, source)
        items, at = tokens.items, 0
        while at < len(items):
            word = items[at].casefold()
            if word in ("set", "param"):
                statement = _Statement(tokens, at + 1, self.dimension)
                yield from statement.set() if word == "set" else statement.param()
                at = statement.at
            elif word == "include":
                chain = (*parents, path.resolve())
                target, at = self._include(tokens, at, path, chain)
                yield from self.read(self.read_text(target), name_of(target), target, chain)
            elif word == "end" and set(items[at + 1 :]) - {";"}:
                raise tokens.error(at, "data follow `end`. Remove it, or what follows it.")
            elif word in (";", "data", "end"):
                at += 1
            else:
                raise _not_a_statement(tokens, at)

    def _include(
        self, tokens: Tokens, at: int, path: Path, chain: tuple[Path, ...]
    ) -> tuple[Path, int]:
        named = tokens.items[at + 1 : min(at + 2, tokens.next_mark(at))]
        if not named:
            raise tokens.error(at, "include needs a file. Write `include other.dat;`.")
        name = tokens.unquoted(named)[0].replace("\\", "/")
        target = path.parent / name
        try:
            resolved = target.resolve()
            inside = resolved.is_relative_to(path.parent.resolve())
            exists = inside and resolved.is_file()
        except (OSError, RuntimeError, ValueError):
            resolved, inside, exists = target, True, False
        self.included += 1
        if not inside or tokens.items[at + 2 : at + 3] == [":"]:
            problem = "lies outside this file's folder. Move it in, or give it as another input"
        elif not exists:
            problem = "is not a file. Give its path from this file's folder"
        elif resolved in chain:
            problem = "makes a cycle: that file is already being read. Remove the include"
        elif len(chain) > limits.INCLUDE_DEPTH:
            problem = f"passes the depth limit of {limits.INCLUDE_DEPTH}. Nest fewer files"
        elif self.included > limits.INCLUDED_FILES:
            problem = f"passes the limit of {limits.INCLUDED_FILES} included files. Merge some"
        else:
            return target, at + 2
        raise tokens.error(at, f"include {shown(name, 200)} {problem}.")


def _not_a_statement(tokens: Tokens, at: int) -> InputError:
    word = tokens.items[at]
    if word.casefold() in _REFUSED:
        return tokens.error(
            at,
            f"`{word}` is refused: a data file holds only set, param and include, and runs "
            "nothing. Write the data with set and param, or give a table as another input.",
        )
    remedy = suggestion(word, _KEYWORDS) or " Look for a stray semicolon before it."
    return tokens.error(
        at, f"a statement starts with set, param or include, not {tokens.described(at)}.{remedy}"
    )


@dataclass
class _Statement:
    tokens: Tokens
    at: int
    dimension: Dimension

    def set(self) -> Iterator[Block]:
        start, name = self.at, self._name()
        dimension = self.dimension(name, True, self.tokens.place(start))
        if self._accept("["):  # no symbol of ours is an indexed set, so it will be refused by name
            index = self.tokens.items[self.at : self.tokens.next_mark(self.at)]
            name += f"[{','.join(self.tokens.unquoted(index))}]"
            self.at += len(index) + 1
        yield from self._blocks(f"set {shown(name)}", name, [], dimension)

    def param(self) -> Iterator[Block]:
        start, default = self.at, self._default()
        set_name = None
        if self._accept(":"):
            names = self._names()
            if len(names) == 1 and self._accept(":"):
                set_name, names = names[0], self._names()
            title = f"the table {set_name + ' ' if set_name else 'of '}({' '.join(names)})"
            if not names or not self._accept(":="):
                raise self.tokens.error(
                    start, "a table starts as `param: SET: name name :=`. Correct its header."
                )
        else:
            names = [self._name()]
            title, default = f"param {names[0]}", self._default() or default
        place = self.tokens.place(start)
        used = [(set_name, True)] if set_name else []
        used += [(name, False) for name in names]
        dimensions = [self.dimension(name, as_set, place) for name, as_set in used]
        title = shown(title, 300)
        if len(set(dimensions)) > 1 or len({name.casefold() for name in names}) < len(names):
            raise InputError(
                f"{place}: the columns of {title} must be different symbols with the same "
                "indices. Remove the odd one, or give it a statement of its own."
            )
        line = [self.tokens.line(start)]
        for name in names if default else ():
            yield Block(name, self.tokens.source, (), self.tokens.values(default), line, "default")
        yield from self._blocks(title, set_name, names, dimensions[0])

    def _blocks(
        self, title: str, set_name: str | None, names: list[str], dimension: int
    ) -> Iterator[Block]:
        tokens, start = self.tokens, self.at
        body = Body(tokens, self.at, title, dimension, len(names))
        self.at = body.read()
        if not dimension and len(body.starts) > 1:
            raise tokens.error(
                body.starts[1], f"{title} takes one value. Remove the rest; use a decimal point."
            )
        for column in body.columns[:dimension]:
            if "." in column:
                raise tokens.error(
                    body.starts[column.index(".")],
                    f"in {title}, an id is missing: only a value can be `.`. Give the id.",
                )
        keys = tuple(map(tokens.unquoted, body.columns[:dimension]))
        lines = tokens.lines(np.array(body.starts or [start], np.intp))
        table = title if len(names) + bool(set_name) > 1 else ""
        if set_name:
            yield Block(set_name, tokens.source, keys, None, lines, table=table)
        for name, column in zip(names, body.columns[dimension:], strict=True):
            yield Block(name, tokens.source, keys, tokens.values(column), lines, table=table)

    def _accept(self, token: str) -> bool:
        found = [item.casefold() for item in self.tokens.items[self.at : self.at + 1]] == [token]
        self.at += found
        return found

    def _names(self) -> list[str]:
        start, self.at = self.at, self.tokens.next_mark(self.at)
        return self.tokens.unquoted(self.tokens.items[start : self.at])

    def _name(self) -> str:
        return self.tokens.unquoted([self._word("a symbol")])[0]

    def _default(self) -> list[str]:
        return [self._word("the default's value")] if self._accept("default") else []

    def _word(self, wanted: str) -> str:
        if self.tokens.next_mark(self.at) <= self.at:
            found = self.tokens.described(self.at)
            raise self.tokens.error(self.at, f"found {found} where {wanted} should be. Add it.")
        self.at += 1
        return self.tokens.items[self.at - 1]
