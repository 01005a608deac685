"""How kernels are compiled, and cached under a digest of all the code that they reach."""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

from voltway.models import linking

Function = TypeVar("Function", bound=Callable[..., Any])
Records = NDArray[Any]

_KERNEL = {"error_model": "numpy", "no_cfunc_wrapper": True, "nopython": True}
_STEP = _KERNEL | {"_nrt": False, "no_cpython_wrapper": True}
# Their versions stand for their code.
_LIBRARIES = ("numba", "numpy")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, so threads can share work."""
    compiled = numba.jit(nogil=True, pipeline_class=linking.KernelCompiler, **_KERNEL)(function)
    compiled._cache = _Cache(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a step of a kernel. It cannot allocate, which spares it all reference counting."""
    return _step(function)


def allocating(function: Function) -> Function:
    """Compile a step of a kernel that makes arrays."""
    return _step(function, _nrt=True)


def inline(function: Function) -> Function:
    """Compile a few lines into each of their callers."""
    return _step(function, forceinline=True)


def jitable(function: Function) -> Function:
    """Leave a few lines as they are for Python, and compile them into each kernel that calls."""
    return cast(Function, register_jitable(forceinline=True, **_STEP)(function))


def _step(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, linking.Step(function, {}, _STEP | options, linking.StepCompiler))


class _Cache(caching.NullCache):  # type: ignore[misc]
    """One file for each kernel and signature, named after what went into it.

    numba's own cache is tied to the path of a kernel's file, and misses changes in other files.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: object, context: Any) -> object:
        context.refresh()
        if file := self._file(signature, context):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return compiler.CompileResult._rebuild(context, *pickle.loads(file.read_bytes()))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        file = self._file(signature, result.target_context)
        # Dynamic globals are addresses in this process.
        if file and not result.library.has_dynamic_globals:
            with suppress(OSError), tempfile.TemporaryDirectory(dir=file.parent) as folder:
                draft = Path(folder, file.name)
                draft.write_bytes(serialize.dumps(result._reduce()))
                draft.replace(file)

    def _file(self, signature: object, context: Any) -> Path | None:
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        target = context.codegen().magic_tuple(), numba.config.OPT, numba.config.BOUNDSCHECK
        method = _STEP, inspect.getsource(linking)
        reached = _describe((versions, target, method, signature, self._compiled), set())
        digest = hashlib.sha256("\n".join(reached).encode()).hexdigest()[:32]
        folder = _cache_folder()
        return folder and folder / f"{self._compiled.__name__}-{digest}.nbc"


def _describe(value: Any, seen: set[object], names: tuple[str, ...] = ()) -> Iterator[str]:
    """All that compiled code takes from a value, without paths, line numbers or addresses.

    Of a module, that is the attributes among the `names` that the code uses.
    """
    parts: list[Any] = []
    if is_jitted(value):
        parts = [value.targetoptions, value.py_func]
    elif isinstance(value, FunctionType | type):
        yield f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, type):
            parts = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
            parts += [member.value for member in getattr(value, "__members__", {}).values()]
        elif value not in seen and not _is_library(value.__module__):
            seen.add(value)
            names = _names(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    elif isinstance(value, ModuleType):
        yield value.__name__
        if (value, names) not in seen and not _is_library(value.__name__):
            seen.add((value, names))
            parts = [{name: vars(value)[name] for name in names if name in vars(value)}]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names]
        parts += [value.co_varnames, value.co_argcount]
    elif isinstance(value, numba.types.BaseTuple):
        parts = [getattr(value, "instance_class", None), value.types]
    elif isinstance(value, np.ndarray):
        parts = [value.dtype, value.shape, value.tobytes()]
    elif isinstance(value, tuple | list | dict):
        parts = [type(value), *(value.items() if isinstance(value, dict) else value)]
    else:
        yield repr(value)
    yield str(len(parts))
    for part in parts:
        yield from _describe(part, seen, names)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that some code names, in its comprehensions too."""
    nested = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return sum(nested, code.co_names)


@cache
def _cache_folder() -> Path | None:
    for home in _cache_homes():
        with suppress(OSError):
            folder = home / "kernels"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_homes() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "voltway")
    if hasattr(os, "getuid"):
        # The cache is code, so a shared place will do only if no one else can write there.
        with suppress(OSError):
            home = Path(tempfile.gettempdir(), f"voltway-{os.getuid()}")
            home.mkdir(mode=0o700, exist_ok=True)
            status = home.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield home
