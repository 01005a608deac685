"""`report.html`: one page that needs no script and no other file."""

from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import pandas as pd

from voltway.instances.errors import listed, warn
from voltway.reports.text import figure, printable_lines
from voltway.reports.views import View

if TYPE_CHECKING:
    import jinja2

_NO_RESULT = {"infeasible": "Infeasible", "limit": "Stopped at a limit, with no result"}


def write_page(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], view: View | None, file: TextIO
) -> None:
    """Without a `view`, the page has the summary's message and the tables that go with it."""
    rankings = view.rankings() if view else {name.capitalize(): t for name, t in tables.items()}
    page = _template().render(
        title=view.title if view else "No result",
        headline=view.headline() if view else _NO_RESULT.get(summary["status"], summary["status"]),
        inputs=listed([Path(name).name for name in summary["inputs"]]),
        summary=summary,
        facts=view.facts() if view else {},
        figures=_figures(view) if view else [],
        tables={
            title: view.with_units(rows) if view else rows
            for title, rows in rankings.items()
            if len(rows)
        },
        most_rows=(view or View).most_rows,
        wide_tables=(view or View).wide_tables,
        settings=dict(_flattened(summary.get("settings", {}))),
    )
    file.write(page)


def _figures(view: View) -> list[tuple[object, str]]:
    """A figure that cannot be drawn must not cost the user the tables of a long solve."""
    try:
        from voltway.reports.figures.svg import panel_svg

        return [(panel, panel_svg(panel)) for panel in view.panels().values()]
    except Exception as error:
        warn(f"report.html has no figures, as drawing them failed: {error!r}. Please report this.")
        return []


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield f"{prefix}{name}", "; ".join(map(str, value))
        elif value is not None:
            yield f"{prefix}{name}", f"{value:g}" if isinstance(value, float) else value


@cache
def _template() -> "jinja2.Template":
    import jinja2

    pages = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    pages.filters.update(figure=figure, lines=printable_lines)
    return pages.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
