"""Write the generated parts of the manual from the code: `python docs/references.py`."""

import ast
import inspect
import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer

import voltway as vw
from voltway._result import PublicResult
from voltway.instances.symbols import Rule, Symbol, symbols_of
from voltway.scripts.cli import app

PAGES = [Path(__file__).with_name(f"{name}.md") for name in ("api", "commands", "symbols")]
PART = re.compile(r"(<!-- references\.py writes (\w+) ?(.*?) -->\n).*?(<!-- end -->)", re.S)
UNLISTED = {"solved_model", "dependence_on_paths", "queues"}
"""Members that only the reports use."""
OF_INSTANCES = {"fingerprint", "ids", "value_of", "input_hashes", "zones", "snapped", "units"}
"""The rest of an instance's fields hold symbols, which have a page of their own."""


def current(page: str) -> str:
    """The page, with each part written anew by the function that its comment names."""

    def part(match: re.Match[str]) -> str:
        write = {"api": api, "commands": commands, "symbols": symbols}[match[2]]
        blocks = filter(None, write(*match[3].split()))
        return "\n".join([match[1], "\n\n".join(blocks), "", match[4]])

    return PART.sub(part, page)


def _table(header: str, rows: Iterable[Iterable[str]]) -> str:
    names = header.split(", ")
    cells = ([" ".join(cell.split()) for cell in row] for row in [names, *rows])
    first, *rest = ("| " + " | ".join(row) + " |" for row in cells)
    return "\n".join([first, "|---" * len(names) + "|", *rest]) if rest else ""


def symbols(job: Any) -> Iterator[str]:
    header = "Symbol, Meaning, Indexed by, Values, Unit, Default"
    yield _table(header, map(_symbol_row, symbols_of(job)))


def _symbol_row(symbol: Symbol) -> list[str]:
    index = ", ".join(symbol.index.split()).replace("_", " ")
    if isinstance(symbol.holds, Rule):
        values = symbol.holds.words.removeprefix("a finite number").strip(", ") or "any number"
    elif symbol.is_set:
        index, values = "", "a set" if symbol.is_index_set else f"a set, by {index}"
    else:
        values = "a node" if symbol.holds == "node" else "text"
    return [f"`{symbol.name}`", symbol.meaning, index, values, symbol.unit, _default(symbol)]


def _default(symbol: Symbol) -> str:
    if symbol.implied_by:
        implied = "those with " + " or ".join(f"`{name}`" for name in symbol.implied_by)
        return implied + (f", else {symbol.otherwise}" if symbol.otherwise else "")
    if symbol.default is None:
        return symbol.otherwise or ("required" if symbol.required else "none")
    if isinstance(symbol.default, str):
        return f"`{symbol.default}`"
    return "infinite" if symbol.default == math.inf else f"{symbol.default:g}"


def commands() -> Iterator[str]:
    """A flag is described once, unless a later command gives it another meaning."""
    described: set[tuple[str, ...]] = set()
    for name, command in typer.main.get_command(app).commands.items():
        jobs = getattr(command, "commands", {})
        params = [each for part in jobs.values() or [command] for each in part.params]
        arguments = dict.fromkeys(_argument(p) for p in params if p.param_type_name == "argument")
        flags = dict.fromkeys(_flag_row(p) for p in params if p.param_type_name == "option")
        new = [row for row in flags if row not in described and not row[2].startswith("As in")]
        described.update(new)
        yield f"## voltway {name}"
        yield inspect.cleandoc(command.help)
        usage = ["voltway", name, *["JOB"] * bool(jobs), *arguments, *["[FLAGS]"] * bool(flags)]
        yield f"```text\n{' '.join(usage)}\n```"
        yield _table("JOB, What it does", ([f"`{job}`", each.help] for job, each in jobs.items()))
        own = [p for p in params if p.param_type_name == "argument" and p.metavar != "INPUT"]
        yield _table("Argument, Default, Meaning", map(_flag_row, own))
        yield _table("Flag, Default, Meaning", new)
        if rest := dict.fromkeys(
            re.match(r"`[\w-]+", f[0])[0] + "`" for f in flags if f not in new
        ):
            yield textwrap.fill(
                f"It also takes {', '.join(rest)}, as described above.",
                100,
                break_on_hyphens=False,
            )


def _argument(param: Any) -> str:
    name = param.metavar.strip("[]") + "..." * (param.nargs != 1)
    return name if param.required else f"[{name}]"


def _flag_row(param: Any) -> tuple[str, str, str]:
    meaning, _, default = param.help.removesuffix("]").partition("  [default: ")
    if param.required:
        default = "required"
    elif param.default:
        default = f"`{param.default}`"
    names = [*param.opts] if param.param_type_name == "option" else []
    value = (param.metavar or "").partition("|")[0]  # a bar would end the cell
    return f"`{' '.join(filter(None, [', '.join(names), value]))}`", default, meaning


def api(kind: str, *first: str) -> Iterator[str]:
    """Every public name of a kind. Those that the page names come first."""
    module = vw.models if kind == "builders" else vw
    found = {name: getattr(module, name) for name in [*first, *module.__all__]}
    if kind == "shared":
        yield _members(PublicResult)
    elif kind == "errors":
        errors = {name: each for name, each in found.items() if _is_error(each)}
        rows = ([f"`vw.{n}`", f"`{e.__base__.__name__}`", e.__doc__] for n, e in errors.items())
        yield _table("Class, Derives from, Meaning", rows)
    elif kind == "classes":
        for name, each in found.items():
            if inspect.isclass(each) and not _is_error(each):
                yield from (f"### vw.{name}", inspect.getdoc(each), _members(each))
    else:
        prefix = module.__name__.replace("voltway", "vw")
        for name, each in found.items():
            if inspect.isfunction(each):
                yield from _function(f"{prefix}.{name}", each)


def _is_error(thing: Any) -> bool:
    return inspect.isclass(thing) and issubclass(thing, Exception)


def _signature(function: Any) -> str:
    params = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in params if each.name != "self"]
    return str(inspect.Signature(plain)).replace("'", '"')


def _function(name: str, function: Any) -> Iterator[str]:
    yield f"### {name}"
    call = textwrap.fill(name + _signature(function), 80, subsequent_indent="    ")
    yield f"```text\n{call}\n```"
    for paragraph in inspect.getdoc(function).split("\n\n"):
        title, _, body = paragraph.partition(":\n")
        header = {"Args": "Argument, Meaning", "Raises": "Raises, When"}.get(title)
        entries = re.findall(r"^    (\w+): (.*(?:\n     .*)*)", body, re.M)
        yield _table(header, ([f"`{k}`", text] for k, text in entries)) if header else paragraph


def _members(cls: type) -> str:
    members = _documented(cls)
    if issubclass(cls, vw.NetworkInstance | vw.SwapInstance):
        members = {name: row for name, row in members.items() if name in OF_INSTANCES}
    elif PublicResult in cls.__mro__[1:]:
        shared = _documented(PublicResult)
        members = {name: row for name, row in members.items() if row != shared.get(name)}
    return _table("Member, Meaning", members.values())


def _documented(cls: type) -> dict[str, tuple[str, str]]:
    """Fields, properties and methods, each with its docstring or that of a base class."""
    found: dict[str, tuple[str, str]] = {}
    for base in reversed([each for each in cls.__mro__ if each.__module__.startswith("voltway")]):
        body = ast.parse(inspect.getsource(base)).body[0].body
        for node, after in pairwise([*body, None]):
            if isinstance(node, ast.FunctionDef):
                name, text = node.name, ast.get_docstring(node)
            elif isinstance(node, ast.AnnAssign):
                name, text = node.target.id, isinstance(after, ast.Expr) and after.value.value
            else:
                continue
            if not name.startswith("_") and name not in UNLISTED and (text or name not in found):
                member = getattr(base, name, None)
                call = _signature(member) if inspect.isfunction(member) else ""
                found[name] = f"`{name}{call}`", text or ""
    return found


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(current(path.read_text("utf-8")), "utf-8")
