"""Delay functions: the time of a congestible resource at a load."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from voltway.instances.base import Flags, Floats
from voltway.instances.errors import InputError, listed, shown, suggestion
from voltway.instances.network import NetworkInstance, by_resource, resource_count
from voltway.models.formula import Formula, Quantity, log
from voltway.models.queue import Queue

LEAST_RATIO = 1e-9
"""A power below 1 has no slope at zero, so slopes are taken at this share of the capacity."""
_STEEPEST_FIT = 16.0


class PowerCurves(NamedTuple):
    """time = base + factor * (load / scale) ** power, the form that compiled code works with."""

    base: Floats
    factor: Floats
    scale: Floats
    power: Floats


class Delay(Formula, ABC):
    """A time that rises with the load.

    A solver may try a load just below zero, where the integral must be defined and convex too.
    """

    @abstractmethod
    def time(self, load: Quantity) -> Quantity: ...

    @abstractmethod
    def slope(self, load: Quantity) -> Quantity:
        """The derivative of the time."""

    @abstractmethod
    def integral(self, load: Quantity) -> Quantity:
        """The integral of the time from 0 to the load: a term of Beckmann's objective."""

    def congests(self) -> Flags | bool:
        """Where the time depends on the load. Elsewhere only `time(0)` is asked for."""
        return True

    def faults(self) -> dict[str, Flags]:
        """Where its symbols are out of their range, by what they should be."""
        return {}

    def as_power_curves(self) -> PowerCurves | None:
        """The function in that form, if it has it exactly."""
        return None


@dataclass(frozen=True, eq=False)
class BPR(Delay):
    """The function of the Bureau of Public Roads."""

    free_time: Quantity
    capacity: Quantity
    b: Quantity
    power: Quantity

    def time(self, load: Quantity) -> Quantity:
        return self.free_time + self.free_time * self.b * (abs(load) / self.capacity) ** self.power

    def slope(self, load: Quantity) -> Quantity:
        rise = (abs(load) / self.capacity + LEAST_RATIO) ** (self.power - 1)
        return self.free_time * self.b * self.power * rise / self.capacity

    def integral(self, load: Quantity) -> Quantity:
        rise = (abs(load) / self.capacity) ** (self.power + 1) / (self.power + 1)
        return self.free_time * (load + self.b * self.capacity * rise)

    def congests(self) -> Flags:
        rises = (self.free_time * self.b > 0) & (self.power > 0)
        return np.asarray(rises & (self.capacity < np.inf))

    def as_power_curves(self) -> PowerCurves:
        return PowerCurves(self.free_time, self.free_time * self.b, self.capacity, self.power)


@dataclass(frozen=True, eq=False)
class Conical(Delay):
    """The function of Spiess (1990), whose slope stays bounded beyond the capacity."""

    free_time: Quantity
    capacity: Quantity
    power: Quantity

    @property
    def _beta(self) -> Quantity:
        return (2 * self.power - 1) / (2 * self.power - 2)

    def _spare(self, load: Quantity) -> Quantity:
        return self.power * (1 - load / self.capacity)

    def time(self, load: Quantity) -> Quantity:
        spare, beta = self._spare(load), self._beta
        return self.free_time * (2 + (spare**2 + beta**2) ** 0.5 - spare - beta)

    def slope(self, load: Quantity) -> Quantity:
        spare = self._spare(load)
        rise = 1 - spare / (spare**2 + self._beta**2) ** 0.5
        return self.free_time * self.power * rise / self.capacity

    def integral(self, load: Quantity) -> Quantity:
        area = _under_hyperbola(-self._spare(load), self._beta**2)
        area -= _under_hyperbola(-self.power, self._beta**2)
        return self.free_time * ((2 - self._beta) * load + self.capacity / self.power * area)

    def congests(self) -> Flags:
        return np.asarray((self.free_time > 0) & (self.capacity < np.inf))

    def faults(self) -> dict[str, Flags]:
        return {"a power above 1": self.power <= 1}


@dataclass(frozen=True, eq=False)
class Akcelik(Delay):
    """The function of Akçelik (1991), which counts the queue that builds up over a period."""

    free_time: Quantity
    capacity: Quantity
    b: Quantity
    period: Quantity

    @property
    def _rounding(self) -> Quantity:
        """Where `b` is 0, a trace of this keeps the time smooth at the capacity."""
        return 8 * self.b / self.capacity + 1e-14

    def time(self, load: Quantity) -> Quantity:
        x = load / self.capacity
        root = ((x - 1) ** 2 + self._rounding * x) ** 0.5
        return self.free_time + self.period / 4 * (x - 1 + root)

    def slope(self, load: Quantity) -> Quantity:
        x = load / self.capacity
        rise = 1 + (x - 1 + self._rounding / 2) / ((x - 1) ** 2 + self._rounding * x) ** 0.5
        return self.period / 4 * rise / self.capacity

    def integral(self, load: Quantity) -> Quantity:
        x, k = load / self.capacity, self._rounding
        start, gap = k / 2 - 1, k - k**2 / 4
        area = _under_hyperbola(x + start, gap) - _under_hyperbola(start, gap) - k / 2 * x
        return self.free_time * load + self.period / 4 * self.capacity * area

    def congests(self) -> Flags:
        return np.asarray(self.capacity < np.inf)


def _under_hyperbola(y: Quantity, gap: Quantity) -> Quantity:
    """An antiderivative of y + √(y² + gap)."""
    level = y + (y**2 + gap) ** 0.5
    return (y * level + gap * log(level)) / 2


DELAYS: dict[str, type[Delay]] = {"bpr": BPR, "conical": Conical, "akcelik": Akcelik}
"""By the name that the symbol `delay_function` gives."""


class Delays:
    """The delay functions of a network's resources, on arrays: its links, then its stops."""

    def __init__(self, case: NetworkInstance) -> None:
        self.empty, self._stops = np.zeros(resource_count(case)), slice(len(case.links), None)
        """Each time at a load of zero."""
        self.congests = np.zeros(len(self.empty), bool)
        self._parts: list[tuple[Flags | slice, Delay | Queue]] = []
        for name in dict.fromkeys(case.delay_function.tolist()):
            uses = case.delay_function == name
            delay = delay_named(name).of(lambda symbol: getattr(case, symbol))[uses]
            for need, wrong in delay.faults().items():
                if ids := [case.links[at] for at in np.flatnonzero(uses)[wrong]]:
                    raise InputError(f"delay_function {name} needs {need}, on link {listed(ids)}.")
            uses = by_resource(case, uses, False)
            self.empty[uses], self.congests[uses] = delay.time(0.0), delay.congests()
            links = uses & self.congests
            self._parts.append((slice(None) if links.all() else links, delay[links[uses]]))
        if case.plugs.any():
            stops, queue = (
                by_resource(case, np.zeros_like(case.is_open), case.plugs > 0),
                Queue.of_stations(case),
            )
            self.empty[stops], self.congests[stops] = queue.session_time, True
            self._parts.append((stops, queue))

    def time(self, load: Floats) -> Floats:
        time = self.empty.copy()
        for links, delay in self._parts:
            time[links] = delay.time(load[links])
        return time

    def slope(self, load: Floats) -> Floats:
        slope = np.zeros(len(load))
        for links, delay in self._parts:
            slope[links] = delay.slope(load[links])
        return slope

    def integral(self, load: Floats) -> Floats:
        integral = self.empty * load
        for links, delay in self._parts:
            integral[links] = delay.integral(load[links])
        return integral

    def energy_time(self, load: Floats, *, modified: bool) -> Floats:
        """The time that drains a battery. A vehicle uses no energy at a stop."""
        time = self.mean_time(load) if modified else self.time(load)
        time[self._stops] = 0.0
        return time

    def energy_time_slope(self, load: Floats, *, modified: bool) -> Floats:
        slope = self.mean_time_slope(load) if modified else self.slope(load)
        slope[self._stops] = 0.0
        return slope

    def mean_time(self, load: Floats) -> Floats:
        """The mean of the time as the load grows from zero: the modified time of Jing (2018)."""
        loaded = self.congests & (load > LEAST_RATIO)
        return np.divide(self.integral(load), load, out=self.empty.copy(), where=loaded)

    def mean_time_slope(self, load: Floats) -> Floats:
        above_mean = self.time(load) - self.mean_time(load)
        return np.divide(above_mean, load, out=self.slope(load) / 2, where=load > 1e-6)

    @property
    def are_power_curves(self) -> bool:
        return all(delay.as_power_curves() is not None for _, delay in self._parts)

    def power_curves(self, load: Floats) -> PowerCurves:
        """Curves that are the delays themselves, or else have their time and slope at the load."""
        curves = np.stack([self.empty, np.zeros(len(load)), *np.ones((2, len(load)))])
        for links, delay in self._parts:
            curves[:, links] = delay.as_power_curves() or _fit(delay, load[links])
        return PowerCurves(*curves)


def _fit(delay: Delay | Queue, load: Floats) -> PowerCurves:
    time, slope = delay.time(load), delay.slope(load)
    rise = time - delay.time(np.zeros_like(load))
    is_curved = rise > 1e-9 * time
    power = np.clip(slope * load / np.where(is_curved, rise, np.inf), 1, _STEEPEST_FIT)
    scale = np.where(is_curved, load, 1.0)
    return PowerCurves(time - slope * load / power, slope * scale / power, scale, power)


def delay_named(name: str) -> type[Delay]:
    if name not in DELAYS:
        raise InputError(
            f"delay_function must be one of {', '.join(DELAYS)}, not {shown(name)}."
            + suggestion(name, DELAYS)
        )
    return DELAYS[name]
