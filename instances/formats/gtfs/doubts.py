"""What can look wrong when a feed's trips are measured, with one warning for each kind."""

from collections import defaultdict
from collections.abc import Mapping

from voltway.instances.errors import counted, listed, warn
from voltway.instances.formats.gtfs.files import Table

Doubts = defaultdict[str, list[str]]
"""The ids of the cases, by kind."""

TOP_SPEED = 130
DETOUR = 3

# By kind: the file, the noun that counts the cases, and what is said of them.
_TEXTS = {
    "stray stop": (
        "stops",
        "stop",
        "too far from the stops before and after for a bus to get there in time: {}. Trips are "
        "measured without such a stop. Correct its stop_lat and stop_lon.",
    ),
    "hurried leg": (
        "stop_times",
        "leg",
        f"that a bus cannot drive in time at {TOP_SPEED} km/h: {{}}. Such a leg is counted in "
        "full. Check the times, and the places in stops.txt.",
    ),
    "hurried trip": (
        "stop_times",
        "bus trip",
        f"with a mean speed over {TOP_SPEED} km/h: {{}}. Such a trip is counted in full. Check "
        "its times, stops and shape.",
    ),
    "stop off shape": (
        "stops",
        "stop",
        "away from the trip's line in shapes.txt, or out of its order: {}. Trips are measured "
        "along the shape, and straight on to an end that it misses. Check both files.",
    ),
    "stray point": (
        "shapes",
        "shape",
        "with points far from the way between the stops: {}. Trips are measured without those "
        "points. Correct them.",
    ),
    "same sequence": (
        "shapes",
        "shape",
        "with points that have the same shape_pt_sequence: {}. They are taken in the order of the "
        "file. Number the points in order.",
    ),
    "detour": (
        "shapes",
        "shape",
        f"over {DETOUR} times as long as the straight lines between a trip's stops: {{}}. Such a "
        "shape is counted in full. Check it.",
    ),
    "ambiguous": (
        "shapes",
        "shape",
        "that a trip's stops fit both in part and as a whole: {}. The shortest part is counted. "
        "To say otherwise, add shape_dist_traveled here and in stop_times.txt.",
    ),
}


def report(doubts: Doubts, tables: Mapping[str, Table]) -> None:
    for kind, ids in doubts.items():
        file, noun, text = _TEXTS[kind]
        if cases := list(dict.fromkeys(ids)):
            count = counted(len(cases), noun)
            warn(f"{tables[file].name} has {count} {text.format(listed(cases))}")
