"""Where a budget decides the number of chargers, a tie must not buy one that changes nothing."""

from collections.abc import Iterator

from voltway.algorithms.location.archive import Archive
from voltway.algorithms.location.flows import site_flows
from voltway.algorithms.location.layout_model import TIE, LayoutModel
from voltway.algorithms.location.sites import Layout, sites_of


def drop_needless_chargers(archive: Archive, model: LayoutModel) -> None:
    """Take sites out of the incumbent for as long as the model allows it and nothing is lost."""
    while (best := archive.incumbent) and not (best.rejected or archive.stop_reason):
        for smaller, is_idle in _smaller_layouts(archive, best.layout):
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


def _smaller_layouts(archive: Archive, layout: Layout) -> Iterator[tuple[Layout, bool]]:
    """Each comes with whether nobody passes the sites that it lacks."""
    lower, idle = archive.lower, set[int]()
    if archive.evaluations[layout].travel_time is not None:
        flow = site_flows(archive.incumbent_equilibrium or lower.equilibrium(layout))
        idle = {site for site in layout if flow[site] <= lower.bounds.slack}
    if len(idle) > 1:
        yield tuple(site for site in layout if site not in idle), True
    for out in reversed(sites_of(layout)):
        yield tuple(site for site in layout if site != out), out in idle
