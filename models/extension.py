"""How a user's function is applied to a model."""

from collections.abc import Callable
from typing import Any

from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.base import ExpressionBase

from voltway.instances.errors import InputError


def apply_extension(m: Any, extend: Callable[[Any], object] | None) -> None:
    """Call `extend`, and refuse a rule that it returns without having added it to the model."""
    returned = None if extend is None else extend(m)
    parts = returned if isinstance(returned, list | tuple) else [returned]
    if any(_is_outside(m, part) for part in parts):
        raise InputError(
            "the extension returned something that is not part of the model, and so would have "
            "no effect. Change the model in place, as in m.my_rule = pyo.Constraint(expr=...)."
        )


def _is_outside(m: Any, part: object) -> bool:
    if isinstance(part, ComponentBase):
        return part is not m and part.model() is not m
    return isinstance(part, ExpressionBase)
