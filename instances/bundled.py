"""The cases that come with the package."""

from pathlib import Path

EXAMPLES = {
    "nine-node": "assign: 18 links and 4 pairs; half of the vehicles have a range of 20",
    "nguyen-dupuis": "locate: 3 chargers on 19 links; no electric trip is possible without them",
    "sioux-falls": "assign, locate: 76 links and 528 pairs; half of the trips have a range of 23",
    "germany-trucks": "locate: charging stations for lorries on the German motorways",
    "melbourne": "swap: 81 bus terminals and 119 sites in south-east Melbourne",
    "melbourne-b": "swap: give it after melbourne, for rising land prices and land for each robot",
}
"""What each bundled name holds, and the command that it is for."""


def bundled_path(name: str) -> Path:
    return Path(__file__).parent / "data" / f"{name}.dat"
