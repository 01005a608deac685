"""The files that a solve leaves behind."""

from collections.abc import Iterable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import pandas as pd

from voltway.instances.base import Instance
from voltway.instances.errors import warn
from voltway.instances.network import NetworkInstance
from voltway.reports.folder import FORMAT, PAGE, SUMMARY, Folder, check_folder, write_folder
from voltway.reports.geojson import write_layer
from voltway.reports.geopackage import check_geopackage, is_geopackage, write_geopackage
from voltway.reports.layers import layer_names
from voltway.reports.page.scene import Scene
from voltway.reports.page.writing import page_of, write_page
from voltway.reports.record import Record
from voltway.reports.replace import Writer
from voltway.reports.serialise import to_json, write_csv
from voltway.reports.views import View


def check_destination(out: Folder, tables: Iterable[str], case: Instance) -> None:
    """Fail before a solve if a result with these tables could not be written after it."""
    if is_geopackage(out):
        check_geopackage(out)
        return
    maps = (f"{name}.geojson" for name in layer_names(case))
    check_folder(out, [SUMMARY, PAGE, *(f"{name}.csv" for name in tables), *maps])


def write_outcome(
    out: Folder,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    case: Instance,
    view: View | None = None,
) -> None:
    """Write a summary, its tables and its page. A solve with no result has no `view`."""
    layers = view.layers() if view else {}
    content = {"format": FORMAT, **summary, "version": version("voltway")}
    if isinstance(case, NetworkInstance) and case.units:
        content["units"] = case.units
    content["inputs"] = case.input_hashes
    if is_geopackage(out):
        write_geopackage(out, content, tables, layers)
        return
    files: dict[str, Writer] = {
        f"{name}.csv": partial(write_csv, table) for name, table in tables.items()
    }
    files |= {f"{name}.geojson": partial(write_layer, layer) for name, layer in layers.items()}
    content["files"] = sorted([SUMMARY, PAGE, *files])
    record, beside = Record(content, tables), {name: name for name in sorted([SUMMARY, *files])}
    files[PAGE] = partial(write_page, page_of(record, _scene(view, record), beside))
    files[SUMMARY] = lambda file: file.write(to_json(content, indent=2) + "\n")
    write_folder(out, files)


def _scene(view: View | None, record: Record) -> Scene | None:
    """A map that cannot be drawn must not cost the user the tables of a long solve."""
    try:
        return view.scene(record) if view else None
    except Exception as error:
        warn(f"{PAGE} has no map, as drawing it failed: {error!r}. Please report this.")
        return None
