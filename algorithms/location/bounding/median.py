"""Bounds on what a few more sites can gain: a knapsack, and the p-median problem under one."""

import math
from typing import NamedTuple

import numpy as np

from voltway.instances.base import Floats
from voltway.models.jit import kernel

_STEPS = 40
_MOST_ENTRIES = 40_000_000
"""That the steps of one bound may read."""


class Room(NamedTuple):
    """What a plan can still afford: `weight @ opened <= left`, by limit and site."""

    weight: Floats
    left: Floats

    def among(self, sites: np.ndarray) -> "Room":
        return Room(np.ascontiguousarray(self.weight[:, sites]), self.left)


class Median(NamedTuple):
    bound: float
    gain: Floats
    """By site, what opening it is worth in the relaxation."""


def median_bound(via: Floats, stay: Floats, trips: Floats, room: Room, enough: float) -> Median:
    """The least cost if each group pays `stay`, or `via` one of the sites that are opened.

    This is the Lagrangian dual of Cornuéjols, Fisher and Nemhauser (1977), which is valid after any
    number of subgradient steps. They end once the bound exceeds `enough`.
    """
    steps = min(_STEPS, _MOST_ENTRIES // max(via.size, 1))
    return Median(*_ascend(np.ascontiguousarray(via), stay, trips, *room, float(enough), steps))


@kernel
def knapsack(gain: Floats, weight: Floats, left: Floats) -> Floats:
    """By site, the share that is opened in the fractional knapsack of the tightest limit."""
    best = (gain > 0).astype(np.float64)
    for limit in range(len(left)):
        opened, spare = np.zeros(len(gain)), left[limit]
        for site in np.argsort(-gain / (weight[limit] + 1e-200)):
            if gain[site] > 0:
                needs = weight[limit, site]
                opened[site] = 1.0 if needs <= spare else spare / needs
                spare = max(0.0, spare - needs)
        if (opened * gain).sum() < (best * gain).sum():
            best = opened
    return best


@kernel
def _ascend(
    via: Floats,
    stay: Floats,
    trips: Floats,
    weight: Floats,
    left: Floats,
    enough: float,
    steps: int,
) -> tuple[float, Floats]:
    groups, sites = via.shape
    least, price, lack = stay.copy(), np.empty(groups), np.empty(groups)
    best = dearest = 0.0
    for group in range(groups):
        top, options = -math.inf, 1
        for site in range(sites):
            if via[group, site] < stay[group]:
                least[group] = min(least[group], via[group, site])
                top, options = max(top, via[group, site]), options + 1
        top = stay[group] if stay[group] < math.inf else top
        price[group] = least[group] + (top - least[group]) / options
        best += trips[group] * least[group]
        dearest += trips[group] * top
    best_gain, pace, idle = np.zeros(sites), 1.0, 0
    for step in range(steps if best < math.inf else 0):
        gain, bound = np.zeros(sites), 0.0
        for group in range(groups):
            bound += trips[group] * price[group]
            for site in range(sites):
                gain[site] += trips[group] * max(0.0, price[group] - via[group, site])
        opened = knapsack(gain, weight, left)
        bound -= (opened * gain).sum()
        idle += 1
        if bound > best or not step:
            best, best_gain, idle = max(best, bound), gain, 0
        elif idle == 3:
            pace, idle = pace / 2, 0
        chosen, norm, paid = np.flatnonzero(opened), 0.0, 0.0
        for group in range(groups):
            lack[group], cheapest = 1.0, stay[group]
            for at in chosen:
                lack[group] -= opened[at] * (via[group, at] < price[group])
                cheapest = min(cheapest, via[group, at] if opened[at] == 1 else math.inf)
            if lack[group] > 0 and price[group] >= stay[group]:
                lack[group] = 0.0
            norm += trips[group] * lack[group] ** 2
            paid += trips[group] * cheapest
        dearest = min(dearest, paid)
        if best > enough or not norm or dearest <= best:
            break
        length = pace * (dearest - bound) / norm
        for group in range(groups):
            price[group] = min(max(price[group] + length * lack[group], least[group]), stay[group])
    return best, best_gain
