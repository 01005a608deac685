"""Single changes, as `set` gives them: `NAME=VALUE`, `NAME[INDEX]=VALUE` or a mapping."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from voltway.instances.blocks import Block
from voltway.instances.decoding import one_line, tidy
from voltway.instances.errors import InputError, counted, shown
from voltway.instances.formats.dat_tokens import Tokens
from voltway.instances.formats.frames import frame_blocks, is_frame
from voltway.instances.formats.objects import Written, cell_of, symbol_blocks
from voltway.instances.symbols import Rule, Symbol, find_symbol

Overrides = Mapping[str, Any] | Sequence[str]

_TARGET = r"""\s*([^\s\[\]=:]+)\s*(?:\[((?:"[^"]*"|'[^']*'|[^\]])*+)\])?\s*"""
_FORM = "Write NAME=VALUE or NAME[INDEX]=VALUE, as in 'driving_range[ev]=30'."


def override_blocks(overrides: Overrides, label: str = "set") -> Iterator[Block]:
    """A mapping given as an input is read in the same way, under another label."""
    if isinstance(overrides, Mapping):
        for target, value in overrides.items():
            source = f"{label}['{shown(target)}']"
            match = re.fullmatch(_TARGET, target) if isinstance(target, str) else None
            if not match:
                raise InputError(f"{source}: a key must be NAME or NAME[INDEX].")
            yield from _blocks(match[1], match[2], value, source)
        return
    if not isinstance(overrides, Sequence):
        raise InputError(f"set must be a mapping or a list of texts, not {shown(overrides)}.")
    for text in [overrides] if isinstance(overrides, str) else overrides:
        source = f"`set={shown(text)}`"
        match = re.fullmatch(f"{_TARGET}:?=(.*)", text, re.S) if isinstance(text, str) else None
        if not match:
            raise InputError(f"{source}: this is not a change. {_FORM}")
        yield from _blocks(match[1], match[2], match[3], source)


def _blocks(name: str, index: str | None, value: Any, source: str) -> Iterator[Block]:
    symbol = find_symbol(name, source)
    if isinstance(value, str):
        value = _parsed(symbol, tidy(value).strip(), source)
    if index is None and is_frame(value):
        yield from frame_blocks(value, source, symbol.name)
        return
    if index is None:
        yield from symbol_blocks(symbol, value, source)
        return
    ids = _words(index, source) if len(symbol.over) != 1 else [_one(index.strip(), source)]
    if symbol.is_set or len(ids) != len(symbol.over):
        wanted = 0 if symbol.is_set else len(symbol.over)
        form = f"{symbol.name}[{','.join(symbol.over)}]" if wanted else symbol.name
        raise InputError(
            f"{source}: {symbol.name} takes {counted(wanted, 'id')} in brackets, not {len(ids)}. "
            f"Write {form}=VALUE."
        )
    keys = tuple([each] for each in ids)
    yield Block(symbol.name, source, keys, [cell_of(value, symbol, source)], action="override")


def _parsed(symbol: Symbol, text: str, source: str) -> Any:
    if text == ".":
        return None
    if symbol.is_set:
        words = [Written(word) for word in _words(text, source)]
        size = len(symbol.over)
        if len(words) % size:
            raise InputError(f"{source}: each member of {symbol.name} has {size} ids. Add one.")
        return [tuple(words[i : i + size]) for i in range(0, len(words), size)]
    if not text:
        raise InputError(f"{source}: the value is missing. Give one, or . to unset it.")
    return text if isinstance(symbol.holds, Rule) else Written(_one(text, source))


def _words(text: str, source: str) -> list[str]:
    tokens = Tokens(tidy(text), source)
    return tokens.unquoted([item for item in tokens.items if item not in set("()[]{};")])


def _one(text: str, source: str) -> str:
    """An id or a name, which needs no quotes where it stands alone."""
    quoted = _words(text, source) if text[:1] in ("'", '"') else []
    return quoted[0] if len(quoted) == 1 else one_line(text)
