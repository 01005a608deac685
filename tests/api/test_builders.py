"""The builders give plain Pyomo models, which need none of our drivers."""

import pyomo.environ as pyo
import pytest

import voltway as vw


def solved(m, tmp_path, **options):
    m.write(str(tmp_path / "model.lp"))
    assert (tmp_path / "model.lp").stat().st_size
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m, options=options))
    return pyo.value(m.objective)


def test_covering(tmp_path):
    case = vw.load("nguyen-dupuis")
    m = vw.models.build_covering(case, {link: 10 * link for link in case.links})
    assert solved(m, tmp_path) == pytest.approx(170 + 180 + 190)


def test_served(tmp_path):
    case = vw.load("nguyen-dupuis")
    m = vw.models.build_served(case, {("ev", 1, 2): [[1, 5, 7, 9, 11]]})
    assert solved(m, tmp_path) == pytest.approx(200)


def test_swapping(tmp_path):
    peaks = dict(enumerate([0, 0, 0, 12, 12, 4, 4, 4, 12, 12, 0, 0], 1))
    one_site = {"DEPOTS": ["d"], "SITES": ["s"], "distance": {("d", "s"): 0}}
    case = vw.load("melbourne", one_site | {"slot_swaps": {("d", t): n for t, n in peaks.items()}})
    m = vw.models.build_swapping(case)
    assert solved(m, tmp_path, mip_rel_gap=0) == pytest.approx(2066.444, abs=1e-3)


@pytest.mark.parametrize("choice", ["logit", "path-size"])
def test_an_equilibrium_is_the_optimum_of_the_subproblem_on_its_paths(choice, tmp_path):
    traffic = vw.assign("nine-node", choice=choice, tol=1e-9)
    paths = traffic.fixed_paths()
    m = vw.models.build_path_subproblem(traffic.case, paths)
    m.write(str(tmp_path / "model.nl"))
    vw.solve(m, solver="ipopt", tol=1e-9)
    links = traffic.links.set_index("link")
    m.link_flow.set_values(links["flow"].to_dict())
    m.class_flow.set_values({(name, a): links.at[a, f"flow_{name}"] for name, a in m.class_flow})
    assert pyo.value(m.objective) == pytest.approx(traffic.objective, rel=1e-7)
    assert max(-row.slack() for row in m.component_data_objects(pyo.Constraint)) < 1e-4


@pytest.mark.parametrize("name", vw.models.__all__)
def test_a_builder_given_a_name_points_to_load(name):
    others = [] if name == "build_swapping" else [{}]
    with pytest.raises(vw.InputError, match="load"):
        getattr(vw.models, name)("nine-node", *others)
