"""The queue at a station: M/M/c, with the factor of Allen and Cunneen for other session times."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.network import NetworkInstance
from voltway.models.formula import Formula, Quantity

BUSIEST = 0.95
"""Beyond this utilisation the wait follows its tangent, so that an equilibrium always exists."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True, eq=False)
class Queue(Formula):
    """The time of a stop at a load, as a `Delay` gives that of a link."""

    plugs: Quantity
    session_time: Quantity
    session_cv: Quantity
    period: Quantity

    @classmethod
    def of_stations(cls, case: NetworkInstance) -> Self:
        return cls.of(lambda symbol: getattr(case, symbol))[case.plugs > 0]

    def offered(self, load: Quantity) -> Quantity:
        """The mean number of plugs that the arrivals would keep busy."""
        return load * self.session_time / self.period

    @property
    def _scale(self) -> Quantity:
        return self.session_time * (1 + self.session_cv**2) / 2

    def wait(self, load: Quantity) -> Quantity:
        return self._scale * self._curve(self.offered(load), 0)

    def time(self, load: Quantity) -> Quantity:
        return self.session_time + self.wait(load)

    def slope(self, load: Quantity) -> Quantity:
        return self._scale * self.offered(1.0) * self._curve(self.offered(load), 1)

    def integral(self, load: Quantity) -> Quantity:
        waited = self._scale / self.offered(1.0) * self._curve(self.offered(load), -1)
        return self.session_time * load + waited

    def most_load(self, max_wait: float | None) -> Floats:
        """The load at which the wait reaches `max_wait`, or the station becomes overloaded."""
        high = np.asarray(self.plugs / self.offered(1.0), float)
        low = np.zeros_like(high)
        for _ in range(0 if max_wait is None else 50):
            middle = (low + high) / 2
            is_over = self.wait(middle) > max_wait
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        return high

    def as_power_curves(self) -> None:
        return None

    def _curve(self, offered: Quantity, derivative: int) -> Quantity:
        """The wait in sessions, its derivative (1) or its integral (-1)."""
        plugs, offered = np.broadcast_arrays(self.plugs, np.maximum(offered, 0.0))
        within = np.minimum(offered, BUSIEST * plugs)
        (wait, slope), beyond = _erlang_wait(plugs, within), offered - within
        if derivative >= 0:
            return slope if derivative else wait + slope * beyond
        # In u = -ln(plugs - offered), the integrand is Erlang's C, which is smooth and bounded.
        span = -np.log1p(-within / plugs)[..., None] / 2
        spare = plugs[..., None] * np.exp(-span * (1 + _NODES))
        at_nodes = _erlang_wait(plugs[..., None], plugs[..., None] - spare)[0]
        return (span * _WEIGHTS * at_nodes * spare).sum(axis=-1) + (
            wait + slope * beyond / 2
        ) * beyond


def _erlang_wait(plugs: Floats, offered: Floats) -> tuple[Floats, Floats]:
    """ErlangC(c, a) / (c - a), and its derivative by a."""
    from scipy.special import gammaincc, gammaln

    a = np.maximum(offered, 1e-150)
    blocked = np.exp(plugs * np.log(a) - a - gammaln(plugs + 1)) / gammaincc(plugs + 1, a)
    rise = blocked * (plugs / a - 1 + blocked)
    spare, divisor = plugs - a, plugs - a * (1 - blocked)
    wait = plugs * blocked / (divisor * spare)
    return wait, plugs * rise / (divisor * spare) + wait * (
        1 / spare + (1 - blocked - a * rise) / divisor
    )


@dataclass(frozen=True, eq=False)
class SplineQueue(Queue):
    """One station's queue as a Pyomo expression, for which Erlang's formula has no closed form.

    The wait is a rising quadratic spline that is within `accuracy` times a stop's time, or
    (1 + session_cv²) / 2 times that where the sessions vary more than exponential ones.
    """

    accuracy: float

    def _curve(self, offered: Quantity, derivative: int) -> Quantity:
        first_slope, knots, bends = _spline(int(self.plugs), self.accuracy)
        power = 2 - derivative
        pieces = sum(
            bend / (2 if power == 2 else 6) * ((offered - knot + abs(offered - knot)) / 2) ** power
            for knot, bend in zip(knots.tolist(), bends.tolist(), strict=True)
        )
        if not first_slope:
            return pieces
        return pieces + first_slope * (offered if power == 2 else offered**2 / 2)


@cache
def _spline(plugs: int, accuracy: float) -> tuple[float, Floats, Floats]:
    """The slope at zero, the knots, and the change of the second derivative at each.

    Two parabolas on each interval match the wait and its slope at both of its ends.
    """
    count, ends = np.array(float(plugs)), np.linspace(0, BUSIEST * plugs, 5)
    while True:
        (wait, slope), width = _erlang_wait(count, ends), np.diff(ends)
        middle = np.maximum(0, 2 * np.diff(wait) / width - (slope[:-1] + slope[1:]) / 2)
        # Where `middle` is held at zero, the spline ends too high, and stays so from there on.
        surplus = width * (slope[:-1] + 2 * middle + slope[1:]) / 4 - np.diff(wait)
        is_off = surplus > accuracy / 10 * width / ends[-1]
        for end, part in product((0, 1), (1 / 6, 1 / 3, 1 / 2)):
            at, step = slice(end, len(width) + end), (1 - 2 * end) * part * width
            guess = wait[at] + step * (slope[at] + (middle - slope[at]) * part)
            exact = _erlang_wait(count, ends[at] + step)[0]
            is_off |= np.abs(guess - exact) > 0.8 * accuracy * (1 + exact)
        if not is_off.any():
            break
        ends = np.sort(np.append(ends, (ends[:-1] + width / 2)[is_off]))
    knots = np.append(np.column_stack([ends[:-1], ends[:-1] + width / 2]), ends[-1])
    slopes = np.append(np.column_stack([slope[:-1], middle]), slope[-1])
    bends = np.diff(np.diff(slopes) / np.diff(knots), prepend=0.0, append=0.0)
    return float(slopes[0]) if plugs == 1 else 0.0, knots, bends
