"""A digest of an option's value, which is the same in another process if the value is.

A function counts as its code and all the data that it refers to, so that an edited extension, or
one whose budget has changed, does not pass for the earlier one. Where it stands does not count.
"""

import hashlib
import json
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from voltway.instances.base import Instance

_CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_CLASS_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__"}


def digest(value: object) -> str | None:
    """None if the value holds something that cannot be compared, such as an open file."""
    try:
        text = json.dumps(_Describer().describe(value))
    except Exception:  # Users' objects may raise anything when they are taken apart.
        return None
    return hashlib.sha256(text.encode()).hexdigest()


class _Describer:
    """Turns a value into nested lists of plain text and numbers."""

    def __init__(self) -> None:
        self._open: list[int] = []
        self._names: list[str] = []
        """The names that the functions being described use."""

    def describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in self._open:
            return ["enclosing", self._open.index(id(value))]
        self._open.append(id(value))
        try:
            return self._parts(value)
        finally:
            self._open.pop()

    def _each(self, *values: Any) -> list[Any]:
        return [self.describe(value) for value in values]

    def _parts(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [type(value).__name__, *self._each(*value)]
        if type(value) is dict:
            return ["dict", *(self._each(*item) for item in value.items())]
        match value:
            case set() | frozenset():
                return ["set", *sorted(map(json.dumps, self._each(*value)))]
            case bytes():
                return ["bytes", hashlib.sha256(value).hexdigest()]
            case np.ndarray() | np.generic():
                return ["array", str(value.dtype), self.describe(value.tolist())]
            case pd.DataFrame():
                return ["table", self.describe(value.to_dict("split"))]
            case pd.Series():
                return ["column", *self._each(value.name, value.index.tolist(), value.tolist())]
            case Instance():
                return ["instance", value.fingerprint()]
            case FunctionType():
                return self._function(value)
            case MethodType():
                return ["method", *self._each(value.__func__, value.__self__)]
            case staticmethod() | classmethod():
                return self.describe(value.__func__)
            case property():
                return self.describe(value.fget)
            case CodeType():
                shape = value.co_argcount, value.co_varnames, value.co_exceptiontable
                return self._each(value.co_code, value.co_consts, value.co_names, *shape)
            case ModuleType():
                own = {} if _is_library(value.__name__) else self._used(vars(value))
                return ["module", value.__name__, self.describe(own)]
            case type():
                return self._class(value)
        return self._object(value)

    def _function(self, function: FunctionType) -> Any:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # A variable that has no value yet.
                cells.append(cell.cell_contents)
        before = len(self._names)
        self._names += _names_in(function.__code__)
        home = function.__globals__
        used = {n: home[n] for n in self._names[before:] if n in home}
        outside = home["__name__"] if _is_library(home.get("__name__", "")) else used
        defaults = function.__defaults__, function.__kwdefaults__
        parts = self._each(function.__code__, *defaults, cells, outside, vars(function))
        del self._names[before:]
        return ["function", *parts]

    def _used(self, namespace: Mapping[str, Any]) -> dict[str, Any]:
        return {name: namespace[name] for name in self._names if name in namespace}

    def _class(self, kind: type) -> Any:
        if _is_library(kind.__module__):
            return ["class", kind.__module__, kind.__qualname__]
        members = {name: v for name, v in vars(kind).items() if name not in _CLASS_BOOKKEEPING}
        return ["class", *self._each(kind.__bases__, members)]

    def _object(self, value: Any) -> Any:
        """Whatever pickling would save of it."""
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return ["named", recipe, self.describe(getattr(value, "__wrapped__", None))]
        return self._each(*(list(part) if isinstance(part, Iterator) else part for part in recipe))


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _is_library(module: str) -> bool:
    """Whether a module is installed, as against being the user's work in progress."""
    if module.partition(".")[0] in ("voltway", *sys.builtin_module_names):
        return True
    return (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    standard = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    shared = (entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages")))
    return *standard, site.getusersitepackages(), *shared
