"""The files of the Transportation Networks collection: links, trips and nodes."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, counted, listed, shown, warn
from voltway.instances.formats.margins import is_unit
from voltway.instances.units import Measure
from voltway.instances.validation import numbers

_TAG = re.compile(r"<([^<>]*)>(.*)")
_ORIGIN = re.compile(r"origin\b[\s:]*(\S*)(.*)", re.IGNORECASE)
_STANDARD_COLUMNS = ["tail", "head", "capacity", "length", "free_time", "b", "power", "", "toll"]
_COLUMN_NAMES = {
    "tail": "initnode init tail tailnode from fromnode a",
    "head": "termnode term head headnode to tonode",
    "capacity": "capacity cap",
    "length": "length",
    "free_time": "freeflowtime freetime fftt fft fftime",
    "b": "b alpha",
    "power": "power beta",
    "toll": "toll",
}
_WITHIN_NAME = re.compile(r"(?<=\w)(?<!toll)(?<!power) (?=node|flow|time|limit|type)")
_NEEDED = {"tail", "head", "capacity", "free_time"}
_DESCRIPTIVE = re.compile(r"(\w*speed|ff|critical)(_?limit)?|(link_?)?(type|id)|name")
_SYMBOL_OF = {name: symbol for symbol, names in _COLUMN_NAMES.items() for name in names.split()}


@dataclass
class _File:
    source: str
    tags: dict[str, tuple[int, str]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    """Those above the first row, one of which may name the columns."""
    lines: list[int] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {problem}")

    def number(self, tag: str) -> float | None:
        line, text = self.tags.get(tag, (0, ""))
        words = text.split("~")[0].replace(";", " ").split()
        if not words:
            return None
        value = numbers(Block(f"<{tag}>", self.source, (), words[:1], [line]))[0]
        if not math.isfinite(value):
            raise self.error(line, f"<{tag}> is {value}. Give a finite number.")
        return float(value)


def read_tntp(text: str, source: str) -> Iterator[Block]:
    """The kind of file is told from what it holds."""
    file = _split(text, source)
    first = file.rows[0].casefold().replace(";", " ").split() if file.rows else []
    is_cut = bool(file.rows) and file.rows[-1].startswith("<")
    if "END OF METADATA" not in file.tags and (is_cut or (file.tags and not file.rows)):
        raise InputError(
            f"{source} ends within its metadata, and has no rows of data. Check that it is whole."
        )
    if not first:
        raise InputError(f"{source} has no rows of data. Check that the file is complete.")
    if _ORIGIN.match(file.rows[0]) or "TOTAL OD FLOW" in file.tags:
        return _trips(file)
    if is_solution(text):
        raise InputError(f"{source} holds a solution's flows, which are no input. Leave it out.")
    if "NUMBER OF LINKS" in file.tags or len(first) > 4:
        return _links(file)
    return _nodes(file)


def is_solution(text: str) -> bool:
    """Whether this is a `_flow` file, which lists the volume and cost of each link."""
    return bool(re.search(r"\b(to|head)\s+(volume|flow)\s+(capacity\s+)?cost", text[:2000], re.I))


def _split(text: str, source: str) -> _File:
    file = _File(source)
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.strip()
        if stripped.startswith("~"):
            if not file.rows:
                file.comments.append(stripped[1:])
        elif stripped.startswith("<") and (tag := _TAG.match(stripped)):
            name = " ".join(tag[1].upper().split())
            file.tags[name] = number, tag[2]
            if name == "END OF METADATA" and len(file.rows) < 50:  # a title is not data
                file.rows, file.lines = [], []
        elif stripped.strip("; \t"):
            file.rows.append(stripped.partition("~")[0])
            file.lines.append(number)
    return file


def _fields(row: str) -> list[str | None]:
    """An empty field shows only between tabs."""
    return [each.strip() or None for each in row.split("\t")]


def _table(file: _File) -> list[list[str | None]]:
    """The rows, all of one width."""
    texts = [row.rstrip("; \t") for row in file.rows]
    rows: list[list[str | None]] = [list(text.split()) for text in texts]
    widths = np.array([len(row) for row in rows])
    width = int(np.bincount(widths)[::-1].argmax())
    width = int(widths.max()) - width
    for odd in np.flatnonzero(widths != width).tolist():
        rows[odd] = _fields(file.rows[odd].rstrip().removesuffix(";").removesuffix("\t"))
        if len(rows[odd]) != width or any(" " in each for each in rows[odd] if each):
            raise file.error(
                file.lines[odd],
                f"this row is {'short' if widths[odd] < width else 'long'}: it has "
                f"{counted(int(widths[odd]), 'field')}, and others have {width}. Correct it.",
            )
    return rows


def _headers(comment: str) -> list[tuple[str, str]]:
    """The name of each column, and what follows it in brackets."""
    text = _WITHIN_NAME.sub("", comment.casefold().strip("; \t"))
    return re.findall(r"([^\s()]+)(?:\s*\(([^()]*)\))?", text)


def _link_columns(file: _File) -> tuple[list[str], list[tuple[str, str]]]:
    """The symbol of each column: by the header if it names the main ones, else by position."""
    for comment in reversed(file.comments):
        headers = _headers(comment)
        named = [_SYMBOL_OF.get(name.replace("_", ""), "") for name, _ in headers]
        found = [name for name in named if name]
        if set(found) >= _NEEDED and len(set(found)) == len(found):
            if named[:5] == _STANDARD_COLUMNS[:5]:
                named[5:7] = [a or b for a, b in zip(named[5:7], ["b", "power"], strict=False)]
            return named, headers
        is_moved = any(a not in ("", b) for a, b in zip(named, _STANDARD_COLUMNS, strict=False))
        if {*named[:2]} == {"tail", "head"} and is_moved:
            warn(
                f"{file.source}: the header '{shown(comment.strip())}' does not name each of "
                "init_node, term_node, capacity and free_flow_time once, so the columns are read "
                f"in the standard order: {listed(_STANDARD_COLUMNS[:7], 7)}. Rename them."
            )
    return _STANDARD_COLUMNS, []


def _warn_of_unused(
    file: _File, rows: list[list[str | None]], unused: dict[int, str], remedy: str
) -> None:
    """Of those columns that hold anything but zeros."""
    names = [n for i, n in unused.items() if any((row[i] or "").strip("0.") for row in rows)]
    if names:
        warn(f"{file.source}: these columns are not used: {listed(names)}. {remedy}")


def _check_other_columns(
    file: _File, rows: list[list[str | None]], symbols: list[str], headers: list[tuple[str, str]]
) -> None:
    names = [name for name, _ in headers] or [*_STANDARD_COLUMNS[:7], "speed", "toll", "type"]
    names += [f"column {i + 1}" for i in range(len(names), len(rows[0]))]
    unused = {
        i: name
        for i, name in enumerate(names[: len(rows[0])])
        if not any(symbols[i : i + 1]) and not _DESCRIPTIVE.fullmatch(name)
    }
    remedy = "Give any symbol among them in a table of links."
    if "lanes" in unused.values():
        remedy = "The capacity is read as that of all lanes: multiply it if it is for one."
    _warn_of_unused(file, rows, unused, remedy)


def _node_ids(file: _File, column: list[str | None], lines: list[int]) -> list[str]:
    """TNTP numbers its nodes, so 7, 07 and 7.0 are one node."""
    canonical = {}
    for text in dict.fromkeys(column):
        match = re.fullmatch(r"\+?0*([0-9]{1,18})(?:\.0*)?", text or "")
        if not match:
            problem = f"'{shown(text or '')}' is not a node's number. Write a whole number."
            raise file.error(lines[column.index(text)], problem)
        canonical[text] = match[1]
    return [canonical[text] for text in column]


def _links(file: _File) -> Iterator[Block]:
    if not any(character.isdigit() for character in file.rows[0]) and len(file.rows) > 1:
        file.comments.append(file.rows.pop(0))
        file.lines.pop(0)
    rows, (names, headers) = _table(file), _link_columns(file)
    columns = {
        name: [row[i] for row in rows] for i, name in enumerate(names[: len(rows[0])]) if name
    }
    if not set(columns) >= _NEEDED:
        raise file.error(
            file.lines[0], "a link needs tail, head, capacity, length and time. Add the rest."
        )
    _check_link_count(file)
    _check_other_columns(file, rows, names, headers)
    units = {name: unit for name, (_, unit) in zip(names, headers, strict=False) if is_unit(unit)}
    ends = {end: _node_ids(file, columns[end], file.lines) for end in ("tail", "head")}
    keys = ([str(row + 1) for row in range(len(rows))],)
    yield Block("LINKS", file.source, keys, None, file.lines)
    for symbol, column in (columns | ends).items():
        measure = Measure(written=units.get(symbol, ""))
        yield Block(symbol, file.source, keys, column, file.lines, measure=measure)
    first_thru = file.number("FIRST THRU NODE") or 0
    centroids = [n for n in dict.fromkeys(ends["tail"] + ends["head"]) if int(n) < first_thru]
    if centroids:
        yield Block("CENTROIDS", file.source, (centroids,))
    for tag, symbol in (("TOLL FACTOR", "toll_weight"), ("DISTANCE FACTOR", "length_weight")):
        if weight := file.number(tag):
            yield Block(symbol, file.source, (), [weight], [file.tags[tag][0]], "default")


def _check_link_count(file: _File) -> None:
    stated = file.number("NUMBER OF LINKS")
    if stated is None or stated == len(file.rows):
        return
    doubt = file.error(
        file.tags["NUMBER OF LINKS"][0],
        f"<NUMBER OF LINKS> is {stated:.12g}, but the file has {len(file.rows)}. "
        "Check that it is complete, or correct the number.",
    )
    if stated > len(file.rows):
        raise doubt
    warn(str(doubt))


def _trips(file: _File) -> Iterator[Block]:
    origins: list[str | None] = []
    items: list[str] = []
    lines: list[int] = []
    origin = None
    for line, row in zip(file.lines, file.rows, strict=True):
        if match := _ORIGIN.match(row):
            origin, row = _node_ids(file, [match[1].rstrip(";:")], [line])[0], match[2]
        words = row.replace(":", " : ").replace(";", " ").split()
        count = len(words) // 3
        if origin is None or len(words) % 3 or words[1::3] != [":"] * count:
            raise file.error(
                line,
                f"'{shown(row.strip())}' is not a list of trips. After a line `Origin 1`, write "
                "each as `destination : demand;`.",
            )
        items += words
        origins += [origin] * count
        lines += [line] * count
    keys = (_node_ids(file, origins, lines), _node_ids(file, list(items[::3]), lines))
    demand = Block("demand", file.source, keys, items[2::3], np.array(lines))
    values = numbers(demand)
    yield Block("PAIRS", file.source, keys, None, demand.lines)
    yield Block("demand", file.source, keys, values, demand.lines)
    stated = file.number("TOTAL OD FLOW")
    if stated is not None and not math.isclose(stated, values.sum(), rel_tol=1e-4, abs_tol=0.5):
        warn(
            f"{file.source}, line {file.tags['TOTAL OD FLOW'][0]}: <TOTAL OD FLOW> is "
            f"{stated:.12g}, but the trips sum to {values.sum():.12g}. Check that the file is "
            "complete, or correct the number."
        )


def _nodes(file: _File) -> Iterator[Block]:
    header = ["node", "x", "y"]
    if not any(character.isdigit() for character in file.rows[0]) and len(file.rows) > 1:
        header = file.rows.pop(0).casefold().replace(";", " ").split()
        file.lines.pop(0)
    file.rows = [" ".join(row.split()) for row in file.rows]
    rows = _table(file)
    if len(rows[0]) < 3:
        raise file.error(
            file.lines[0], "this is not a TNTP link, trip or node. A node has an id, x and y."
        )
    keys = (_node_ids(file, [row[0] for row in rows], file.lines),)
    others = {
        i: header[i] if i < len(header) else f"column {i + 1}" for i in range(3, len(rows[0]))
    }
    unused = {
        i: name for i, name in others.items() if name != "z" and not _DESCRIPTIVE.fullmatch(name)
    }
    _warn_of_unused(file, rows, unused, "Give any symbol among them in a table of nodes.")
    y_first = len(header) > 2 and header[1].startswith(("y", "lat"))
    for column, axis in enumerate("yx" if y_first else "xy", 1):
        yield Block(axis, file.source, keys, [row[column] for row in rows], file.lines)
