"""The proof of the seam for route choice: a new model needs no edit to the package."""

import numpy as np
import pytest
from scipy.optimize import brentq

import voltway as vw
from tests.networks import two_links
from voltway.models.route_choice import CHOICES
from voltway.models.route_choice.base import SmoothChoice


class Linear(SmoothChoice):
    """Shares fall in a straight line with cost, down to zero: a quadratic perturbation."""

    def term(self, flow, demand):
        return flow**2 / (2 * self.theta * demand)

    def sensitivity(self, flow, demand):
        return self.theta * demand * (flow > 0)

    def flows(self, cost, among):
        utility, used = -self.theta[among.group] * cost, np.isfinite(cost)
        while True:
            level = (among.total(np.where(used, utility, 0)) - 1) / among.total(used)
            share = np.where(used, utility - level[among.group], 0)
            if (share >= 0).all():
                return share * among.demand[among.group]
            used &= share > 0


@pytest.fixture(autouse=True)
def linear(monkeypatch):
    monkeypatch.setitem(CHOICES, "linear", Linear)


@pytest.mark.parametrize("solver", ["native", "ipopt", "highs"])
def test_a_new_choice_model_meets_its_closed_form(solver):
    def surplus(flow):
        return flow / 300 - (1 + 0.5 * (20 - 10 * (1 + 0.15 * (flow / 100) ** 4))) / 2

    result = vw.assign(two_links(), choice="linear", solver=solver, tol=1e-8)
    assert result.status == "solved"
    assert result.links.flow[0] == pytest.approx(brentq(surplus, 0, 300), rel=1e-6)


def test_it_solves_the_same_model_natively_and_leaves_dear_paths_empty():
    native, by_ipopt = (
        vw.assign("nine-node", choice="linear", paths="all", solver=solver)
        for solver in ("native", "ipopt")
    )
    assert (native.paths.flow == 0).any()
    assert native.objective == pytest.approx(by_ipopt.objective, rel=1e-7)
    assert native.links.flow.tolist() == pytest.approx(by_ipopt.links.flow.tolist(), abs=1e-3)


def test_it_keeps_to_a_battery_and_to_an_extension():
    # The first link's energy is 10 + its time, which reaches 26 at this flow.
    at_the_limit = 100 * (0.6 / 0.15) ** 0.25
    battery = two_links(battery=26.0, energy_per_length=1.0, energy_per_time=1.0)
    assert vw.assign(battery, choice="linear").links.flow[0] == pytest.approx(at_the_limit, 1e-5)
    capped = vw.assign(two_links(), choice="linear", extend=lambda m: m.link_flow[1].setub(90))
    assert capped.links.flow.tolist() == pytest.approx([90, 210], rel=1e-6)
