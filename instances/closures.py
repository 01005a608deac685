"""Links that nobody can drive. They keep their ids, but are closed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Floats, Indices
from voltway.instances.blocks import FROM_INSTANCE
from voltway.instances.errors import counted, listed, warn
from voltway.instances.lookup import Lookup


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
    data: Lookup, given: Mapping[str, Floats], b: Floats, in_reach: Callable[[], Flags]
) -> Flags:
    """Warn of each kind of closure. A blank is refused only on a link that a trip could use."""
    is_open = np.ones(len(b), bool)
    for symbol, closed in closed_links(given, b).items():
        what = "0" if symbol == "capacity" else "infinite"
        _close(data, symbol, closed, is_open, f"is {what}", "nobody can drive")
    for symbol, blank in blank_links(given, b).items():
        if (blank & is_open).any():
            data.refuse_missing(symbol, blank & is_open & in_reach())
            _close(data, symbol, blank, is_open, "is missing", "no trip can use")
    return is_open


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


def _reached(tail: Indices, head: Indices, starts: Indices) -> Flags:
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    size = max(tail.max(), head.max(), starts.max()) + 1
    graph = csr_matrix((np.ones(len(tail)), (tail, head)), shape=(size, size))
    steps: Floats = dijkstra(graph, indices=np.unique(starts), min_only=True)
    return np.isfinite(steps)
