"""Terms that tie the paths together beside congestion, as the native solvers take them."""

from typing import Any, NamedTuple

from voltway.instances.base import Floats


class Coupling(NamedTuple):
    """An augmented Lagrangian on some weighted sums of the path flows, in car equivalents.

    Each sum acts as one more resource, whose time is a straight line.
    """

    weights: Any
    """A sparse array by path and sum."""
    target: Floats
    multiplier: Floats
    stiffness: Floats

    def price(self, sums: Floats) -> Floats:
        return self.multiplier + self.stiffness * (sums - self.target)

    def integral(self, sums: Floats) -> Floats:
        return (sums - self.target) * (self.multiplier + self.price(sums)) / 2

    def path_prices(self, flow: Floats) -> Floats:
        paid: Floats = self.weights @ self.price(self.weights.T @ flow)
        return paid
