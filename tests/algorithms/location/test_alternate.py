from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.layouts import locate, nguyen_dupuis
from tests.networks import network
from voltway.algorithms.assignment.options import EquilibriumOptions
from voltway.algorithms.location.covering_flows import CoveringFlows
from voltway.algorithms.location.lower_level import LowerLevel
from voltway.algorithms.run import Run
from voltway.instances.network import VehicleClass


@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize(
    ("driving_range", "first", "links", "last"),
    [
        (20, 2166.11, [5, 7, 10], 2400.564),
        (30, 1994.02, [5, 7, 16], 2067.96),
        (45, 1270.951, [1, 5, 7], 1270.951),
    ],
)
def test_the_known_rounds_on_nguyen_dupuis(solver, driving_range, first, links, last):
    """The rounds come from the same separate solver as `layouts.KNOWN_OPTIMA`."""
    plan = locate(nguyen_dupuis(driving_range), method="alternate", solver=solver)
    assert plan.history.chargers[0] == "1 5 7"
    assert plan.history.objective[0] == pytest.approx(first, abs=0.01)
    assert (plan.chargers, plan.objective) == (links, pytest.approx(last, abs=0.01))
    assert (plan.status, plan.proven, plan.solver) == ("solved", False, solver)
    assert plan.history.chargers.iloc[-1] in set(plan.history.chargers.iloc[:-1])


def test_the_first_layout_leaves_trips_unserved_at_range_15():
    plan = locate(nguyen_dupuis(15), method="alternate")
    assert (plan.history.chargers[0], plan.history.unserved[0] > 0) == ("1 5 7", True)
    assert plan.equilibrium.unserved_trips == plan.history.unserved.min()


def test_unserved_groups_keep_their_lifted_flows():
    flows = CoveringFlows(LowerLevel(nguyen_dupuis(), "link-flow", EquilibriumOptions(), Run()))
    assert flows.lifted[:4].sum() == pytest.approx(1000)  # links 1 to 4 leave the origins
    assert flows.after(()) == pytest.approx(flows.lifted)


def corridor(links, stations):
    """Every link carries the same trips, so all layouts tie in the covering model."""
    vehicles = VehicleClass(name="ev", driving_range=links / 2)
    ends = [(node, node + 1) for node in range(links)]
    return network(ends, {(0, links): 10}, [vehicles], stations=stations)


@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_it_goes_on_from_the_best_of_the_tied_layouts(solver):
    plan = locate(corridor(9, 1), method="alternate", solver=solver)
    assert (plan.history.chargers[0], plan.layouts_scored, plan.objective) == ("5", 9, 10)


def test_every_solver_scores_the_same_twenty_of_many_ties():
    scored = {"highs": [], "glpk": []}
    for solver, seen in scored.items():

        def mapper(lower, tasks, seen=seen):
            seen += tasks
            return map(lower, tasks)

        locate(corridor(9, 3), method="alternate", solver=solver, mapper=mapper)
    assert scored["highs"] == scored["glpk"]
    assert len(set(scored["highs"])) == 20


def test_existing_chargers_stay_and_are_not_chosen_again():
    plan = locate(nguyen_dupuis(CHARGERS=[5, 7]), method="alternate", stations=1)
    on_links = np.array(plan.case.links)[plan.equilibrium.case.link_has_charger]
    assert len(plan.chargers) == 1
    assert sorted(on_links) == sorted([5, 7, *plan.chargers])


def test_a_closed_link_is_no_candidate():
    case = nguyen_dupuis(45)
    case = replace(case, is_open=np.array(case.links) != 5)
    assert 5 not in locate(case, method="alternate", stations=18).chargers


def test_a_replaced_objective_proposes_the_layouts():
    def highest_ids(m):
        m.objective.deactivate()
        m.ids = pyo.Objective(expr=-sum(link * m.charger[link] for link in m.CANDIDATES))

    assert locate(nguyen_dupuis(45), method="alternate", extend=highest_ids).chargers == [
        17,
        18,
        19,
    ]
