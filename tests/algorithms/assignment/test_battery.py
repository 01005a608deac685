"""The battery limit, against known answers and its three conditions."""

from dataclasses import replace

import numpy as np
import pytest

from tests.checks import assert_equilibrium, assert_has_cheapest, solve, written_paths
from tests.networks import NINE_NODE_BATTERY, nine_node_battery, random_network, two_links
from tests.seeds import first
from voltway.algorithms.errors import InfeasibleError
from voltway.instances import load
from voltway.instances.network import VehicleClass

BATTERY = {"battery": 26.0, "energy_per_length": 1.0, "energy_per_time": 1.0}


@pytest.mark.parametrize(("choice", "penalty"), [("logit", 4.229), ("deterministic", 4.0)])
def test_two_links(choice, penalty):
    result = solve(two_links(**BATTERY), choice=choice)
    short = result.paths.iloc[0]
    assert result.status == "solved"
    assert (short.flow, short.energy, short.penalty) == pytest.approx(
        (141.421, 26, penalty), abs=1e-3
    )


def test_a_soft_limit_lies_between_none_and_a_hard_one():
    flows = []
    for stranding_cost in (0.0, 1.0, 100.0, 1e7):
        case = two_links(**BATTERY, stranding_cost=stranding_cost)
        result = solve(case)
        assert result.status == "solved"
        assert_equilibrium(case, result.paths)
        flows.append(result.links.flow[0])
        assert result.summary()["stranded"] == pytest.approx(flows[-1] * (stranding_cost < 1e7))
    assert flows == sorted(flows, reverse=True)
    assert (flows[0], flows[-1]) == pytest.approx((159.641, 141.421), abs=1e-3)


@pytest.mark.parametrize("paths", [5, "all"])
def test_nine_node_with_modified_time(paths):
    result = solve(nine_node_battery(), paths=paths)
    assert result.status == "solved"
    assert list(result.links.flow) == pytest.approx(NINE_NODE_BATTERY, abs=0.01)


@pytest.mark.parametrize("choice", ["logit", "deterministic", "probit"])
def test_nine_node_with_actual_time_strands_the_trips_to_node_4(choice):
    case = replace(nine_node_battery(), energy_uses_modified_time=False)
    with pytest.raises(InfeasibleError, match="congested") as raised:
        solve(case, choice=choice)
    stranded = raised.value.tables["unserved"]
    assert set(stranded.destination) == {4}
    assert (stranded.range_needed > 4).all()


def test_the_rest_can_be_assigned_without_the_stranded():
    case = replace(nine_node_battery(), energy_uses_modified_time=False)
    result = solve(case, allow_unserved=True)
    assert result.status == "solved"
    assert_equilibrium(case, result.paths)
    assert 0 < result.unserved_trips == pytest.approx(100 - result.paths.flow.sum())


def test_a_battery_that_no_path_meets_on_empty_roads():
    with pytest.raises(InfeasibleError, match=r"needs a battery of 3\.77"):
        solve(nine_node_battery(battery=2.0))
    soft = solve(nine_node_battery(battery=2.0, stranding_cost=5.0))
    assert (soft.status, soft.stranded_trips) == ("solved", pytest.approx(100))


def test_a_battery_that_time_does_not_drain_is_a_range():
    case = load("nguyen-dupuis", set=["CHARGERS=1 5 7"])
    petrol, ranged = case.classes
    battery = replace(
        ranged,
        driving_range=None,
        battery=ranged.driving_range * 0.25,
        energy_per_length=0.25,
        charge_time=ranged.charge_time * 4,
    )
    flows = solve(replace(case, classes=(petrol, battery))).links.flow_ev
    assert list(flows) == pytest.approx(list(solve(case).links.flow_ev))


@pytest.mark.parametrize("choice", ["logit", "path-size", "deterministic"])
@pytest.mark.parametrize("stranding_cost", [np.inf, 3.0])
def test_random_networks_meet_the_conditions(choice, stranding_cost):
    rates = {"energy_per_length": 0.6, "energy_per_time": 0.5, "stranding_cost": stranding_cost}
    priced = 0
    for seed in first(8, (31, 55, 72, 91, 95, *range(12))):
        case = random_network(seed, battery=16.0, **rates)
        congested = {"capacity": case.capacity * 0.4, "b": case.b * 4}
        case = replace(case, **congested, energy_uses_modified_time=seed % 3 == 0)
        result = solve(case, choice=choice, paths=2, allow_unserved=True)
        assert result.status == "solved"
        _, groups = assert_equilibrium(case, result.paths, choice)
        assert_has_cheapest(case, groups, 1, slack=1e-3)
        priced += any(group.penalty[group.flow > 0.01].any() for group in groups)
    assert priced >= 2


@pytest.mark.filterwarnings("ignore:.*not assigned")
@pytest.mark.parametrize(
    ("name", "battery", "length_unit", "every"),
    [("SiouxFalls", 11.0, 1, 0), ("SiouxFalls", 7.5, 1, 7), ("Anaheim", 5.0, 5280, 0)],
)
def test_city_networks_meet_the_conditions(tntp, name, battery, length_unit, every, tmp_path):
    rates = {"energy_per_length": 0.174 / length_unit, "energy_per_time": 0.116}
    electric = VehicleClass(name="ev", battery=battery, charge_time=2.0, **rates)
    case = tntp(name, VehicleClass(name="gv"), electric)
    if every:
        case = replace(case, link_has_charger=np.arange(len(case.links)) % every == 3)
    paths = written_paths(case, tmp_path, allow_unserved=True)
    assert_equilibrium(case, paths)
    on_the_limit = paths.query("penalty > 0 and flow > 0.001")
    assert len(on_the_limit)
    assert list(on_the_limit.energy) == pytest.approx([battery] * len(on_the_limit), rel=1e-6)
