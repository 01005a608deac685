"""The flows as tables of links, paths and pairs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.ids import as_word, group_columns, id_array
from voltway.algorithms.routes.trie import list_links
from voltway.instances.base import Floats, Id
from voltway.instances.errors import InputError


class SelectedLink(NamedTuple):
    """The trips that drive one link."""

    links: pd.DataFrame
    pairs: pd.DataFrame


def link_table(outcome: Outcome) -> pd.DataFrame:
    flows, case = outcome.flows, outcome.flows.network.case
    table = _link_flows(flows, flows.flow).assign(**outcome.link_columns)
    table.insert(4, "time", np.where(case.is_open, flows.costs.time, np.inf))
    if not flows.network.counts_vehicles or case.preload.any():
        table.insert(5, "load", flows.load)
    if flows.prices is None:
        return table
    price = flows.prices.link
    if flows.prices.queue_delay is not None:
        table["queue_delay"] = flows.prices.queue_delay
    if (price == price[0]).all():
        return table.assign(shadow_price=price[0])
    return table.assign(
        **{f"shadow_price_{c.name}": p for c, p in zip(case.classes, price, strict=True)}
    )


def _link_flows(flows: Flows, flow: Floats) -> pd.DataFrame:
    case, paths = flows.network.case, flows.paths
    nodes = id_array(case.nodes)
    ends = {"link": id_array(case.links), "tail": nodes[case.tail], "head": nodes[case.head]}
    by_class = {
        f"flow_{vehicles.name}": paths.load(flow * (paths.vehicle_class == position))
        for position, vehicles in enumerate(case.classes)
    }
    return pd.DataFrame(ends | {"flow": paths.load(flow)} | by_class)


def path_table(outcome: Outcome) -> pd.DataFrame:
    flows = outcome.flows
    network, paths, costs = flows.network, flows.paths, flows.costs
    columns = {
        "links": _link_lists(flows),
        "flow": flows.flow,
        "cost": costs.path,
        "length": paths.sum(network.case.length),
        "energy": _worst_leg_energy(flows),
        "penalty": flows.penalty,
    }
    if network.is_electric.any():
        columns["spare_charge"] = np.where(np.isfinite(costs.excess), -costs.excess, np.nan)
    if network.choice.path_attribute:
        columns[network.choice.path_attribute] = flows.sets.attribute
    columns |= outcome.path_columns
    if flows.prices is not None:
        columns["shadow_price"] = np.asarray(flows.shadow_price)
    vehicle_class, pair = paths.vehicle_class, paths.groups.pair[paths.group]
    order = np.lexsort((costs.path, pair, vehicle_class))
    ordered = {name: values[order] for name, values in columns.items()}
    whose = group_columns(network.case, vehicle_class[order], pair[order])
    return pd.DataFrame(whose | ordered, copy=False)


def _link_lists(flows: Flows) -> NDArray[Any]:
    """Each path's link ids as one text. They are joined all at once, then cut apart."""
    words, lists = [as_word(link) for link in flows.network.case.links], []
    spelling = np.array([w + " " for w in words] + [w + "\0" for w in words], object)
    for block in flows.paths.blocks:
        sizes, links = list_links(block.trie.steps, block.first_step)
        links[np.cumsum(sizes) - 1] += len(words)
        lists += "".join(spelling[links].tolist()).split("\0")[:-1]
    return np.array(lists, object)


def _worst_leg_energy(flows: Flows) -> Floats:
    length, time = flows.network.case.length, flows.costs.energy_time
    energy = np.zeros(len(flows.paths))
    for position, costs in enumerate(flows.network.fleet):
        by_link = costs.vehicles.energy_per_length * length + costs.vehicles.energy_per_time * time
        if by_link.any():
            _, of_leg = flows.paths.worst_legs(costs.charge, by_link, by_link)
            np.copyto(energy, of_leg, where=flows.paths.vehicle_class == position)
    return energy


def pair_table(flows: Flows) -> pd.DataFrame:
    paths, by_group = flows.paths, flows.paths.by_group
    by_path = {
        "cost": flows.costs.path,
        "time": paths.sum(flows.costs.time),
        "length": paths.sum(flows.network.case.length),
    }
    means = {name: by_group.total(flows.flow * v) / flows.trips for name, v in by_path.items()}
    expected = flows.sets.choice.expected_cost(
        flows.generalised_cost + flows.sets.correction, by_group
    )
    made = {"trips": flows.trips, "expected_cost": expected}
    return _group_table(flows, {"demand": by_group.demand} | means | made)


def _group_table(flows: Flows, columns: dict[str, Floats]) -> pd.DataFrame:
    case, groups = flows.network.case, flows.paths.groups
    table = pd.DataFrame(group_columns(case, groups.vehicle_class, groups.pair) | columns)
    return table.iloc[np.lexsort((groups.pair, groups.vehicle_class))].reset_index(drop=True)


def select_link(flows: Flows, link: Id) -> SelectedLink:
    links = flows.network.case.links
    if link not in links:
        raise InputError(f"there is no link {link!r}. The `link` column of `links` has the ids.")
    chosen = np.zeros(len(links))
    chosen[links.index(link)] = 1
    flow = flows.flow * (flows.paths.sum(chosen) > 0)
    pairs = _group_table(flows, {"flow": flows.paths.by_group.total(flow)})
    return SelectedLink(_link_flows(flows, flow), pairs[pairs.flow > 0].reset_index(drop=True))
