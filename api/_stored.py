"""`read_result`: a folder of results, and its page."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from voltway.instances.errors import InputError, shown
from voltway.reports.folder import PAGE, Folder, OutputError, explained
from voltway.reports.page.answer import answer_of
from voltway.reports.page.network_scene import Roads, network_scene
from voltway.reports.page.scene import Scene
from voltway.reports.page.swap_scene import swap_scene
from voltway.reports.page.writing import MADE_BY, Page, page_of, page_of_two, scene_in, write_page
from voltway.reports.record import Record
from voltway.reports.stored import read_folder, read_layer


@dataclass(frozen=True, repr=False, eq=False)
class StoredResult:
    """A result as its folder holds it.

    Each table, such as `links`, and each entry of the summary, such as `objective`, is also an
    attribute. A table is read when it is first asked for.
    """

    folder: Path
    """The folder that was read."""
    _record: Record

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return dict(self._record.summary)

    def tables(self) -> dict[str, pd.DataFrame]:
        """All tables, by the names of their files."""
        return dict(self._record.tables)

    def report(self, out: Folder, compared_with: "StoredResult | None" = None) -> None:
        """Write this result's page to an `.html` file, or that of the change to another result.

        An existing file is replaced only if it is a page of voltway's.
        """
        path = Path(os.path.expanduser(out))
        if path.suffix.casefold() not in (".html", ".htm"):
            raise OutputError(f"the file to write must end in .html, which {shown(out)} does not.")
        try:
            page = self._page(path) if compared_with is None else self._page_with(compared_with)
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"the results are not as voltway wrote them ({error!r:.100}). Solve the case again."
            ) from None
        with explained(path):
            if path.exists() and MADE_BY.encode() not in path.read_bytes():
                raise OutputError(f"{path} is not a page of ours. Move it, or name another file.")
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent, prefix=".voltway-") as drafts:
                draft = Path(drafts, PAGE)
                with draft.open(
                    "w", encoding="utf-8", errors="backslashreplace", newline=""
                ) as file:
                    write_page(page, file)
                draft.replace(path)

    def _page(self, path: Path) -> Page:
        beside = Path(os.path.relpath(self.folder.resolve(), path.resolve().parent))
        names = [name for name in self._record.summary["files"] if name != PAGE]
        files = {name: (beside / name).as_posix() for name in names}
        return page_of(self._record, self._scene(), files)

    def _page_with(self, other: "StoredResult") -> Page:
        jobs = [
            {"locate": "assign"}.get(each._record.job, each._record.job) for each in (self, other)
        ]
        if jobs[0] != jobs[1] and all(jobs):
            raise InputError(
                f"{self.folder} is a result of {self._record.job}, and {other.folder} one of "
                f"{other._record.job}, which have nothing to compare. Report each on its own."
            )
        names = self.folder.resolve().name, other.folder.resolve().name
        if names[0] == names[1]:
            names = f"{self.folder} (first)", f"{other.folder} (second)"
        return page_of_two((self._record, other._record), (self._scene(), other._scene()), names)

    def _scene(self) -> Scene | None:
        """The folder's own page holds the whole map. The first release's holds none."""
        record, own = self._record, self.folder / PAGE
        if own.is_file() and (scene := scene_in(own.read_text("utf-8", "replace"))):
            return scene
        if record.job in ("assign", "locate"):
            links = read_layer(self.folder, record, "links")
            return network_scene(record, Roads.of_tables(record, links))
        if record.job != "swap" or not len(record.tables["stations"]):
            return None
        return swap_scene(
            record, {n: read_layer(self.folder, record, n) for n in ("stations", "depots")}
        )

    def __getattr__(self, name: str) -> Any:
        for part in () if name.startswith("_") else (self._record.tables, self._record.summary):
            if name in part:
                return part[name]
        raise AttributeError(f"this stored result has no table or figure {name!r}")

    def __str__(self) -> str:
        return answer_of(self._record).sentence

    def __repr__(self) -> str:
        return f"<StoredResult: {self._record.job or 'no result'}, {self.status}, in {self.folder}>"


def read_result(folder: Folder) -> StoredResult:
    """Open a folder that `out` or `write` has made, in this release or an earlier one.

    Raises:
        InputError: The folder holds no result, or lacks one of its tables.
    """
    return StoredResult(*read_folder(folder))
