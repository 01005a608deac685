import pyomo.environ as pyo
import pytest

from tests import layouts
from tests.networks import network
from voltway.algorithms.solvers.base import SolverOptions
from voltway.algorithms.solvers.registry import milp_solver
from voltway.instances.errors import InputError
from voltway.instances.network import VehicleClass
from voltway.models.location.served import build_served


@pytest.mark.parametrize("seed", range(10))
def test_every_layout_is_worth_the_trips_that_it_serves(seed):
    case = layouts.random_case(seed, links=3, nodes=3)
    paths, solver = layouts.short_paths(case), milp_solver("highs")
    by_group = {
        ("ev", *ends): [[case.links[link] for link in path] for path in of_pair]
        for *ends, of_pair in zip(case.origin, case.destination, paths, strict=True)
    }
    m = build_served(case, by_group)
    for links, nodes in layouts.every_layout(case):
        for variables, ids in ((m.charger, links), (m.node_charger, nodes)):
            for site in variables:
                variables[site].fix(int(site in ids))
        found = solver.solve(m, SolverOptions())
        assert found.objective == pytest.approx(layouts.served(case, links, nodes, paths))


def line(driving_range):
    vehicles = VehicleClass(name="ev", driving_range=driving_range)
    ends = [(0, 1), (1, 2), (2, 3)]
    return network(ends, {(0, 3): 10}, [vehicles], length=[0.1, 0.4, 0.1], stations=1)


@pytest.mark.parametrize(("driving_range", "served"), [(0.3, 10), (0.2999999, 0)])
def test_a_leg_may_equal_the_range(driving_range, served):
    m = build_served(line(driving_range), {("ev", 0, 3): [[1, 2, 3]]})
    pyo.SolverFactory("highs").solve(m)
    assert m.objective() == served


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({("ev", 0, 3): [[1, 2, 4]]}, "link 4, which is not in LINKS"),
        ({("ev", 0, 3): [[1, 3]]}, "does not lead from 0 to 3"),
        ({("ev", 0, 3): [[]]}, "does not lead from 0 to 3"),
        ({("EV", 0, 3): [[1, 2, 3]]}, "EV.*not a class and a pair"),
    ],
)
def test_bad_paths(paths, message):
    with pytest.raises(InputError, match=message):
        build_served(line(1), paths)
