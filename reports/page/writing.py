"""Put a page together, with its script, its styles and the data of its map inside it."""

import base64
import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import orjson
import pandas as pd

from voltway.instances.errors import listed, warn
from voltway.reports.page.answer import Answer, answer_of, worth_of_scenarios
from voltway.reports.page.compare import changed_lines, compared, scene_of_change
from voltway.reports.page.scene import HIDDEN, Scene
from voltway.reports.page.still import still_of, widest_line
from voltway.reports.page.tables import MOST_ROWS, Table, tables_of
from voltway.reports.record import Record
from voltway.reports.serialise import strict
from voltway.reports.sweep_view import SweepView
from voltway.reports.text import figure, printable_lines

if TYPE_CHECKING:
    import jinja2

MADE_BY = '<footer class="quiet">Made by voltway'
_SCENE = re.compile(r'<script type="application/json" id="scene">([^<]*)</script>')


@dataclass(kw_only=True)
class Page:
    answer: Answer
    subject: str
    summary: Mapping[str, Any]
    notices: list[str]
    notes: list[str] = field(default_factory=list)
    scene: Scene | None = None
    charts: list[tuple[object, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    """The address of each, from where the page is."""


def page_of(record: Record, scene: Scene | None, files: Mapping[str, str]) -> Page:
    record = Record(summary := strict(record.summary), record.tables)
    answer = answer_of(record)
    notes = [*summary.get("notes", ())]
    if "mean_day" in summary:
        notes.insert(0, worth_of_scenarios(summary["mean_day"], record.tables["scenarios"]))
    return Page(
        answer=answer,
        subject=_inputs(summary),
        summary=summary,
        notices=_notices(summary),
        notes=notes,
        scene=scene,
        charts=_charts(record) if record.job else [],
        tables=tables_of(record),
        settings=dict(_flattened(summary.get("settings", {}))),
        files=dict(files),
    )


def page_of_two(
    records: tuple[Record, Record],
    scenes: tuple[Scene | None, Scene | None],
    names: tuple[str, str],
) -> Page:
    (first, second), (before, after) = records, scenes
    page = Page(
        answer=compared(answer_of(first), answer_of(second), names),
        subject=" and ".join(dict.fromkeys(_inputs(each.summary) for each in records)),
        summary={"version": second.summary["version"], "status": "limit"},
        notices=[
            f"{n}: {text}"
            for n, r in zip(names, records, strict=True)
            for text in _notices(r.summary)
        ],
        notes=[f"{n}: {answer_of(r).sentence}" for n, r in zip(names, records, strict=True)],
    )
    given = [
        dict(_flattened(r.summary.get("settings", {}) | {"input": r.summary["inputs"]}))
        for r in records
    ]
    rows = [(key, *(each.get(key, "") for each in given)) for key in given[0] | given[1]]
    differing = pd.DataFrame([row for row in rows if row[1] != row[2]], columns=["setting", *names])
    page.tables = [Table("Settings and inputs that differ", differing)] * bool(len(differing))
    if before and after:
        changes = changed_lines(before, after, names)
        page.scene = scene_of_change(before, after, changes)
        page.tables.append(Table("Largest changes", changes.rename_axis("line").reset_index()))
    for name, record in zip(names, records, strict=True):
        main = [
            each
            for each in tables_of(record)
            if each.title in ("Stations", "Chargers", "Scenarios")
        ]
        page.tables += [each._replace(title=f"{each.title} of {name}") for each in main]
    return page


def write_page(page: Page, file: TextIO) -> None:
    scene, parts = page.scene, dict[str, Any](still=None, data="", key={})
    if scene is not None:
        data = orjson.dumps(scene.data(), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        shown = {*scene.views[0].grade} - {HIDDEN}
        parts = {
            "still": still_of(scene),
            "data": data.replace("<", "\\u003c"),
            "widest": widest_line(len(scene.names)),
            "grades": sorted(shown),
            "key": {mark.kind: mark for mark in scene.marks if mark.kind},
        }
    script, style = _assets(with_map=scene is not None)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    assets = {"script": script, "style": style, "digest": digest, "most_rows": MOST_ROWS}
    file.write(_template().render(**vars(page), **parts, **assets))


def scene_in(page: str) -> Scene | None:
    """The map of a page that has been written."""
    found = _SCENE.search(page)
    try:
        return Scene.from_data(json.loads(found[1])) if found else None
    except (ValueError, TypeError, KeyError):
        return None


def _inputs(summary: Mapping[str, Any]) -> str:
    return listed([Path(name).name for name in summary["inputs"]])


def _notices(summary: Mapping[str, Any]) -> list[str]:
    words = {"limit": "Stopped at a limit", "infeasible": "Infeasible", "error": "Failed"}
    if summary["status"] not in words:
        return []
    return [f"{words[summary['status']]}: {summary.get('message', '')}".removesuffix(": ")]


def _charts(record: Record) -> list[tuple[object, str]]:
    """A figure that cannot be drawn must not cost the user the tables of a long solve."""
    try:
        from voltway.reports.figures.charts import charts
        from voltway.reports.figures.svg import panel_svg

        is_sweep = record.job == "sweep"
        panels = (
            SweepView.of(record).panels() if is_sweep else charts(record.summary, record.tables)
        )
        return [(panel, panel_svg(panel)) for panel in panels.values()]
    except Exception as error:
        warn(f"the page has no charts, as drawing them failed: {error!r}. Please report this.")
        return []


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield f"{prefix}{name}", "; ".join(map(str, value))
        elif value is not None:
            yield f"{prefix}{name}", f"{value:g}" if isinstance(value, float) else value


def _own(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@cache
def _assets(*, with_map: bool) -> tuple[str, str]:
    """The script and the styles. Leaflet's lose their links to other files."""
    if not with_map:
        return _own("page.js"), _own("page.css")
    from xstatic.pkg import leaflet

    script, style = (
        Path(leaflet.BASE_DIR, f"leaflet.{kind}").read_text("utf-8") for kind in ("js", "css")
    )
    script = re.sub(r"//# sourceMappingURL.*", "", script)
    style = re.sub(r"[\w-]+: url\([^)]*\);|/\*.*?\*/", "", style, flags=re.DOTALL)
    return f"{script}\n{_own('page.js')}", " ".join(style.split()) + _own("page.css")


@cache
def _template() -> "jinja2.Template":
    import jinja2

    pages = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    pages.filters.update(figure=figure, lines=printable_lines)
    return pages.from_string(_own("page.html"))
