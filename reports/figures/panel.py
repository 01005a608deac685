"""What a figure is, and the look that all of them share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from voltway.instances.errors import shown
from voltway.reports.grades import FAINT, GREY

SMALL = 9


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    draw: Callable[[Axes], object]
    height: float = 3.0
    """In inches, at a width of `WIDTH`."""


WIDTH = 6.4


def literal(text: object, most: int = 24) -> str:
    """Users' text for a label. matplotlib would read what lies between dollar signs as maths."""
    return shown(text, most).replace("$", r"\$")


def as_chart(ax: Axes, x_label: str, y_label: str) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=SMALL)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.set_xlabel(x_label, fontsize=SMALL)
    ax.set_ylabel(y_label, fontsize=SMALL)
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.10g}"))


def as_map(ax: Axes, in_km: bool) -> None:
    ax.set_axis_off()
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.05)
    if in_km and (extent := max(ax.dataLim.size)) > 0:
        _add_scale(ax, extent)
    ax.autoscale_view()


def mark_as_sketch(ax: Axes) -> None:
    note = "A sketch: coordinates are missing."
    ax.text(0, 0, note, transform=ax.transAxes, color=GREY, fontsize=8, va="top")


def _add_scale(ax: Axes, extent: float) -> None:
    decade = 10 ** math.floor(math.log10(extent / 4))
    km = max(step * decade for step in (1, 2, 5) if step * decade <= extent / 3.99)
    left, level = ax.dataLim.x0, ax.dataLim.y0 - 0.04 * extent
    ax.plot([left, left + km], [level, level], color=GREY, lw=1.2, marker="|", ms=4)
    ax.text(left + 1.1 * km, level, f"{km:g} km", color=GREY, fontsize=8, va="center")


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, **_LEGEND)


def legend_beside(ax: Axes, handles: Sequence[Any], title: str = "") -> None:
    ax.legend(
        handles=handles,
        title=title,
        title_fontsize=SMALL,
        alignment="left",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        borderaxespad=0,
        **_LEGEND,
    )


_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "handlelength": 1.4}
