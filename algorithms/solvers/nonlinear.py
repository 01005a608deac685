"""A program with smooth nonlinear terms, and their first and second derivatives.

Pyomo differentiates one expression at a time. Here, terms that differ only in their constants and
their variables share a shape, and one pass over the shape, on arrays, differentiates them all.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable, value

from voltway.algorithms.solvers.program import CompiledModel, ModelKindError, Program
from voltway.instances.base import Flags, Floats

_Shape = int | str | tuple[Any, ...]
"""A variable's number, a constant "c", or an operator's name followed by its arguments."""
_Jet = tuple[Any, Any, Any]
"""A value, its gradient along the first axis, and its Hessian along the first two."""

# Rounding can leave a flow of zero at -1e-17, where a fractional power is not defined.
_ROUNDING = 1e-9
_SMALLEST_BASE = 1e-30


@dataclass(frozen=True, kw_only=True, eq=False)
class Start:
    """Where to begin, and what the caller knows about that point."""

    x: Floats
    duals: Floats
    """A guess at the dual of each row."""
    slope_error: float
    """A guess at how far the objective's derivatives are from their values at the optimum."""
    influential: Flags | bool = True
    """The few variables that many others depend on."""
    floor: Floats | float = -math.inf
    """Lower bounds that the constraints imply. The objective need not be convex below them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class NonlinearProgram:
    """A linear program, and the terms that are added to its objective and to its rows."""

    linear: Program
    objective_terms: "Terms"
    row_terms: "Terms"
    variables: list[Any]
    """The Pyomo variable of each column, in which the terms are written."""
    constraints: list[Any]
    """The Pyomo constraint of each row."""

    @classmethod
    def of(cls, compiled: CompiledModel) -> "NonlinearProgram":
        """The whole of a compiled model."""
        goal = compiled.nonlinear_objective

        def position(row: int, variable: int) -> int:
            return compiled.columns.position[variable]

        return cls(
            linear=compiled.program,
            objective_terms=Terms({} if goal is None else {0: compiled.sign * goal}, position),
            row_terms=Terms(compiled.nonlinear_rows, position),
            variables=compiled.columns.variables,
            constraints=compiled.constraints,
        )

    @property
    def is_separable(self) -> bool:
        """Whether the rows are linear, and each term of the objective has one variable."""
        return self.objective_terms.is_separable and not self.row_terms.expressions

    def with_linear_cost(self, cost: Floats) -> "NonlinearProgram":
        """The same constraints under another objective."""
        linear = replace(self.linear, cost=cost, offset=0.0)
        return replace(self, linear=linear, objective_terms=NO_TERMS)

    def straight_part(self) -> Program:
        """The linear program with the variables of nonlinear terms held at 0. Its rays are ours."""
        linear, curved = (
            self.linear,
            np.append(self.objective_terms.columns, self.row_terms.columns),
        )
        is_curved = np.isin(np.arange(len(linear.cost)), curved)
        lower, upper = (np.where(is_curved, 0.0, ends) for ends in (linear.lower, linear.upper))
        return replace(linear, lower=lower, upper=upper)

    def objective(self, x: Floats) -> float:
        """The objective at `x`."""
        return self.linear.value(x) + float(self.objective_terms.values(x, 1)[0])

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the objective."""
        return self.linear.cost + self.objective_terms.gradient(x, np.ones(1))

    def rows(self, x: Floats) -> Floats:
        """The value of each row."""
        values: Floats = self.linear.matrix @ x
        return values + self.row_terms.values(x, len(values))

    def pull(self, x: Floats, duals: Floats) -> Floats:
        """The gradient of the rows, weighted by their duals. At an optimum it meets `gradient`."""
        linear: Floats = self.linear.matrix.T @ duals
        return linear + self.row_terms.gradient(x, duals)


class Terms:
    """Nonlinear expressions, each of which belongs to a row.

    Derivatives come as entries at fixed places, and entries at the same place add up.
    `column_of` takes a row and the `id` of a variable.
    """

    def __init__(
        self, expressions: Mapping[int, Any], column_of: Callable[[int, int], int]
    ) -> None:
        self.expressions = expressions
        self.is_separable = True
        """Whether each term has one variable."""
        by_shape: dict[_Shape, list[Any]] = defaultdict(list)
        for row, expression in expressions.items():
            for weight, term in summands(expression, 1.0):
                constants, variables = list[float](), dict[int, int]()
                shape = _read_shape(term, constants, variables)
                columns = [column_of(row, variable) for variable in variables]
                by_shape[shape].append((row, weight, constants, columns))
                self.is_separable &= len(variables) <= 1
        self._batches = [_Batch(shape, terms) for shape, terms in by_shape.items()]
        self.rows = _join((np.tile(b.rows, len(b.columns)) for b in self._batches), int)
        self.columns = _join((b.columns for b in self._batches), int)

    def values(self, x: Floats, size: int) -> Floats:
        """The sum of the terms in each of `size` rows."""
        totals = np.zeros(size)
        for batch in self._batches:
            totals += np.bincount(batch.rows, batch.at(x)[0], size)
        return totals

    def first(self, x: Floats) -> Floats:
        """The first derivatives, at `rows` and `columns`."""
        return _join(batch.at(x)[1] for batch in self._batches)

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """The gradient of the rows' weighted sum."""
        entries = weights[self.rows] * self.first(x)
        return np.bincount(self.columns, entries, len(x)).astype(float)

    def slopes(self, lines: Floats) -> Floats:
        """The gradient of the sum of all terms, at each line of values for the columns."""
        totals = np.zeros_like(lines)
        for batch in self._batches:
            for columns, slopes in zip(batch.columns, batch.at(lines)[1], strict=True):
                np.add.at(totals.T, columns, slopes.T)
        return totals

    def second_places(self) -> tuple[Any, Any]:
        """The two columns of each second derivative, the later one first."""
        one, other = (_join((b.columns[b.pairs[i]] for b in self._batches), int) for i in (0, 1))
        return np.maximum(one, other), np.minimum(one, other)

    def second(self, x: Floats, weights: Floats) -> Floats:
        """The second derivatives of the rows' weighted sum."""
        return _join(weights[b.rows] * b.at(x)[2][b.pairs] for b in self._batches)


class _Batch:
    """The terms of one shape. `constants` and `columns` have a line for each place in the shape."""

    def __init__(self, shape: _Shape, terms: list[Any]) -> None:
        rows, weights, constants, columns = zip(*terms, strict=True)
        self.shape, self.rows, self.weights = shape, np.array(rows), np.array(weights)
        self.constants = np.array(constants, dtype=float).T.copy()
        self.columns = np.array(columns, dtype=int).T

    @cached_property
    def pairs(self) -> Any:
        """The pairs of variables whose second derivative is not always zero, as NaN reveals."""
        anywhere = np.full(self.columns.max(initial=0) + 1, np.nan)
        return np.nonzero(np.tril(self.at(anywhere)[2].any(axis=-1)))

    def at(self, x: Floats) -> _Jet:
        """Each term with its derivatives, given the value of every column."""
        count, constants = len(self.columns), iter(self.constants)
        unit = np.eye(count).reshape(count, count, 1, *[1] * x.ndim)

        def evaluate(shape: _Shape) -> _Jet:
            if isinstance(shape, int):
                return x[..., self.columns[shape]], unit[shape], 0.0
            if isinstance(shape, str):
                return next(constants), 0.0, 0.0
            operator, arguments = _OPERATORS[shape[0]], map(evaluate, shape[1:])
            return reduce(operator, arguments) if len(shape) > 2 else operator(*arguments)

        size = (*x.shape[:-1], len(self.rows))
        with np.errstate(all="ignore"):
            level, gradient, hessian = (self.weights * part for part in evaluate(self.shape))
        gradient = np.broadcast_to(gradient, (count, 1, *size))[:, 0]
        return level, gradient, np.broadcast_to(hessian, (count, count, *size))


def _join(parts: Iterable[Any], kind: type = float) -> NDArray[Any]:
    return np.concatenate([np.empty(0, kind), *(part.ravel() for part in parts)])


NO_TERMS = Terms({}, lambda row, variable: 0)


def summands(node: Any, weight: float) -> Iterator[tuple[float, Any]]:
    """Split an expression at its sums, through any constant factors."""
    if not is_potentially_variable(node) or node.is_variable_type():
        yield weight, node
    elif node.is_named_expression_type():
        yield from summands(node.expr, weight)
    elif (name := node.getname()) in ("sum", "neg"):
        for argument in node.args:
            yield from summands(argument, weight if name == "sum" else -weight)
    elif name in ("prod", "div") and not is_potentially_variable(node.args[1]):
        factor = value(node.args[1])
        yield from summands(node.args[0], weight * factor if name == "prod" else weight / factor)
    elif name == "prod" and not is_potentially_variable(node.args[0]):
        yield from summands(node.args[1], weight * value(node.args[0]))
    else:
        yield weight, node


def _read_shape(node: Any, constants: list[float], variables: dict[int, int]) -> _Shape:
    """The shape of a term. Its constants are listed, and its variables numbered by their id."""
    if is_potentially_variable(node):
        if node.is_named_expression_type():
            return _read_shape(node.expr, constants, variables)
        if node.is_variable_type():
            if not node.fixed:
                return variables.setdefault(id(node), len(variables))
        elif (name := node.getname()) in _OPERATORS:
            return (name, *[_read_shape(argument, constants, variables) for argument in node.args])
        elif not is_fixed(node):
            raise ModelKindError(
                f"The term {str(node)[:200]} cannot be differentiated. "
                "Write it with smooth functions, or with extra variables and linear constraints."
            )
    constants.append(value(node))
    return "c"


def _outer(a: Any, b: Any) -> Any:
    return a * b.swapaxes(0, 1) if np.ndim(a) and np.ndim(b) else 0.0


def _chain(inner: _Jet, level: Any, slope: Any, curvature: Any) -> _Jet:
    """A function of `inner`, from that function's value and two derivatives."""
    if not np.ndim(inner[1]):
        return level, 0.0, 0.0
    return level, slope * inner[1], curvature * _outer(inner[1], inner[1]) + slope * inner[2]


def _add(a: _Jet, b: _Jet = (0.0, 0.0, 0.0)) -> _Jet:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def _multiply(a: _Jet, b: _Jet) -> _Jet:
    if not np.ndim(a[1]):
        return a[0] * b[0], _scaled(a[0], b[1]), _scaled(a[0], b[2])
    mixed = _outer(a[1], b[1]) + _outer(b[1], a[1])
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], _scaled(b[0], a[2]) + mixed + _scaled(a[0], b[2])


def _scaled(factor: Any, derivative: Any) -> Any:
    """A derivative that is known to be zero stays a plain 0, which costs nothing to carry."""
    return factor * derivative if np.ndim(derivative) else 0.0


def _divide(a: _Jet, b: _Jet) -> _Jet:
    inverse = 1 / b[0]
    return _multiply(a, _chain(b, inverse, -(inverse**2), 2 * inverse**3))


def _log(a: _Jet) -> _Jet:
    return _chain(a, np.log(a[0]), 1 / a[0], -1 / a[0] ** 2)


def _exp(a: _Jet) -> _Jet:
    return _chain(a, *(np.exp(a[0]),) * 3)


def _power(a: _Jet, b: _Jet) -> _Jet:
    if np.ndim(b[1]):
        return _exp(_multiply(b, _log(a)))
    base, n = a[0], b[0]
    at_zero = (base < _SMALLEST_BASE) & (base > np.where(n % 1 == 0, -_SMALLEST_BASE, -_ROUNDING))
    base = np.where(at_zero, _SMALLEST_BASE, base)
    return _chain(a, base**n, n * base ** (n - 1), n * (n - 1) * base ** (n - 2))


def _arcsine(a: _Jet) -> _Jet:
    slope = (1 - a[0] ** 2) ** -0.5
    return _chain(a, np.arcsin(a[0]), slope, a[0] * slope**3)


def _arctangent(a: _Jet) -> _Jet:
    slope = 1 / (1 + a[0] ** 2)
    return _chain(a, np.arctan(a[0]), slope, -2 * a[0] * slope**2)


_OPERATORS: dict[str, Callable[..., _Jet]] = {
    "sum": _add,
    "prod": _multiply,
    "mon": _multiply,
    "div": _divide,
    "pow": _power,
    "log": _log,
    "exp": _exp,
    "neg": lambda a: (-a[0], -a[1], -a[2]),
    "abs": lambda a: _chain(a, np.abs(a[0]), np.sign(a[0]) + (a[0] == 0), 0.0),
    "sqrt": lambda a: _power(a, (0.5, 0.0, 0.0)),
    "log10": lambda a: _multiply((1 / math.log(10), 0.0, 0.0), _log(a)),
    "sin": lambda a: _chain(a, np.sin(a[0]), np.cos(a[0]), -np.sin(a[0])),
    "cos": lambda a: _chain(a, np.cos(a[0]), -np.sin(a[0]), -np.cos(a[0])),
    "tan": lambda a: _divide(_OPERATORS["sin"](a), _OPERATORS["cos"](a)),
    "asin": _arcsine,
    "acos": lambda a: _add((math.pi / 2, 0.0, 0.0), _OPERATORS["neg"](_arcsine(a))),
    "atan": _arctangent,
}
