"""The paths over which the equilibrium subproblem spreads its demand."""

from dataclasses import dataclass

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
