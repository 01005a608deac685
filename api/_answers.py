"""The values and duals of a result, read from its model or from what a pickle kept of it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from voltway.instances.errors import InputError, shown, suggestion
from voltway.models.answers import dual_of, duals_table, value_of, values_table
from voltway.models.base import added_by_user

_SOLVED_FOR = (pyo.Var, pyo.Expression, pyo.Objective)


def users_tables(m: pyo.ConcreteModel) -> dict[str, pd.DataFrame]:
    """`values` and `duals`. A solve that was cut short may have left a constraint with no dual."""
    users = added_by_user(m)
    valued = [each.name for each in users if each.ctype in (pyo.Var, pyo.Expression)]
    priced = dict(_readable(dual_of, m, [each for each in users if each.ctype is pyo.Constraint]))
    return {"values": values_table(m, valued), "duals": duals_table(m, priced)}


def kept_answers(m: pyo.ConcreteModel) -> dict[str, dict[str, Any]]:
    """Every value and dual by name. Of the parameters, the instance holds all but the user's."""
    params = [each for each in added_by_user(m) if each.ctype is pyo.Param]
    return {
        "value": dict(_readable(value_of, m, [*m.component_objects(_SOLVED_FOR), *params])),
        "dual": dict(_readable(dual_of, m, m.component_objects(pyo.Constraint))),
    }


def look_up(kept: Mapping[str, Any], name: str, noun: str) -> "float | pd.Series":
    """A component, or one member of it, as in `cap[3]`."""
    if name in kept:
        return kept[name].copy() if isinstance(kept[name], pd.Series) else float(kept[name])
    component, _, index = name.removesuffix("]").partition("[")
    wanted = [each.strip(" '\"") for each in index.split(",")]
    for key, number in getattr(kept.get(component), "items", tuple)():
        if list(map(str, key if isinstance(key, tuple) else [key])) == wanted:
            return float(number)
    raise InputError(
        f"this result was pickled, and kept no {noun} of {shown(name)}.{suggestion(name, kept)}"
    )


def _readable(read: Any, m: pyo.ConcreteModel, components: Any) -> Iterator[tuple[str, Any]]:
    for component in components:
        with suppress(InputError):
            yield component.name, read(m, component.name)
