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
    """Decorate a function for `extend=`, to declare the symbols that it reads from the data.

    They are given like any other symbol, and are on the model when the function is called.

    Args:
        params: The index sets of each parameter, or None for a single number, as in
            `{"limit": None, "rate": ("CLASSES", "LINKS")}`. Any set of the input can serve, as
            can `SLOTS` or a set of your own. `PAIRS` must come last.
        sets: For each set, the sets from whose members it chooses, or None if it has ids of its
            own, as in `{"ZONES": None, "CORDON": "LINKS", "IN_ZONE": ("ZONES", "LINKS")}`.
        defaults: The value of a parameter wherever it is not given, as in `{"rate": 0}`. Without
            one, a symbol must be given in full. None lets a set or some entries be left out,
            and `a in m.rate` then tells which entries are given.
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
