"""Two results side by side: their figures, their settings and the change on the map."""

from dataclasses import replace

import numpy as np
import pandas as pd

from voltway.reports import grades
from voltway.reports.page.answer import Answer, Figure, big
from voltway.reports.page.scene import HIDDEN, Mark, Scene
from voltway.reports.text import amount

_SLIGHT = 0.01
_NAMED = 3


def compared(first: Answer, second: Answer, names: tuple[str, str]) -> Answer:
    """The second's figures, each with its change from the first's."""
    absent, figures, changes = Figure(None, "none"), {}, []
    for label in second.figures | first.figures:
        old, new = (each.figures.get(label, absent) for each in (first, second))
        remark = "unchanged" if old.text == new.text else f"was {old.text}"
        if old.value and new.value is not None and old.text != new.text and label != "gap":
            change = new.value / old.value - 1
            remark += f" ({change:+.1%})"
            changes.append(
                f"{label} {'up' if change > 0 else 'down'} {abs(change):.1%} to {big(new.value)}"
            )
        figures[label] = new._replace(remark=remark)
    outcome = ", ".join(changes[:_NAMED]) or "the main figures hardly change"
    return Answer("Two results compared", f"From {names[0]} to {names[1]}: {outcome}.", figures)


def changed_lines(first: Scene, second: Scene, names: tuple[str, str]) -> pd.DataFrame:
    """By the name of a line: its amount in each, with the largest changes first."""
    amounts = [pd.Series(scene.amounts, scene.names, float) for scene in (first, second)]
    both = pd.concat([each.groupby(level=0, sort=False).sum() for each in amounts], axis=1).fillna(
        0
    )
    both.columns = [f"in {name}" for name in names]
    both["change"] = both.iloc[:, 1] - both.iloc[:, 0]
    return both.sort_values("change", key=abs, ascending=False, kind="stable")


def scene_of_change(first: Scene, second: Scene, changes: pd.DataFrame) -> Scene:
    """The second's map. What only the first has is added if the two maps agree on their places."""
    scene, is_alike = Scene.from_data(second.data()), _have_one_frame(first, second)
    scene.views = [replace(view, grade=[*view.grade]) for view in scene.views]
    known = {*second.names}
    gone = [at for at, name in enumerate(first.names) if is_alike and name not in known]
    scene.points = scene.points + [first.points[at] for at in gone]
    scene.names = scene.names + [first.names[at] for at in gone]
    scene.amounts = scene.amounts + [0.0] * len(gone)
    rows = changes.loc[scene.names]
    change = rows["change"].to_numpy()
    scene.widths = np.round(np.abs(change) / (np.abs(change).max(initial=0) or 1), 2).tolist()
    scene.facts = {name: [*map(amount, rows[name])] for name in rows}
    is_slight = np.abs(change) <= _SLIGHT * np.abs(change).max(initial=0)
    is_shown = [grade != HIDDEN for grade in second.views[0].grade]
    is_shown += [first.views[0].grade[at] != HIDDEN for at in gone]
    by_sign = grades.Colouring(
        title="Change",
        labels=["less traffic", "more traffic"],
        colours=[grades.BLUE, "#e0592f"],
        grade=np.where(is_shown, change > 0, HIDDEN),
    )
    scene.views, scene.caption = [], "The width of a line is the change in its traffic."
    scene.add_view(
        "Change", slice(None), by_sign, np.flatnonzero(is_slight & is_shown), "about the same"
    )
    scene.marks = _marks(first.marks, second.marks, is_alike)
    return scene


def _have_one_frame(first: Scene, second: Scene) -> bool:
    if first.is_geographic or second.is_geographic:
        return first.is_geographic == second.is_geographic
    places = dict(zip(first.names, first.points, strict=True))
    shared = [
        places[n] == at for n, at in zip(second.names, second.points, strict=True) if n in places
    ]
    return bool(shared) and all(shared)


def _marks(first: list[Mark], second: list[Mark], is_alike: bool) -> list[Mark]:
    before, after = ({mark.title: mark for mark in marks} for marks in (first, second))

    def changed(mark: Mark) -> Mark:
        if not mark.kind or mark.kind == "depot":
            return mark
        if (old := before.get(mark.title)) is None:
            return replace(mark, colour=grades.GREEN, ring="white", kind="only in the second")
        facts = {
            name: text + f", was {old.facts[name]}" if old.facts.get(name, text) != text else text
            for name, text in mark.facts.items()
        }
        return replace(mark, colour=grades.INK, ring="white", kind="in both", facts=facts)

    gone = [mark for mark in first if is_alike and mark.kind and mark.title not in after]
    gone = [
        replace(m, colour="white", ring="#b01c2e", kind="only in the first", feeders=[])
        for m in gone
    ]
    return [*gone, *map(changed, second)]
