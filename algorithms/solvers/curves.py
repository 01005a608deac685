"""Terms of one variable, evaluated with two derivatives for thousands of terms at once.

Terms that differ only in their constants and their variable share a shape. One pass over the
shape, on arrays, evaluates them all.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import is_potentially_variable, value

from voltway.instances.base import Floats

Shape = str | tuple[Any, ...]
"""The variable "x", a constant "c", or an operator's name followed by its arguments."""
Jet = tuple[Any, Any, Any]
"""A value with its first and second derivatives."""

# Rounding can leave a flow of zero at -1e-17, where a fractional power is not defined.
_ROUNDING = 1e-9
_SMALLEST_BASE = 1e-30


def _chain(inner: Jet, outer: Jet) -> Jet:
    return outer[0], outer[1] * inner[1], outer[2] * inner[1] ** 2 + outer[1] * inner[2]


def _add(*terms: Jet) -> Jet:
    return reduce(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), terms)


def _multiply(a: Jet, b: Jet) -> Jet:
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


def _divide(a: Jet, b: Jet) -> Jet:
    inverse = 1 / b[0]
    return _multiply(a, _chain(b, (inverse, -(inverse**2), 2 * inverse**3)))


def _log(a: Jet) -> Jet:
    return _chain(a, (np.log(a[0]), 1 / a[0], -1 / a[0] ** 2))


def _exp(a: Jet) -> Jet:
    return _chain(a, (np.exp(a[0]),) * 3)


def _power(a: Jet, b: Jet) -> Jet:
    if np.any(b[1]) or np.any(b[2]):
        return _exp(_multiply(b, _log(a)))
    base, n = a[0], b[0]
    at_zero = (base < _SMALLEST_BASE) & (base > np.where(n % 1 == 0, -_SMALLEST_BASE, -_ROUNDING))
    base = np.where(at_zero, _SMALLEST_BASE, base)
    return _chain(a, (base**n, n * base ** (n - 1), n * (n - 1) * base ** (n - 2)))


_OPERATORS: dict[str, Callable[..., Jet]] = {
    "sum": _add,
    "prod": _multiply,
    "mon": _multiply,
    "div": _divide,
    "pow": _power,
    "log": _log,
    "exp": _exp,
    "neg": lambda a: (-a[0], -a[1], -a[2]),
    "abs": lambda a: _chain(a, (np.abs(a[0]), np.where(a[0] < 0, -1.0, 1.0), 0.0)),
    "sqrt": lambda a: _power(a, (0.5, 0.0, 0.0)),
    "log10": lambda a: _multiply(_log(a), (1 / np.log(10), 0.0, 0.0)),
}


class NotACurveError(Exception):
    """A term has several variables, or an operator that is not known here."""


def read_shape(node: Any, constants: list[float], variable: list[Any]) -> Shape:
    """The shape of a term. Its constants, in order, and its variable are put in the lists."""
    if not is_potentially_variable(node) or (node.is_variable_type() and node.fixed):
        constants.append(value(node))
        return "c"
    if node.is_variable_type():
        if variable and variable[0] is not node:
            raise NotACurveError
        variable[:] = [node]
        return "x"
    if node.is_named_expression_type():
        return read_shape(node.expr, constants, variable)
    if node.getname() not in _OPERATORS:
        raise NotACurveError
    return (node.getname(), *[read_shape(argument, constants, variable) for argument in node.args])


@dataclass(frozen=True, eq=False)
class Curves:
    """The terms of one shape. Term i is a function of column `columns[i]` in row `rows[i]`."""

    shape: Shape
    rows: Any
    columns: Any
    weights: Floats
    constants: Floats
    """One line for each constant of the shape."""

    def at(self, x: Floats) -> Jet:
        """Each term with its derivatives, given the value of every column."""
        own = x[..., self.columns]
        with np.errstate(all="ignore"):
            jet = _evaluate(self.shape, own, iter(self.constants))
            weights = np.broadcast_to(self.weights, own.shape)
            return weights * jet[0], weights * jet[1], weights * jet[2]


def _evaluate(shape: Shape, x: Floats, constants: Iterator[Any]) -> Jet:
    if shape == "x":
        return x, 1.0, 0.0
    if shape == "c":
        return next(constants), 0.0, 0.0
    return _OPERATORS[shape[0]](*[_evaluate(argument, x, constants) for argument in shape[1:]])
