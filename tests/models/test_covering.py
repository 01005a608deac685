import pyomo.environ as pyo
import pytest

from tests.layouts import nguyen_dupuis
from voltway.instances.errors import InputError
from voltway.models.location.covering import build_covering


def chosen(variable):
    return [site for site in variable if variable[site].value > 0.5]


def test_it_takes_the_candidates_with_most_flow():
    case = nguyen_dupuis(CANDIDATES=[1, 2, 3, 4], CANDIDATE_NODES=[5, 6], CHARGERS=[4])
    m = build_covering(case, {1: 10, 2: 30, 3: 20, 4: 99, 19: 99}, {6: 25})
    pyo.SolverFactory("highs").solve(m)
    assert (chosen(m.charger), chosen(m.node_charger), m.objective()) == ([2, 3], [6], 75)


def test_it_is_extended_and_written(tmp_path):
    flow = {link: link for link in range(1, 20)}
    m = build_covering(nguyen_dupuis(), flow, extend=lambda m: m.charger[19].fix(0))
    m.write(str(tmp_path / "covering.lp"), io_options={"symbolic_solver_labels": True})
    pyo.SolverFactory("highs").solve(m)
    assert chosen(m.charger) == [16, 17, 18]
    assert "station_count" in (tmp_path / "covering.lp").read_text()


def test_more_stations_than_candidates():
    with pytest.raises(InputError, match="3 stations cannot be placed on 1 candidate "):
        build_covering(nguyen_dupuis(CANDIDATES=[1, 2], CHARGERS=[2]), {})
