"""Values and duals read back from a solved model, by the names of its components."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from voltway.instances.errors import InputError, shown, suggestion

_VALUED = (pyo.Var, pyo.Expression, pyo.Objective, pyo.Param)
_SPARE_SUFFIX = "dual_suffix"
"""Where the duals go if a user's component that is no Suffix has the name `dual`."""


def value_of(model: pyo.ConcreteModel, name: str) -> "float | pd.Series":
    """A variable, expression, objective or parameter: a float, or a Series if it is indexed.

    What has no value is NaN.
    """
    part = _find(model, name, _VALUED, "variable, expression or parameter")
    return _shaped(part, _values(part))


def dual_of(model: pyo.ConcreteModel, name: str) -> "float | pd.Series":
    """A constraint's dual: a float, or a Series if it is indexed. One that is inactive has 0."""
    part = _find(model, name, (pyo.Constraint,), "constraint")
    return _shaped(part, _duals(model, part))


def values_table(model: pyo.ConcreteModel, names: Iterable[str]) -> pd.DataFrame:
    """The rows of `values.csv` for these components."""
    parts = [_find(model, name, _VALUED, "variable, expression or parameter") for name in names]
    return _table([(part, _values(part)) for part in parts], "value")


def duals_table(model: pyo.ConcreteModel, names: Iterable[str]) -> pd.DataFrame:
    """The rows of `duals.csv` for these constraints."""
    parts = [_find(model, name, (pyo.Constraint,), "constraint") for name in names]
    return _table([(part, _duals(model, part)) for part in parts], "dual")


def store_duals(model: pyo.ConcreteModel, duals: Mapping[Any, float]) -> None:
    """Put duals, by constraint, in place of those in the model's `dual` Suffix, made if need be."""
    name = _suffix_name(model)
    if model.component(name) is None:
        # Some of Pyomo's solvers refuse a MILP whose Suffix asks them to import duals.
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
    model.component(name).clear()
    model.component(name).update(duals)


def _suffix_name(model: pyo.ConcreteModel) -> str:
    return "dual" if isinstance(model.component("dual"), pyo.Suffix | None) else _SPARE_SUFFIX


def _find(model: pyo.ConcreteModel, name: str, kinds: tuple[type, ...], noun: str) -> Any:
    """A component, or one member of it, as in `cap[3]`."""
    name = str(name)
    try:
        part = model.component(name)
        part = model.find_component(name) if part is None else part
    except (AssertionError, OSError, LookupError, ValueError):  # Pyomo could not parse the name
        part = None
    if getattr(part, "ctype", None) in kinds:
        return part
    if getattr(part, "ctype", None) is pyo.Constraint:
        remedy = " It is a constraint, which has a `dual`."
    elif getattr(part, "ctype", None) in _VALUED:
        remedy = " It has a `value`, but no dual."
    else:
        remedy = suggestion(name, (known.name for known in model.component_objects(kinds)))
    raise InputError(f"the model has no {noun} called {shown(name)}.{remedy}")


def _members(part: Any) -> Iterable[tuple[Any, Any]]:
    return part.items() if part.is_indexed() else [(None, part)]


def _values(part: Any) -> dict[Any, float]:
    try:
        return {index: _number(member) for index, member in _members(part)}
    except (TypeError, ValueError):
        raise InputError(f"{part.name} does not hold numbers. Read it from the model.") from None


def _number(member: Any) -> float:
    value = pyo.value(member, exception=False)
    return math.nan if value is None else float(value)


def _duals(model: pyo.ConcreteModel, part: Any) -> dict[Any, float]:
    known = model.component(_suffix_name(model)) or {}
    if part.is_indexed() or not hasattr(part, "items"):
        rows = dict(_members(part))
    else:
        rows = dict(part.items())  # empty if its rule skipped it
    if any(row not in known and _is_in_force(row) for row in rows.values()):
        raise InputError(f"{part.name} has no dual, since no solve has given it one.")
    return {index: float(known.get(row, 0.0)) + 0.0 for index, row in rows.items()}


def _is_in_force(part: Any) -> bool:
    return part is None or (part.active and _is_in_force(part.parent_block()))


def _shaped(part: Any, numbers: dict[Any, float]) -> "float | pd.Series":
    if not part.is_indexed():
        return numbers.get(None, 0.0)
    return pd.Series(numbers, name=part.name, dtype=float)


def _table(parts: list[tuple[Any, dict[Any, float]]], column: str) -> pd.DataFrame:
    rows = [
        (part.name, _index_text(index), number)
        for part, numbers in parts
        for index, number in numbers.items()
    ]
    return pd.DataFrame(rows, columns=["component", "index", column]).astype({column: float})


def _index_text(index: Any) -> str:
    """As between the brackets of a Pyomo name: `ev,5`, or nothing for a scalar."""
    keys = index if isinstance(index, tuple) else () if index is None else (index,)
    return ",".join(map(str, keys))
