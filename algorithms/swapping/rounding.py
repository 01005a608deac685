"""What whole swaps cost in quiet slots, where a station rounds a part of a bus up to one."""

import numpy as np

from voltway.algorithms.swapping.lagrangian import SiteSubproblems
from voltway.instances.base import Floats
from voltway.instances.swap_rates import daily_rates
from voltway.instances.swapping import SwapInstance

MOST_SLOTS = 7
_STEP = 0.05


class RoundingSites(SiteSubproblems):
    """A station that serves a depot swaps at least once in each slot in which that has a bus.

    Each site chooses the slots in which it works, among a few, and pays the `price` of a swap for
    what its arrivals then lack of 1. That lack may be negative, so it counts by a weight between 0
    and 1. Any weights give a bound. The capacities of the sites are left out.
    """

    def __init__(self, case: SwapInstance, buses: Floats, price: Floats) -> None:
        """`buses` is by depot and chosen slot."""
        rates = daily_rates(case)
        super().__init__(case, rates, 0.0)
        self._buses, self._price = buses[rates.most_swaps > 0], price
        bits = 1 << np.arange(len(price))
        self._needs = (self._buses > 0) @ bits
        self._works = (np.arange(1 << len(price))[:, None] & bits) > 0
        """By choice and slot."""
        needs, of_depot = np.unique(self._needs, return_inverse=True)
        self._of_need = (of_depot == np.arange(len(needs))[:, None]).astype(float)
        self._meets = (needs & ~np.arange(len(self._works))[:, None] == 0).astype(float)
        self._weight = np.full((len(price), len(case.sites)), 0.5)

    def solve(self, prices: Floats, subsidy: float) -> tuple[Floats, Floats, Floats]:
        lack = self._price[:, None] * self._weight
        gain = np.maximum(prices[:, None] - self.trips + self._buses @ lack, 0)
        by_choice = self._works @ lack - self._meets @ (self._of_need @ gain)
        choice = by_choice.argmin(axis=0)
        cost = self.opening + self.robot - subsidy + by_choice.min(axis=0)
        serves = (gain > 0) & (self._needs[:, None] & ~choice == 0)
        lacking = self._works[choice].T - self._buses.T @ serves
        self._weight = np.clip(self._weight + _STEP * np.clip(lacking, -1, 1), 0, 1)
        return cost, np.ones(len(cost)), 1.0 - serves @ (cost < 0).astype(float)
