"""The wait at a station, against Erlang's formula in exact arithmetic and against a simulation."""

import heapq
from fractions import Fraction
from math import factorial

import numba
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad

from voltway.models.queue import Queue, SplineQueue

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PLUGS = [1, 2, 3, 7, 40, 171, 500]
SESSION, PERIOD = 20.0, 60.0


def queue(plugs, cv=1.0):
    return Queue(float(plugs), SESSION, cv, PERIOD)


def load_at(plugs, utilisation):
    return utilisation * plugs * PERIOD / SESSION


def exact_wait(plugs, offered):
    """In sessions, from the stationary probabilities of M/M/c."""
    # Each term offered^k / k! is multiplied by plugs! · denominator^plugs, which makes it whole.
    term, below = factorial(plugs) * offered.denominator**plugs, 0
    for busy in range(1, plugs + 1):
        term, below = term * offered.numerator // (offered.denominator * busy), below + term
    all_busy = term * plugs / (plugs - offered)
    return all_busy / (below + all_busy) / (plugs - offered)


def test_the_wait_is_erlangs_for_every_number_of_plugs():
    plugs = np.arange(1, 501)
    percent = np.random.default_rng(0).integers(60, 96, 500)
    found = Queue(plugs * 1.0, SESSION, 1.0, PERIOD).wait(load_at(plugs, percent / 100))
    pairs = zip(plugs.tolist(), percent.tolist(), strict=True)
    expected = [SESSION * float(exact_wait(c, Fraction(c * p, 100))) for c, p in pairs]
    assert found == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("plugs", PLUGS)
def test_the_wait_is_erlangs_from_an_idle_station_to_a_busy_one(plugs):
    for percent in (0, 1, 30, 70, 95):
        expected = SESSION * float(exact_wait(plugs, Fraction(plugs * percent, 100)))
        found = queue(plugs).wait(load_at(plugs, percent / 100))
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-100)


@pytest.mark.parametrize("cv", [0, 0.5, 1, 2])
def test_one_plug_has_the_wait_of_pollaczek_and_khinchine(cv):
    arrivals, mean_square = 2.4 / PERIOD, SESSION**2 * (1 + cv**2)
    assert queue(1, cv).wait(2.4) == pytest.approx(arrivals * mean_square / (2 * (1 - 0.8)))


@numba.njit
def simulated_waits(rng, plugs, load, cv, count):
    """The mean wait in each of 26 batches of drivers, served in turn, with gamma sessions."""
    free_at, arrival, batches = [0.0] * plugs, 0.0, np.zeros(26)
    for driver in range(count):
        arrival += rng.exponential(PERIOD / load)
        start = max(arrival, free_at[0])
        heapq.heapreplace(free_at, start + rng.gamma(1 / cv**2, SESSION * cv**2))
        batches[26 * driver // count] += (start - arrival) * 26 / count
    return batches


@pytest.mark.parametrize(
    ("plugs", "use", "cv", "count"),
    [
        (1, 0.6, 1, 200_000),
        (2, 0.7, 1, 200_000),
        (7, 0.8, 1, 200_000),
        (40, 0.9, 1, 2_000_000),
        (500, 0.95, 1, 10_000_000),
        (4, 0.85, 0.5, 200_000),
    ],
)
def test_the_wait_is_that_of_a_simulated_station(plugs, use, cv, count):
    rng = np.random.default_rng(plugs)
    waits = simulated_waits(rng, plugs, load_at(plugs, use), float(cv), count)[1:]  # starts empty
    mean, error = waits.mean(), waits.std(ddof=1) / 5
    assert error < 0.1 * mean  # or else the comparison would show little
    assert queue(plugs, cv).wait(load_at(plugs, use)) == pytest.approx(mean, abs=3 * error)


@pytest.mark.parametrize("plugs", PLUGS)
def test_the_slope_and_the_integral_are_those_of_the_time(plugs):
    station, step = queue(plugs, cv=1.5), load_at(plugs, 1e-6)
    for load in load_at(plugs, np.array([0.2, 0.7, 0.94, 0.99, 2])):
        rise = (station.wait(load + step) - station.wait(load - step)) / (2 * step)
        assert station.slope(load) == pytest.approx(rise, rel=1e-6)
        bend = [min(load, load_at(plugs, 0.95))]
        area = quad(station.time, 0, load, points=bend, epsabs=0, epsrel=1e-12)[0]
        assert station.integral(load) == pytest.approx(area, rel=1e-10)
    assert (station.time(0.0), station.integral(0.0)) == (SESSION, 0)
    at_rest = SESSION * (1 + 1.5**2) / 2 * SESSION / PERIOD if plugs == 1 else 0
    assert station.slope(0.0) == pytest.approx(at_rest)


@pytest.mark.parametrize("plugs", PLUGS)
def test_beyond_95_percent_the_wait_follows_its_tangent(plugs):
    edge, step = Fraction(95 * plugs, 100), Fraction(1, 10**15)
    wait = exact_wait(plugs, edge)
    slope = (wait - exact_wait(plugs, edge - step)) / step
    for use in (0.96, 1, 50):
        expected = SESSION * (float(wait) + float(slope) * (use - 0.95) * plugs)
        assert queue(plugs).wait(load_at(plugs, use)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize("plugs", PLUGS)
def test_the_spline_rises_and_keeps_to_its_accuracy(plugs, accuracy):
    exact, spline = queue(plugs), SplineQueue(plugs, SESSION, 1.0, PERIOD, accuracy)
    loads = load_at(plugs, np.linspace(0, 1.5, 3001))
    np.testing.assert_allclose(time := spline.time(loads), exact.time(loads), rtol=accuracy)
    some = loads[::20]
    np.testing.assert_allclose(spline.integral(some), exact.integral(some), rtol=accuracy)
    assert (np.diff(time) >= -1e-12).all()


def test_the_spline_is_the_same_as_a_pyomo_expression():
    m, spline = pyo.ConcreteModel(), SplineQueue(3, SESSION, 0.5, PERIOD, 1e-4)
    m.stops = pyo.Var(initialize=7.5)
    for curve in (spline.time, spline.integral):
        assert pyo.value(curve(m.stops)) == pytest.approx(curve(7.5), rel=1e-12)
