"""Re-derives an equilibrium from its table of paths and the instance, in plain Python."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import voltway as vw
from tests import plain
from voltway.algorithms.assignment.driver import solve_equilibrium
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.run import Run


def solve(case, threads=None, time_limit=None, warm_start=None, **options):
    run = Run(threads=threads, time_limit=time_limit)
    return solve_equilibrium(case, EquilibriumOptions(**options), run, warm_start)


def written_paths(case, folder, **options):
    """The `paths.csv` of a solved equilibrium, read back from the disk."""
    assert vw.assign(case, out=folder, **options).status == "solved"
    return pd.read_csv(folder / "paths.csv", dtype={"links": str})


def read_paths(case, table):
    """The link flows that the paths add up to, and each group with its paths at those flows."""
    position = {str(link): at for at, link in enumerate(case.links)}
    table = table.assign(
        path=[[position[link] for link in text.split()] for text in table["links"]]
    )
    link_flow = np.zeros(len(case.links))
    for path, flow in zip(table["path"], table["flow"], strict=True):
        np.add.at(link_flow, path, flow)
    time = plain.link_times(case, link_flow)
    pair_at = {
        (case.nodes[o], case.nodes[d]): pair
        for pair, (o, d) in enumerate(zip(case.origin, case.destination, strict=True))
    }
    groups = []
    for at, vehicles in enumerate(case.classes):
        drain = plain.drains(case, vehicles, link_flow)
        of_class = table[table["class"] == vehicles.name]
        column = {name: of_class[name].to_numpy() for name in ("path", "flow", "penalty", "cost")}
        for ends, rows in of_class.groupby(["origin", "destination"]).indices.items():
            pair, paths = pair_at[ends], list(column["path"][rows])
            groups.append(
                SimpleNamespace(
                    vehicles=vehicles,
                    ends=(int(case.origin[pair]), int(case.destination[pair])),
                    demand=case.demand[at, pair],
                    paths=paths,
                    flow=column["flow"][rows],
                    penalty=column["penalty"][rows],
                    reported_cost=column["cost"][rows],
                    cost=np.array([plain.path_cost(case, vehicles, p, time, drain) for p in paths]),
                    excess=np.array([plain.excess(case, vehicles, p, drain) for p in paths]),
                    time=time,
                    drain=drain,
                )
            )
    return link_flow, groups


def path_sizes(case, paths):
    users = Counter(link for path in paths for link in set(path))
    weights = [case.length[p] if case.length[p].any() else np.ones(len(p)) for p in paths]
    return np.array(
        [(w / [users[a] for a in p]).sum() / w.sum() for p, w in zip(paths, weights, strict=True)]
    )


def choice_gap(case, groups, choice):
    wrong = total = 0.0
    for group in groups:
        felt = group.cost + group.penalty
        if choice == "deterministic":
            used = group.flow > 0
            wrong += group.flow[used] @ (felt[used] - felt.min())
            total += group.flow[used] @ felt[used]
        else:
            weight = np.exp(-group.vehicles.theta * (felt - felt.min()))
            weight *= path_sizes(case, group.paths) if choice == "path-size" else 1
            wrong += np.abs(group.flow - group.demand * weight / weight.sum()).sum()
            total += group.demand
    return wrong / abs(total) if wrong else 0.0


def assert_is_a_way(case, group, path):
    nodes = [case.tail[path[0]], *case.head[path]]
    assert (nodes[0], nodes[-1]) == group.ends
    assert list(case.tail[path]) == nodes[:-1]
    assert not case.is_centroid[nodes[1:-1]].any()


def assert_within_limits(group, tol):
    vehicles = group.vehicles
    slack = tol * (vehicles.battery or vehicles.driving_range or 0) + 1e-9
    if vehicles.stranding_cost < np.inf:
        price = vehicles.stranding_cost
        assert group.penalty == pytest.approx(price * group.excess.clip(0), abs=price * slack)
    elif vehicles.battery is None or not vehicles.energy_per_time:
        assert (group.excess <= 1e-9).all()
        assert not group.penalty.any()
    else:
        assert (group.penalty >= 0).all()
        assert (group.excess[group.flow > tol * group.demand] <= slack).all()
        assert (group.excess[group.penalty > 0] >= -slack).all()


def assert_equilibrium(case, table, choice="logit", tol=1e-6):
    """Check a table of paths against the definitions. Return the link flows and the groups."""
    link_flow, groups = read_paths(case, table)
    for group in groups:
        assert (group.flow >= 0).all()
        assert group.flow.sum() == pytest.approx(group.demand, rel=max(1e-9, tol / 10))
        assert group.reported_cost == pytest.approx(group.cost, rel=1e-9, abs=1e-9)
        assert len(set(map(tuple, group.paths))) == len(group.paths)
        for path in group.paths:
            assert_is_a_way(case, group, path)
        assert_within_limits(group, tol)
    if choice != "probit":
        assert choice_gap(case, groups, choice) <= tol
    return link_flow, groups


def assert_has_cheapest(case, groups, wanted, slack=1e-7):
    """By brute force, no feasible path outside a group's set beats its `wanted` cheapest."""
    for group in groups:
        felt = np.where(group.excess <= 1e-5, group.cost + group.penalty, np.inf)
        last = np.sort(felt)[wanted - 1] if len(felt) >= wanted else np.inf
        for path in plain.simple_paths(case, *group.ends):
            within = plain.excess(case, group.vehicles, path, group.drain) <= 0
            if within and path not in group.paths:
                cost = plain.path_cost(case, group.vehicles, path, group.time, group.drain)
                assert cost >= last - slack
