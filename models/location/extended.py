"""A location model after the user's extension, and what that has changed in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from voltway.instances.errors import InputError
from voltway.instances.network import NetworkInstance
from voltway.models.base import own
from voltway.models.data import edited_case
from voltway.models.extension import Extend, apply_extension, as_extension
from voltway.models.location.sites import no_stations, require_stations

_SITES = ("charger", "node_charger")


@dataclass(frozen=True)
class Extended:
    """The model as the user left it."""

    m: Any
    case: NetworkInstance
    """With the edits to the data."""
    rules: tuple[Any, ...] = ()
    """The constraints in force that the user added or rewrote."""
    count_changed: bool = False
    """Whether a layout may have another number of sites than `stations`."""
    objective_changed: bool = False
    service_changed: bool = False
    """Whether anything of ours beyond the sites and the objective was edited or constrained."""
    budget_changed: bool = False
    """Whether a layout may cost more than `budget`."""


def extend_model(
    build: Callable[[NetworkInstance], Any], given: NetworkInstance, extend: Extend
) -> Extended:
    """Build and extend a model. After an edit to the data, do so again for the edited instance.

    The `Param`s of what `build` returns hold the data as given, so an edit counts once.
    """
    found = extend_once(build(given), given, extend)
    if found.case is not given:
        found = extend_once(build(found.case), given, extend, expected=found.case)
    return found


def extend_once(
    m: Any, given: NetworkInstance, extend: Extend, expected: NetworkInstance | None = None
) -> Extended:
    """Apply the extension, and refuse by name an edit that could have no effect."""
    if as_extension(extend) is None:
        if m.station_count.active:
            require_stations(given)
        return Extended(m, given, count_changed=not m.station_count.active)
    before = _Snapshot(m)
    apply_extension(m, extend, given)
    before.refuse_void_edits()
    found = before.compared(edited_case(m, given))
    if not (expected is None or expected is found.case):
        _require_same_data(found.case, expected)
    if not found.count_changed:
        require_stations(found.case)
    elif found.case.stations is None and any(map(_names_stations, found.rules)):
        raise no_stations()
    return found


def _require_same_data(case: NetworkInstance, expected: NetworkInstance) -> None:
    if case.fingerprint() != expected.fingerprint():
        raise InputError(
            "`extend` edits the data differently from one call to the next. An edit must not "
            "depend on the flows, the paths or an earlier call."
        )


def _names_stations(rule: Any) -> bool:
    stations = own(rule.model(), "stations")
    return any(each is stations for each in identify_mutable_parameters(rule.expr))


class _Snapshot:
    """Our components, as they are before the extension."""

    def __init__(self, m: Any) -> None:
        self._m, self._parts = m, dict(m.component_map())
        self._count, self._objective = m.station_count, m.objective
        self._goal = m.objective.expr, m.objective.sense
        self._rows = ComponentMap((r, r.expr) for r in m.component_data_objects(pyo.Constraint))
        self._budget, self._investment = m.component("within_budget"), m.investment.expr
        self._plugs = ComponentMap((v, v.bounds) for v in m.plugs.values())
        self._ties = [*m.site_has_a_plug.values(), *m.plugs_need_a_site.values()]
        self._variables = ComponentMap((v, _limits(v)) for v in m.component_data_objects(pyo.Var))
        self._sites = ComponentSet(v for name in _SITES for v in m.component(name).values())
        indexing = (
            "CANDIDATES",
            "CANDIDATE_NODES",
            "STATION_SITES",
            "GROUPS",
            "PATHS",
            "STRETCHES",
            "PATH_STRETCHES",
        )
        self._sets = {name: set(self._parts[name]) for name in indexing if name in self._parts}
        self._flows = {
            name: self._parts[name].extract_values()
            for name in ("flow", "node_flow")
            if name in self._parts
        }
        for name in self._flows:
            self._parts[name].was_read = False

    def refuse_void_edits(self) -> None:
        for name, part in self._parts.items():
            if part.parent_block() is None and part.ctype not in (pyo.Constraint, pyo.Objective):
                raise InputError(
                    f"`extend` removes or replaces {name}, which the model is built on. "
                    "Change its entries in place."
                )
        for name, members in self._sets.items():
            if set(self._parts[name]) != members:
                raise InputError(
                    f"{name} cannot be changed on the model. Change the input, or fix the "
                    "variables that it indexes, as in m.charger[5].fix(0)."
                )
        for name, values in self._flows.items():
            flows = self._parts[name]
            was_read, now = flows.was_read, flows.extract_values()
            flows.was_read = was_read
            if now.keys() != values.keys() or any(pyo.value(now[k]) != values[k] for k in now):
                raise InputError(
                    f"{name} is what drivers do, and cannot be edited. To weigh the sites "
                    "otherwise, write an objective of your own."
                )
        for site in self._sites:
            _require_whole(site)
        for plugs, (least, most) in self._plugs.items():
            _require_whole_plugs(plugs, least, most)
        for row in self._ties:
            if not (row.active and row.parent_component() and row.expr is self._rows[row]):
                raise InputError(
                    "site_has_a_plug and plugs_need_a_site say what a station is, and cannot be "
                    "changed. Add a constraint on plugs, or edit max_plugs."
                )
        if self._parts["investment"].expr is not self._investment:
            raise InputError(
                "investment is the sum of site_cost, plug_cost and charger_cost, and cannot be "
                "rewritten. Edit those, or write a constraint or an objective of your own."
            )

    def compared(self, case: NetworkInstance) -> Extended:
        m, rows = self._m, self._rows
        active = list(m.component_data_objects(pyo.Constraint, active=True))
        kept = ComponentSet(row for row in active if row in rows and row.expr is rows[row])
        rules = tuple(row for row in active if row not in kept)
        goals = list(m.component_data_objects(pyo.Objective, active=True))
        is_ours = len(goals) == 1 and goals[0] is self._objective
        expr, sense = self._goal

        service = ComponentSet(
            v for v in self._variables if v not in self._sites and v not in self._plugs
        )
        constrained = (v for rule in rules for v in identify_variables(rule.expr))
        return Extended(
            m,
            case,
            rules,
            count_changed=self._count not in kept,
            objective_changed=not (is_ours and goals[0].expr is expr and goals[0].sense == sense),
            service_changed=any(
                row not in kept and row is not self._count and row is not self._budget
                for row in rows
            )
            or any(_limits(v) != self._variables[v] for v in service)
            or any(v in service for v in constrained),
            budget_changed=self._budget is not None and self._budget not in kept,
        )


def _limits(variable: Any) -> tuple[Any, ...]:
    return variable.bounds, variable.is_continuous(), variable.fixed


def _require_whole(site: Any) -> None:
    if site.parent_component() is None:
        raise InputError("a member of charger or node_charger was removed. Fix it at 0 instead.")
    low, high = (site.value, site.value) if site.fixed else site.bounds
    if site.fixed:
        is_whole = low in (0, 1)
    else:
        is_whole = site.is_integer() and None not in (low, high) and low > -1 and high < 2
    if not is_whole:
        raise InputError(
            f"{site.name} must be 0 or 1, since drivers cannot use part of a charger, or two at "
            "one site. For a relaxation, change what a builder of vw.models returns."
        )


def _require_whole_plugs(plugs: Any, least: int, most: int) -> None:
    if plugs.parent_component() is None:
        raise InputError("a member of plugs was removed. Fix it instead.")
    low, high = (plugs.value, plugs.value) if plugs.fixed else plugs.bounds
    is_within = None not in (low, high) and least <= low and high <= most
    if not (is_within and (low == round(low) if plugs.fixed else plugs.is_integer())):
        raise InputError(
            f"{plugs.name} must be a whole number from {least} to {most}. To allow others, edit "
            "existing_plugs or max_plugs, or list the node in the input's CANDIDATE_NODES."
        )
