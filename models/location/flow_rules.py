"""Which parts of an extended covering model depend on its flows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters
from pyomo.repn import generate_standard_repn

from voltway.models.location.extended import Extended


def flow_rules(extended: Extended) -> list[Any] | None:
    """The constraints that follow the flows. None if more than constraints and the objective do."""
    m = extended.m
    for variable in m.component_data_objects(pyo.Var):
        _ = variable.bounds
    if _were_read(m):
        return None
    rules = []
    for rule in extended.rules:
        terms = generate_standard_repn(rule.body, quadratic=False)
        _ = rule.lb, rule.ub, [each() for each in identify_mutable_parameters(terms.nonlinear_expr)]
        if _were_read(m):
            rules.append(rule)
    return rules


def keep_flows_symbolic(m: Any) -> Any:
    """Let arithmetic on the flows make expressions, which follow a change in them."""
    m.flow.is_symbolic = m.node_flow.is_symbolic = True
    return m


def without_rules(extended: Extended, rules: Sequence[Any]) -> Extended:
    """A copy in which some constraints are deactivated."""
    m = extended.m.clone()
    for rule in rules:
        m.find_component(rule).deactivate()
    copies = map(m.find_component, extended.rules)
    return replace(extended, m=m, rules=tuple(rule for rule in copies if rule.active))


def _were_read(m: Any) -> bool:
    """Since this was last asked."""
    were_read = bool(m.flow.was_read or m.node_flow.was_read)
    m.flow.was_read = m.node_flow.was_read = False
    return were_read
