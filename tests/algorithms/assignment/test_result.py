"""What a modeller reads from a result."""

from dataclasses import replace

import pytest

from tests.checks import read_paths, solve
from tests.networks import network, random_network
from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.instances.network import VehicleClass


def test_pairs_hold_the_means_over_their_paths():
    result = solve(load("nine-node"))
    paths = result.paths
    sums = paths[["cost", "length"]].mul(paths.flow, axis=0)
    sums = sums.groupby([paths["class"], paths.origin, paths.destination], sort=False).sum()
    for column in ("cost", "length"):
        assert list(result.pairs[column] * result.pairs.demand) == pytest.approx(list(sums[column]))
    assert result.pairs.time @ result.pairs.demand == pytest.approx(result.total_travel_time)


def test_a_selected_link_shows_where_its_trips_go():
    case = load("nine-node")
    result = solve(case)
    through = result.paths[["6" in links.split() for links in result.paths.links]]
    selected = result.select_link(6)
    assert list(selected.links.flow) == pytest.approx(read_paths(case, through)[0])
    assert selected.pairs.flow.sum() == pytest.approx(result.links.flow[5])
    with pytest.raises(InputError, match="no link 99"):
        result.select_link(99)


def test_drivers_charge_just_enough_for_the_next_leg():
    vehicles = VehicleClass(name="ev", driving_range=10, start_charge=0.8, end_charge=0.2)
    ends, chargers = [(0, 1), (1, 2), (2, 3)], {"chargers": [3], "charger_nodes": [1, 2]}
    case = network(ends, {(0, 3): 5}, [vehicles], length=[3, 4, 12], **chargers)
    table = solve(case).charging.set_index(["kind", "charger"])
    assert table.energy.to_dict() == pytest.approx(
        {("node", 1): 0, ("node", 2): 25, ("link", 3): 40}
    )
    assert (list(table.trips), list(table.charging_trips)) == ([5, 5, 5], [5, 0, 5])


def test_the_energy_at_all_chargers_is_what_the_trips_lack():
    for seed in range(15):
        case = random_network(seed)
        result, ev = solve(case, allow_unserved=True), case.classes[1]
        paths = result.paths[result.paths["class"] == "ev"]
        lack = (paths.length - ev.usable_charge * (ev.start_charge - ev.end_charge)).clip(lower=0)
        assert result.charging.energy.sum() == pytest.approx(lack @ paths.flow, abs=1e-7)


def test_ids_come_back_as_they_were_written():
    case = network([(0, 1), (1, 2), (2, 3)], {(0, 3): 5})
    result = solve(replace(case, links=("007", 'the "High" St', 12), nodes=("Köln", 1, 2, "=A1")))
    assert list(result.links.link) == ["007", 'the "High" St', 12]
    assert list(result.paths.iloc[0, 1:4]) == ["Köln", "=A1", '007 "the ""High"" St" 12']
