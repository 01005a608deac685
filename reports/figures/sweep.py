"""One column of a sweep's table along a varied name, with a line for each of the other values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from voltway.instances.base import Floats
from voltway.reports import grades
from voltway.reports.figures import panel
from voltway.reports.figures.panel import Panel, literal

_COLOURS = [grades.BLUE, grades.ORANGE, grades.GREEN, grades.PINK, "#6b4fbb", "#1aa3b8", "#8a5a2b"]
_COLOURS += [grades.INK, "#9aa820", grades.GREY]
_WITHOUT_VALUE = {"infeasible": ("x", "infeasible"), "error": ("^", "failed")}
_WITHOUT_VALUE["limit"] = "s", "no result yet"
_SAMPLES = 6
_MOST_TICKS = 12
_LOGARITHMIC_SPREAD = 100
_MARK_SPACING = 0.045


def sweep_panel(table: pd.DataFrame, x: str, y: str, lines: Sequence[str]) -> Panel:
    names = [", ".join(map(_text, values)) for values in table[list(lines)].to_numpy(object)]
    line_of, line_names = pd.factorize(np.array(names))
    few = len(line_names) <= len(_COLOURS)
    # Many lines shade into each other in their order, and the legend samples them.
    colours = _COLOURS if few else colormaps["viridis"](np.linspace(0, 0.9, len(line_names)))
    named = np.linspace(0, len(line_names) - 1, len(_COLOURS) if few else _SAMPLES).round()
    value = table[y].to_numpy(float, na_value=np.nan)
    status, known = table["status"].to_numpy(str), np.isfinite(value)
    hollow = known & (status == "limit")

    def draw(ax: Axes) -> None:
        panel.as_chart(ax, literal(x, 60), "")
        place, is_scale = _lay_out(ax, table[x])
        handles: list[Any] = []
        for line, name in enumerate(line_names):
            rows = np.flatnonzero(line_of == line)
            rows = rows[np.argsort(place[rows], kind="stable")]
            style: Any = {"color": colours[line], "ms": 5 if few else 2.5, "lw": 1.5 if few else 1}
            ax.plot(place[rows], value[rows], "o-" if is_scale else "o:", **style)
            ax.plot(place[rows][hollow[rows]], value[rows][hollow[rows]], "o", mfc="w", **style)
            foot = _MARK_SPACING * (1 + (line if few else 0))
            for kind, (marker, _) in _WITHOUT_VALUE.items():
                at = place[rows][~known[rows] & (status[rows] == kind)]
                where = ax.get_xaxis_transform()
                ax.plot(at, np.full(len(at), foot), marker, mfc="none", transform=where, **style)
            if lines and line in named:
                handles.append(Line2D([], [], marker="o", label=literal(name, 32), **style))
        marks = [mark for kind, mark in _WITHOUT_VALUE.items() if (status[~known] == kind).any()]
        if table[y].dtype.kind in "iub":
            ax.yaxis.set_major_locator(_round_ticks(whole=True))
        if marks:
            _add_foot(ax, _MARK_SPACING * (2 + (line_of[~known].max() if few else 0)))
        if not known.any():
            ax.set_yticks([])
        for marker, label in [("o", "at a limit")] * bool(hollow.any()) + marks:
            handles.append(
                Line2D([], [], ls="", marker=marker, ms=5, color=grades.INK, mfc="w", label=label)
            )
        if handles:
            panel.legend_beside(ax, handles, ",\n".join(map(literal, lines)))

    caption = f"By {x}" + (f", with a line for each {' and '.join(lines)}." if lines else ".")
    return Panel(y.replace("_", " ").capitalize(), caption, draw)


def _lay_out(ax: Axes, values: pd.Series) -> tuple[Floats, bool]:
    """Each row's place along the axis, and whether that is a scale of numbers."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        places, names = pd.factorize(np.array([_text(value) for value in values]))
        ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
        labels = [literal(names[at]) for at in ticks]
        slanted: Any = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 50 else {}
        ax.set_xticks(ticks, labels, **slanted)
        ax.set_xlim(-0.5, len(names) - 0.5)
        return places.astype(float), False
    places = values.to_numpy(float)
    low, middle, high = np.percentile(np.unique(places), [0, 50, 100])
    if low > 0 and high >= _LOGARITHMIC_SPREAD * low and middle < high / 4:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(_round_ticks(whole=values.dtype.kind != "f"))
        margin = 0.05 * ((high - low) or abs(high) or 1)
        ax.set_xlim(low - margin, high + margin)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.10g}"))
    return places, True


def _round_ticks(whole: bool) -> MaxNLocator:
    return MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)


def _add_foot(ax: Axes, share: float) -> None:
    """A band below the scale, where the marks of rows with no value cannot be read as values."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    bottom = low - (high - low) * share / (1 - share)
    ax.axhspan(bottom, low, color=grades.FAINT, alpha=0.4, lw=0)
    ax.set_ylim(bottom, high)


def _text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value) or "none"
