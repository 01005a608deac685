"""Finished experiments as text and as files."""

import textwrap
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial

import pandas as pd

import voltway as vw
from voltway.reports.folder import SUMMARY, Folder, check_folder, write_folder
from voltway.reports.replace import Writer
from voltway.reports.serialise import to_json, write_csv
from voltway.reports.text import figure
from voltway.scripts.reproduce.study import LIMIT_MARK, THESIS_METHODS, Solve, Study

WIDTH = 100
_SMALL = ("gap", "test", "utility")  # Columns that two decimals would not show.
REPORT, SOLVES = "report.txt", "solves.csv"
LEGEND = textwrap.fill(
    "The experiments of W. Jing, Modelling and Design of Transport Networks with Electric "
    "Vehicles, PhD thesis, Monash University, 2018. 'thesis' is the printed figure. 'msa', 'dual' "
    "and 'alternate' are its methods, run here. 'ours' is voltway's default method. A column "
    f"marked {LIMIT_MARK}, or a row with the status limit, is not solved: msa and dual mostly pass "
    "their own stopping test short of the equilibrium.",
    WIDTH,
)


@dataclass(frozen=True)
class Finding:
    """A finished experiment."""

    name: str
    chapter: int
    study: Study
    solves: Sequence[Solve]

    @property
    def fell_short(self) -> bool:
        """Whether a method that is meant to converge stopped at a limit."""
        return any(s.status != "solved" and s.method not in THESIS_METHODS for s in self.solves)

    def __str__(self) -> str:
        title = f"Chapter {self.chapter}. {self.study.title}"
        remarks = [
            textwrap.fill(text, WIDTH, initial_indent="- ", subsequent_indent="  ")
            for text in [*self.study.remarks, _tally(self.solves)]
        ]
        return "\n".join([title, "=" * len(title), _grid(self.study.table), "", *remarks])


def _tally(solves: Sequence[Solve]) -> str:
    stopped = Counter(solve.method for solve in solves if solve.status != "solved")
    counts = [f"{len(solves) - stopped.total()} of {len(solves)} runs solved"]
    counts += [f"{count} by {method} stopped at a limit" for method, count in stopped.items()]
    return "; ".join(counts) + "."


def _grid(table: pd.DataFrame) -> str:
    """The columns side by side, with each run of "a: b" under one heading a."""
    blocks: list[tuple[str, list[list[str]]]] = []
    for name, values in table.items():
        heading, _, label = name.rpartition(": ")
        if not heading or not blocks or blocks[-1][0] != heading:
            blocks.append((heading, []))
        blocks[-1][1].append(_column(label, values, any(word in name for word in _SMALL)))
    stacks = []
    for heading, columns in blocks:
        lines = ["  ".join(cells) for cells in zip(*columns, strict=True)]
        width = max(len(lines[0]), len(heading) + 2 * bool(heading))
        top = f" {heading} ".center(width, "-") if heading else " " * width
        stacks.append([top, *(line.rjust(width) for line in lines)])
    rows = ["  ".join(parts).rstrip() for parts in zip(*stacks, strict=True)]
    return "\n".join(filter(None, rows))


def _column(label: str, values: pd.Series, is_small: bool) -> list[str]:
    given = values.dropna()
    is_text = any(isinstance(value, str) for value in given)
    if values.dtype == float:
        is_whole = label == "thesis" and (given % 1 == 0).all()
        form = "z.3g" if is_small else "z,.0f" if is_whole else "z,.2f"
        values = values.map(lambda value: format(value, form), na_action="ignore")
    cells = [label, *("" if pd.isna(value) else figure(value) for value in values)]
    width = max(map(len, cells))
    return [cell.ljust(width) if is_text else cell.rjust(width) for cell in cells]


def check_destination(out: Folder, names: Collection[str]) -> None:
    """Fail now if the experiments of these names could not be written later."""
    check_folder(out, [SUMMARY, REPORT, SOLVES, *(f"{name}.csv" for name in names)])


def write_findings(out: Folder, findings: Sequence[Finding], message: str, seconds: float) -> None:
    """Write the report, each table and every solve's status. A message says what fell short."""
    solves = pd.DataFrame(
        [{"experiment": each.name} | asdict(solve) for each in findings for solve in each.solves],
        columns=["experiment", *(member.name for member in fields(Solve))],
    )
    report = "\n\n".join(filter(None, [LEGEND, *map(str, findings), message]))
    files: dict[str, Writer] = {
        f"{each.name}.csv": partial(write_csv, each.study.table) for each in findings
    }
    files[SOLVES] = partial(write_csv, solves)
    files[REPORT] = lambda file: file.write(report + "\n")
    summary = {
        "format": 1,
        "status": "limit" if message else "solved",
        "message": message,
        "seconds": seconds,
        "runs": dict(Counter(solves.status)),
        "version": vw.__version__,
        "files": sorted([SUMMARY, *files]),
    }
    files[SUMMARY] = lambda file: file.write(to_json(summary, indent=2) + "\n")
    write_folder(out, files)
