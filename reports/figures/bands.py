"""The shapes of links, as bands whose width is their flow."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from voltway.instances.base import Floats, Indices

NODE_RADIUS = 0.021
"""Of a labelled node, as a share of the map's extent."""


class Bands(NamedTuple):
    """By link: the corners of its outline, its middle, and a point clear of it for a label."""

    outline: Floats
    middle: Floats
    beside: Floats


def extent_of(points: Floats) -> float:
    return float((np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max()) or 1.0


def link_bands(points: Floats, tail: Indices, head: Indices, flow: Floats, arrows: bool) -> Bands:
    """A two-way road has each direction on its right. Parallel links lie side by side."""
    start, extent = points[tail], extent_of(points)
    length = np.hypot(*(points[head] - start).T)
    forward = (points[head] - start) / np.where(length > 0, length, 1)[:, None]
    right = forward[:, ::-1] * [1, -1]

    visible = np.clip(0.5 / np.sqrt(len(flow)), 0.004, 0.016)
    widest = np.clip(np.nanmedian(length) / 6.5, visible * extent, 0.03 * extent)
    width = widest * np.maximum(flow / (flow.max() or 1), 0.08 if arrows else 0.03)
    centre = _centre_lines(tail, head, width + widest * (0.2 if arrows else 0.05))

    def at(along: Floats, across: Floats) -> Floats:
        return start + along[:, None] * forward + (centre + across)[:, None] * right

    clear = np.minimum(NODE_RADIUS * extent, length / 3) * arrows
    first, last, half = clear, length - clear, width / 2
    if arrows:
        neck = last - np.minimum(0.6 * width + 0.01 * extent, (last - first) / 2)
        barb = half + 0.004 * extent
        side = [(first, half), (neck, half), (neck, barb), (last, 0 * half)]
    else:
        side = [(first, half), (last, half)]
    # Links tend to cross at their middles, and parallel ones share theirs.
    among_parallel = pd.Series(tail).groupby([tail, head]).cumcount().to_numpy()
    label_along = length * (0.36 + 0.15 * (among_parallel % 4))
    corners = [*side, *((along, -across) for along, across in reversed(side))]
    return Bands(
        outline=np.stack([at(*corner) for corner in corners], axis=1),
        middle=at(length / 2, 0 * half),
        beside=at(label_along, half + 0.025 * extent),
    )


def _centre_lines(tail: Indices, head: Indices, room: Floats) -> Floats:
    """How far each link lies to the right of the line between its ends."""
    road, back = tail.astype(np.int64) << 32 | head, head.astype(np.int64) << 32 | tail
    parallel = pd.Series(room).groupby(road)
    one_way_shift = np.where(np.isin(back, road), 0, parallel.transform("sum") / 2)
    return np.asarray(parallel.cumsum().to_numpy() - room / 2 - one_way_shift)
