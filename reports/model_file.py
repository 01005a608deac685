"""A Pyomo model as a file that other solvers read, with the names of its components."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from voltway.instances.errors import InputError, shown
from voltway.reports.folder import OutputError

_FORMATS = (".lp", ".mps", ".nl")
_LONGEST_LABEL = 90  # CBC's limit is 100, and Pyomo adds a few characters to a row's.


def check_model_file(out: str) -> None:
    if Path(out).suffix.casefold() not in _FORMATS:
        raise InputError(f"the file to write must end in .lp, .mps or .nl, not be {shown(out)}.")


def write_model(m: pyo.ConcreteModel, out: str) -> list[str]:
    """Write it whole or not at all, and list the files. Beside `.nl`, two hold the names."""
    path = Path(os.path.expanduser(out))
    kind = path.suffix.casefold().removeprefix(".")
    if kind != "nl":
        _refuse_nonlinear(m, path)
    options: dict[str, Any] = (
        {"symbolic_solver_labels": True} if kind == "nl" else {"labeler": _Labels()}
    )
    if kind == "mps":  # Minimising is the default, and GLPK cannot read the section that states it.
        objectives = m.component_data_objects(pyo.Objective, active=True)
        options["skip_objective_sense"] = all(each.is_minimizing() for each in objectives)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".voltway-") as drafts:
            m.write(str(Path(drafts, path.name)), format=kind, io_options=options)
            files = sorted(Path(drafts).iterdir(), key=lambda file: (file.name != path.name, file))
            return [str(file.replace(path.with_name(file.name))) for file in files]
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None


def _refuse_nonlinear(m: pyo.ConcreteModel, path: Path) -> None:
    for part in m.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        formula = part.body if part.ctype is pyo.Constraint else part
        if formula.polynomial_degree() not in (0, 1, 2):
            raise InputError(
                f"{part.name} is neither linear nor quadratic, so {path.suffix} cannot hold the "
                f"model. Use `out={path.with_suffix('.nl')}`, which Ipopt and SCIP read."
            )


class _Labels:
    """`chargers(harbour,fast)`, in characters that every reader takes. No two are alike."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        name = component.name.replace("[", "(").replace("]", ")").replace("'", "")
        label = re.sub(r"[^A-Za-z0-9(),]", "_", name)[:_LONGEST_LABEL]
        if label in self._taken:
            label = f"{label[: _LONGEST_LABEL - 10]}#{len(self._taken)}"
        self._taken.add(label)
        return label
