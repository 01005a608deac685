"""The electric flows by site that a covering model is built on."""

from functools import cached_property

from voltway.algorithms.assignment.result import Equilibrium
from voltway.algorithms.errors import InfeasibleError
from voltway.algorithms.location.flows import electric_groups, site_flows, unserved_groups
from voltway.algorithms.location.lower_level import LowerLevel
from voltway.algorithms.location.sites import Layout
from voltway.instances.base import Floats


class CoveringFlows:
    """At first those with the ranges lifted, and then those of the latest layout."""

    def __init__(self, lower: LowerLevel) -> None:
        self._lower = lower

    @cached_property
    def lifted(self) -> Floats:
        return site_flows(self._lifted, electric_groups(self._lower.driven))

    def after(self, layout: Layout) -> Floats:
        """At the layout's equilibrium. Its unserved groups keep their lifted flows."""
        try:
            found = self._lower.equilibrium(layout)
        except InfeasibleError:
            return self.lifted
        return site_flows(found) + site_flows(self._lifted, unserved_groups(found))

    @cached_property
    def _lifted(self) -> Equilibrium:
        self._lower.run.report("assigning with the ranges lifted")
        return self._lower.solve_without_ranges()
