"""A layer as a GeoJSON file."""

from typing import TextIO

from voltway.reports.layers import Layer, geometries
from voltway.reports.serialise import to_json


def write_layer(layer: Layer, file: TextIO) -> None:
    """One feature a line. One that lacks coordinates keeps its properties and has no geometry."""
    file.write('{"type": "FeatureCollection", "features": [')
    rows = zip(layer.properties.to_dict("records"), geometries(layer), strict=True)
    for number, (properties, geometry) in enumerate(rows):
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        file.write((",\n" if number else "\n") + to_json(feature))
    file.write("\n]}\n")
