"""What a command prints, and the code that it exits with."""

import os
import re
import shlex
import sys
import traceback
import warnings
from collections.abc import Mapping
from contextvars import ContextVar
from enum import IntEnum
from typing import Any, TextIO

import typer
from typer.core import TyperCommand, TyperOption

from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
from voltway.reports.text import printable_lines

_options: ContextVar[Mapping[str, TyperOption]] = ContextVar("options")
"""The flags of the running command, by their Python keywords."""


class ExitCode(IntEnum):
    SOLVED = 0
    INFEASIBLE = 1
    BAD_INPUT = 2
    LIMIT = 3
    FAULT = 4
    """Python's own code for a crash is 1, which would read as infeasible."""


def say(text: str) -> None:
    """Print to standard output."""
    _write(sys.stdout, printable_lines(as_flags(text)))


def complain(label: str, message: object, colour: str = "red") -> None:
    """Print to standard error, over the progress line if there is one."""
    if sys.stderr.isatty() and os.getenv("TERM") != "dumb" and not os.getenv("NO_COLOR"):
        label = "\x1b[K" + typer.style(label, fg=colour, bold=True)
    _write(sys.stderr, f"{label}: {printable_lines(as_flags(str(message)))}")


def as_flags(text: str) -> str:
    """Spell each `keyword` or `keyword=value` as its flag, if the running command has one."""

    def flag(found: re.Match[str]) -> str:
        option, value = _options.get({}).get(found[1]), found[2]
        if option is None or (option.is_flag and value not in (None, "True")):
            return found[0]
        name = max(option.opts, key=len)
        return name if value is None or option.is_flag else f"{name} {shlex.quote(value)}"

    return re.sub(r"`(\w+)(?:=([^`\n]*))?`", flag, text)


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # `voltway ... | head` has seen enough; the exit code still counts.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Command(TyperCommand):
    """Turns a command's warnings and errors into short messages, and its outcome into a code."""

    def invoke(self, ctx: Any) -> None:
        token = _options.set({str(p.name): p for p in self.params if isinstance(p, TyperOption)})
        try:
            with warnings.catch_warnings():
                _show_warnings_briefly()
                code = super().invoke(ctx)
        except (Exception, KeyboardInterrupt) as error:
            code = _explain(error)
        finally:
            _options.reset(token)
        raise typer.Exit(int(code or ExitCode.SOLVED))


def _show_warnings_briefly() -> None:
    from voltway.instances.errors import VoltwayWarning

    warnings.simplefilter("always", VoltwayWarning)
    warnings.showwarning = lambda message, *_, **__: complain("warning", message, "yellow")


def _explain(error: BaseException) -> ExitCode:
    if isinstance(error, KeyboardInterrupt):
        complain("stopped", "interrupted, with no result.")
        return ExitCode.LIMIT

    from voltway.instances.errors import InputError

    match error:
        case InfeasibleError():
            complain("infeasible", error)
            return ExitCode.INFEASIBLE
        case LimitError():
            complain("stopped", error)
            return ExitCode.LIMIT
        case InputError() | SolverError():
            complain("error", error)
            return ExitCode.BAD_INPUT
        case MemoryError():
            complain("error", "out of memory. Try fewer --paths or --threads, or a smaller case.")
            return ExitCode.FAULT
    _write(sys.stderr, printable_lines("".join(traceback.format_exception(error))))
    complain("error", "this is a fault in voltway. Please report it, with the lines above.")
    return ExitCode.FAULT
