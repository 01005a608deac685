"""Where a budget decides the number of chargers, a tie must not buy one that changes nothing."""

from collections.abc import Iterator

from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.flows import site_flows, site_stops
from voltway.algorithms.location.layout_model import TIE, LayoutModel
from voltway.algorithms.location.sites import Layout, sites_of


def drop_needless_chargers(archive: Archive, model: LayoutModel, *, in_haste: bool) -> None:
    """Take sites out of the incumbent for as long as the model allows it and nothing is lost.

    Each try takes an equilibrium, so `in_haste` leaves alone the stations at which drivers stop.
    """
    while (best := archive.incumbent) and not (best.rejected or archive.stop_reason):
        for smaller, is_idle in _smaller_layouts(archive, best.layout, in_haste):
            if model.complete(smaller, optimise=False).value is None:
                continue
            found = archive.best_of([smaller])
            # Where nobody passed the sites, the two scores differ by the equilibria's error alone.
            if found and is_idle and not found.failure and not best.beats(found, TIE):
                archive.make_incumbent(found)
            if found and found is archive.incumbent:
                archive.record("fewer chargers", found)
                break
        else:
            return


def _smaller_layouts(
    archive: Archive, layout: Layout, in_haste: bool
) -> Iterator[tuple[Layout, bool]]:
    """Each comes with whether nobody passes the sites that it lacks."""
    lower, idle, kept = archive.lower, set[int](), set[int]()
    if archive.evaluations[layout].travel_time is not None:
        equilibrium = archive.incumbent_equilibrium or lower.equilibrium(layout)
        flow, stops = site_flows(equilibrium), site_stops(equilibrium)
        kept = {site for site in layout if in_haste and stops[site] > lower.bounds.slack}
        idle = {site for site in layout if flow[site] <= lower.bounds.slack}
    if len(idle) > 1:
        yield tuple(site for site in layout if site not in idle), True
    for out in reversed(sites_of(layout)):
        if out not in kept:
            yield tuple(site for site in layout if site != out), out in idle
