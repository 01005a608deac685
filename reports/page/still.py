"""A scene as one SVG, for print and for a reader without scripts."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from voltway.instances.base import Floats
from voltway.reports.page.scene import HIDDEN, Mark, Scene

_SIZE, _MARGIN = 900, 24


class Still(NamedTuple):
    width: int
    height: int
    strokes: list[tuple[str, float, str]]
    """Each path with its colour and width, the widest last."""
    marks: list[tuple[Mark, float, float]]


def still_of(scene: Scene) -> Still:
    """Of the first view."""
    view, paths = scene.views[0], defaultdict[tuple[float, str], list[str]](list)
    drawn = [at for at, grade in enumerate(view.grade) if grade != HIDDEN and scene.points[at]]
    flat = [n for at in drawn for n in scene.points[at]] + [n for m in scene.marks for n in m.at]
    points = _fitted(np.reshape(flat, (-1, 2)), scene.is_geographic)
    texts, start = [f"{x:g} {y:g}" for x, y in points.tolist()], 0
    for at in drawn:
        end = start + len(scene.points[at]) // 2
        width = round(2 * line_width(scene.widths[at], len(drawn))) / 2
        paths[width, view.colours[view.grade[at]]].append("M" + " ".join(texts[start:end]))
        start = end
    width, height = points.max(axis=0, initial=0) + _MARGIN
    return Still(
        int(width),
        int(height),
        [(colour, width, "".join(lines)) for (width, colour), lines in sorted(paths.items())],
        [(mark, x, y) for mark, (x, y) in zip(scene.marks, points[start:].tolist(), strict=True)],
    )


def line_width(share: float, lines: int) -> float:
    return 0.7 + share * widest_line(lines)


def widest_line(lines: int) -> float:
    """In pixels."""
    return float(np.clip(140 / max(lines, 1) ** 0.5, 3.5, 8))


def _fitted(points: Floats, is_geographic: bool) -> Floats:
    if not len(points):
        return points
    if is_geographic:
        east = (points[:, 0] - points[0, 0] + 180) % 360
        points = np.column_stack([east * np.cos(np.radians(points[:, 1].mean())), points[:, 1]])
    points = points * [1, -1]
    points -= points.min(axis=0)
    return np.asarray(np.round(_MARGIN + points * _SIZE / (points.max() or 1), 1))
