"""Reductions over the paths of each group."""

import math

import numpy as np

from voltway.algorithms.routes.jit import kernel
from voltway.instances.base import Floats, Offsets


@kernel
def kth_least(values: Floats, group_start: Offsets, k: int) -> Floats:
    """Each group's k-th least value, counting from 1. It is infinite in a smaller group."""
    kth = np.full(len(group_start) - 1, math.inf)
    least = np.empty(min(k, len(values)))
    for group in range(len(kth)):
        if group_start[group + 1] - group_start[group] < k:
            continue
        least[:] = math.inf
        for path in range(group_start[group], group_start[group + 1]):
            value, at = values[path], k - 1
            if value < least[at]:
                while at and value < least[at - 1]:
                    least[at] = least[at - 1]
                    at -= 1
                least[at] = value
        kth[group] = least[k - 1]
    return kth
