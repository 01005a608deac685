"""By group, a floor under the cost of every path that it lacks.

Without a band it is a cost below which the group has no more paths than it wants, so that it lacks
none of them if it has that many below it. A group whose ceiling is below its floor needs no
search. As the costs settle, that holds for nearly all groups.
"""

import math
from dataclasses import replace

import numpy as np

from voltway.algorithms.routes.finder import Search
from voltway.instances.base import Flags, Floats

_QUANTILES = (0.5, 0.9, 0.99, 1.0)
_SETTLED, _MARGIN = 0.01, 0.01
"""Once the costs change by less than the first share, searches look the second above a ceiling."""


class Floors:
    """It holds for classes whose feasible paths do not depend on the load."""

    def __init__(self, groups: int) -> None:
        self._floor = np.full(groups, -math.inf)
        self._cost: dict[int, Floats] = {}
        """By class, the links' costs at which its floors hold."""

    def in_doubt(self, position: int, of_class: Flags, search: Search) -> Search:
        """Lower a class's floors to a search's costs, and leave in it those who must search."""
        assert search.ceiling is not None and search.graph is not None
        links, has_stops = search.graph.first_stop, search.graph.has_stops
        before, now = self._cost.get(position), search.cost[: None if has_stops else links]
        self._cost[position] = now
        if before is None or min(before.min(), now.min()) < 0:
            self._floor[of_class] = -math.inf
            return search
        known = of_class & np.isfinite(self._floor)
        self._floor[known] = _lowered(self._floor[known], before, now, links if has_stops else 0)
        is_settled = np.abs(now - before).sum() < _SETTLED * now.sum()
        return replace(
            search,
            groups=search.groups & (self._floor < search.ceiling),
            margin=_MARGIN if is_settled and search.band is None else 0.0,
        )

    def set(self, groups: Flags, floor: Floats) -> None:
        np.copyto(self._floor, floor, where=groups)


def _lowered(floor: Floats, before: Floats, now: Floats, repeatable: int) -> Floats:
    """A path falls by at most some share of its cost, and by what its links fall beyond that.

    The first `repeatable` links may be driven more than once, so none may fall beyond the share.
    """
    fall = np.maximum(0, before - now)
    share = np.divide(fall, before, out=np.zeros_like(fall), where=before > 0)
    lowered = np.full(len(floor), -math.inf)
    for each in np.maximum(np.quantile(share, _QUANTILES), share[:repeatable].max(initial=0)):
        beyond = fall - each * before
        largest = np.append(0, np.cumsum(-np.sort(-beyond[beyond > 0])))
        # Only so many of those links fit into a path that costs less than the floor.
        with np.errstate(divide="ignore", invalid="ignore"):
            fitting = np.fmin(floor / now[beyond > 0].min(initial=math.inf), len(largest) - 1)
        lowered = np.maximum(lowered, floor * (1 - each) - largest[fitting.clip(0).astype(int)])
    return lowered
