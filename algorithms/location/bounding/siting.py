"""The least value of a tangent over the plans of a box, which is a p-median problem."""

import math

import numpy as np

from voltway.algorithms.location.bounding.median import median_bound
from voltway.algorithms.location.bounding.tangent import Tangent
from voltway.algorithms.location.relaxation import Bound, Box, Context, Split
from voltway.instances.base import Floats

_MOST_VIA = 2_000_000
"""Of groups times undecided sites. With more, all those sites are taken to be open."""
_SAFETY = 1e-9


def least_in_box(
    tangent: Tangent,
    box: Box,
    context: Context,
    *,
    enough: float,
    unserved: float | None = None,
    subsidy: Floats | float = 0.0,
) -> Bound:
    """Among the plans that leave at most so many trips `unserved`, or else serve all that the
    largest does. A bound above `enough` is not improved."""
    built, possible = box.sites[box.least > 0], box.sites[box.most > 0]
    smallest = tangent.walks(built, subsidy)
    largest = smallest if len(built) == len(possible) else tangent.walks(possible, subsidy)
    trips, stay, least = tangent.trips, tangent.costs(smallest), tangent.costs(largest)
    is_served, slack = least < math.inf, context.bounds.slack
    spare = 0.0 if unserved is None else unserved - trips[~is_served].sum()
    if spare < -slack:
        return Bound(math.inf)
    value = tangent.constant
    if spare > slack:
        # Leaving a trip unserved costs a price, and the price of the `spare` ones is paid back.
        may_drop = is_served & (np.isinf(stay) | tangent.may_strand)
        price = _dearest(least[may_drop], trips[may_drop], spare)
        stay, least = (np.where(may_drop, np.minimum(c, price), c) for c in (stay, least))
        value -= price * spare if price else 0.0
    value += float(trips[is_served] @ least[is_served])

    gains, split = stay > least * (1 + _SAFETY), None
    undecided = np.flatnonzero((box.least == 0) & (box.most > 0) & ~tangent.exists[box.sites])
    if not value > enough and 0 < gains.sum() * len(undecided) <= _MOST_VIA:
        sites, room = box.sites[undecided], context.room(box).among(undecided)
        via = tangent.via(smallest, possible, gains, sites, subsidy)
        value -= float(trips[gains] @ least[gains])
        found = median_bound(via, stay[gains], trips[gains], room, enough - value)
        value += found.bound
        split = Split(int(sites[found.gain.argmax()])) if stay[gains].max() < math.inf else None
    return Bound(float(value * (1 - _SAFETY * np.sign(value))), split)


def _dearest(cost: Floats, trips: Floats, count: float) -> float:
    """The cost that just so many trips exceed."""
    order = np.argsort(-cost)
    beyond = order[np.cumsum(trips[order]) > count]
    return float(cost[beyond[0]]) if len(beyond) else 0.0
