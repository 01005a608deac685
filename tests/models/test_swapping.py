import math
import re
from itertools import product
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.swapping_baseline import build_baseline
from tests.swap_cases import optimum, random_case, small_case
from voltway.instances import load
from voltway.instances.errors import InputError
from voltway.models.swapping import build_swapping
from voltway.models.swapping.cuts import add_charging_floor
from voltway.models.swapping.formulation import formulate


@pytest.mark.parametrize("seed", range(12))
def test_both_forms_reach_one_optimum_on_both_solvers(seed):
    case = random_case(seed, even=True, sites=3)
    found = [
        optimum(build_swapping(case, formulation=form), solver)
        for form, solver in product(["steady", "slots"], ["highs", "glpk"])
    ]
    assert found == pytest.approx([found[0]] * 4, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_thesis_model_agrees_under_even_demand(seed):
    random = np.random.default_rng(seed)
    case = small_case(
        random.uniform(0, 5, (4, 3)),
        swaps=random.integers(1, 20, 4).tolist(),
        fixed_cost=10,
        whole_swaps=seed % 2,
    )
    assert optimum(build_swapping(case)) == pytest.approx(optimum(build_baseline(case)))


def cheapest_schedule(buses, prices, slots_to_charge, most_kwh):
    """Try every start time for every battery, and count what each schedule ties up."""
    slots, best = len(buses), math.inf
    arrivals = [slot for slot, count in enumerate(buses) for _ in range(count)]
    for delays in product(range(slots), repeat=len(arrivals)):
        charging, away = [0] * slots, [0] * slots
        for arrival, delay in zip(arrivals, delays, strict=True):
            for since in range(delay + slots_to_charge):
                away[(arrival + since) % slots] += 1
                charging[(arrival + since) % slots] += since >= delay
        kwh = [10 * count / slots_to_charge for count in charging]
        if max(kwh) <= most_kwh + 1e-9:
            best = min(best, 10 * max(away) + 7 * max(charging) + np.dot(prices, kwh) + 5)
    return best


@pytest.mark.parametrize("seed", range(12))
def test_a_day_of_whole_swaps_agrees_with_brute_force(seed):
    random = np.random.default_rng(seed)
    buses = random.multinomial(5, [0.5, 0.1, 0.3, 0.1]).tolist()
    prices, slots_to_charge = random.uniform(0, 3, 4).tolist(), [1, 2, 3, 5][seed % 4]
    most_kwh = 20 if seed % 3 else 1000
    case = small_case(
        [[0]],
        slot_swaps=[buses],
        energy_price=prices,
        grid_limit=most_kwh / 6,
        whole_swaps=1,
        CHARGER_TYPES=["only"],
        charger_price=7,
        charge_hours=6 * slots_to_charge - 1,
    )
    expected = cheapest_schedule(buses, prices, slots_to_charge, most_kwh)
    assert optimum(build_swapping(case)) == pytest.approx(expected)


@pytest.mark.parametrize("form", ["steady", "slots"])
@pytest.mark.parametrize(("hours", "chargers"), [(6, 12), (3, 6), (2.5, 6), (2, 4), (6.1, 24)])
def test_a_quick_charger_finishes_a_whole_number_of_batteries_in_a_slot(form, hours, chargers):
    case = small_case([[0]], swaps=48, CHARGER_TYPES=["a"], charger_price=1, charge_hours=hours)
    m = build_swapping(case, formulation=form)
    optimum(m)
    assert m.chargers[0, "a"].value == chargers
    assert m.batteries[0].value == (24 if hours > 6 else 12)
    assert m.robots[0].value == 2


@pytest.mark.parametrize("seed", range(8))
def test_the_ceilings_and_totals_cut_off_no_optimum(seed):
    case = random_case(seed, even=False, sites=3)
    plain = build_swapping(case)
    assert optimum(formulate(case, "slots", tight=True)) == pytest.approx(optimum(plain))


def test_the_model_works_with_pyomo_alone(tmp_path):
    m = build_swapping(small_case([[1, 3]], swaps=8))
    m.write(str(tmp_path / "swap.lp"))
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.objective) == pytest.approx(8 + 5 + 4 * (10 + 2))


@pytest.mark.parametrize("data", [{"slot_swaps": [[1, 2, 1, 1]]}, {"energy_price": [0, 1, 0, 0]}])
def test_the_steady_form_refuses_a_day_that_varies(data):
    with pytest.raises(InputError, match=next(iter(data))):
        build_swapping(small_case([[0]], **{"swaps": 5} | data), formulation="steady")


def test_the_built_model_has_no_cut_that_a_later_edit_could_falsify():
    m = build_swapping(small_case([[0]], swaps=48))  # 12 swaps of an hour in a slot of 6 hours
    m.robot_capacity.deactivate()
    optimum(m)
    assert m.robots[0].value == 1


@pytest.mark.parametrize(
    ("name", "key", "number"),
    [
        *[("cost_per_km", None, 3), ("swap_minutes", None, 200), ("battery_kwh", None, 12)],
        *[("battery_price_per_kwh", None, 2), ("battery_life", None, 1), ("robot_price", None, 1)],
        *[("robot_life", None, 1), ("land_area", None, 5), ("land_per_robot", None, 3)],
        *[("land_life", None, 20), ("land_growth", None, 0.03), ("land_price", 0, 90_000)],
        *[("fixed_cost", 0, 4), ("max_swaps", 0, 3), ("grid_limit", 0, 1), ("energy_price", 2, 0)],
        *[("charger_price", "slow", 9), ("charger_life", "slow", 1), ("distance", (0, 0), 2)],
    ],
)
def test_an_edit_to_the_built_models_data_counts(name, key, number):
    data = {"land_price": 9000, "land_area": 1, "land_growth": 0.01, "energy_price": [1, 2, 1, 1]}
    case = small_case([[1, 3]], swaps=8, max_swaps=20, grid_limit=50, **data)
    m = build_swapping(case)
    before = optimum(m)
    m.component(name)[key] = number
    edited = load(case, set={name: number if key is None else {key: number}})
    assert optimum(m) == pytest.approx(optimum(build_swapping(edited)))
    assert optimum(m) != pytest.approx(before)


@pytest.mark.parametrize(
    ("name", "key", "number"),
    [
        *[("charge_hours", "slow", 1), ("whole_swaps", None, 1), ("slots", None, 8)],
        *[("grid_limit", 0, 5), ("max_swaps", 0, 5), ("distance", (0, 1), 2), ("site_lat", 0, 9)],
        *[("circuity", None, 2), ("land_growth", None, 0.1), ("slot_swaps", (1, 1), 2)],
    ],
)
def test_an_edit_that_would_reshape_the_built_model_is_refused_by_name(name, key, number):
    m = build_swapping(small_case([[1, np.inf], [1, 1]], swaps=[8, 0])).clone()
    with pytest.raises(InputError, match=f"change to {name} needs"):
        m.component(name)[key] = number


def test_the_manual_names_every_component():
    page = (Path(__file__).parents[2] / "docs" / "swapping.md").read_text(encoding="utf-8")
    section = page.split("## The model")[1].split("\n## ")[0]
    hub = {"HUBS": [1], "haul_distance": {(0, 1): 1}, "haul_speed": 9, "haul_cost": 0}
    case = small_case([[1, np.inf]], swaps=8, whole_swaps=1, energy_price=-1, **hub)
    built = {pyo.Constraint: set(), pyo.Var: set(), pyo.Expression: set(), pyo.Objective: set()}
    m = build_swapping(case, formulation="steady", extend=lambda m: m.share[0, 1])
    add_charging_floor(m, 0)
    for kind, names in built.items():
        names.update(each.name for each in m.component_objects(kind, descend_into=False))
    equations = re.findall(r"^\| \((\d+)\) \| `(\w+)`", section, re.MULTILINE)
    assert [int(number) for number, _ in equations] == list(range(1, len(equations) + 1))
    assert {name for _, name in equations} == built[pyo.Constraint] | built[pyo.Objective]
    quantities = re.findall(r"^\| `(\w+)\[", section, re.MULTILINE)
    assert set(quantities) == built[pyo.Var] | built[pyo.Expression]
