import math
import re
from itertools import product
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.swapping_baseline import build_baseline
from tests.swap_cases import optimum, random_case, small_case
from voltway.instances.errors import InputError
from voltway.models.swapping import build_swapping, extend_model, formulate
from voltway.models.swapping.cuts import add_charging_floor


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
    plain.total_robots.deactivate()
    if case.whole_swaps:
        plain.total_swaps.deactivate()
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


def _add_to_cost(m):
    m.cost["robots"] += m.robots[0]


def _add_to_objective(m):
    m.objective.expr += m.robots[0]


@pytest.mark.parametrize(
    ("extend", "only_adds"),
    [
        (lambda m: m.station[0].fix(0), True),
        (lambda m: m.add_component("few", pyo.Constraint(expr=m.robots[0] <= 1)), True),
        (_add_to_cost, False),
        (_add_to_objective, False),
        (lambda m: m.objective.deactivate(), False),
        (lambda m: m.objective.set_sense(pyo.maximize), False),
        (lambda m: m.one_robot[1].deactivate(), False),
        (lambda m: m.del_component("one_robot"), False),
    ],
)
def test_an_extension_that_changes_the_model_is_noticed(extend, only_adds):
    assert extend_model(build_swapping(small_case([[1, 3]], swaps=8)), extend) is only_adds


def test_the_manual_names_every_component():
    page = (Path(__file__).parents[2] / "docs" / "swapping.md").read_text(encoding="utf-8")
    section = page.split("## The model")[1].split("\n## ")[0]
    case = small_case([[1, np.inf]], swaps=8, whole_swaps=1, energy_price=-1)
    built = {pyo.Constraint: set(), pyo.Var: set(), pyo.Expression: set(), pyo.Objective: set()}
    for form in ("steady", "slots"):
        m = build_swapping(case, formulation=form, extend=lambda m: m.share[0, 1])
        add_charging_floor(m, 0)
        for kind, names in built.items():
            names.update(component.name for component in m.component_objects(kind))
    equations = re.findall(r"^\| \((\d+)\) \| `(\w+)`", section, re.MULTILINE)
    assert [int(number) for number, _ in equations] == list(range(1, len(equations) + 1))
    assert {name for _, name in equations} == built[pyo.Constraint] | built[pyo.Objective]
    quantities = re.findall(r"^\| `(\w+)\[", section, re.MULTILINE)
    assert set(quantities) == built[pyo.Var] | built[pyo.Expression]
