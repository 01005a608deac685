"""What bad or doubtful input raises."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice

_ISSUED: ContextVar[list[str] | None] = ContextVar("issued", default=None)


class InputError(ValueError):
    """Bad input or usage. The message gives the place, the cause and a remedy."""


class VoltwayWarning(UserWarning):
    """Something worth knowing that does not stop the work."""


def warn(message: str) -> None:
    """Issue a `VoltwayWarning` that points at the first caller outside this package."""
    if (issued := _ISSUED.get()) is not None:
        issued.append(message)
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "voltway":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, VoltwayWarning, stacklevel=level)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """A list of what `warn` issues meanwhile, whatever the warning filters do with it."""
    issued: list[str] = []
    token = _ISSUED.set(issued)
    try:
        yield issued
    finally:
        _ISSUED.reset(token)


def shown(text: object, most: int = 60) -> str:
    """Users' text for a message: short, on one line, and with no control characters."""
    whole = str(text)
    short = whole if len(whole) <= most else whole[: most - 3] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short)


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and the number of the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shown, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def suggestion(word: str, choices: Iterable[str], closeness: float = 0.6) -> str:
    """A question that offers the nearest choice, after a space; nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in islice(choices, 2000)}
    near = get_close_matches(word[:100].casefold(), by_folded, 1, closeness)
    return f" Did you mean {shown(by_folded[near[0]])}?" if near else ""
