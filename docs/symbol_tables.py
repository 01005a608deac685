"""Write the tables of symbols in input.md from the schema: `python docs/symbol_tables.py`."""

import math
import re
from pathlib import Path

from voltway.instances.symbols import SYMBOLS, Rule, Symbol

PAGE = Path(__file__).with_name("input.md")
HEADER = "| Symbol | Indexed by | Values | Unit | Default | Meaning |\n|---|---|---|---|---|---|\n"


def with_current_tables(page: str) -> str:
    """The page, with a table under each comment that names a job."""

    def table(match: re.Match[str]) -> str:
        rows = [_row(symbol) for symbol in SYMBOLS.values() if symbol.job == match[2]]
        return match[1] + HEADER + "".join(rows)

    return re.sub(r"(<!-- The symbols of (\w+),.*-->\n\n)(?:\|.*\n)*", table, page)


def _row(symbol: Symbol) -> str:
    index = ", ".join(symbol.index.split()).replace("_", " ")
    if isinstance(symbol.holds, Rule):
        values = symbol.holds.words.removeprefix("a finite number").strip(", ") or "any number"
    elif symbol.is_set:
        index, values = "", "a set" if symbol.is_index_set else f"a set, by {index}"
    else:
        values = "a node" if symbol.holds == "node" else "text"
    cells = [f"`{symbol.name}`", index, values, symbol.unit, _default(symbol), symbol.meaning]
    return "|" + "|".join(f" {cell} " if cell else " " for cell in cells) + "|\n"


def _default(symbol: Symbol) -> str:
    if symbol.implied_by:
        implied = "those with " + " or ".join(f"`{name}`" for name in symbol.implied_by)
        return implied + (f", else {symbol.otherwise}" if symbol.otherwise else "")
    if symbol.default is None:
        return symbol.otherwise or ("required" if symbol.required else "none")
    if isinstance(symbol.default, str):
        return f"`{symbol.default}`"
    return "infinite" if symbol.default == math.inf else f"{symbol.default:g}"


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text("utf-8")), "utf-8")
