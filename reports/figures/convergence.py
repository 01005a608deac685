"""How each solve came to its answer."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from voltway.reports import grades
from voltway.reports.figures import panel
from voltway.reports.figures.panel import Panel

_MEASURES = {
    "gap": ("gap", grades.BLUE),
    "own_test": ("the method's own test", grades.GREEN),
    "battery_violation": ("battery violation", grades.ORANGE),
}
_MOST_MARKED = 60
_SMALLEST = 1e-16


def gap_panel(history: pd.DataFrame, tol: float) -> Panel:
    def draw(ax: Axes) -> None:
        # Exponents on a plain axis: a logarithmic one takes longer to draw than a city's map.
        marker = "o" if len(history) <= _MOST_MARKED else ""
        for column, (label, colour) in _MEASURES.items():
            if column in history:
                exponents = np.log10(np.maximum(history[column].to_numpy(float), _SMALLEST))
                ax.plot(
                    history["iteration"], exponents, color=colour, marker=marker, ms=4, label=label
                )
        ax.axhline(
            np.log10(max(tol, _SMALLEST)), color=grades.GREY, ls="--", lw=1, label="tolerance"
        )
        panel.as_chart(ax, "Iteration", "")
        low, high = ax.get_ylim()
        ax.set_ylim(np.floor(low), np.ceil(high))
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.yaxis.set_major_formatter(
            FuncFormatter(lambda power, _: f"1e{power:.0f}" if power else "1")
        )
        _count_along(ax, history)
        panel.legend_above(ax)

    return Panel("Convergence", "The solve ends once the gap is within the tolerance.", draw)


def search_panel(
    history: pd.DataFrame, objective: str, chosen: float, lower_is_better: bool
) -> Panel:
    def draw(ax: Axes) -> None:
        ax.axhline(chosen, color=grades.PINK, lw=1.2, label="chosen")
        short, refused = history["unserved"] > 0, history["unserved"] == np.inf
        kinds = [
            ("layout", ~short, "o", grades.BLUE),
            ("leaves trips unserved", short & ~refused, "o", "white"),
            ("not admitted", refused, "x", "white"),
        ]
        for label, rows, marker, fill in kinds:
            if rows.any():
                points = history.loc[rows, ["iteration", "objective"]].to_numpy(float)
                ax.plot(*points.T, marker, color=grades.BLUE, mfc=fill, ms=5, label=label)
        panel.as_chart(ax, "Step", objective)
        ax.margins(y=0.12)
        _count_along(ax, history)
        panel.legend_above(ax)

    better = "Lower" if lower_is_better else "Higher"
    return Panel("Search", f"The layout that each step reached. {better} is better.", draw)


def bound_panel(history: pd.DataFrame) -> Panel:
    def draw(ax: Axes) -> None:
        steps = np.arange(len(history))
        for column, label, colour in [
            ("objective", "best plan", grades.BLUE),
            ("bound", "bound", grades.ORANGE),
        ]:
            ax.plot(
                steps, history[column].to_numpy(float), color=colour, marker="o", ms=4, label=label
            )
        panel.as_chart(ax, "", "Objective")
        ax.set_xticks(
            steps,
            [f"{s}\n{t:.1f} s" for s, t in zip(history["step"], history["seconds"], strict=True)],
        )
        ax.set_xlim(-0.5, len(history) - 0.5)
        panel.legend_above(ax)

    return Panel("Convergence", "No plan is better than the bound.", draw)


def _count_along(ax: Axes, history: pd.DataFrame) -> None:
    ax.set_xlim(0.5 - 0.01 * len(history), 1.01 * max(len(history), 1) + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
