import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.fixed_paths import all_paths, fixed_paths
from tests.networks import network, two_links
from voltway.models.assignment import build_path_subproblem


def set_flows(m, first, second):
    m.path_flow.set_values({0: first, 1: second})
    m.link_flow.set_values({1: first, 2: second})


@pytest.mark.parametrize("entropy", [True, False])
def test_the_objective_is_the_integral_with_costs_penalties_and_entropy(entropy):
    case = two_links()
    paths = replace(all_paths(case), fixed_cost=np.array([1.0, 2.0]))
    m = build_path_subproblem(case, paths, entropy=entropy)
    set_flows(m, 200, 100)
    m.penalty[0] = 3
    expected = 10 * (200 + 0.15 * 100 * 2**5 / 5) + 20 * 100 + (1 + 3) * 200 + 2 * 100
    expected += entropy * sum(f * (math.log(f) - 1) for f in (200, 100)) / 0.5
    assert pyo.value(m.objective) == pytest.approx(expected)
    assert pyo.value(m.link_time[1]) == pytest.approx(10 * (1 + 0.15 * 2**4))


def test_the_objective_is_defined_on_an_empty_path():
    m = build_path_subproblem(two_links(), all_paths(two_links()))
    set_flows(m, 0, 300)
    assert pyo.value(m.objective) == pytest.approx(6000 + 300 * (math.log(300) - 1) / 0.5)


def test_a_walk_loads_a_link_each_time_that_it_drives_it():
    case = network([(0, 1), (1, 0), (1, 2)], {(0, 2): 7})
    m = build_path_subproblem(case, fixed_paths(case, {(0, 0): [[0, 1, 0, 2]]}))
    assert m.link_flow.get_values() == {1: 14, 2: 7, 3: 7}
    assert all(row.slack() == 0 for row in m.component_data_objects(pyo.Constraint))


def test_the_model_works_with_plain_pyomo(tmp_path):
    case = network([(0, 1)] * 2, {(0, 1): 300}, free_time=[10, 20], b=0, flow_limit=[80, np.inf])
    m = build_path_subproblem(case, all_paths(case), entropy=False)
    pyo.SolverFactory("highs").solve(m)
    assert m.link_flow.get_values() == pytest.approx({1: 80, 2: 220})
    assert list(m.flow_limit) == [1]

    build_path_subproblem(two_links(), all_paths(two_links())).write(str(tmp_path / "logit.nl"))
    assert (tmp_path / "logit.nl").read_text().startswith("g")


def test_trips_may_go_unrouted_only_under_an_extension():
    case, seen = two_links(), []
    assert all(v.fixed for v in build_path_subproblem(case, all_paths(case)).unrouted.values())
    m = build_path_subproblem(case, all_paths(case), extend=seen.append)
    assert seen == [m]
    assert not any(v.fixed for v in m.unrouted.values())
