"""The nonlinear parts of a model, with their first and second derivatives."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable, value

from voltway.algorithms.errors import SolverError
from voltway.algorithms.solvers.curves import Curves, NotACurveError, Shape, read_shape
from voltway.instances.base import Floats

_NONE = np.empty(0)


class Smooth:
    """Nonlinear expressions, each of which belongs to a row.

    Terms of one variable are evaluated on arrays. Pyomo differentiates the others. Derivatives
    come as entries at fixed places, and entries at the same place add up.
    """

    def __init__(self, expressions: Mapping[int, Any], column_of: Mapping[int, int]) -> None:
        self.expressions = expressions
        self.coupled: list[_CoupledTerm] = []
        by_shape: dict[Shape, list[Any]] = defaultdict(list)
        for row, expression in expressions.items():
            for weight, term in _terms(expression, 1.0):
                constants: list[float] = []
                variable: list[Any] = []
                try:
                    shape = read_shape(term, constants, variable)
                    by_shape[shape].append((row, column_of[id(variable[0])], weight, constants))
                except (NotACurveError, IndexError):
                    self.coupled.append(_CoupledTerm(row, weight * term, column_of))
        self.curves = [_gather(shape, terms) for shape, terms in by_shape.items()]

        rows = [c.rows for c in self.curves] + [[t.row] * len(t.columns) for t in self.coupled]
        self.rows = _join(rows)
        columns = [c.columns for c in self.curves] + [t.columns for t in self.coupled]
        self.columns = _join(columns)

    def values(self, x: Floats, size: int) -> Floats:
        """The sum of the terms in each of `size` rows."""
        totals = np.zeros(size)
        for curves in self.curves:
            totals += np.bincount(curves.rows, curves.at(x)[0], size)
        for term in self.coupled:
            totals[term.row] += term.evaluate([term.expression], x)[0]
        return totals

    def first(self, x: Floats) -> Floats:
        """The first derivatives, at `rows` and `columns`."""
        parts = [curves.at(x)[1] for curves in self.curves]
        return np.concatenate([_NONE, *parts, *(t.evaluate(t.first, x) for t in self.coupled)])

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """The gradient of the rows' weighted sum."""
        entries = weights[self.rows] * self.first(x)
        return np.bincount(self.columns, entries, len(x)).astype(float)

    def slopes(self, lines: Floats) -> Floats:
        """The gradient of the terms of one variable, at each line of values for the columns."""
        totals = np.zeros_like(lines)
        for curves in self.curves:
            np.add.at(totals.T, curves.columns, curves.at(lines)[1].T)
        return totals

    def second_places(self) -> tuple[Any, Any]:
        """The two columns of each second derivative, the later one first."""
        own = [curves.columns for curves in self.curves]
        later = [[max(pair) for pair in term.pairs] for term in self.coupled]
        earlier = [[min(pair) for pair in term.pairs] for term in self.coupled]
        return _join(own + later), _join(own + earlier)

    def second(self, x: Floats, weights: Floats) -> Floats:
        """The second derivatives of the rows' weighted sum."""
        parts = [weights[curves.rows] * curves.at(x)[2] for curves in self.curves]
        parts += [weights[term.row] * term.evaluate(term.second, x) for term in self.coupled]
        return np.concatenate([_NONE, *parts])


class _CoupledTerm:
    """A term of any form, with symbolic derivatives."""

    def __init__(self, row: int, expression: Any, column_of: Mapping[int, int]) -> None:
        self.row, self.expression = row, expression
        self.variables = list(identify_variables(expression, include_fixed=False))
        self.columns = [column_of[id(variable)] for variable in self.variables]
        self.first = self._derive(expression, self.variables)
        self.second, self.pairs = [], []
        for i, first in enumerate(self.first):
            for j, second in enumerate(self._derive(first, self.variables[: i + 1])):
                if is_potentially_variable(second) or value(second):
                    self.second.append(second)
                    self.pairs.append((self.columns[i], self.columns[j]))

    def _derive(self, expression: Any, variables: list[Any]) -> list[Any]:
        if is_fixed(expression):
            return [0.0] * len(variables)
        try:
            return list(differentiate(expression, wrt_list=variables, mode=Modes.reverse_symbolic))
        except DifferentiationException:
            raise SolverError(
                f"The term {str(self.expression)[:200]} cannot be differentiated. "
                "Write it with smooth functions, or with extra variables and linear constraints."
            ) from None

    def evaluate(self, expressions: list[Any], x: Floats) -> Floats:
        """The expressions at `x`, or NaN where they are not defined."""
        for variable, column in zip(self.variables, self.columns, strict=True):
            variable.set_value(float(x[column]), skip_validation=True)
        try:
            # Calling an expression evaluates it without the log that value() writes on failure.
            return np.array([float(e() if callable(e) else e) for e in expressions])
        except (ArithmeticError, ValueError, TypeError):
            return np.full(len(expressions), math.nan)


def _terms(node: Any, weight: float) -> Iterator[tuple[float, Any]]:
    """Split an expression at its sums, through any constant factors."""
    if not is_potentially_variable(node) or node.is_variable_type():
        yield weight, node
    elif node.is_named_expression_type():
        yield from _terms(node.expr, weight)
    elif (name := node.getname()) in ("sum", "neg"):
        for argument in node.args:
            yield from _terms(argument, weight if name == "sum" else -weight)
    elif name in ("prod", "div") and not is_potentially_variable(node.args[1]):
        factor = value(node.args[1])
        yield from _terms(node.args[0], weight * factor if name == "prod" else weight / factor)
    elif name == "prod" and not is_potentially_variable(node.args[0]):
        yield from _terms(node.args[1], weight * value(node.args[0]))
    else:
        yield weight, node


def _gather(shape: Shape, terms: list[Any]) -> Curves:
    rows, columns, weights, constants = zip(*terms, strict=True)
    lines = np.array(constants, dtype=float).T.copy()
    return Curves(shape, np.array(rows), np.array(columns), np.array(weights), lines)


def _join(parts: Iterable[Any]) -> Any:
    return np.concatenate([_NONE, *parts]).astype(int)
