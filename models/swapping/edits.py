"""What an extension has done to a model, found by comparing it with a snapshot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.environ import Block, ConcreteModel, Constraint, Expression, Objective, Set, Var

from voltway.instances.errors import InputError
from voltway.models.base import own


@dataclass(frozen=True, kw_only=True)
class Edits:
    """Names are those of our components. Each part of the cost has its own, as `cost[land]`."""

    parts: ComponentSet
    """Our single constraints, expressions and variables that are not as they were."""
    changed: frozenset[str]
    loosened: frozenset[str]
    """All that changed, but for variables that can only take values that they could before."""
    rules: list[Any]
    """The active constraints that the extension added or rewrote."""


class Snapshot:
    """Our components before an extension."""

    def __init__(self, m: ConcreteModel) -> None:
        self.blocks = [(each, dict(each.component_map())) for each in m.block_data_objects()]
        """The model and then its scenarios, each with its components by name."""
        self.expressions = [
            (name, part, part.expr) for name, part in self._each(Constraint, Expression, Objective)
        ]
        self.variables = [(name, part, _range(part)) for name, part in self._each(Var)]
        self.members = [(name, part, tuple(part)) for name, part in self._each(Set)]

    def _each(self, *kinds: type) -> Iterator[tuple[str, Any]]:
        for name, component in chain(*(parts.items() for _, parts in self.blocks)):
            if component.ctype in kinds:
                for key, part in component.items():
                    yield f"cost[{key}]" if name == "cost" else name, part

    def edits(self, m: ConcreteModel) -> Edits:
        """Compare. An edit that the equations would not follow is refused."""
        self._refuse_the_futile(m)
        active = ComponentSet(m.component_data_objects((Constraint, Objective), active=True))
        loosened = [
            (name, part)
            for name, part, before in self.expressions
            if part.expr is not before
            or (part.ctype is not Expression and part not in active)
            or (part.ctype is Objective and not part.is_minimizing())
        ]
        tightened: list[tuple[str, Any]] = []
        for name, variable, before in self.variables:
            if (now := _range(variable)) != before:
                (tightened if _is_within(now, before) else loosened).append((name, variable))
        parts = ComponentSet(part for _, part in loosened + tightened)
        intact = {id(part) for _, part, _ in self.expressions if part not in parts}
        return Edits(
            parts=parts,
            changed=frozenset(name for name, _ in loosened + tightened),
            loosened=frozenset(name for name, _ in loosened),
            rules=[part for part in active if part.ctype is Constraint and id(part) not in intact],
        )

    def _refuse_the_futile(self, m: ConcreteModel) -> None:
        for name, members, before in self.members:
            if tuple(members) != before:
                raise InputError(f"{name} cannot be changed on the model. Change it in the input.")
        each = ((block, *named) for block, parts in self.blocks for named in parts.items())
        for block, name, ours in each:
            theirs = own(m, name) if block is m else block.component(name)
            if ours.ctype in (Var, Block) and theirs is not ours:
                raise InputError(
                    f"the extension removes or replaces {name}, which the constraints use. Fix "
                    "it, or change its domain or bounds, and give your own component another name."
                )
            if ours.ctype is Expression and theirs is not ours and _is_like(theirs, ours):
                raise InputError(
                    f"the extension replaces {name}, but the model would go on using the old one. "
                    f"Change each entry in place, as in m.{name}[index].expr = ..."
                )


def _is_like(one: Any, other: Any) -> bool:
    return one is not None and one.ctype is other.ctype and not set(one).isdisjoint(other)


def _range(variable: Any) -> tuple[float, float, bool]:
    """The least and the greatest value, and whether only whole numbers between."""
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value, float(variable.value).is_integer()
    lower, upper = variable.bounds
    return (
        -math.inf if lower is None else lower,
        math.inf if upper is None else upper,
        variable.is_integer(),
    )


def _is_within(inner: tuple[float, float, bool], outer: tuple[float, float, bool]) -> bool:
    return inner[0] >= outer[0] and inner[1] <= outer[1] and inner[2] >= outer[2]
