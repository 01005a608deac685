"""Sites and layouts. A site is a link's position, or a node's position after all the links."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from voltway.algorithms.routes.paths import PathSet
from voltway.instances.base import Flags, Floats, Id, Offsets
from voltway.instances.network import NetworkInstance, can_charge
from voltway.instances.sites import has_queues as has_queues
from voltway.instances.sites import is_station_site as is_station_site
from voltway.instances.sites import most_units as most_units
from voltway.instances.sites import opening_cost as opening_cost
from voltway.instances.sites import opens as opens
from voltway.instances.sites import unit_cost as unit_cost

Layout = tuple[int, ...]
"""The sites of what is new, in rising order. A station's site appears once for each new plug."""


def layout_of(sites: Iterable[int]) -> Layout:
    return tuple(sorted(map(int, sites)))


def sites_of(layout: Layout) -> Layout:
    """Each site once."""
    return tuple(dict.fromkeys(layout))


def units_of(case: NetworkInstance, layout: Layout) -> Offsets:
    """By site, how often the layout has it."""
    return np.bincount(np.array(layout, np.int64), minlength=len(case.links) + len(case.nodes))


def layout_with(units: Offsets) -> Layout:
    """The layout that has each site so often."""
    return tuple(np.repeat(np.arange(len(units)), units).tolist())


def candidate_sites(case: NetworkInstance) -> Layout:
    return layout_of(np.flatnonzero(most_units(case)))


def investment(case: NetworkInstance, layout: Layout) -> float:
    units = units_of(case, layout)
    return float(opening_cost(case) @ (units > 0) + unit_cost(case) @ units)


def has_charger(case: NetworkInstance, layout: Layout = ()) -> Flags:
    """By site, whether it has a charger or a station, already or in the layout."""
    flags = np.concatenate([case.link_has_charger, can_charge(case)])
    flags[list(layout)] = True
    return flags


def with_layout(case: NetworkInstance, layout: Layout) -> NetworkInstance:
    """The case once the layout is built. A station stays a candidate, since it may grow."""
    on_link, at_node = np.split(units_of(case, layout), [len(case.links)])
    is_plain = np.isnan(case.max_plugs) & (case.plugs == 0)
    links, nodes = on_link > 0, (at_node > 0) & is_plain
    return replace(
        case,
        link_has_charger=case.link_has_charger | links,
        node_has_charger=case.node_has_charger | nodes,
        plugs=case.plugs + at_node * ~is_plain,
        link_is_candidate=case.link_is_candidate & ~links,
        node_is_candidate=case.node_is_candidate & ~nodes,
    )


def without_queues(case: NetworkInstance) -> NetworkInstance:
    """The case in which every station, built or not, is a plain charger."""
    if not has_queues(case):
        return case
    return replace(
        case,
        node_has_charger=can_charge(case),
        node_is_candidate=opens(case)[len(case.links) :],
        plugs=np.zeros(len(case.nodes)),
        max_plugs=np.full(len(case.nodes), np.nan),
    )


def ids_of(case: NetworkInstance, layout: Layout) -> tuple[list[Id], list[Id]]:
    """The layout's links and nodes, each once."""
    first_node, sites = len(case.links), sites_of(layout)
    links = [case.links[site] for site in sites if site < first_node]
    return links, [case.nodes[site - first_node] for site in sites[len(links) :]]


def new_sites(case: NetworkInstance, layout: Layout) -> Layout:
    """Where the layout has a charger or a station, and there was none."""
    return layout_of(np.flatnonzero(has_charger(case, layout) & ~has_charger(case)))


def by_id(case: NetworkInstance, by_site: Floats) -> tuple[dict[Id, float], dict[Id, float]]:
    """Numbers by site, as those of the links and those of the nodes."""
    on_link, at_node = (part.tolist() for part in np.split(by_site, [len(case.links)]))
    return dict(zip(case.links, on_link, strict=True)), dict(zip(case.nodes, at_node, strict=True))


def passes(paths: PathSet, sites: Flags) -> Floats:
    """How many of some sites each path passes, counting the nodes at both of its ends."""
    links = paths.graph.first_stop
    on_link, at_node = np.split(sites.astype(float), [links])
    at_origin = at_node[paths.groups.origin[paths.group]]
    return np.asarray(paths.sum(on_link + at_node[paths.graph.head[:links]]) + at_origin)
