"""Improves a plan on estimates alone, so that only the last one takes an equilibrium."""

from collections.abc import Callable, Iterator

from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.feasible import FeasibleLayouts
from voltway.algorithms.location.sites import Layout, layout_of, sites_of

_GAIN = 1e-4
"""The share of the objective that a move must promise."""


def climb(
    start: Layout, loss: Callable[[Layout], float], archive: Archive, feasible: FeasibleLayouts
) -> Layout:
    """Take the move with the least estimated `loss` for as long as that gains."""
    least, best = loss(start), start
    while True:
        current, to_beat = best, least - _GAIN * abs(least)
        for neighbour in _neighbours(current, archive, feasible):
            if archive.stop_reason:
                return best
            is_new = neighbour not in archive.evaluations
            if is_new and feasible.admits(neighbour) and (estimate := loss(neighbour)) < to_beat:
                least, to_beat, best = estimate, estimate, neighbour
        if best == current:
            return best


def _neighbours(layout: Layout, archive: Archive, feasible: FeasibleLayouts) -> Iterator[Layout]:
    """A site is dropped, added, or moved with its plugs, and no more trips are left unserved."""
    bounds = archive.lower.bounds
    allowed = bounds.unserved(layout) + bounds.slack
    for out in (None, *(site for site in sites_of(layout) if site not in feasible.forced)):
        rest = tuple(site for site in layout if site != out)
        if bounds.unserved(rest) <= allowed and out is not None:
            yield rest
        unserved = bounds.unserved_with_one_more(rest)
        for site in feasible.free:
            if site not in layout and unserved[site] <= allowed:
                units = min(max(len(layout) - len(rest), feasible.least[site]), feasible.most[site])
                yield layout_of((*rest, *(site,) * units))
