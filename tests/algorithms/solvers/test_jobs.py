"""Each job takes any solver, by its name or as a Pyomo object."""

import json

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import voltway as vw
from tests.algorithms.solvers.cases import diet, disc, market_split
from tests.seeds import first
from tests.solvers import CBC, CPLEX, GUROBI, INTERFACES, SCIP, XPRESS, require

PEAKS = [0, 0, 0, 12, 12, 4, 4, 4, 12, 12, 0, 0]
YARD = {
    "DEPOTS": ["north"],
    "SITES": ["yard"],
    "distance": {("north", "yard"): 0},
    "slot_swaps": {("north", slot): swaps for slot, swaps in enumerate(PEAKS, 1)},
    "energy_price": [0.1, 0.1, 0.1, 0.3, 0.3, 0.2, 0.2, 0.2, 0.4, 0.4, 0.2, 0.1],
    "grid_limit": 900,
}
"""A yard with two peaks and a tariff, whose optimum is 6198.78."""


def on(interfaces):
    return pytest.mark.parametrize("solver", list(interfaces), ids=lambda each: each.id)


every_milp_solver = on(each for each in INTERFACES if each.integers)


@every_milp_solver
def test_swap_is_solved_once_the_gap_is_met(solver):
    plan = vw.swap("melbourne", YARD, solver=solver.choice(), tol=1e-3)
    assert (plan.status, plan.solver) == ("solved", solver.name)
    assert plan.bound - 0.01 <= 6198.78 <= plan.objective + 0.01
    assert plan.gap <= 1e-3 + 1e-6


@on(first(1, (each for each in INTERFACES if each.id in ("scip", "scip-executable"))))
def test_melbourne_on_scip(solver):
    plan = vw.swap("melbourne", solver=solver.choice())
    assert (plan.status, plan.objective) == ("solved", pytest.approx(14979.658, abs=0.02))


@on([CBC, SCIP, GUROBI, CPLEX, XPRESS])
def test_an_unbounded_extension_of_swap_is_not_infeasible(solver):
    def gift(m):
        m.gift = pyo.Var(domain=pyo.NonNegativeReals)
        m.objective.expr -= m.gift

    with pytest.raises(vw.SolverError, match="unbounded"):
        vw.swap("melbourne", YARD, solver=solver.choice(), extend=gift)


@on([SCIP, GUROBI, XPRESS, *(each for each in INTERFACES if each.given_as == "executable")])
def test_assign_agrees_with_native(solver):
    native = vw.assign("nine-node", choice="deterministic", tol=1e-10)
    found = vw.assign("nine-node", choice="deterministic", solver=solver.choice())
    assert (found.status, found.solver) == ("solved", solver.name)
    assert found.objective == pytest.approx(native.objective, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*no feasible path")
def test_assign_and_locate_take_objects_and_name_them(tmp_path):
    highs = pyo.SolverFactory("highs")
    assert vw.assign("nine-node", solver=highs).settings["solver"] == "highs"
    options = {"method": "alternate", "choice": "deterministic", "out": tmp_path}
    vw.locate("nguyen-dupuis", solver=highs, equilibrium_solver=highs, **options)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["solver"] == summary["settings"]["equilibrium"]["solver"] == "highs"

    with pytest.raises(vw.InfeasibleError):
        vw.assign("nguyen-dupuis", solver=highs, out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["solver"] == "highs"


@pytest.mark.parametrize(
    "job",
    [
        lambda solver: vw.assign("nine-node", solver=solver),
        lambda solver: vw.locate("nguyen-dupuis", solver=solver),
        lambda solver: vw.locate("nguyen-dupuis", equilibrium_solver=solver),
        lambda solver: vw.swap("melbourne", solver=solver),
        lambda solver: vw.sweep("swap", "melbourne", vary={"tol": [0.1]}, solver=solver),
    ],
)
def test_an_objects_options_reach_the_solver_in_every_job(job):
    with pytest.raises(vw.SolverError, match="HiGHS has no option 'nosuch'"):
        job(pyo.SolverFactory("highs", options={"nosuch": 1}))


def test_a_sweep_resumes_until_the_objects_options_change(tmp_path):
    def sweep(**options):
        cbc = pyo.SolverFactory("cbc", options=options)
        vary = {"tol": [0.1, 0.2]}
        return vw.sweep("swap", "melbourne", YARD, vary=vary, solver=cbc, out=tmp_path)

    first = sweep()
    assert first.summary()["solver"] == first.settings["solver"] == "cbc"
    assert (first.resumed, sweep().resumed, sweep(cuts="off").resumed) == (0, 2, 0)


def test_a_sweep_varies_objects_on_a_worker():
    require("scip")
    solvers = [pyo.SolverFactory("highs"), pyo.SolverFactory("scip_direct")]
    found = vw.sweep("swap", "melbourne", YARD, vary={"solver": solvers}, workers=1)
    assert list(found.table["solver"]) == ["highs", "scip_direct"]
    assert list(found.table["objective"]) == pytest.approx([6198.78] * 2, abs=0.01)


@pytest.mark.parametrize(
    "make",
    [lambda: pyo.SolverFactory("highs"), lambda: NewSolverFactory("highs"), appsi.solvers.Highs],
)
def test_the_config_of_pyomos_newer_objects_counts(make):
    highs = make()
    highs.config.time_limit = 0.05
    with pytest.raises(vw.LimitError):
        vw.solve(market_split(exact=True), highs, time_limit=600)


def test_an_object_of_the_users_own_class_is_called():
    class Counted(type(pyo.SolverFactory("highs"))):
        calls = 0

        def solve(self, *arguments, **keywords):
            Counted.calls += 1
            return super().solve(*arguments, **keywords)

    own = Counted()
    found = vw.solve(diet(), own, time_limit=60)
    assert (found.objective, found.dual("need"), Counted.calls) == (16, 5, 1)
    assert not dict(own.options.items())


@on(each for each in INTERFACES if each.name == "ipopt")
def test_ipopt_without_hsl_gives_the_cause(solver):
    with pytest.raises(vw.SolverError, match="ma57 needs a library, such as HSL"):
        vw.solve(disc(), solver.choice(), solver_options={"linear_solver": "ma57"})
