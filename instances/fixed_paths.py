"""The paths over which the equilibrium subproblem spreads its demand."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from voltway.instances.base import Floats, Indices, Offsets


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedPaths:
    """Paths, numbered from 0 and sorted by group. A group is one class on one pair.

    Classes, pairs and links are positions in the network instance.
    """

    group_class: Indices
    group_pair: Indices
    group_demand: Floats
    group_start: Offsets
    """Group g owns the paths from `group_start[g]` up to `group_start[g + 1]`, at least one."""
    link_start: Offsets
    """Path p drives `links[link_start[p]:link_start[p + 1]]`. A walk may repeat a link."""
    links: Indices
    fixed_cost: Floats
    """The part of a path's cost that does not depend on congestion."""
    penalty: Floats
    """Finite and not negative."""
    stand_in_theta: Floats | None = None
    """By group, the theta of a logit model that stands in for one with no convex program."""

    @property
    def group(self) -> Indices:
        """By path."""
        groups = np.arange(len(self.group_demand), dtype=np.int32)
        return np.repeat(groups, np.diff(self.group_start))

    def incidence(self, classes: int, links: int) -> Any:
        """A sparse array by path, and by class and link, of how often the path drives the link."""
        from scipy import sparse

        offset = np.repeat(self.group_class[self.group] * links, np.diff(self.link_start))
        entries = np.ones(len(self.links)), self.links + offset, self.link_start
        return sparse.csr_array(entries, shape=(len(self.fixed_cost), classes * links))
