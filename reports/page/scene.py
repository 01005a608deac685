"""A map as plain data. The page's script and its still picture draw it, and know no more."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.shapes import Lines
from voltway.reports.grades import FAINT, Colouring
from voltway.reports.text import amount, printable

HIDDEN = -1
SKETCH = "A sketch: the coordinates are not known."


@dataclass
class Mark:
    """A disc, whose radius is in pixels."""

    title: str
    at: list[float]
    radius: float
    colour: str
    kind: str
    """Its words in the key."""
    ring: str = "white"
    facts: dict[str, str] = field(default_factory=dict)
    feeders: list[tuple[int, float]] = field(default_factory=list)
    """The lines that bring it traffic, and how much each does."""
    label: str = ""


@dataclass
class View:
    """One way to colour the lines."""

    name: str
    title: str
    labels: list[str]
    colours: list[str]
    grade: list[int]
    """By line, or `HIDDEN`."""


@dataclass
class Scene:
    is_geographic: bool
    caption: str
    points: list[list[float]] = field(default_factory=list)
    """By line, x and y in turn. The lists after it, up to `facts`, are by line too."""
    names: list[str] = field(default_factory=list)
    amounts: list[float] = field(default_factory=list)
    widths: list[float] = field(default_factory=list)
    """From 0 to 1."""
    facts: dict[str, list[str]] = field(default_factory=dict)
    views: list[View] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Scene":
        views, marks = [View(**v) for v in data["views"]], [Mark(**m) for m in data["marks"]]
        return replace(cls(**data), views=views, marks=marks)

    def data(self) -> dict[str, Any]:
        return vars(self) | {name: [*map(vars, getattr(self, name))] for name in ("views", "marks")}

    def add_lines(
        self, lines: Lines, names: Sequence[str], amounts: Floats, **facts: Floats
    ) -> slice:
        """They are hidden in the views so far. A line with a point that is unknown has none."""
        start, count = len(self.names), len(names)
        flat = np.round(lines.points, self._digits).ravel().tolist()
        is_placed = np.bincount(lines.line_of, np.isnan(lines.points).any(axis=1), count) == 0
        spans = zip(pairwise((2 * lines.start).tolist()), is_placed.tolist(), strict=True)
        self.points += [flat[a:b] if placed else [] for (a, b), placed in spans]
        self.names += map(printable, names)
        self.amounts += np.round(amounts, 6).tolist()
        self.widths += np.round(amounts / (amounts.max(initial=0) or 1), 2).tolist()
        for name in {**self.facts, **facts}:
            texts = [*map(amount, facts[name].tolist())] if name in facts else [""] * count
            self.facts[name] = self.facts.get(name, [""] * start) + texts
        for view in self.views:
            view.grade += [HIDDEN] * count
        return slice(start, start + count)

    def add_view(
        self, name: str, lines: slice, by: Colouring, faint: Any = (), faint_means: str = ""
    ) -> None:
        """`faint` indexes the lines that are only a background."""
        grade = np.full(len(self.names), HIDDEN)
        grade[lines] = by.grade
        grade[np.asarray(faint, int)] = len(by.labels)
        labels, colours = [*by.labels, faint_means], [*by.colours, FAINT]
        self.views.append(View(name, by.title, labels, colours, grade.tolist()))

    def add_mark(self, mark: Mark) -> None:
        if np.isfinite(mark.at).all():
            mark.at = np.round(mark.at, self._digits).tolist()
            mark.title, mark.label = printable(mark.title), printable(mark.label)
            self.marks.append(mark)

    @property
    def _digits(self) -> int:
        return 5 if self.is_geographic else 2


def to_plane(points: Floats) -> Floats:
    """Coordinates of any scale, within a square of 1,000."""
    if not np.isfinite(points).any():
        return points
    low = np.nanmin(points, axis=0)
    return np.asarray(1000 * (points - low) / (np.nanmax(points - low) or 1))


def straight(starts: Floats, ends: Floats) -> Lines:
    return Lines.of(np.stack([starts, ends], axis=1), [2] * len(starts))
