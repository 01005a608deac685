"""The functions in the files that `--extend` names. No other file is ever run."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from voltway.instances.declared import Declarations
from voltway.instances.errors import InputError, listed, shown, suggestion
from voltway.models.extension import Extension


@dataclass(frozen=True)
class _Source:
    """A file's text. It travels to the workers, and tells a sweep whether the file has changed."""

    name: str
    text: str

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn an error into one that shows the user's own lines."""
        log, quiet = logging.getLogger("pyomo.core"), lambda record: record.levelno < logging.ERROR
        log.addFilter(quiet)  # Pyomo logs the error of a rule before it raises it.
        try:
            yield
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self._explained(error)) from None
        finally:
            log.removeFilter(quiet)

    def _explained(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        numbers = [frame.lineno or 1 for frame in frames if frame.filename == self.name]
        cause = error.args[0] if isinstance(error, KeyError) and error.args else error
        if isinstance(error, SyntaxError) and error.filename == self.name:
            numbers, cause = [error.lineno or 1], error.msg
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        place = f"{self.name}, line {numbers[-1]}" if numbers else self.name
        lines = dict(enumerate(self.text.split("\n"), 1))
        quoted = [f"{n:>5} | {lines.get(n, '').strip()}" for n in dict.fromkeys(numbers)]
        return "\n".join([f"{place}: {kind}{cause}", *quoted])


@dataclass(frozen=True)
class _Function:
    source: _Source
    function: Callable[[Any], object]

    def __call__(self, m: Any) -> object:
        with self.source.explaining():
            return self.function(m)


def read_extensions(targets: list[str]) -> list[Extension]:
    """Each target is `FILE.py` or `FILE.py:FUNCTION`. A file that is named twice runs once."""
    files: dict[str, tuple[_Source, dict[str, Any]]] = {}
    extensions = []
    for target in targets:
        file, _, name = target.rpartition(":")
        if not file or not name.isidentifier() or os.path.isfile(target):
            file, name = target, "extend"
        if file not in files:
            files[file] = _run(file)
        source, names = files[file]
        if not callable(function := names.get(name)):
            raise _no_function(file, name, names)
        extensions.append(Extension((_Function(source, function),), Declarations.of(function)))
    return extensions


def _run(file: str) -> tuple[_Source, dict[str, Any]]:
    path = Path(os.path.expanduser(file))
    try:
        source = _Source(os.path.normpath(file), decode_source(path.read_bytes()))
    except (OSError, SyntaxError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"the extension {shown(file, 400)} cannot be read: {cause}. "
            "Name a Python file, as in rules.py or rules.py:FUNCTION."
        ) from None
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # It may import the modules beside it.
    module = ModuleType("__extension__")
    module.__file__ = str(path)
    # Dataclasses look their module up. Once it is unlisted, its code is sent to workers whole.
    sys.modules[module.__name__] = module
    try:
        with source.explaining():
            exec(compile(source.text, source.name, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return source, vars(module)


def _no_function(file: str, name: str, names: dict[str, Any]) -> InputError:
    own = [
        each
        for each, value in names.items()
        if isinstance(value, Extension)
        or (isinstance(value, FunctionType) and value.__globals__ is names)
    ]
    remedy = f"Name one of {listed(own)}, as in {file}:{own[0]}" if own else f"Add def {name}(m)"
    return InputError(f"{file} has no function {name}.{suggestion(name, own)} {remedy}.")
