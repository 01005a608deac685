"""Random errors in the link times, as probit drivers perceive them."""

from typing import NamedTuple

import numpy as np

from voltway.instances.base import Floats
from voltway.models.jit import inline


class Perception(NamedTuple):
    """Errors of Normal(0, spread²), cut where they would make a time negative.

    Each destination and draw reads its own stretch of the standard normal numbers, and every
    second draw mirrors the one before. Both lessen the noise in the link flows.
    """

    draws: int
    normal: Floats
    spread: Floats
    time: Floats

    @classmethod
    def exact(cls) -> "Perception":
        return cls(0, *np.zeros((3, 0)))


@inline
def perceive(seen: Floats, cost: Floats, perception: Perception, target: int, draw: int) -> None:
    """Fill `seen` with the link costs of one draw, for the trips to one destination."""
    stretch = target * ((perception.draws + 1) // 2) + draw // 2
    start = stretch * len(cost) % (len(perception.normal) - len(cost))
    normal, sign = perception.normal[start:], 1.0 - 2.0 * (draw % 2)
    for link in range(len(cost)):
        error = sign * normal[link] * perception.spread[link]
        seen[link] = cost[link] + max(error, -perception.time[link])
