"""The layers of one file, as blocks."""

from collections.abc import Iterator, Sequence

from voltway.instances.blocks import Block
from voltway.instances.errors import InputError, listed, shown
from voltway.instances.formats.maps.layer import Layer, in_degrees
from voltway.instances.formats.maps.points import point_blocks
from voltway.instances.formats.maps.roads import road_blocks
from voltway.instances.settings import Settings


def layer_blocks(layers: Sequence[Layer], source: str, settings: Settings) -> Iterator[Block]:
    roads = [layer for layer in layers if not layer.is_of_points]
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
    for layer in roads:
        yield from road_blocks(in_degrees(layer, settings), settings)
    for layer in layers:
        if layer.is_of_points:
            yield from point_blocks(layer, settings, is_alone=len(layers) == 1)
