"""Damage sample files at random: each must give an instance or an `InputError`, and quickly.

    python -m benchmarks.fuzz_readers [--seconds 60] [--seed 0] [--only PATTERN] [SAMPLE ...]

Every instance that does come out is written as `.dat`, and must read back equal.
"""

import argparse
import faulthandler
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from voltway.instances import load, write_dat
from voltway.instances.bundled import bundled_path
from voltway.instances.errors import InputError
from voltway.instances.symbols import SYMBOLS

_HANG_SECONDS = 60
_PIECES = [
    *(piece.encode() for piece in ";:=()[]{}*.,\"'#~<>+-\n\t\r\0\\/_|"),
    *(b":=", b"(tr)", b"/*", b"*/", b"[*,*]", b"[*,1]", b"(1,*)", b'""', b"\xff", b"\xef\xbb\xbf"),
    *(b"set", b"param", b"default", b"include", b"end", b"data", b"load", b"Origin", b"sep=;"),
    *(
        b"0",
        b"-1",
        b"007",
        b"1.0",
        b"0,5",
        b"1e999",
        b"1e-320",
        b"1e30",
        b"nan",
        b"inf",
        b"9" * 5000,
    ),
    *("K\xf6ln".encode(), "\u0663".encode(), "\u201c".encode(), b"\x1b[2J", b"<END OF METADATA>"),
    *(name.encode() for name in SYMBOLS),
]


@dataclass(frozen=True)
class Sample:
    """A file's name and content, and the inputs that go before it."""

    name: str
    data: bytes
    before: tuple[Any, ...] = ()
    beside: tuple[tuple[str, bytes], ...] = ()
    """The other files of a shapefile. The first is the one to read."""


def _features(*features: tuple[str, str, str]) -> bytes:
    form = (
        '{"type": "Feature", "properties": {%s},\n "geometry": {"type": "%s", "coordinates": %s}}'
    )
    each = [form % (fields, kind, points) for kind, points, fields in features]
    return ('{"type": "FeatureCollection", "features": [\n' + ",\n".join(each) + "\n]}").encode()


_ROADS = _features(
    ("LineString", "[[9, 48], [9, 48.1], [9.1, 48.1]]", '"id": 1, "speed": 50, "oneway": "no"'),
    ("LineString", "[[9, 48.1], [8.9, 48.1]]", '"id": 2, "lanes": 2, "length_km": 8, "toll": 1'),
    ("MultiLineString", "[[[9, 48], [9.1, 48]], [[9.1, 48], [9.1, 48.1]]]", '"highway": "road"'),
)
_ON_THE_MAP = (
    {"tail": {1: 1, 2: 2}, "head": {1: 2, 2: 1}, "free_time": 9, "capacity": 9, "length": 11},
    {"x": {1: 9, 2: 9}, "y": {1: 48, 2: 48.1}, "CHARGERS": [1], "session_time": 20},
)

SAMPLES = [
    Sample("roads.geojson", _ROADS),
    Sample(
        "town.geojson",
        _features(
            ("LineString", "[[9, 48], [9, 48.1]]", '"A": 1, "B": 2, "lanes_ab": 2, "lanes_ba": 0'),
            ("MultiLineString", "[[[8, 49], [9, 49]], [[9, 48.1], [9, 49]]]", '"A": 2, "B": 3'),
            ("Point", "[9, 48]", '"node": 1, "site_cost": 4'),
        ),
    ),
    Sample(
        "shapes.geojson",
        _features(("LineString", "[[9, 48], [9.1, 48.05], [9, 48.1]]", '"u": 1, "v": 2, "id": 1')),
        _ON_THE_MAP,
    ),
    Sample(
        "stations.geojson",
        _features(
            ("Point", "[9, 48.03]", '"id": 1, "plugs": 2'), ("Point", "[9, 48.1]", '"id": 2')
        ),
        _ON_THE_MAP,
    ),
    Sample("sites.csv", b"site,lat,lon,site_cost\nInn,48.02,9.001,4\n7,48.05,9,\n", _ON_THE_MAP),
    Sample("zones.csv", b"zone_id,latitude,longitude\n1,48.02,9\n2,48.1,9\n", _ON_THE_MAP),
    Sample(
        "places.dat",
        b"param: place_lat place_lon := p 48.07 9; param demand := p 2 5; param snap_distance := 9;"
        b' param candidate_spacing := 4; param link_shape := 1 "LINESTRING (9 48, 9 48.1)";',
        _ON_THE_MAP,
    ),
    Sample(
        "units.csv",
        b"tail,head,length (mi),free_time (s),capacity (veh/h)\n1,2,3,240,900\n2,1,3 km,4 min,9\n",
        ({"length_unit": "km", "time_unit": "min"},),
    ),
    Sample(
        "map.osm",
        b'<osm version="0.6">\n<node id="1" lat="48" lon="9"/>\n'
        b'<node id="-2" lat="48.1" lon="9"/>\n'
        b'<node id="3" lat="48.1" lon="9.1"/>\n<node id="4" lat="48.05" lon="9.001">\n'
        b'<tag k="amenity" v="charging_station"/>\n<tag k="capacity" v="4"/>\n</node>\n'
        b'<way id="7">\n<nd ref="1"/>\n<nd ref="-2"/>\n<nd ref="3"/>\n'
        b'<tag k="highway" v="primary"/>\n'
        b'<tag k="maxspeed" v="50 mph"/>\n<tag k="lanes" v="3"/>\n<tag k="oneway" v="no"/>\n'
        b"</way>\n</osm>",
    ),
    Sample(
        "osmnx.graphml",
        b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        + b"".join(
            b'<key id="%s" attr.name="%s" attr.type="string"/>\n' % (name, name)
            for name in (b"crs", b"x", b"y", b"highway", b"length", b"geometry")
        )
        + b'<graph edgedefault="directed"><data key="crs">epsg:4326</data>\n'
        b'<node id="1"><data key="x">9</data><data key="y">48</data></node>\n'
        b'<node id="2"><data key="x">9</data><data key="y">48.1</data></node>\n'
        b'<edge source="1" target="2"><data key="highway">[\'road\', \'path\']</data>\n'
        b'<data key="length">11120</data>\n<data key="geometry">LINESTRING (9 48, 9 48.1)</data>'
        b"</edge>\n</graph></graphml>",
    ),
    Sample("whole.dat", bundled_path("nguyen-dupuis").read_bytes()),
    Sample(
        "syntax.dat",
        b"data; /* note */ set PAIRS : 1 2 := 3 + + 4 + - ;"
        b" param demand (tr): 1 2 :=\n3 1 2\n4 3 .;"
        b'\nset CLASSES := gv "e v"; param share := gv 1;'
        b' param class_demand := ["e v",*,3] 1 5 2 6;'
        b"\nparam theta default 2 := gv 1; set CHARGERS := 1, 2; param stations := 2; end;",
        ("nine-node",),
    ),
    Sample(
        "swap.dat",
        b'param: DEPOTS: depot_name swaps :=\n a "A b" 4\n b B .\n;\nset SITES := s t;\n'
        b"param slots := 2; param slot_swaps := [b,*] 1 3 2 0; param energy_price := 1 .1 2 .3;\n"
        b"param distance: s t :=\n a 1 .\n b 2 3\n; param land_growth := 0.03;",
        ("melbourne",),
    ),
    Sample(
        "net.tntp",
        b"<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 2\n<NUMBER OF LINKS> 3\n<END OF METADATA>\n"
        b"~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\t;\n"
        b"\t1\t2\t10\t3\t4\t0.15\t4\t0\t0\t;\n\t2\t3\t10\t3\t4\t0.15\t4\t0\t1\t;\n"
        b"\t1\t3\t0\t3\t\t0.15\t4\t0\t0\t;\n",
    ),
    Sample(
        "trips.tntp",
        b"<TOTAL OD FLOW> 9.5\n<END OF METADATA>\nOrigin 1\n 1 : 2; 3 : 4.5;\nOrigin 2\n 4 : 3;\n",
        ("nine-node",),
    ),
    Sample("node.tntp", b"Node\tX\tY\t;\n1\t0.5\t2\t;\n2\t3\t4\t;\n", ("nine-node",)),
    Sample(
        "links.csv",
        b'Links\n\nlink;tail;head;free_time;capacity;CHARGERS\na;1;2;1,5;10;1\n"b c";2;3;2;20;0\n',
    ),
    Sample("matrix.csv", b",3,4\n1,20,4.5\n2,,80\n", ("nine-node",)),
    Sample("scalars.csv", b"symbol,value\nstations,2\ntheta,0.5\n", ("nine-node",)),
    Sample(
        "link.csv",
        b"link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses\n"
        b"1,1,2,1,3,60,900,2,auto\n2,2,3,0,4,30,800,,\n3,3,1,0,4,,,,walk\n",
    ),
    Sample(
        "nodes.geojson",
        b'{"features": [{"properties": {"id": 1}, '
        b'"geometry": {"type": "Point", "coordinates": [1.5, 2]}}]}',
        ("nine-node",),
    ),
]


def binary_samples(folder: Path) -> list[Sample]:
    """The roads as a GeoPackage, and as a shapefile with each of its files to be damaged."""
    import pyogrio.raw

    meta, _, lines, columns = pyogrio.raw.read(_ROADS)
    options = {"geometry_type": "MultiLineString", "promote_to_multi": True, "crs": "EPSG:4258"}
    for name in ("roads.gpkg", "roads.shp"):
        pyogrio.raw.write(folder / name, lines, columns, meta["fields"], **options)
    names = [f"roads.{suffix}" for suffix in ("shp", "shx", "dbf", "prj")]
    parts = tuple((name, (folder / name).read_bytes()) for name in names)
    whole = Sample("roads.gpkg", (folder / "roads.gpkg").read_bytes())
    return [whole, *(Sample(name, data, beside=parts) for name, data in parts)]


def overwritten(data: bytes, rng: random.Random) -> bytes:
    """For a binary file, which a shift would spoil at once. Its padding is left alone."""
    changed, used = bytearray(data), [at for at, byte in enumerate(data) if byte]
    for at in rng.sample(used, rng.choice([1, 1, 2, 4])):
        changed[at - rng.randrange(2)] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return bytes(changed)


def mutated(data: bytes, rng: random.Random) -> bytes:
    """The data with a few of its words, lines or bytes lost, doubled, exchanged or replaced."""
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        pattern = rng.choice([rb"[\w.]+|\s+|.", rb"[\w.]+|\s+|.", rb"[^\n]*\n|[^\n]+", rb"."])
        parts = re.findall(pattern, data, re.DOTALL) or [b""]
        at, other = rng.randrange(len(parts)), rng.choice(parts)
        piece = rng.choice(_PIECES)
        change = rng.choice([b"", parts[at] * 2, other, piece, piece, parts[at] + b" " + piece])
        parts[at : at + 1 if rng.random() < 0.95 else None] = [change]
        data = b"".join(parts)
    return data


def outcome(sample: Sample, data: bytes, folder: Path) -> str:
    """Whether the data were read or refused. Anything else raises."""
    files = {**dict(sample.beside), sample.name: data}
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            case = load(*sample.before, folder / next(iter(files)))
        except InputError as error:
            if not str(error).isprintable() or len(str(error)) > 2000:
                raise AssertionError(f"an unfit message: {str(error)[:300]!r}") from None
            return "refused"
        write_dat(case, folder / "written.dat")
        if load(folder / "written.dat").fingerprint() != case.fingerprint():
            raise AssertionError("the written file reads back different")
    return "read"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", nargs="*", type=Path, help="in place of the built-in ones")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a pattern for the names of the samples")
    options = parser.parse_args()
    samples = [Sample(path.name, path.read_bytes()) for path in options.samples]
    rng, end = random.Random(options.seed), time.monotonic() + options.seconds
    counts: Counter[str] = Counter()
    faults: set[str] = set()
    with tempfile.TemporaryDirectory() as folder:
        samples = samples or [*SAMPLES, *binary_samples(Path(folder))]
        samples = [sample for sample in samples if re.search(options.only, sample.name)]
        while time.monotonic() < end:
            sample = rng.choice(samples)
            data = (overwritten if b"\0" in sample.data else mutated)(sample.data, rng)
            faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True)
            try:
                counts[outcome(sample, data, Path(folder))] += 1
            except Exception as error:
                counts["faults"] += 1
                where = f"{sample.name} {traceback.extract_tb(error.__traceback__)[-1]}"
                if where not in faults:
                    faults.add(where)
                    print(f"{where}\n  {error!r:.300}\n  {data!r:.1500}")
    faulthandler.cancel_dump_traceback_later()
    print(f"{counts['read']} read, {counts['refused']} refused, {counts['faults']} faults")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
