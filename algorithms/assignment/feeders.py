"""The roads by which drivers come to each station and charger."""

import numpy as np

from voltway.algorithms.assignment.flows import Flows
from voltway.algorithms.routes import trie
from voltway.instances.base import Id

_MOST_LINKS, _LEAST_SHARE = 400, 0.005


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
    electric = flows.flow * flows.network.is_electric[paths.vehicle_class]
    if not electric.any() or not (case.plugs.any() or (site_of[:count] >= 0).any()):
        return {}
    total = csr_array((len(site_of), count))
    for b in paths.blocks:
        steps = b.trie.steps, b.trie.count
        ahead, passing = trie.next_sites(*steps, b.first_step, electric[b.paths], site_of)
        used = b.trie.steps[trie.LINK, : b.trie.count]
        leads = (ahead >= 0) & (passing > 0) & (used < count)
        total += csr_array((passing[leads], (ahead[leads], used[leads])), shape=total.shape)
    found = {}
    for site in np.flatnonzero(np.diff(total.indptr)).tolist():
        own = slice(total.indptr[site], total.indptr[site + 1])
        order = np.argsort(-total.data[own], kind="stable")[:_MOST_LINKS]
        links, flow = total.indices[own][order], total.data[own][order]
        main = flow >= _LEAST_SHARE * flow[0]
        key = ("link", case.links[site]) if site < count else ("node", case.nodes[site - count])
        found[key] = [*zip(links[main].tolist(), flow[main].tolist(), strict=True)]
    return found
