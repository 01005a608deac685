"""The roads by which drivers come to each station and charger."""

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.instances.base import Id
from voltway.instances.shapes import ranges

_MOST_LINKS, _LEAST_SHARE = 400, 0.005
_PATHS_AT_ONCE = 200_000


def feeders(flows: Flows) -> dict[tuple[str, Id], list[tuple[int, float]]]:
    """By ("node", id) or ("link", id): the main links, with the flow whose next charge is there.

    At a plain charger, that is all electric traffic that passes it.
    """
    from scipy.sparse import csr_array

    case, paths, count = flows.network.case, flows.paths, len(flows.network.case.links)
    # By resource, the site at its end: a link, or a node after the links.
    at_head = np.where(case.node_has_charger[case.head], count + case.head, -1)
    site_of = np.where(case.link_has_charger, np.arange(count), at_head)
    site_of = np.append(site_of, count + np.arange(len(case.nodes)))
    electric = np.flatnonzero(flows.network.is_electric[paths.vehicle_class] & (flows.flow > 0))
    if not len(electric) or not (case.plugs.any() or (site_of[:count] >= 0).any()):
        return {}
    start, resources = paths.links()
    total = csr_array((len(site_of), count))
    for some in np.array_split(electric, -(-len(electric) // _PATHS_AT_ONCE)):
        sizes = start[some + 1] - start[some]
        used, path = resources[ranges(start[some], sizes)], np.repeat(some, sizes)
        charges = np.flatnonzero(site_of[used] >= 0)
        onward = np.append(charges, len(used))[np.cumsum(site_of[used] >= 0) - (site_of[used] >= 0)]
        leads = (np.append(path, -1)[onward] == path) & (used < count)
        where = site_of[used[onward[leads]]], used[leads]
        total += csr_array((flows.flow[path[leads]], where), shape=total.shape)
    found = {}
    for site in np.flatnonzero(np.diff(total.indptr)).tolist():
        own = slice(total.indptr[site], total.indptr[site + 1])
        order = np.argsort(-total.data[own], kind="stable")[:_MOST_LINKS]
        links, flow = total.indices[own][order], total.data[own][order]
        main = flow >= _LEAST_SHARE * flow[0]
        key = ("link", case.links[site]) if site < count else ("node", case.nodes[site - count])
        found[key] = [*zip(links[main].tolist(), flow[main].tolist(), strict=True)]
    return found
