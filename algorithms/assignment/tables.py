"""The flows as tables of links, paths and pairs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.ids import as_word, group_columns, id_array
from voltway.algorithms.routes.paths import PathSet
from voltway.algorithms.routes.trie import LINK, NEXT
from voltway.instances.base import Floats, Id, Indices, Offsets
from voltway.instances.errors import InputError
from voltway.instances.shapes import ranges
from voltway.models.jit import kernel


class SelectedLink(NamedTuple):
    """The trips that drive one link."""

    links: pd.DataFrame
    pairs: pd.DataFrame


def link_table(outcome: Outcome) -> pd.DataFrame:
    flows, case = outcome.flows, outcome.flows.network.case
    links = slice(len(case.links))
    table = _link_flows(flows, flows.flow)
    table = table.assign(**{name: values[links] for name, values in outcome.link_columns.items()})
    table.insert(4, "time", np.where(case.is_open, flows.costs.time[links], np.inf))
    if not flows.network.counts_vehicles or case.preload.any():
        table.insert(5, "load", flows.load[links])
    if flows.prices is not None and flows.prices.queue_delay is not None:
        table["queue_delay"] = flows.prices.queue_delay
    return table.assign(**price_columns(flows, links))


def price_columns(flows: Flows, resources: Any) -> dict[str, Floats]:
    """The shadow prices of some resources, by class where the classes' differ."""
    if flows.prices is None:
        return {}
    price, classes = flows.prices.link[:, resources], flows.network.case.classes
    if (price == price[0]).all():
        return {"shadow_price": price[0]}
    return {f"shadow_price_{c.name}": of_class for c, of_class in zip(classes, price, strict=True)}


def _link_flows(flows: Flows, flow: Floats) -> pd.DataFrame:
    case, paths = flows.network.case, flows.paths
    nodes = id_array(case.nodes)
    ends = {"link": id_array(case.links), "tail": nodes[case.tail], "head": nodes[case.head]}
    by_class = {
        f"flow_{vehicles.name}": paths.load(flow * (paths.vehicle_class == position))[
            : len(case.links)
        ]
        for position, vehicles in enumerate(case.classes)
    }
    return pd.DataFrame(ends | {"flow": paths.load(flow)[: len(case.links)]} | by_class)


def path_table(outcome: Outcome) -> pd.DataFrame:
    flows = outcome.flows
    network, paths, costs = flows.network, flows.paths, flows.costs
    columns = {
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
    order = _by_class_pair_and_cost(flows)
    ordered = {name: values[order] for name, values in columns.items()}
    whose = group_columns(network.case, vehicle_class[order], pair[order])
    return pd.DataFrame(whose | _id_lists(flows, order) | ordered, copy=False)


def _by_class_pair_and_cost(flows: Flows) -> Offsets:
    """Complex numbers sort by both their parts, and quickly, as the groups are in order already."""
    paths, key = flows.paths, flows.paths.group.astype(complex)
    key.imag = np.nan_to_num(flows.costs.path, nan=np.inf, posinf=np.inf)
    groups, start = np.lexsort((paths.groups.pair, paths.groups.vehicle_class)), paths.group_start
    return np.argsort(key, kind="stable")[ranges(start[groups], np.diff(start)[groups])]


def _id_lists(flows: Flows, order: Offsets) -> dict[str, NDArray[Any]]:
    """Each path's link ids as one text, and the nodes at which it stops as another."""
    case = flows.network.case
    columns = {"links": _joined(flows.paths, case.links, 0)[order]}
    if case.plugs.any():
        columns["stops"] = _joined(flows.paths, case.nodes, len(case.links))[order]
    return columns


def _joined(paths: PathSet, ids: Sequence[Id], first_resource: int) -> NDArray[Any]:
    """The words are copied as bytes, and the text of each block is then cut apart."""
    words = [b""] * (first_resource + len(paths.graph.tail))
    for resource, each in enumerate(ids, first_resource):
        words[resource] = as_word(each).encode("utf-8", "surrogatepass") + b" "
    spelling, first = np.frombuffer(b"".join(words), np.uint8), np.cumsum([0, *map(len, words)])
    joined = np.empty(len(paths), object)
    for b in paths.blocks:
        text = _spell(spelling, first, b.trie.steps, b.trie.count, b.first_step)
        joined[b.paths] = str(text.data, "utf-8", "surrogatepass").split("\0")[:-1]
    return joined


@kernel
def _spell(
    spelling: NDArray[np.uint8], first: Offsets, steps: Indices, count: int, paths: Indices
) -> Any:
    """Each path's words, and a zero. An ending that was spelled before is copied from there."""
    length, spelled_at, size = np.zeros(count, np.int64), np.zeros(count, np.int64), 1
    for step in range(1, count):
        link = steps[LINK, step]
        length[step] = first[link + 1] - first[link] + length[steps[NEXT, step]]
    for step in paths:
        size += max(1, length[step])
    text, size = np.empty(size, np.uint8), 1  # so that a place of 0 can mean "not yet"
    for path in paths:
        step, end = path, size + max(1, length[path])
        while length[step] and not spelled_at[step]:
            link, spelled_at[step] = steps[LINK, step], size
            for letter in range(first[link], first[link + 1]):
                text[size], size = spelling[letter], size + 1
            step = steps[NEXT, step]
        ending, copy = text[spelled_at[step] :], text[size:]
        for letter in range(length[step]):
            copy[letter] = ending[letter]
        text[end - 1], size = 0, end
    return text[1:]


def _worst_leg_energy(flows: Flows) -> Floats:
    length, time = flows.network.graph.padded(flows.network.case.length), flows.costs.energy_time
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
