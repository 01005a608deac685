"""The German lorries with 50 stations of 40 plugs, from a cold start and after one has moved.

python -m benchmarks.stations FILE           # bounded choice with stations
python -m benchmarks.stations FILE chargers  # logit with plain chargers; runs on 0.1.0 too

FILE is instances/data/germany-trucks.dat.
"""

import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import voltway as vw
from benchmarks.measure import peak_bytes, timed

SITES = """100577 100611 100654 107428 107535 107586 107707 107798 107988 108057 108145 108208
108390 108467 108506 108597 108630 108663 112009 112125 112286 112322 112762 112795
112867 113010 113044 113112 113184 113195 113231 113248 113360 115051 115113 115132
115140 115217 115268 115374 115497 115652 115681 115987 115994 123206 123922 126287
196873 197219"""
MOVE = 115132, 115337
_NEW_SYMBOLS = r"param (max_plugs|session_time|site_cost|plug_cost|max_wait|detour|\w+_unit).*\n"


def report(name, seconds, found):
    print(
        f"{name}: {found.status} in {seconds:.3g} s and {len(found.history)} rounds, gap "
        f"{found.gap:.1e}, {found.summary()['paths']:,} paths, {peak_bytes() / 1e9:.2f} GB",
        flush=True,
    )


def plain_case(file):
    """With plain chargers at the sites, and without the symbols that release 917e57f lacks."""
    text = re.sub(_NEW_SYMBOLS, "", Path(file).read_text()).replace(" cost_band", "")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plain.dat").write_text(text.replace("0.1 10 ", "0.1 "))
        return vw.load(Path(folder, "plain.dat"), set={"CHARGER_NODES": [*map(int, SITES.split())]})


def with_chargers(file):
    case = plain_case(file)
    vw.assign("sioux-falls", quiet=True)
    report("plain chargers, logit", *timed(partial(vw.assign, case, threads=1, quiet=True)))


def with_stations(file):
    assign = partial(vw.assign, choice="bounded", threads=1, quiet=True)
    assign("sioux-falls", set={"plugs[10]": 40, "session_time[10]": 0.01})
    case = vw.load(file, set={"plugs": dict.fromkeys(map(int, SITES.split()), 40)})
    seconds, first = timed(partial(assign, case))
    report("stations, bounded", seconds, first)
    moved = vw.load(case, set={"plugs": dict(zip(MOVE, (0, 40), strict=True))})
    report("one station moved, cold", *timed(partial(assign, moved)))
    report("one station moved, warm", *timed(partial(assign, moved, warm_start=first)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    work = with_chargers if sys.argv[2:] == ["chargers"] else with_stations
    work(sys.argv[1])
