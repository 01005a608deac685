"""Checks an equilibrium against the definitions, over all routes, in plain Python.

A route is a tuple of link positions, among which a stop is the number of links plus its node's.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from tests import plain


def erlang_c(plugs, offered):
    blocked = 1.0
    for count in range(1, plugs + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked / (1 - offered / plugs * (1 - blocked))


def stop_time(case, node, load):
    plugs, session = int(case.plugs[node]), case.session_time[node]
    offered = load * session / case.period
    edge = min(offered, 0.95 * plugs)
    wait = erlang_c(plugs, edge + 1e-20j) / (plugs - edge - 1e-20j)  # a complex step for the slope
    wait = wait.real + wait.imag * 1e20 * (offered - edge)
    return session + session * (1 + case.session_cv[node] ** 2) / 2 * wait


def link_time(case, link, load):
    if link >= len(case.links):
        node = link - len(case.links)
        return stop_time(case, node, load) if case.plugs[node] else 0.0
    free, b, power = case.free_time[link], case.b[link], case.power[link]
    capacity, x = case.capacity[link], load / case.capacity[link]
    if case.delay_function[link] == "conical":
        beta = (2 * power - 1) / (2 * power - 2)
        return free * (2 + math.hypot(power * (1 - x), beta) - power * (1 - x) - beta)
    if case.delay_function[link] == "akcelik":
        return free + case.period / 4 * (x - 1 + math.sqrt((x - 1) ** 2 + 8 * b * x / capacity))
    return free * (1 + b * x**power)


def shares(vehicles, choice, cost):
    """The share of each route, and the expected cost."""
    theta, least = vehicles.theta, cost.min()
    weight = cost**-vehicles.shape if choice == "weibit" else np.exp(-theta * (cost - least))
    if choice == "weibit":
        return weight / weight.sum(), weight @ cost / weight.sum()
    if choice == "logit":
        return weight / weight.sum(), least - math.log(weight.sum()) / theta
    delta = 1 / math.expm1(theta * (vehicles.cost_band or 1 / theta))
    scale = brentq(
        lambda s: np.maximum(0, s * weight - delta).sum() - 1, delta, 2 + delta, xtol=1e-14
    )
    s = np.maximum(0, scale * weight - delta)
    h = (s + delta) * np.log(s + delta) - (1 - s) * delta * math.log(delta)
    return s, s @ cost + (h - s * (1 + delta) * math.log(1 + delta)).sum() / theta


def is_feasible(case, vehicles, route):
    usable = vehicles.usable_charge
    charge = (
        usable
        if case.node_has_charger[case.tail[roads(case, route)[0]]]
        else usable * vehicles.start_charge
    )
    for step in route:
        if step >= len(case.links):
            charge = usable
            continue
        for refills in (case.link_has_charger[step], case.node_has_charger[case.head[step]]):
            charge -= case.length[step] / 2
            if charge < -1e-9:
                return False
            charge = usable if refills else charge
    return charge >= usable * vehicles.end_charge - 1e-9


def roads(case, route):
    return [step for step in route if step < len(case.links)]


def routes_with_stops(case, position, origin, destination):
    vehicles, found = case.classes[position], []
    on_the_way = replace(vehicles, end_charge=0.0)

    def needs_each_stop(route, driver, skip_last):
        stops = [at for at, step in enumerate(route) if step >= len(case.links)]
        without = (route[:at] + route[at + 1 :] for at in stops[: -1 if skip_last else None])
        return not any(is_feasible(case, driver, other) for other in without)

    def extend(route, node, leg):
        if roads(case, route):
            if not (
                is_feasible(case, on_the_way, route) and needs_each_stop(route, on_the_way, True)
            ):
                return
            if node == destination and is_feasible(case, vehicles, route):
                found.extend([route] * needs_each_stop(route, vehicles, False))
                return
        stop, is_inside = len(case.links) + node, case.is_centroid[node] and roads(case, route)
        if is_inside and node != destination:
            return
        if case.plugs[node] and stop not in route and not (route and node == origin):
            extend((*route, stop), node, {node})
        for link in np.flatnonzero((case.tail == node) & ~case.is_banned[position]).tolist():
            if case.head[link] not in leg and not is_inside:
                extend((*route, link), int(case.head[link]), leg | {case.head[link]})

    extend((), origin, {origin})
    return found


def route_cost(case, vehicles, route, time):
    stops = np.array([step for step in route if step >= len(case.links)], int)
    at_stops = time[stops] + vehicles.toll_weight * case.stop_price[stops - len(case.links)]
    return plain.path_cost(case, vehicles, roads(case, route), time, case.length) + at_stops.sum()


def all_routes(case, position, origin, destination):
    vehicles, banned = case.classes[position], case.is_banned[position]
    if vehicles.electric and case.plugs.any():
        return routes_with_stops(case, position, int(origin), int(destination)), False
    for kind in (plain.feasible_paths, plain.feasible_walks)[: 1 + vehicles.electric]:
        found = kind(case, vehicles, origin, destination, case.length)
        if found := [tuple(route) for route in found if not banned[route].any()]:
            return found, kind is plain.feasible_walks
    return [], False


def key_of(case, route):
    """As the table of paths writes it."""
    stops = [case.nodes[step - len(case.links)] for step in route if step >= len(case.links)]
    return " ".join(str(case.links[link]) for link in roads(case, route)), " ".join(map(str, stops))


def driven_routes(result):
    """By group: all its routes, whether they are walks, and the table's flows on them."""
    case, listed, driven = result.case, {}, {}
    for row in result.paths.to_dict("records"):
        flows = listed.setdefault((row["class"], row["origin"], row["destination"]), {})
        flows.setdefault((row["links"], row.get("stops", "")), []).append(row["flow"])
    for position, pair in np.ndindex(case.demand.shape):
        ends = case.origin[pair], case.destination[pair]
        routes, walks = all_routes(case, position, *ends)
        flows = listed.get((case.classes[position].name, *(case.nodes[end] for end in ends)), {})
        assert bool(routes) == bool(flows)
        # Routes that differ only in when they stop look alike in the table, and cost the same.
        found = {r: flows[key_of(case, r)].pop() for r in routes if flows.get(key_of(case, r))}
        assert not any(flows.values())
        driven[position, pair] = routes, walks, found
    return driven


def assert_equilibrium(result, choice, tol):
    case, driven = result.case, driven_routes(result)
    load = np.append(case.preload, np.zeros(len(case.nodes)))
    for (position, _), (_, _, flows) in driven.items():
        for route, flow in flows.items():
            np.add.at(load, list(route), case.classes[position].pce * flow)
    time = np.array([link_time(case, link, v) for link, v in enumerate(load)])
    assert list(result.links.time) == pytest.approx(list(time[: len(case.links)]), rel=1e-7)
    price = np.zeros(len(time))
    price[: len(case.links)] = result.links.get("shadow_price", 0.0)
    price[len(case.links) + np.flatnonzero(case.plugs)] = result.stations.get("shadow_price", 0.0)

    error = total = 0.0
    for (position, pair), (routes, walks, flows) in driven.items():
        vehicles, stated = case.classes[position], case.demand[position, pair]
        if walks and choice in ("logit", "weibit"):  # only the cheapest walks are ever added
            routes = [route for route in routes if route in flows]
        if not routes:
            continue
        cost = np.array([route_cost(case, vehicles, route, time + price) for route in routes])
        flow = np.array([flows.get(route, 0.0) for route in routes])
        share, expected = (
            (None, cost.min()) if choice == "deterministic" else shares(vehicles, choice, cost)
        )
        trips = stated * math.exp(
            -vehicles.demand_sensitivity * (expected - case.base_cost[position, pair])
        )
        if choice == "deterministic":
            error += abs(flow.sum() - trips) + flow @ (cost - expected) / abs(expected)
        else:
            error += np.abs(flow - trips * share).sum()
        total += trips
    assert error <= tol * total
