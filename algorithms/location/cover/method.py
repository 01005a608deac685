"""Branch and cut as a method of `locate`: its progress line, and what its bound proves."""

import math

from voltway.algorithms.location.archive import Archive, Termination
from voltway.algorithms.location.cover.branch_and_cut import BranchAndCut
from voltway.algorithms.location.cover.master import Master
from voltway.algorithms.location.layout_model import DEFAULT_TOL


def solve_master(
    master: Master, archive: Archive, *, baseline: float = 0.0, sense: int = 1
) -> BranchAndCut:
    """Go on to the user's `gap` or `tol`. `sense` turns the master's values into the user's."""
    model = master.model

    def report(tree: BranchAndCut) -> None:
        line = f"exact, {tree.nodes:,} nodes: "
        if tree.x is None:
            return archive.run.report(f"{line}no layout yet, bound {sense * tree.bound:.8g}")
        gap = _gap(tree.value, tree.bound, baseline)
        ends = f"best {sense * tree.value:.8g}, bound {sense * tree.bound:.8g}"
        return archive.run.report(f"{line}{ends}, gap {gap:.2%}")

    # The margin keeps rounding from leaving the gap just above the one asked for.
    gap = 0.99 * max(model.options.gap or 0.0, model.tol)
    return BranchAndCut(master, gap, baseline=baseline, on_progress=report).solve()


def bounded(end: Termination, archive: Archive, bound: float, baseline: float = 0.0) -> Termination:
    """The gap leaves out the `baseline`, which every plan has."""
    best = archive.incumbent
    if not math.isfinite(bound):
        return end._replace(why_no_bound="the run ended before the relaxation gave one")
    if best is None or math.isinf(best.unserved):
        return end._replace(bound=bound)
    if math.isclose(bound, best.value, rel_tol=1e-11):
        bound = best.value
    gap = _gap(best.value, bound, baseline)
    return end._replace(bound=bound, gap=gap, proven=gap <= DEFAULT_TOL and not end.message)


def _gap(value: float, bound: float, baseline: float) -> float:
    if value == bound:
        return 0.0
    return abs(bound - value) / abs(value - baseline) if value != baseline else math.inf
