"""An experiment's outcome, and the record of the solves behind it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import voltway as vw

Solved = TypeVar("Solved", vw.Equilibrium, vw.LocationResult, vw.SwapResult)

LIMIT_MARK = "*"
THESIS_METHODS = ("msa", "dual")


@dataclass(frozen=True)
class Solve:
    """How one call ended."""

    job: str
    method: str
    status: str
    gap: float
    seconds: float
    message: str


@dataclass
class Lab:
    """Makes the public calls of one experiment, and keeps the status of each."""

    name: str = ""
    report: Callable[[str], None] = lambda line: None
    solves: list[Solve] = field(default_factory=list)

    def assign(self, *inputs: Any, **options: Any) -> vw.Equilibrium:
        return self._call(vw.assign, inputs, options)

    def locate(self, *inputs: Any, **options: Any) -> vw.LocationResult:
        return self._call(vw.locate, inputs, options)

    def swap(self, *inputs: Any, **options: Any) -> vw.SwapResult:
        return self._call(vw.swap, inputs, options)

    def _call(self, job: Callable[..., Solved], inputs: Sequence[Any], options: Any) -> Solved:
        self.report(f"{self.name}, run {len(self.solves) + 1}")
        with warnings.catch_warnings():
            # Stops at a limit and unserved trips are shown in the tables instead.
            warnings.simplefilter("ignore", vw.VoltwayWarning)
            result = job(*inputs, **options, quiet=True)
        method = options.get("method", "auto")
        self.solves.append(
            Solve(job.__name__, method, result.status, result.gap, result.seconds, result.message)
        )
        return result


@dataclass(frozen=True)
class Study:
    """One table, with remarks on its settings and on where it departs from the thesis."""

    title: str
    table: pd.DataFrame
    """A column named "a: b" stands under the heading a."""
    remarks: Sequence[str]


Experiment = Callable[[Lab], Study]


def marked(name: str, *results: vw.Equilibrium | vw.LocationResult | vw.SwapResult) -> str:
    """The name of a column, marked unless every result in it is solved."""
    return name if all(result.status == "solved" for result in results) else name + LIMIT_MARK


def largest_difference(ours: Any, theirs: Any) -> float:
    return float(np.abs(np.asarray(ours) - np.asarray(theirs)).max())


def ids(members: Any) -> str:
    return " ".join(map(str, members))
