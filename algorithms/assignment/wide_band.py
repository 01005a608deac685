"""The refusal of a `cost_band` whose routes would not fit, with a band whose routes would."""

from dataclasses import replace

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.routes import finder
from voltway.algorithms.routes.paths import PathSet
from voltway.algorithms.run import Run
from voltway.instances.errors import InputError

_SAMPLE, _ROOM_TO_SPARE = 200, 10


def refuse_band(flows: Flows, search: finder.Search, run: Run) -> InputError:
    """Halve the band until a sample of the search's groups has few enough routes."""
    groups, members = flows.paths.groups, np.flatnonzero(search.groups)
    position, sample = groups.vehicle_class[members[0]], np.zeros(len(groups), bool)
    sample[members[:: -(-len(members) // _SAMPLE)]] = True
    given = flows.sets.choice
    band = width = float(vars(given)["cost_band"][members[0]])
    band = min(band, 64 / float(vars(given)["theta"][members[0]]))
    while not run.stop_reason:
        band = float(f"{band / 2:.1g}")
        narrower = replace(given, cost_band=np.full(len(groups), band)).band()  # type: ignore[call-arg]
        trial = replace(search, groups=sample, band=narrower, ceiling=None)
        try:
            found = finder.find_paths(PathSet.empty(flows.paths.graph, groups, 1), [trial], run)
        except finder.TooManyPathsError:
            continue
        counts = np.bincount(found.group, minlength=len(groups))[sample] * _ROOM_TO_SPARE
        if (
            counts.max() < finder.MOST_IN_A_BAND
            and counts.mean() * len(groups) < finder.MOST_IN_BANDS
        ):
            break
    name = flows.network.case.classes[position].name
    return InputError(
        f"the cost_band of class {name}, {width:g}, takes in too many routes to store (the limits "
        f"are {finder.MOST_IN_A_BAND:,} for one pair and {finder.MOST_IN_BANDS:,} in all). Those "
        f"of a band of {band:g} would fit, as with `set` 'cost_band[{name}]={band:g}'."
    )
