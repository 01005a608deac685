"""How a link's time grows with its flow."""

from typing import NamedTuple

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance

# A power below 1 has no slope at zero flow, so slopes are taken at no less than this load.
LEAST_LOAD = 1e-9


class LinkTimes(NamedTuple):
    """time = empty + delay_at_capacity * (flow / capacity) ** power, with a positive power."""

    empty: Floats
    delay_at_capacity: Floats
    capacity: Floats
    power: Floats

    @classmethod
    def of(cls, case: NetworkInstance) -> "LinkTimes":
        delay = case.free_time * case.b
        congests = (delay > 0) & (case.power > 0) & np.isfinite(case.capacity)
        return cls(
            case.free_time + np.where(case.power == 0, delay, 0.0),
            np.where(congests, delay, 0.0),
            np.where(congests, case.capacity, 1.0),
            np.where(congests, case.power, 1.0),
        )

    def delay(self, flow: Floats) -> Floats:
        return self.delay_at_capacity * (np.maximum(flow, 0) / self.capacity) ** self.power

    def at(self, flow: Floats) -> Floats:
        return self.empty + self.delay(flow)

    def slope(self, flow: Floats) -> Floats:
        load = np.maximum(flow / self.capacity, LEAST_LOAD)
        return self.delay_at_capacity * self.power * load ** (self.power - 1) / self.capacity

    def modified(self, flow: Floats) -> Floats:
        """The mean of the time as the flow grows from zero. Times the flow, it is the integral."""
        return self.empty + self.delay(flow) / (self.power + 1)
