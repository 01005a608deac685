"""Sites and layouts. A site is a link's position, or a node's position after all the links."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from voltway.algorithms.routes.paths import PathSet
from voltway.instances.base import Flags, Floats, Id
from voltway.instances.network import NetworkInstance

Layout = tuple[int, ...]
"""The sites of the new chargers, in rising order."""


def layout_of(sites: Iterable[int]) -> Layout:
    return tuple(sorted(map(int, sites)))


def candidate_sites(case: NetworkInstance) -> Layout:
    flags = np.concatenate([case.link_is_candidate & case.is_open, case.node_is_candidate])
    return layout_of(np.flatnonzero(flags))


def has_charger(case: NetworkInstance, layout: Layout = ()) -> Flags:
    """By site, whether it has a charger already or in the layout."""
    flags = np.concatenate([case.link_has_charger, case.node_has_charger])
    flags[list(layout)] = True
    return flags


def with_layout(case: NetworkInstance, layout: Layout) -> NetworkInstance:
    """The case once the layout is built."""
    on_link, at_node = np.split(has_charger(case, layout), [len(case.links)])
    return replace(
        case,
        link_has_charger=on_link,
        node_has_charger=at_node,
        link_is_candidate=case.link_is_candidate & ~on_link,
        node_is_candidate=case.node_is_candidate & ~at_node,
    )


def ids_of(case: NetworkInstance, layout: Layout) -> tuple[list[Id], list[Id]]:
    """The layout's links and nodes."""
    first_node = len(case.links)
    links = [case.links[site] for site in layout if site < first_node]
    return links, [case.nodes[site - first_node] for site in layout[len(links) :]]


def by_id(case: NetworkInstance, by_site: Floats) -> tuple[dict[Id, float], dict[Id, float]]:
    """Numbers by site, as those of the links and those of the nodes."""
    on_link, at_node = (part.tolist() for part in np.split(by_site, [len(case.links)]))
    return dict(zip(case.links, on_link, strict=True)), dict(zip(case.nodes, at_node, strict=True))


def passes(paths: PathSet, sites: Flags) -> Floats:
    """How many of some sites each path passes, counting the nodes at both of its ends."""
    on_link, at_node = np.split(sites.astype(float), [len(paths.graph.head)])
    at_origin = at_node[paths.groups.origin[paths.group]]
    return np.asarray(paths.sum(on_link + at_node[paths.graph.head]) + at_origin)
