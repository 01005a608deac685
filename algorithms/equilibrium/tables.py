"""The traffic as tables of links, paths and pairs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltway.algorithms.equilibrium.choice.path_size import path_sizes
from voltway.algorithms.equilibrium.labels import as_word, group_columns, id_array
from voltway.algorithms.equilibrium.traffic import Traffic
from voltway.algorithms.routes.trie import list_links
from voltway.instances.base import Floats, Id
from voltway.instances.errors import InputError


class SelectedLink(NamedTuple):
    """The trips that drive one link."""

    links: pd.DataFrame
    pairs: pd.DataFrame


def link_table(traffic: Traffic, standard_error: Floats | None) -> pd.DataFrame:
    table = _link_flows(traffic, traffic.flow)
    table.insert(4, "time", np.where(traffic.case.is_open, traffic.time, np.inf))
    if standard_error is not None:
        table["standard_error"] = standard_error
    if traffic.queue_delay is not None:
        table["queue_delay"] = traffic.queue_delay
    price = traffic.link_price
    if price is not None and (price == price[0]).all():
        table["shadow_price"] = price[0]
    elif price is not None:
        for vehicles, of_class in zip(traffic.case.classes, price, strict=True):
            table[f"shadow_price_{vehicles.name}"] = of_class
    return table


def _link_flows(traffic: Traffic, flow: Floats) -> pd.DataFrame:
    case, nodes, path_class = traffic.case, id_array(traffic.case.nodes), traffic.path_class
    ends = {"link": id_array(case.links), "tail": nodes[case.tail], "head": nodes[case.head]}
    by_class = {
        f"flow_{vehicles.name}": traffic.store.load(flow * (path_class == position))
        for position, vehicles in enumerate(case.classes)
    }
    return pd.DataFrame(ends | {"flow": traffic.store.load(flow)} | by_class)


def path_table(traffic: Traffic, choice: str, method: str) -> pd.DataFrame:
    case, store, groups = traffic.case, traffic.store, traffic.groups
    excess = traffic.excess()
    columns = {
        "links": _link_lists(traffic),
        "flow": traffic.flow,
        "cost": traffic.cost(),
        "length": store.sum(case.length),
        "energy": _worst_leg_energy(traffic),
        "penalty": traffic.penalty,
    }
    if any(vehicles.electric for vehicles in case.classes):
        columns["spare_charge"] = np.where(np.isfinite(excess), -excess, np.nan)
    if choice == "path-size":
        columns["path_size"] = path_sizes(traffic)
    if method == "dual":
        columns["multiplier"] = traffic.memory.get("multiplier", np.zeros(len(store)))
    if traffic.link_price is not None:
        columns["shadow_price"] = traffic.link_prices_paid() + traffic.path_price
    vehicle_class, pair = traffic.path_class, groups.pair[store.group]
    order = np.lexsort((columns["cost"], pair, vehicle_class))
    ordered = {name: values[order] for name, values in columns.items()}
    return pd.DataFrame(
        group_columns(case, vehicle_class[order], pair[order]) | ordered, copy=False
    )


def _link_lists(traffic: Traffic) -> NDArray[Any]:
    """Each path's link ids as one text. They are joined all at once, then cut apart."""
    store, words, lists = traffic.store, [as_word(link) for link in traffic.case.links], []
    spelling = np.array([w + " " for w in words] + [w + "\0" for w in words], object)
    for block in store.blocks:
        sizes, links = list_links(block.steps, store.first_step[block.paths])
        links[np.cumsum(sizes) - 1] += len(words)
        lists += "".join(spelling[links].tolist()).split("\0")[:-1]
    return np.array(lists, object)


def _worst_leg_energy(traffic: Traffic) -> Floats:
    time, energy = traffic.energy_time(traffic.link_flow), np.zeros(len(traffic.store))
    for position, costs in enumerate(traffic.fleet):
        vehicles = costs.vehicles
        by_link = vehicles.energy_per_length * traffic.case.length + vehicles.energy_per_time * time
        if by_link.any():
            _, of_leg = traffic.store.worst_legs(costs.charge, by_link, by_link)
            np.copyto(energy, of_leg, where=traffic.path_class == position)
    return energy


def pair_table(traffic: Traffic) -> pd.DataFrame:
    store, cost = traffic.store, traffic.cost()
    by_path = {
        "cost": cost,
        "time": store.sum(traffic.time),
        "length": store.sum(traffic.case.length),
    }
    demand = traffic.groups.demand
    means = {name: traffic.total(traffic.flow * v) / demand for name, v in by_path.items()}
    return _group_table(traffic, {"demand": demand} | means)


def _group_table(traffic: Traffic, columns: dict[str, Floats]) -> pd.DataFrame:
    groups = traffic.groups
    table = pd.DataFrame(group_columns(traffic.case, groups.vehicle_class, groups.pair) | columns)
    return table.iloc[np.lexsort((groups.pair, groups.vehicle_class))].reset_index(drop=True)


def select_link(traffic: Traffic, link: Id) -> SelectedLink:
    if link not in traffic.case.links:
        raise InputError(f"there is no link {link!r}. The `link` column of `links` has the ids.")
    chosen = np.zeros(len(traffic.case.links))
    chosen[traffic.case.links.index(link)] = 1
    flow = traffic.flow * (traffic.store.sum(chosen) > 0)
    pairs = _group_table(traffic, {"flow": traffic.total(flow)})
    return SelectedLink(_link_flows(traffic, flow), pairs[pairs.flow > 0].reset_index(drop=True))
