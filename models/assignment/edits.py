"""What becomes of an edit to the equilibrium's own components: it counts, or is refused by name."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from voltway.instances import load
from voltway.instances.errors import InputError, shown
from voltway.instances.network import NetworkInstance
from voltway.models.base import own
from voltway.models.data import data_components, edited_case, edits_of
from voltway.models.delay import DELAYS, Delays
from voltway.models.extension import Extend, apply_extension

TERMS = {"congestion": 1, "route_costs": 1, "dispersion": 1, "trip_benefit": -1}
"""Each with its sign in the objective."""
_SETS = ("LINKS", "CLASSES", "GROUPS", "PATHS", "GROUP_PATHS", "ELASTIC_GROUPS", "STATIONS")
_TIMES = {"link_time": ("link_load", "free_time"), "station_wait": ("station_load", "session_time")}


class AsBuilt:
    """The model before its extension, against which the changes are found."""

    def __init__(self, m: pyo.ConcreteModel) -> None:
        self._m, self._parts = m, dict(m.component_map())
        self._members = self._listed_members()
        self._rows = [(row, row.expr) for row in m.component_data_objects(pyo.Constraint)]
        expressions = m.component_data_objects((pyo.Expression, pyo.Objective))
        self._expressions = [(part, part.expr) for part in expressions]
        self.objective = [sign * m.component(name).expr for name, sign in TERMS.items()]
        """The equilibrium's own terms."""
        self.objective_is_intact = True

    def _listed_members(self) -> dict[str, Any]:
        sets = {name: self._parts[name] for name in _SETS if name in self._parts}
        return {name: [tuple(members) for members in s.values()] for name, s in sets.items()}

    def heed_edits(self) -> None:
        m = self._m
        for name, members in self._listed_members().items():
            if members != self._members[name]:
                raise InputError(
                    f"{name} cannot be changed on the model. Change the input, or bound the flows."
                )
        for part, before in self._expressions:
            if part.expr is not before:
                self.objective_is_intact = False
                self._heed(part, before)
        active = list(m.component_data_objects(pyo.Objective, active=True))
        self.objective_is_intact &= len(active) == 1 and active[0] is self._parts["objective"]
        self.objective_is_intact &= self._parts["objective"].is_minimizing()

    def _heed(self, part: Any, before: Any) -> None:
        """The objective holds a time's integral, which is known only for a constant change."""
        name = next(n for n, whole in self._parts.items() if whole is part.parent_component())
        if name == "objective" or name in TERMS:
            return
        if name not in _TIMES:
            raise InputError(f"{part.name} follows from the flows. Edit the data that it uses.")
        load, datum = self._parts[_TIMES[name][0]][part.index()], _TIMES[name][1]
        if _is_shift(part.expr, before):
            self._parts["congestion"].expr += _shift(part.expr, before) * load
        elif self._parts["objective"].active:
            raise InputError(
                f"{part.name} was changed by more than a constant, which the objective cannot "
                f"follow. Edit the data, as in m.{datum}[{part.index()!r}], or add the integral "
                "of the change to m.objective.expr."
            )

    def undone_definition(self) -> str:
        """The name of a part that says what the flows mean, if one is removed or loosened."""
        m, free = self._m, ("objective", "flow_limit")
        gone = [n for n, part in self._parts.items() if part.model() is not m and n not in free]
        gone += [
            row.name
            for row, before in self._rows
            if row.parent_component() is not self._parts.get("flow_limit")
            and not (row.active and row.expr is before)
        ]
        flows = self._parts["path_flow"].values() if "path_flow" in self._parts else ()
        return next(iter(gone + [f.name for f in flows if f.lb is None or f.lb < 0]), "")


def _shift(after: Any, before: Any) -> Any:
    """What was added to an expression by `+=` or `-=`, or else the difference."""
    if getattr(after, "getname", str)() == "sum":
        added = list(after.args)
        is_sum = getattr(before, "getname", str)() == "sum"
        kept = list(before.args) if is_sum else [before]
        if all(one is other for one, other in zip(added, kept, strict=False)):
            return sum(added[len(kept) :])
    return after - before


def _is_shift(after: Any, before: Any) -> bool:
    return bool(generate_standard_repn(_shift(after, before), quadratic=False).is_constant())


def extend_model(m: pyo.ConcreteModel, extend: Extend, case: NetworkInstance) -> None:
    before = vars(m)["_as_built"] = AsBuilt(m) if extend is not None else None
    if "demand" in vars(m):  # released extensions take its entries for numbers
        m.demand.is_symbolic = False
    apply_extension(m, extend, case)
    if before is not None:
        before.heed_edits()


def as_built(m: pyo.ConcreteModel) -> AsBuilt | None:
    """None for a model that no extension has seen."""
    found: AsBuilt | None = vars(m).get("_as_built")
    return found


def case_as_edited(m: pyo.ConcreteModel, case: NetworkInstance) -> NetworkInstance:
    """The case with the model's edits to its data, those to each group's `demand` included."""
    edited = edited_case(m, case)
    if "GROUPS" not in m.component_map():
        return edited
    stated, demand = demand_of(case, m.GROUPS), [pyo.value(q) for q in m.demand.values()]
    changes = {g: now for g, was, now in zip(m.GROUPS, stated, demand, strict=True) if now != was}
    if not changes:
        return edited
    trips, position = edited.demand.copy(), _positions(edited)
    for group, now in changes.items():
        if not now > 0 or group[1:] not in position[1]:
            raise InputError(
                f"demand[{shown(group)}] must stay above 0 on the model. To remove a group's "
                "trips, change the input."
            )
        trips[position[0][group[0]], position[1][group[1:]]] = now
    loaded = load(replace(edited, demand=trips))
    assert isinstance(loaded, NetworkInstance)
    return loaded


def demand_of(case: NetworkInstance, groups: Any) -> list[float]:
    classes, pairs = _positions(case)
    return [
        float(case.demand[classes[g[0]], pairs[g[1:]]]) if g[1:] in pairs else 0 for g in groups
    ]


def _positions(case: NetworkInstance) -> list[dict[Any, int]]:
    return [{member: at for at, member in enumerate(case.ids(s))} for s in ("CLASSES", "PAIRS")]


def open_to_later_edits(
    m: pyo.ConcreteModel, case: NetworkInstance, edited: NetworkInstance
) -> None:
    """For a model on its own, which no driver will build again from edited data.

    Its `fixed_cost` has the tolls and lengths of `case`, so it gains the cost of a change in them.
    """
    toll, length, by_toll, by_length, stops = (
        own(m, name) for name in ("toll", "length", "toll_weight", "length_weight", "class_stops")
    )
    own(m, "route_costs").expr += sum(
        now.pce
        * (by_toll[c.name] * toll[a] + by_length[c.name] * length[a] - was)
        * m.class_flow[c.name, a]
        for c, now in zip(case.classes, edited.classes, strict=True)
        for a, was in zip(
            case.links, c.toll_weight * case.toll + c.length_weight * case.length, strict=True
        )
    )
    price, stated = (
        own(m, "stop_price"),
        dict(zip(case.nodes, case.stop_price.tolist(), strict=True)),
    )
    own(m, "route_costs").expr += sum(
        now.pce * (by_toll[c.name] * price[n] - c.toll_weight * stated[n]) * stops[c.name, n]
        for c, now in zip(case.classes, edited.classes, strict=True)
        for n in own(m, "STATIONS")
    )
    of_delays = {symbol.name for delay in DELAYS.values() for symbol in fields(delay)}
    in_force = {"theta", "toll", "toll_weight", "length_weight", "preload", "base_cost", *of_delays}
    in_force |= {"session_time", "session_cv", "stop_price"}
    in_force |= set() if any(c.electric for c in case.classes) else {"length"}
    for name in edits_of(m, case).keys() - in_force - {"pce", "demand_sensitivity"}:
        _refuse(name)
    constant = {
        case.links[at] for at in np.flatnonzero(~Delays(edited).congests[: len(case.links)])
    }
    for name, part in data_components(m).items():
        if part.ctype is pyo.Param and name not in in_force:
            _guard(part, name, lambda index: True)
        elif name in of_delays - {"free_time", "period"}:
            _guard(part, name, constant.__contains__)


def _guard(param: Any, name: str, is_settled: Callable[[Any], bool]) -> None:
    """Pyomo validates a default too, when it is first read, so only a change is refused."""
    default, scalar = param.default(), None if param.is_indexed() else param(exception=False)

    def validate(m: Any, value: Any, *index: Any) -> bool:
        if value != (default(m, index) if param.is_indexed() else scalar) and is_settled(
            next(iter(index), None)
        ):
            _refuse(name)
        return True

    param._validate = pyo.Param(validate=validate)._validate


def _refuse(name: str) -> None:
    raise InputError(
        f"an edit to {name} would have no effect here, since the paths and the form of this model "
        "were worked out from it. Change the input, or make the edit in assign's `extend`."
    )
