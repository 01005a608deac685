"""The layers of one file, as blocks."""

from collections.abc import Iterator, Sequence

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, listed, shown, warn
from voltway.instances.formats.maps.courses import course_blocks
from voltway.instances.formats.maps.graphs import with_osmnx_meanings
from voltway.instances.formats.maps.layer import Layer, in_degrees
from voltway.instances.formats.maps.points import Seen, point_blocks
from voltway.instances.formats.maps.roads import road_blocks
from voltway.instances.settings import Settings


def layer_blocks(
    layers: Sequence[Layer], source: str, seen: Seen, settings: Settings
) -> Iterator[Block]:
    roads = [layer for layer in layers if not layer.is_of_points]
    points = [layer for layer in layers if layer.is_of_points]
    if not layers:
        raise InputError(
            f"{source} holds no Point or LineString features. Export the roads as lines, and the "
            "nodes, sites or zones as points."
        )
    if len(roads) > 1:
        raise InputError(
            f"{source} holds several layers of lines: {listed([each.name for each in roads], 20)}. "
            f"Name the layers to read, with commas, as in '{source}#{shown(roads[0].name)}'."
        )
    if roads and points and roads[0].is_geojson and settings.has_table_of_links:
        warn(
            f"{source}: only the points are read, since another input gives the links. To use the "
            "lines as their shapes, save them in a file of their own."
        )
    elif roads:
        seen.has_map = True
        layer = in_degrees(with_osmnx_meanings(roads[0]), settings)
        yield from course_blocks(layer, settings) or road_blocks(layer, settings)
    for layer in points:
        yield from point_blocks(layer, seen, settings, is_alone=len(layers) == 1)
