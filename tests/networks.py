"""Small networks for the tests."""

from dataclasses import replace

import numpy as np

from voltway.instances import load
from voltway.instances.network import NetworkInstance, VehicleClass

NINE_NODE_BATTERY = [30, 0, 70, 0, 0, 100, 0, 0, 0, 0, 40, 39.27, 20.73, 0, 20.73, 0, 0, 0]


def network(ends, trips, classes=None, centroids=(), chargers=(), charger_nodes=(), **columns):
    """Links 1, 2, … between nodes 0, 1, …, with `trips` by pair shared evenly among the classes."""
    tail, head = np.array(ends, np.int32).T
    nodes, links = (
        np.arange(max(*tail, *head, *np.ravel(list(trips))) + 1),
        np.arange(len(ends)) + 1,
    )
    classes = tuple(classes or [VehicleClass(name="all")])
    defaults = {"free_time": 1, "capacity": 100, "b": 0.15, "power": 4, "toll": 0}
    defaults |= {"flow_limit": np.inf, "length": columns.get("free_time", 1)}
    numbers = {name: np.zeros(len(ends)) + columns.pop(name, v) for name, v in defaults.items()}
    origin, destination = np.array(list(trips), np.int32).T
    return NetworkInstance(
        nodes=tuple(nodes.tolist()),
        x=np.full(len(nodes), np.nan),
        y=np.full(len(nodes), np.nan),
        is_centroid=np.isin(nodes, centroids),
        node_has_charger=np.isin(nodes, charger_nodes),
        node_is_candidate=np.zeros(len(nodes), bool),
        links=tuple(links.tolist()),
        tail=tail.copy(),
        head=head.copy(),
        is_open=np.ones(len(links), bool),
        link_has_charger=np.isin(links, chargers),
        link_is_candidate=~np.isin(links, chargers),
        classes=classes,
        origin=origin.copy(),
        destination=destination.copy(),
        demand=np.tile(np.array(list(trips.values()), float) / len(classes), (len(classes), 1)),
        **numbers,
        **columns,
    )


def random_network(seed, **electric):
    """A small network with cycles, parallel and zero-time links, dead ends and chargers.

    Its electric class has a range, unless `electric` gives a battery, and often a utility that
    outweighs a link's time.
    """
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(5, 9))
    ends = [rng.choice(nodes, 2, replace=False).tolist() for _ in range(int(2.2 * nodes))]
    ends += [end[::-1] for end in ends[: nodes // 2 + 2]] + ends[:2] + [[0, nodes], [nodes, 0]]
    pairs = {tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(8)}
    whole = rng.random() < 0.5  # whole numbers make ties, and legs that equal the range

    def numbers(most):
        values = rng.uniform(0, most, len(ends)) * (rng.random(len(ends)) > 0.1)
        return values.round() if whole else values

    fields = {
        "theta": 0.4,
        "driving_range": None if "battery" in electric else float(rng.integers(6, 16)),
        "reserve": rng.choice([0, 0, 0.25]),
        "start_charge": rng.choice([1, 1, 0.75]),
        "end_charge": rng.choice([0, 0, 0.25]),
        "charge_time": rng.choice([0, 0.5]),
        "charger_utility": rng.choice([0, -1, -9]),
        "toll_weight": rng.choice([0, 0.5]),
    }
    return network(
        ends,
        {pair: float(rng.integers(10, 120)) for pair in sorted(pairs)},
        [
            VehicleClass(name="gv", theta=0.2, length_weight=rng.choice([0, 0.3])),
            VehicleClass(name="ev", **fields | electric),
        ],
        centroids=rng.choice(nodes, rng.integers(0, 2)),
        chargers=rng.choice(len(ends), rng.integers(0, 5)) + 1,
        charger_nodes=rng.choice(nodes + 1, rng.integers(0, 3)),
        free_time=numbers(6),
        length=numbers(7),
        toll=numbers(2),
        capacity=rng.uniform(40, 120, len(ends)),
        power=rng.choice([0, 1, 2.5, 4], len(ends)),
    )


def two_links(**vehicles):
    """The two parallel links on which a battery of 26 binds."""
    return network(
        [(0, 1), (0, 1)],
        {(0, 1): 300},
        [VehicleClass(name="ev", theta=0.5, **vehicles)],
        free_time=[10, 20],
        length=[10, 5],
        b=[0.15, 0],
    )


def nine_node_battery(**changes):
    """Chapter 5's case, whose equilibrium flows are `NINE_NODE_BATTERY`."""
    case = load("nine-node")
    rates = {"energy_per_length": 0.174, "energy_per_time": 0.116}
    vehicles = VehicleClass(name="ev", **{"theta": 0.2, "battery": 4.0} | rates | changes)
    return replace(
        case, classes=(vehicles,), demand=case.demand[1:], energy_uses_modified_time=True
    )


def two_way(seed, plain_chargers=False):
    """A small two-way network with stations, on which routes often need a spur or two stops."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(6, 9))
    roads = [(node, int(rng.integers(max(0, node - 2), node))) for node in range(1, nodes)]
    roads += [tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(2)]
    length = np.tile(rng.integers(2, 8, len(roads)), 2)
    electric = VehicleClass(
        name="ev",
        theta=0.3,
        cost_band=rng.choice([3.0, 30.0]),
        driving_range=float(rng.integers(9, 14)),
        start_charge=rng.choice([1, 1, 0.5]),
        end_charge=rng.choice([0, 0, 0.4]),
        charge_time=rng.choice([0, 0.3]),
        toll_weight=1.0,
        pce=rng.choice([1, 2]),
    )
    is_station = np.isin(np.arange(nodes), rng.choice(nodes, 4))
    pairs = {tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(8)}
    return network(
        roads + [road[::-1] for road in roads],
        {pair: float(rng.integers(2, 12)) for pair in sorted(pairs | {(0, nodes - 1)})},
        [VehicleClass(name="gv"), electric],
        centroids=rng.choice(nodes, rng.integers(0, 2)),
        chargers=rng.choice(len(roads), 2 * plain_chargers) + 1,
        length=length,
        free_time=length * rng.uniform(0.5, 1.5, len(length)),
        capacity=30,
        plugs=is_station * rng.integers(1, 5, nodes),
        session_time=rng.uniform(2, 12, nodes),
        session_cv=rng.choice([0, 1, 1.5], nodes),
        stop_price=rng.uniform(0, 5, nodes),
    )


def corridor(trips, **vehicles):
    """Two stations on one road, which needs a stop at either: a cheap small one and a dear one."""
    fields = {"driving_range": 20.0, "toll_weight": 1.0, "cost_band": 0.1} | vehicles
    return network(
        [(0, 1), (1, 2), (2, 3)],
        {(0, 3): trips},
        [VehicleClass(name="ev", **fields)],
        free_time=10,
        b=0,
        plugs=np.array([0, 1, 50, 0]),
        session_time=np.full(4, 10.0),
        stop_price=np.array([0, 0, 10.0, 0]),
    )
