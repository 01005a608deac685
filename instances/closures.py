"""Links that nobody can drive. They keep their ids, but are closed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.blocks import FROM_INSTANCE
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.lookup import Lookup

_MOST_STEPS = 10**8


def usable_numbers(given: Mapping[str, Floats]) -> dict[str, Any]:
    """Times, capacities and lengths that are safe to compute with, even on closed links."""
    free_time = np.nan_to_num(given["free_time"], posinf=0)
    length = np.where(np.isnan(given["length"]), free_time, given["length"])
    return {
        "free_time": free_time,
        "capacity": np.where(given["capacity"] > 0, given["capacity"], np.inf),
        "length": np.nan_to_num(length, posinf=0),
    }


def closed_links(given: Mapping[str, Floats], b: Floats) -> dict[str, Flags]:
    """The links that nobody can drive, by the symbol that closes them."""
    return {
        "free_time": np.isinf(given["free_time"]),
        "length": np.isinf(given["length"]),
        "capacity": (given["capacity"] == 0) & (b > 0),
    }


def blank_links(given: Mapping[str, Floats], b: Floats) -> dict[str, Flags]:
    """The links that lack a number that driving on them needs, by its symbol."""
    return {
        "free_time": np.isnan(given["free_time"]),
        "capacity": np.isnan(given["capacity"]) & (b > 0),
    }


def open_links(
    data: Lookup, given: Mapping[str, Floats], b: Floats, usable: Callable[[Flags, Flags], Flags]
) -> Flags:
    """Warn of each kind of closure. A blank is refused only on a link that a trip could use.

    `usable` takes some links and the open ones, and tells which of the first a trip could use.
    """
    is_open = np.ones(len(b), bool)
    for symbol, closed in closed_links(given, b).items():
        what = "0" if symbol == "capacity" else "infinite"
        _close(data, symbol, closed, is_open, f"is {what}", "nobody can drive")
    for symbol, blank in blank_links(given, b).items():
        if (blank & is_open).any():
            _refuse_blank(data, symbol, usable(blank & is_open, is_open))
            _close(data, symbol, blank, is_open, "is missing", "no trip can use")
    return is_open


def _refuse_blank(data: Lookup, symbol: str, blank: Flags) -> None:
    for link in np.flatnonzero(blank)[:1].tolist():
        place = data.place(symbol, link)
        for block in data.blocks(symbol):
            if block.blank_columns and place.startswith(block.source):
                raise InputError(
                    f"{place}: {block.blank_columns} is blank, so {symbol} is missing for link "
                    f"{shown(data.members('LINKS')[link])}. Fill it in, or give {symbol} itself."
                )
    data.refuse_missing(symbol, blank)


def _close(data: Lookup, symbol: str, closed: Flags, is_open: Flags, what: str, why: str) -> None:
    found = np.flatnonzero(closed & is_open)
    is_open &= ~closed
    if not len(found):
        return
    place, links = data.place(symbol, int(found[0])), data.members("LINKS")
    if place != FROM_INSTANCE or what == "is missing":
        warn(
            f"{place}: {symbol} {what} on {counted(len(found), 'link')} "
            f"({listed([links[i] for i in found.tolist()])}), which {why}. Such a link is closed. "
            f"To open it, give it a {'positive' if what == 'is 0' else 'finite'} {symbol}."
        )


def links_in_reach(tail: Indices, head: Indices, origin: Indices, destination: Indices) -> Flags:
    """The links on some way from an origin to a destination; all of them if there are no trips."""
    if not len(origin):
        return np.ones(len(tail), bool)
    return _reached(tail, head, origin)[tail] & _reached(head, tail, destination)[head]


def links_on_paths(
    asked: Flags, roads: Flags, tail: Indices, head: Indices, origin: Indices, destination: Indices
) -> Flags:
    """Those of the asked links that a path may use if it visits no node twice.

    The search ends at the first that it cannot rule out, or when it has taken too long.
    """
    size, found = (
        max(each.max(initial=0) for each in (tail, head, origin, destination)) + 1,
        asked.copy(),
    )
    steps = 0

    def sides(link: int, starts: Indices, ends: Indices) -> tuple[Flags, Flags]:
        """The nodes that lead to a link without its head, and that follow it without its tail."""
        nonlocal steps
        steps += len(tail) + 1000
        before = roads & (tail != head[link]) & ~np.isin(tail, ends)
        after = roads & (head != tail[link]) & ~np.isin(head, starts)
        return (
            _reached(head[before], tail[before], tail[[link]], size),
            _reached(tail[after], head[after], head[[link]], size),
        )

    def may_use(link: int) -> bool:
        before, after = sides(link, origin[:0], origin[:0])
        for pair in np.flatnonzero(before[origin] & after[destination]).tolist():
            before, after = sides(link, origin[[pair]], destination[[pair]])
            if (before[origin[pair]] and after[destination[pair]]) or steps > _MOST_STEPS:
                return True
        return steps > _MOST_STEPS

    for link in np.flatnonzero(asked).tolist():
        if not len(origin) or may_use(link):
            break
        found[link] = False
    return found


def _reached(tail: Indices, head: Indices, starts: Indices, size: int = 0) -> Flags:
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    size = size or max(tail.max(), head.max(), starts.max()) + 1
    graph = csr_matrix((np.ones(len(tail)), (tail, head)), shape=(size, size))
    steps: Floats = dijkstra(graph, indices=np.unique(starts), min_only=True)
    return np.isfinite(steps)
