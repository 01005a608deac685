"""The flows as tables of links, paths and pairs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltway.algorithms.assignment.flows import Flows, Outcome
from voltway.algorithms.assignment.ids import as_word, group_columns, id_array
from voltway.instances.base import Floats, Id, Indices, Offsets
from voltway.instances.errors import InputError
from voltway.models.jit import kernel

_ROWS_AT_ONCE = 5_000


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
    order = np.lexsort((costs.path, pair, vehicle_class))
    ordered = {name: values[order] for name, values in columns.items()}
    whose = group_columns(network.case, vehicle_class[order], pair[order])
    return pd.DataFrame(whose | _id_lists(flows, order) | ordered, copy=False)


def _id_lists(flows: Flows, order: Offsets) -> dict[str, NDArray[Any]]:
    """Each path's link ids as one text, and the nodes at which it stops as another."""
    case, (start, used) = flows.network.case, flows.paths.links()
    if not case.plugs.any():
        return {"links": _joined(case.links, start, used, order)}
    is_stop = used >= len(case.links)
    stops_before = np.append(0, np.cumsum(is_stop))[start]
    return {
        "links": _joined(case.links, start - stops_before, used[~is_stop], order),
        "stops": _joined(case.nodes, stops_before, used[is_stop] - len(case.links), order),
    }


def _joined(ids: Sequence[Id], start: Offsets, members: Indices, order: Offsets) -> NDArray[Any]:
    """The words of some rows are copied as bytes, and that text is then cut apart."""
    words = [as_word(each).encode("utf-8", "surrogatepass") + b" " for each in ids]
    first = np.cumsum([0, *map(len, words)], dtype=np.uint64)
    spelling, members = np.frombuffer(b"".join(words), np.uint8), np.asarray(members, np.int32)
    joined = np.empty(len(order), object)
    for at in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[at : at + _ROWS_AT_ONCE]
        text = _spell(spelling, first, start, members, rows)
        joined[at : at + len(rows)] = str(text.data, "utf-8", "surrogatepass").split("\0")[:-1]
    return joined


@kernel
def _spell(
    spelling: NDArray[np.uint8],
    first: NDArray[np.uint64],
    start: Offsets,
    members: Indices,
    rows: Offsets,
) -> Any:
    size = len(rows)
    for row in rows:
        for at in range(start[row], start[row + 1]):
            size += np.int64(first[members[at] + 1] - first[members[at]])  # type: ignore[assignment]
    text, size = np.empty(size, np.uint8), 0
    for row in rows:
        for at in range(start[row], start[row + 1]):
            for letter in range(first[members[at]], first[members[at] + 1]):
                text[np.uint64(size)], size = spelling[letter], size + 1
        size += start[row] == start[row + 1]
        text[size - 1] = 0
    return text[:size]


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
