"""A mutable `Param` whose entries also pass for floats.

Pyomo has one or the other: an entry can be edited, or it can be compared, sorted and summed.
"""

import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.param import ParamData


def add_numbers(m: Any, name: str, index: Any, values: Mapping[Any, float]) -> None:
    """Its `was_read` is set when an entry gives up its number, which no later edit can reach.

    With `is_symbolic` set, arithmetic on the entries makes expressions, as it does in Pyomo.
    """
    param = pyo.Param(
        index, initialize={key: float(values.get(key, 0)) for key in index}, mutable=True
    )
    m.add_component(name, param)
    param.was_read = param.is_symbolic = False
    for entry in param.values():
        entry.__class__ = _Entry


class _Entry(ParamData):  # type: ignore[misc]
    """With a variable it makes an expression. With a number, it is one."""

    __slots__ = ()

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        self.parent_component().was_read = True
        return super().__call__(*args, **keywords)

    def __float__(self) -> float:
        return float(pyo.value(self))

    def __int__(self) -> int:
        return int(float(self))

    def __bool__(self) -> bool:
        return bool(float(self))

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)


def _operator(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    symbolic = getattr(ParamData, name, lambda *_: NotImplemented)
    # Pyomo's solver interfaces multiply by 1, and must keep the entry to see an edit to it.
    neutral = {"__mul__": (1,), "__rmul__": (1,)}.get(name)

    def apply(entry: _Entry, *others: Any) -> Any:
        are_numbers = all(isinstance(other, Real | _Entry) for other in others)
        if entry.parent_component().is_symbolic or not are_numbers:
            return symbolic(entry, *others)
        numbers = tuple(map(float, others))
        return entry if numbers == neutral else function(float(entry), *numbers)

    return apply


def _reflected(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda one, other: function(other, one)


for _name in ("lt", "le", "eq", "ne", "ge", "gt", "neg", "abs"):
    setattr(_Entry, f"__{_name}__", _operator(f"__{_name}__", getattr(operator, _name)))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    _function = getattr(operator, _name)
    setattr(_Entry, f"__{_name}__", _operator(f"__{_name}__", _function))
    setattr(_Entry, f"__i{_name}__", _operator(f"__{_name}__", _function))
    setattr(_Entry, f"__r{_name}__", _operator(f"__r{_name}__", _reflected(_function)))
