"""Values, duals and the model, from the result of each job."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import voltway as vw
from tests.api.test_declared import CO2, ROADS, cap
from tests.compatibility import cases


def emissions(m):
    m.emitted = pyo.Expression(m.LINKS, rule=lambda m, a: m.co2[a] * m.link_flow[a])


def capped(**more):
    return vw.assign(ROADS, CO2, choice="deterministic", extend=[cap, emissions], **more)


def copied(result):
    return pickle.loads(pickle.dumps(result))


def rows(folder, name):
    table = pd.read_csv(folder / f"{name}.csv", dtype={"index": str}).fillna({"index": ""})
    assert list(table) == ["component", "index", name.removesuffix("s")]
    return {(component, index): number for component, index, number in table.to_numpy()}


def test_an_equilibrium_answers_and_so_do_its_copies(tmp_path):
    """A unit more of the limit moves half a trip to link a, which is quicker by 1."""
    result = capped()
    assert result.model.link_flow["a"].value == pytest.approx(50, abs=1e-3)
    for each in (result, copied(result), copied(copied(result))):
        assert each.value("emitted").to_dict() == pytest.approx({"a": 150, "b": 50}, abs=1e-2)
        assert each.value("class_flow[all,a]") == pytest.approx(50, abs=1e-3)
        assert (each.dual("cap"), each.value("co2_limit")) == pytest.approx((-0.5, 200), abs=1e-4)
        each.write(tmp_path)
        expected = {("emitted", "a"): 150, ("emitted", "b"): 50}
        assert rows(tmp_path, "values") == pytest.approx(expected, abs=1e-2)
        assert rows(tmp_path, "duals") == pytest.approx({("cap", ""): -0.5}, abs=1e-4)
        with pytest.raises(vw.InputError, match="Did you mean emitted"):
            each.value("emited")


def test_both_levels_of_locate_are_written(tmp_path):
    def upper(m):
        m.count = pyo.Expression(expr=sum(m.charger.values()))

    def lower(m):
        m.count, m.twice = (
            pyo.Expression(expr=m.link_flow[1]),
            pyo.Expression(expr=2 * m.link_flow[1]),
        )

    plan = cases.RUNS["locate-alternate"](extend=upper, extend_equilibrium=lower)
    flow = plan.equilibrium.links.flow[0]
    for each in (plan, copied(plan)):
        built = each.value("charger")
        assert sorted(built.index[built > 0.5]) == sorted(plan.chargers)
        assert each.equilibrium.value("count") == pytest.approx(flow, rel=1e-4)
        each.write(tmp_path)
        expected = {("count", ""): 3, ("equilibrium.count", ""): flow, ("twice", ""): 2 * flow}
        assert rows(tmp_path, "values") == pytest.approx(expected, rel=1e-4)


def test_a_swap_plan_answers_and_so_does_its_copy(tmp_path):
    @vw.extension(params={"least": "SITES"})
    def spares(m):
        m.spare = pyo.Var(m.SITES)
        m.enough = pyo.Constraint(m.SITES, rule=lambda m, j: m.spare[j] >= m.least[j])
        m.objective.expr += 7 * sum(m.spare.values())

    plan = cases.RUNS["swap-steady"](extend=spares, set={"least": 2}, out=tmp_path)
    sites = plan.case.sites
    for each in (plan, copied(plan)):
        assert each.value("spare").to_dict() == pytest.approx(dict.fromkeys(sites, 2))
        assert each.dual("enough").to_dict() == pytest.approx(dict.fromkeys(sites, 7))
        assert each.value("objective") == pytest.approx(plan.objective)
    assert rows(tmp_path, "duals") == pytest.approx({("enough", site): 7 for site in sites})


@pytest.mark.parametrize("run", ["logit", "locate-alternate", "swap-steady"])
def test_a_result_with_no_extension_answers_too(run, tmp_path):
    result = cases.RUNS[run](out=tmp_path)
    assert not (tmp_path / "values.csv").exists()
    assert result.value("objective") == pytest.approx(result.objective, rel=1e-5)
    assert copied(result).value("objective") == result.value("objective")


def test_the_users_own_values_csv_is_not_overwritten(tmp_path):
    (tmp_path / "values.csv").write_text("mine")
    with pytest.raises(vw.InputError, match=r"values\.csv"):
        capped(out=tmp_path)
    assert (tmp_path / "values.csv").read_text() == "mine"
