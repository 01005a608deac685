"""Many draws at once, against their plain twin: all feasible paths, priced in each draw."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from tests import plain
from tests.networks import network, random_network
from tests.seeds import first
from voltway.algorithms.routes import lanes
from voltway.algorithms.routes.drawing import Draws, fits_lanes
from voltway.algorithms.routes.network import Graph, Vehicle
from voltway.algorithms.routes.paths import Groups, Trie
from voltway.algorithms.routes.search import HITS, PAIR
from voltway.algorithms.routes.trie import list_links, new_steps
from voltway.algorithms.run import Run
from voltway.instances.network import VehicleClass
from voltway.models.route import Charge


def search(case, position, draws, cost, partials=1000):
    """How often each group took each path, and which groups were cut short."""
    groups, graph, trie = Groups.of(case), Graph.of(case), Trie(new_steps(0))
    chosen = np.flatnonzero(groups.vehicle_class == position)
    vehicle = Vehicle(cost, np.array(case.length), Charge.of(case.classes[position]))
    notes, cut_short = draws.search(trie, graph, vehicle, groups, chosen, partials, Run())
    found = Counter()
    for step in np.flatnonzero(notes[:, HITS]):
        _, links = list_links(trie.steps, np.array([step], np.int32))
        found[chosen[notes[step, PAIR]], *links] = notes[step, HITS]
    return found, cut_short


def plain_search(case, position, draws, cost):
    groups, (normal, spread, time) = Groups.of(case), draws.errors
    found, turns = Counter(), Counter()
    for group in np.flatnonzero(groups.vehicle_class == position):
        ends = groups.origin[group], groups.destination[group]
        batches = [normal[start:][: len(time) * lanes.LANES] for start in draws.starts(ends[1])]
        error = np.hstack([batch.reshape(len(time), -1) for batch in batches]).T * spread
        paths = plain.feasible_paths(case, case.classes[position], *ends, case.length)
        for _ in range(draws.taken[group]):
            seen = cost + np.maximum(error[turns[ends[1]] % len(error)], -time)
            turns[ends[1]] += 1
            if paths:
                found[group, *paths[np.argmin([seen[path].sum() for path in paths])]] += 1
    return found


@pytest.mark.parametrize("seed", first(20, range(200)))
def test_each_draw_takes_its_cheapest_feasible_path(seed):
    case, rng = random_network(seed), np.random.default_rng(seed)
    none = {name: getattr(case, name) & False for name in ("link_has_charger", "node_has_charger")}
    case, time = replace(case, **none), np.array(case.free_time)
    groups, cost = Groups.of(case), time + rng.uniform(0, 0.1, len(time))  # no ties
    for position in range(2):
        wanted = rng.uniform(1, 90, len(groups)) * (groups.vehicle_class == position)
        draws = Draws.of(rng, np.sqrt(3 * time), time, groups.destination, wanted)
        found, cut_short = search(case, position, draws, cost)
        assert found == plain_search(case, position, draws, cost)
        assert not cut_short.any()


def test_a_search_that_runs_out_of_room_says_so():
    vehicles, time = [VehicleClass(name="ev", driving_range=5.0)], np.array([1.0, 9.0, 1.0])
    case = network([(0, 1), (0, 1), (1, 2)], {(0, 2): 1}, vehicles, length=[9, 1, 1])
    draws = Draws.of(np.random.default_rng(0), 0 * time, time, case.destination, np.array([4.0]))
    assert search(case, 0, draws, time) == ({(0, 1, 2): 4}, [False])
    assert search(case, 0, draws, time, partials=2) == ({}, [True])


def test_lanes_step_aside_for_chargers_soft_limits_and_negative_costs():
    bare, charging = (Graph.of(network([(0, 1)], {(0, 1): 1}, chargers=c)) for c in ([], [1]))
    limited, zero = Charge(full=5.0), np.zeros(1)
    assert fits_lanes(bare, limited, zero)
    assert fits_lanes(charging, Charge(), zero)
    assert not fits_lanes(charging, limited, zero)
    assert not fits_lanes(bare, limited._replace(stranding_cost=1.0), zero)
    assert not fits_lanes(charging, Charge(), zero - 1)
