"""A user's functions, the symbols that they declare, and how they are applied to a model.

Pyomo is imported only once there is a model, since a native solve does without it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from voltway.instances.base import Instance
from voltway.instances.declared import Declarations
from voltway.instances.errors import InputError, shown

Function = Callable[[Any], object]
Extend = Function | Sequence[Function] | None
"""What `extend=` takes."""
Indices = Mapping[str, str | Sequence[str] | None] | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Extension:
    """Functions that change a model, in order, and the symbols that they need on it."""

    functions: tuple[Function, ...]
    declarations: Declarations = field(default_factory=Declarations)

    @property
    def __name__(self) -> str:
        return "_".join(getattr(function, "__name__", "?") for function in self.functions)

    def __call__(self, m: Any) -> list[object]:
        """All that the functions return."""
        returned: list[object] = []
        for function in self.functions:
            given = function(m)
            returned += given if isinstance(given, list | tuple) else [given]
        return returned


def extension(
    params: Indices = None,
    sets: Indices = None,
    defaults: Mapping[str, float | None] | None = None,
) -> Callable[[Function], Extension]:
    """Declare the symbols that a function for `extend=` reads from the data.

    They are given like any other symbol, and are on the model when the function is called.

    Args:
        params: The index of each parameter: None, the name of a set, or a tuple of names.
        sets: For each set, the sets that it chooses from, or None if it has ids of its own.
        defaults: The value of a parameter where none is given. None lets a symbol be left out.
    """
    if callable(params):  # `@extension` without brackets
        return extension()(params)
    declared = Extension((), Declarations.parse(params, sets, defaults))
    return lambda function: _joined([declared, function])


def as_extension(extend: Extend) -> Extension | None:
    """One callable for a function, a decorated one or a list of them; None for none."""
    if extend is None or isinstance(extend, Extension):
        return extend
    parts = extend if isinstance(extend, list | tuple) else [extend]
    return _joined(parts) if parts else None


def _joined(parts: Sequence[Any]) -> Extension:
    functions: list[Function] = []
    declarations = Declarations.of(parts)
    for part in parts:
        if not callable(part):
            raise InputError(
                f"an extension must be a function that takes the model, not {shown(repr(part))}."
            )
        functions += part.functions if isinstance(part, Extension) else [part]
        for name, value in Declarations.of(part).defaults.items():
            if value != declarations.defaults[name]:
                raise InputError(f"two extensions give {name} different defaults. Keep one.")
    return Extension(tuple(functions), declarations)


def apply_extension(m: Any, extend: Extend, case: Instance) -> None:
    """Add the declared symbols from `case`, and call the functions. Every builder ends so.

    A rule that a function returns without having added it to the model is refused.
    """
    from pyomo.core.base.component import ComponentBase
    from pyomo.core.expr.base import ExpressionBase

    from voltway.models.base import handed_to_user
    from voltway.models.data import add_declared, add_index_sets, refuse_unset

    functions = as_extension(extend) or Extension(())
    add_index_sets(m, case, functions.declarations)
    with handed_to_user(m):
        add_declared(m, case, functions.declarations)
        returned = functions(m)
    refuse_unset(m, functions.declarations)
    for part in returned:
        is_ours = isinstance(part, ComponentBase) and (part is m or part.model() is m)
        if isinstance(part, ComponentBase | ExpressionBase) and not is_ours:
            raise InputError(
                "the extension returned something that is not part of the model, and so would "
                "have no effect. Change the model in place, as in "
                "m.my_rule = pyo.Constraint(expr=...)."
            )
