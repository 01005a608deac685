"""Delay functions, and the proof of their seam: a new one needs no edit to the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import voltway as vw
from tests.networks import network
from voltway.instances.network import VehicleClass
from voltway.models.delay import DELAYS, Delay, Delays
from voltway.models.formula import log


@dataclass(frozen=True, eq=False)
class Hyperbolic(Delay):
    """Flat at first, and then rising in proportion to the load. No power curve fits it."""

    free_time: float
    capacity: float

    def time(self, load):
        return self.free_time * (1 + (load / self.capacity) ** 2) ** 0.5

    def slope(self, load):
        return self.free_time**2 * load / self.capacity**2 / self.time(load)

    def integral(self, load):
        x = load / self.capacity
        root = (1 + x**2) ** 0.5
        return self.free_time * self.capacity * (x * root + log(x + root)) / 2


@pytest.fixture(autouse=True)
def hyperbolic(monkeypatch):
    monkeypatch.setitem(DELAYS, "hyperbolic", Hyperbolic)


def two_roads(**vehicles):
    case = network(
        [(0, 1)] * 2, {(0, 1): 300}, [VehicleClass(name="all", **vehicles)], free_time=[10, 12]
    )
    return vw.load(case, set={"delay_function[1]": "hyperbolic"})


def saving(flow):
    return 12 * (1 + 0.15 * ((300 - flow) / 100) ** 4) - 10 * np.hypot(1, flow / 100)


@pytest.mark.parametrize("solver", ["native", "ipopt", "highs"])
@pytest.mark.parametrize("choice", ["deterministic", "logit"])
def test_a_new_delay_function_works_on_every_solver(choice, solver):
    dispersion = 10 * (choice == "logit")
    expected = brentq(lambda v: saving(v) - dispersion * np.log(v / (300 - v)), 1, 299)
    result = vw.assign(two_roads(), choice=choice, solver=solver, tol=1e-8)
    assert result.status == "solved"
    assert result.links.flow[0] == pytest.approx(expected, rel=1e-6)
    assert result.links.time[0] == pytest.approx(10 * np.hypot(1, expected / 100), rel=1e-6)


def test_a_new_delay_function_works_under_probit():
    result = vw.assign(two_roads(probit_variance=0.01), choice="probit", tol=3e-3)
    assert result.links.flow[0] == pytest.approx(brentq(saving, 1, 299), rel=0.01)


def test_fitted_curves_reach_the_user_equilibrium_of_a_city():
    case = vw.load("sioux-falls", set={"driving_range[ev]": "."})
    case = replace(case, delay_function=np.full(len(case.links), "hyperbolic"))
    native = vw.assign(case, choice="deterministic", tol=1e-10)
    by_ipopt = vw.assign(case, choice="deterministic", solver="ipopt")
    assert native.status == "solved"
    assert native.objective == pytest.approx(by_ipopt.objective, rel=1e-6)


@pytest.mark.parametrize("name", [*DELAYS, "hyperbolic"])
def test_slope_and_integral_agree_with_the_time(name):
    case = network([(0, 1)] * 3, {(0, 1): 1}, free_time=[3, 5, 7], power=[1.5, 4, 2], b=[1, 0.2, 0])
    delays, ones = Delays(replace(case, delay_function=np.full(3, name))), np.ones(3)
    for load in (20.0, 100.0, 350.0):
        rise = (delays.time((load + 1e-4) * ones) - delays.time((load - 1e-4) * ones)) / 2e-4
        areas = [quad(lambda v, a=a: delays.time(v * ones)[a], 0, load)[0] for a in range(3)]
        assert delays.slope(load * ones) == pytest.approx(rise, rel=1e-5, abs=1e-9)
        assert delays.integral(load * ones) == pytest.approx(areas, rel=1e-7)


def test_an_unknown_delay_function_is_refused_by_name():
    with pytest.raises(vw.InputError, match=r"delay_function.*brp"):
        vw.assign("nine-node", set={"delay_function[1]": "brp"})
