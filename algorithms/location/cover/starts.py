"""The two problems of cover, within the constraints of any model of the sites."""

import numpy as np

from voltway.algorithms.location.cover.branch_and_cut import BranchAndCut
from voltway.algorithms.location.cover.master import Goal, Master
from voltway.algorithms.location.cover.pool import Pool
from voltway.algorithms.location.cover.service import Service
from voltway.algorithms.location.layout_model import LayoutModel
from voltway.algorithms.location.sites import Layout, most_units, opening_cost, unit_cost


def service_master(model: LayoutModel, service: Service) -> Master:
    """Serve the most trips."""
    demand = service.groups.demand
    goal = Goal(np.zeros(len(model.decisions)), -float(demand @ service.is_free), demand)
    return Master(model, Pool(service), goal)


def cover_master(model: LayoutModel, service: Service) -> Master:
    """Serve every group that can be served, for the least investment."""
    case = model.case
    cost = np.append(opening_cost(case)[list(model.variables)], unit_cost(case)[list(model.plugs)])
    goal = Goal(cost, -float(cost @ model.values(())), 0 * service.groups.demand, covers=True)
    return Master(model, Pool(service), goal)


def good_cover(model: LayoutModel, service: Service) -> Layout | None:
    """A cheap layout that serves all it can, if one is found at the root. Its plugs are few."""
    return _from_the_root(cover_master(model, service))


def serving_many(model: LayoutModel, service: Service) -> Layout | None:
    """A layout that leaves few trips unserved, if one is found at the root. Its plugs are few."""
    return _from_the_root(service_master(model, service))


def with_most_plugs(model: LayoutModel, layout: Layout) -> Layout:
    """Fill the layout's stations evenly, as far as the model allows."""
    growing, most = [site for site in model.plugs if site in layout], most_units(model.case)

    def grown(sites: list[int], by: int) -> Layout | None:
        more = [site for site in sites for _ in range(min(by, most[site] - layout.count(site)))]
        larger = tuple(sorted([*layout, *more]))
        is_admitted = more and model.complete(larger, optimise=False, insist=True).value is not None
        return larger if is_admitted else None

    for power in reversed(range(int(most.max()).bit_length())):
        layout = grown(growing, 2**power) or layout
    while growing:
        site = growing.pop(0)
        if larger := grown([site], 1):
            layout, growing = larger, [*growing, site]
    return layout


def _from_the_root(master: Master) -> Layout | None:
    x = BranchAndCut(master, 1e-6).solve(root_only=True).x
    return None if x is None else master.layout(x)
