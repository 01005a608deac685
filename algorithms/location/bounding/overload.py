"""Which boxes have too few plugs for the stops, however the drivers share them out."""

import numpy as np

from voltway.algorithms.location.relaxation import Box
from voltway.algorithms.location.sites import candidate_sites, is_station_site, with_layout
from voltway.algorithms.routes.stops import fewest_stops
from voltway.instances.network import NetworkInstance, by_class

_SAFETY = 1e-6


class Overload:
    """It counts the stops that the trips would need with every candidate built."""

    def __init__(self, case: NetworkInstance) -> None:
        built, links = with_layout(case, candidate_sites(case)), len(case.links)
        stops = np.array([fewest_stops(built, c, built.plugs > 0) for c in case.classes])
        is_served, is_fixed = np.isfinite(stops), by_class(case, "demand_sensitivity") == 0
        load = np.where(is_served, stops, 0.0) * (by_class(case, "pce") * is_fixed)[:, None]
        self._needed, self._most_of_a_trip = (case.demand * load).sum(), load.max(initial=0.0)
        self._never_served = case.demand[~is_served].sum()
        of_a_plug = np.where(built.plugs > 0, case.period / (case.session_time + 1e-100), 0.0)
        self._existing = of_a_plug @ case.plugs
        self._of_a_unit = np.append(np.zeros(links), of_a_plug) * is_station_site(case)

    def is_certain(self, box: Box, unserved: float) -> bool:
        """For the plans that leave at most so many trips unserved."""
        if unserved == np.inf:
            return False
        needed = self._needed - max(0.0, unserved - self._never_served) * self._most_of_a_trip
        offered = self._existing + self._of_a_unit[box.sites] @ box.most
        return bool(needed - _SAFETY * self._needed > offered)
