import re
from pathlib import Path

from tests.instances.cases import trips
from voltway.algorithms.routes import finder
from voltway.instances import limits, load

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_the_example_of_the_syntax_loads(file):
    text = (DOCS / "input.md").read_text("utf-8").split("## `.dat`")[1].split("```")[1]
    text = text.partition("\n")[2]
    file("fleet.dat", "param theta := van 2;")
    case = load(file("a.dat", text))
    assert trips(case) == {("A", "B"): 35, ("A", "Köln"): 58, ("B", "Köln"): 20}
    assert case.toll.tolist() == [0.5, 1.5]


def test_the_stated_limits_are_the_real_ones():
    stated = re.findall(r"\| ([^|]+) \|$", (DOCS / "limits.md").read_text("utf-8"), re.MULTILINE)
    counts = [limits.INCLUDE_DEPTH, limits.INCLUDED_FILES, limits.SLOTS, limits.CELLS]
    assert stated[1:11] == [
        f"{limits.TEXT_BYTES >> 20} MiB",
        *(f"{size >> 30} GiB" for size in (limits.BINARY_BYTES, limits.UNPACKED_BYTES)),
        *(f"{count:,}" for count in counts),
        f"{limits.MAGNITUDE:g}".replace("+", ""),
        *(f"{count:,}" for count in (finder.MOST_PATHS_OF_A_GROUP, finder.MOST_PATHS)),
    ]
