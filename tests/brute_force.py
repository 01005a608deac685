"""Checks an equilibrium against the definitions, over all routes, in plain Python.

A route is a tuple of link positions.
"""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from tests import plain


def link_time(case, link, load):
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


def all_routes(case, position, origin, destination):
    vehicles, banned = case.classes[position], case.is_banned[position]
    for kind in (plain.feasible_paths, plain.feasible_walks)[: 1 + vehicles.electric]:
        found = kind(case, vehicles, origin, destination, case.length)
        if found := [tuple(route) for route in found if not banned[route].any()]:
            return found, kind is plain.feasible_walks
    return [], False


def driven_routes(result):
    """By class and pair, the flow on each route of the table."""
    case, driven = result.case, {}
    position = {str(link): at for at, link in enumerate(case.links)}
    for row in result.paths.to_dict("records"):
        route = tuple(position[link] for link in row["links"].split())
        driven.setdefault((row["class"], row["origin"], row["destination"]), {})[route] = row[
            "flow"
        ]
    return driven


def assert_equilibrium(result, choice, tol):
    case, driven = result.case, driven_routes(result)
    load, pce = case.preload.copy(), {c.name: c.pce for c in case.classes}
    for group, flows in driven.items():
        for route, flow in flows.items():
            np.add.at(load, list(route), pce[group[0]] * flow)
    time = np.array([link_time(case, link, v) for link, v in enumerate(load)])
    assert list(result.links.time) == pytest.approx(list(time), rel=1e-7)
    price = result.links.get("shadow_price", result.links.get("queue_delay", 0 * time))

    error = total = 0.0
    for (position, pair), stated in np.ndenumerate(case.demand):
        vehicles, ends = case.classes[position], (case.origin[pair], case.destination[pair])
        flows = driven.get((vehicles.name, *(case.nodes[end] for end in ends)), {})
        routes, walks = all_routes(case, position, *ends)
        assert bool(routes) == bool(flows)
        if walks and choice in ("logit", "weibit"):  # only the cheapest walks are ever added
            routes = [route for route in routes if route in flows]
        assert set(flows) <= set(routes)
        if not routes:
            continue
        priced = time + np.asarray(price)
        cost = np.array(
            [plain.path_cost(case, vehicles, list(r), priced, case.length) for r in routes]
        )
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
