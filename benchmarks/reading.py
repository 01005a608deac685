"""Time the `.dat` reader against Pyomo's, and show how its time and memory grow.

    python -m benchmarks.reading [--rows 1000000] [--table demand|links]
    python -m benchmarks.reading [--rows 1000000] --map gpkg|shp|geojson

With `--map`, a grid of two-way roads is read, at a tenth of its size and whole.
Each reading runs in a fresh process. Times are CPU seconds, without imports. Ours includes
validation and building the instance; Pyomo's is `DataPortal.load` alone.
"""

import argparse
import math
import random
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.measure import in_fresh_process, peak_bytes, timed

_REQUIRED_RATIO = 5
_MOST_GROWTH = 1.5
"""Of the time for each feature, in a map of ten times the size."""
_MOST_BYTES = 3e9


def write_case(path: Path, table: str, rows: int) -> None:
    """A ring of nodes, with that many rows of demand or of links."""
    rng, nodes = random.Random(0), math.isqrt(rows) + 1
    links, pairs = (rows, 1) if table == "links" else (nodes, rows)
    with path.open("w") as file:
        file.write("param: LINKS: tail head free_time capacity :=\n")
        for link in range(links):
            ends = f"{link % nodes + 1} {(link + 1) % nodes + 1}"
            file.write(f"{link + 1} {ends} {rng.uniform(1, 9):.3f} {rng.randint(500, 4000)}\n")
        file.write(";\nparam: PAIRS: demand :=\n")
        for pair in range(pairs):
            file.write(f"{pair // nodes + 1} {pair % nodes + 1} {rng.uniform(1, 99):.2f}\n")
        file.write(";\n")


def write_map(path: Path, features: int) -> None:
    """Lines of three points in UTM, with no ids of nodes, so that their ends must be joined."""
    import pyogrio.raw
    import shapely

    rng, side = np.random.default_rng(0), math.isqrt(features // 2) + 1
    cell, is_north = np.divmod(np.arange(features), 2)
    start = 200.0 * np.column_stack(np.divmod(cell, side)) + [400_000, 5_300_000]
    step = 200.0 * np.column_stack([1 - is_north, is_north])
    bend = start + step / 2 + rng.uniform(-20, 20, start.shape)
    lines = shapely.to_wkb(shapely.linestrings(np.stack([start, bend, start + step], axis=1)))
    fields = {
        "speed": rng.integers(30, 100, features),
        "capacity": rng.integers(500, 4000, features),
    }
    options = {"geometry_type": "LineString", "crs": "EPSG:25832"}
    pyogrio.raw.write(path, lines, [*fields.values()], [*fields], **options)


def _read_map(path: Path) -> tuple[float, int, int]:
    import pyogrio  # noqa: F401
    import pyproj  # noqa: F401
    import scipy.spatial  # noqa: F401

    from voltway.instances import load

    warnings.simplefilter("ignore")
    seconds, case = timed(lambda: load(path))
    return seconds, peak_bytes(), len(case.links)


def _maps(suffix: str, most: int) -> int:
    each = []
    print(f"{'features':>10} {'links':>10} {'file MB':>8} {'seconds':>8} {'peak MB':>8}")
    for features in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            in_fresh_process(write_map, path := Path(folder, f"roads.{suffix}"), features)
            size = sum(file.stat().st_size for file in path.parent.iterdir())
            seconds, peak, links = in_fresh_process(_read_map, path)
        each.append(seconds / features)
        print(f"{features:10,} {links:10,} {size / 1e6:8.0f} {seconds:8.2f} {peak / 1e6:8.0f}")
    print(f"a feature of the larger takes {each[1] / each[0]:.2f} times as long")
    is_fit = each[1] <= _MOST_GROWTH * each[0] and peak < _MOST_BYTES
    return 0 if is_fit and links == 2 * most else 1


def _ours(path: Path) -> Callable[[], float]:
    from voltway.instances import load

    def read() -> float:
        case = load(path)
        return float(case.demand.sum() + case.intrazonal_trips + case.capacity.sum())

    return read


def _pyomo(path: Path) -> Callable[[], float]:
    import pyomo.environ as pyo

    model = pyo.AbstractModel()
    model.LINKS, model.PAIRS = pyo.Set(), pyo.Set(dimen=2)
    model.demand = pyo.Param(model.PAIRS)
    for name in ("tail", "head", "free_time", "capacity"):
        model.add_component(name, pyo.Param(model.LINKS))

    def read() -> float:
        data = pyo.DataPortal(model=model, filename=str(path))
        return float(sum(data["demand"].values()) + sum(data["capacity"].values()))

    return read


def _measure(reader: str, path: Path) -> tuple[float, float, float]:
    read = {"voltway": _ours, "pyomo": _pyomo}[reader](path)
    before = peak_bytes()
    seconds, total = timed(read)
    return seconds, (peak_bytes() - before) / 1e6, total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--table", choices=["demand", "links"], default="demand")
    parser.add_argument("--map", choices=["gpkg", "shp", "geojson"])
    options = parser.parse_args()
    if options.map:
        return _maps(options.map, options.rows)
    runs = [("voltway", options.rows // part) for part in (4, 2, 1)] + [("pyomo", options.rows)]
    results = {}
    print(f"{'reader':8} {'rows':>10} {'seconds':>8} {'MB':>6} {'us/row':>7} {'B/row':>6}")
    with tempfile.TemporaryDirectory() as folder:
        for reader, rows in runs:
            path = Path(folder) / "case.dat"
            write_case(path, options.table, rows)
            seconds, megabytes, total = in_fresh_process(_measure, reader, path)
            results[reader] = seconds, total
            per_row = f"{1e6 * seconds / rows:7.2f} {1e6 * megabytes / rows:6.0f}"
            print(f"{reader:8} {rows:10,} {seconds:8.2f} {megabytes:6.0f} {per_row}", flush=True)
    ratio = results["pyomo"][0] / results["voltway"][0]
    agree = math.isclose(results["pyomo"][1], results["voltway"][1], rel_tol=1e-9)
    print(f"{ratio:.1f} times as fast as Pyomo; the totals {'agree' if agree else 'DIFFER'}")
    return 0 if agree and ratio >= _REQUIRED_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
