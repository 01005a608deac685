"""The compiled path search against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from tests import plain
from tests.checks import assert_equilibrium, solve
from tests.networks import network, random_network
from voltway.algorithms.routes import finder
from voltway.algorithms.routes.finder import Search, find_paths
from voltway.algorithms.routes.network import Graph
from voltway.algorithms.routes.pair_search import Effort
from voltway.algorithms.routes.paths import Groups, PathSet
from voltway.algorithms.routes.reach import range_needed
from voltway.algorithms.run import Run
from voltway.instances.errors import InputError
from voltway.instances.network import VehicleClass
from voltway.models.route import Charge


def search(case, wanted, walks=False, ceiling=None):
    """The store after one search at free-flow times, and which groups were cut short."""
    store = PathSet.empty(Graph.of(case), Groups.of(case), 1)
    searches = [
        Search(
            groups=store.groups.vehicle_class == position,
            cost=case.free_time
            + vehicles.toll_weight * case.toll
            + vehicles.length_weight * case.length
            + vehicles.charger_utility * store.graph.chargers_entered,
            consumption=case.length,
            charge=Charge.of(vehicles),
            wanted=wanted,
            walks=walks,
            ceiling=ceiling and np.full(len(store.groups), ceiling),
        )
        for position, vehicles in enumerate(case.classes)
    ]
    finds = find_paths(store, searches, Run())
    return store.with_paths(finds.group, finds.first_step)[0], finds.cut_short


def paths_of(store):
    start, links = store.links()
    return [links[a:b].tolist() for a, b in itertools.pairwise(start)]


def each_group(case, store):
    paths, groups = paths_of(store), store.groups
    for group, (first, last) in enumerate(itertools.pairwise(store.group_start)):
        ends = int(groups.origin[group]), int(groups.destination[group])
        yield case.classes[groups.vehicle_class[group]], ends, paths[first:last]


def costs(case, vehicles, paths):
    def cost(path):
        over = plain.excess(case, vehicles, path, case.length)
        penalty = vehicles.stranding_cost * over if over > 1e-9 else 0
        return plain.path_cost(case, vehicles, path, case.free_time, case.length) + penalty

    return sorted(map(cost, paths))


def assert_cheapest(case, wanted, ceiling=None):
    store, cut_short = search(case, wanted, ceiling=ceiling)
    assert not cut_short.any()
    for vehicles, ends, found in each_group(case, store):
        every = plain.simple_paths(case, *ends)
        if vehicles.stranding_cost == math.inf:
            every = plain.feasible_paths(case, vehicles, *ends, case.length)
        assert all(path in every and found.count(path) == 1 for path in found)
        assert costs(case, vehicles, found) == pytest.approx(costs(case, vehicles, every)[:wanted])


@pytest.mark.parametrize("wanted", [1, 3, 10, None])
def test_the_cheapest_feasible_paths_are_those_of_brute_force(wanted):
    for seed in range(40):
        assert_cheapest(random_network(seed), wanted)


def same_costs(seed, **electric):
    case = random_network(seed, toll_weight=0.0, charger_utility=0.0, **electric)
    return replace(case, classes=(replace(case.classes[0], length_weight=0.0), case.classes[1]))


@pytest.mark.parametrize("electric", [{}, {"stranding_cost": 1.5}], ids=["hard", "soft"])
def test_classes_with_the_same_costs_share_a_search_where_the_range_allows(electric, monkeypatch):
    searched, searching, groups = [], finder._search, 0
    monkeypatch.setattr(finder, "_search", lambda *a: searched.extend(a[3]) or searching(*a))
    for seed, wanted in itertools.product(range(25), (1, 3)):
        case = same_costs(seed, **electric)
        assert_cheapest(case, wanted, ceiling=math.inf)  # first searches are not shared
        groups += np.count_nonzero(case.demand)
    assert 0.55 * groups < len(searched) < 0.95 * groups


def test_a_margin_gives_floors_and_the_same_paths():
    for seed in range(30):
        case = same_costs(seed)
        store = PathSet.empty(Graph.of(case), Groups.of(case), 1)
        ceiling = np.random.default_rng(seed).uniform(2, 14, len(store.groups))
        asked = Search(
            groups=store.groups.vehicle_class == 1,
            cost=case.free_time,
            consumption=case.length,
            charge=Charge.of(case.classes[1]),
            wanted=2,
            ceiling=ceiling,
            margin=0.5,
        )
        finds = find_paths(store, [asked], Run())
        groups = each_group(case, store.with_paths(finds.group, finds.first_step)[0])
        for (vehicles, ends, found), top, floor in zip(groups, ceiling, finds.floor, strict=True):
            if vehicles.electric:
                every = plain.feasible_paths(case, vehicles, *ends, case.length)
                every = costs(case, vehicles, every)
                below = [cost for cost in every[:2] if cost < top]
                assert costs(case, vehicles, found) == pytest.approx(below)
                assert floor == pytest.approx(min([1.5 * top, *every[2:]]))


def test_a_soft_limit_is_priced_as_by_brute_force():
    for seed in range(30):
        assert_cheapest(random_network(seed, stranding_cost=1.5), 3)


@pytest.mark.parametrize(
    "effort",
    [
        pytest.param(Effort(1, 10_000, 10_000, 8, 0), id="learning cycles"),
        pytest.param(Effort(1, 10_000, 1, 8, 0), id="no room for labels"),
    ],
)
def test_the_dearer_methods_are_exact_too(effort, monkeypatch):
    monkeypatch.setattr(finder, "_effort", lambda *_: effort)
    for seed in range(30):
        assert_cheapest(random_network(seed), 4)


def test_a_search_without_enough_effort_says_so(monkeypatch):
    monkeypatch.setattr(finder, "_effort", lambda *_: Effort(1, 3, 1000, 0, 2))
    proven = cut = 0
    for seed in range(30):
        case = random_network(seed)
        store, cut_short = search(case, 3)
        for is_cut, (vehicles, ends, found) in zip(cut_short, each_group(case, store), strict=True):
            every = plain.feasible_paths(case, vehicles, *ends, case.length)
            assert all(path in every for path in found)
            if not is_cut:
                best = costs(case, vehicles, every)[:3]
                assert costs(case, vehicles, found) == pytest.approx(best)
            proven, cut = proven + (not is_cut), cut + is_cut
    assert proven > 50 and cut > 50


def test_a_group_without_a_path_gets_its_cheapest_walk():
    walkers = 0
    for seed in range(100):
        case = random_network(seed, driving_range=12.0, start_charge=0.4, end_charge=0.6)
        if case.link_has_charger.sum() + case.node_has_charger.sum() > 3:
            continue  # too many walks for brute force
        for vehicles, ends, found in each_group(case, search(case, 1, walks=True)[0]):
            if vehicles.electric and not plain.feasible_paths(case, vehicles, *ends, case.length):
                every = plain.feasible_walks(case, vehicles, *ends, case.length)
                assert costs(case, vehicles, found) == pytest.approx(
                    costs(case, vehicles, every)[:1]
                )
                walkers += bool(found)
    assert walkers >= 10


def test_the_range_needed_is_the_least_with_a_feasible_walk():
    for seed in range(25):
        case = random_network(seed, charger_utility=0.0)
        vehicles = case.classes[1]
        for pair, needed in enumerate(range_needed(case, vehicles)):
            for factor, served in [(1 + 1e-9, needed < math.inf), (1 - 1e-6, needed == 0)]:
                tried = replace(vehicles, driving_range=min(max(needed, 1e-3), 1e6) * factor)
                demand = np.eye(1, len(case.origin), pair)
                store, _ = search(replace(case, classes=(tried,), demand=demand), 1, walks=True)
                assert len(store) == served


def grid(side, first=0):
    node = np.arange(side * side).reshape(side, side) + first
    ends = [*zip(node[:-1].flat, node[1:].flat, strict=True)]
    ends += zip(node[:, :-1].flat, node[:, 1:].flat, strict=True)
    return ends + [end[::-1] for end in ends]


def test_a_large_dead_end_does_not_trap_the_search():
    # The grid hangs on node 1, so its countless paths all lead back to a node that was visited.
    ends = [(0, 1), (1, 2), (0, 2), (1, 3), (3, 1), *grid(12, first=3)]
    case = network(ends, {(0, 2): 1}, free_time=[1, 1, 500] + [1] * (len(ends) - 3))
    store, cut_short = search(case, 5)
    assert paths_of(store) == [[0, 1], [2]]
    assert not cut_short.any()


def test_one_group_may_take_the_room_that_others_leave(monkeypatch):
    case = network(grid(4), {(origin, 15): 1 for origin in range(15)}, free_time=1)
    store = PathSet.empty(Graph.of(case), Groups.of(case), 1)
    monkeypatch.setattr(finder, "MOST_IN_BANDS", 60)
    corner = Search(
        groups=store.groups.origin == 0,
        cost=case.free_time,
        consumption=case.length,
        charge=Charge(),
        wanted=1,
        band=(np.ones(15), np.ones(15)),
    )
    assert len(find_paths(store, [corner], Run()).group) == math.comb(6, 3)


def test_too_many_paths_to_list_are_refused():
    with pytest.raises(InputError, match="`paths=all`"):
        search(network(grid(9), {(0, 80): 1}), None)


def test_sums_loads_and_legs_equal_their_plain_versions():
    for seed in range(15):
        case, rng = random_network(seed, stranding_cost=1.0), np.random.default_rng(seed)
        store, _ = search(case, 6)
        paths, vehicles = paths_of(store), case.classes[1]
        by_link, by_path = rng.random(len(case.links)), rng.random(len(paths))
        incidence = np.array([np.bincount(path, minlength=len(by_link)) for path in paths])
        assert store.sum(by_link) == pytest.approx(incidence @ by_link)
        assert store.load(by_path) == pytest.approx(by_path @ incidence)
        excess, leg = store.worst_legs(Charge.of(vehicles), by_link, by_link)
        assert excess == pytest.approx([plain.excess(case, vehicles, p, by_link) for p in paths])
        for path, length in zip(paths, leg, strict=True):
            assert np.isclose(plain.legs(case, path, by_link), length).any()


def test_a_compacted_set_has_the_same_paths_and_one_step_for_each_ending():
    for seed in range(15):
        store, _ = search(random_network(seed), 6)
        store = store.only(np.random.default_rng(seed).random(len(store)) < 0.4)
        compact, paths = store.compacted(), paths_of(store)
        assert paths_of(compact) == paths
        endings = {tuple(path[at:]) for path in paths for at in range(len(path))}
        assert sum(trie.count - 1 for trie in compact.tries) == len(endings)
        again = compact.with_listed(compact.group, *compact.links())
        assert set(again.first_step) == set(compact.first_step)


def test_negative_cycles_everywhere_end_with_feasible_paths_and_an_admission(monkeypatch):
    monkeypatch.setattr(finder, "_effort", lambda *_: Effort(500, 5000, 5000, 8, 5, 200_000))
    ends, vehicles = grid(7), VehicleClass(name="ev", driving_range=3, charger_utility=-50)
    case = network(ends, {(0, 48): 1}, [vehicles], chargers=range(1, len(ends), 2))
    result = solve(case)
    _, (group,) = assert_equilibrium(case, result.paths)
    assert (result.cut_short, "gave up" in result.notes[0]) == (1, True)
    assert len(group.paths) >= 5
    assert all(len(set(case.head[path])) == len(path) for path in group.paths)
