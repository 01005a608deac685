"""Which experiments there are, and their running in order."""

from collections.abc import Collection, Iterator, Mapping

import voltway as vw
from voltway.reports.progress import progress_line
from voltway.scripts.reproduce import chapter4, chapter5, chapter6, chapter7
from voltway.scripts.reproduce.output import Finding
from voltway.scripts.reproduce.study import Experiment, Lab

CHAPTERS: dict[int, tuple[Experiment, ...]] = {
    4: chapter4.EXPERIMENTS,
    5: chapter5.EXPERIMENTS,
    6: chapter6.EXPERIMENTS,
    7: chapter7.EXPERIMENTS,
}


def choose(chapters: Collection[int]) -> dict[str, tuple[int, Experiment]]:
    """The experiments of these chapters, or of all, by the names of their files."""
    for chapter in chapters:
        if chapter not in CHAPTERS:
            known = ", ".join(map(str, CHAPTERS))
            raise vw.InputError(f"chapter {chapter} has no experiments. Choose among {known}.")
    return {
        f"chapter{chapter}_{experiment.__name__}": (chapter, experiment)
        for chapter in sorted(set(chapters) or CHAPTERS)
        for experiment in CHAPTERS[chapter]
    }


def run(chosen: Mapping[str, tuple[int, Experiment]], quiet: bool) -> Iterator[Finding]:
    for number, (name, (chapter, experiment)) in enumerate(chosen.items(), start=1):
        place = f"experiment {number} of {len(chosen)} ({name})"
        with progress_line(quiet) as report:
            lab = Lab(place, report)
            study = experiment(lab)
        yield Finding(name, chapter, study, lab.solves)
