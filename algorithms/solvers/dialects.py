"""What each solver calls the common options, and how it departs from the others."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple


class Dialect(NamedTuple):
    """A solver's words for the common options, if it has them, and its quirks."""

    time_limit: str | None = None
    gap: str | None = None
    absolute_gap: str | None = None
    threads: str | None = None
    version_command: str = ""
    packages: tuple[str, ...] = ()
    install: str = ""
    seconds: Callable[[float], float] = lambda limit: max(limit, 0.01)
    """A time limit as the solver takes it. Some refuse 0, or read it as no limit."""
    ratio: Callable[[float], float] = float
    """A gap relative to the objective, as the solver takes it."""
    always: Mapping[str, object] = {}
    """Options that make it behave as the others do."""
    boxed: Mapping[str, object] = {}
    """Options that suit an LP with few rows and many columns, all of them bounded."""
    has_duals: bool = True


def _whole_seconds(limit: float) -> int:
    return min(math.ceil(limit), 2_000_000)  # glpsol counts milliseconds in 32 bits


def _of_the_larger(gap: float) -> float:
    """For a solver that divides by the bound, where that is larger than the objective."""
    return gap / (1 + gap)


DIALECTS = {
    "highs": Dialect(
        *("time_limit", "mip_rel_gap", "mip_abs_gap", "threads"),
        packages=("highspy",),
        install="pip install highspy",
        seconds=float,
        boxed={"presolve": "off"},
    ),
    "glpk": Dialect(
        *("tmlim", "mipgap"),
        version_command="glpsol -v",
        install="apt install glpk-utils, or conda install -c conda-forge glpk",
        seconds=_whole_seconds,
        boxed=dict.fromkeys(["dual", "flip", "nopresol", "noscale", "std"], True),
    ),
    "ipopt": Dialect(
        *("max_cpu_time", "tol"),
        version_command="ipopt -v",
        packages=("cyipopt", "cyipopt-wheels"),
        install="conda install -c conda-forge ipopt, or apt install coinor-libipopt-dev "
        "libblas-dev liblapack-dev pkg-config g++ and then pip install cyipopt",
    ),
    "cbc": Dialect(
        *("seconds", "ratioGap", "allowableGap", "threads"),
        version_command="cbc -quit",
        install="apt install coinor-cbc, or conda install -c conda-forge coin-or-cbc",
        ratio=_of_the_larger,
        always={"timeMode": "elapsed"},
    ),
    "scip": Dialect(
        *("limits/time", "limits/gap", "limits/absgap"),
        version_command="scip -v",
        packages=("pyscipopt",),
        install="pip install pyscipopt, or conda install -c conda-forge scip",
        # It gives up on an LP whose costs span many digits, where its own checks are too fine.
        boxed={"presolving/maxrounds": 0, "lp/checkdualfeas": False, "lp/checkstability": False},
        has_duals=False,
    ),
    "gurobi": Dialect(
        *("TimeLimit", "MIPGap", "MIPGapAbs", "Threads"),
        packages=("gurobipy",),
        install="pip install gurobipy",
    ),
    "cplex": Dialect(
        *("timelimit", "mip_tolerances_mipgap", "mip_tolerances_absmipgap", "threads"),
        install="pip install cplex",
    ),
    "xpress": Dialect(
        *("timelimit", "miprelstop", "mipabsstop", "threads"),
        install="pip install xpress",
        ratio=_of_the_larger,
    ),
    "mosek": Dialect(
        *("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "dparam.mio_tol_abs_gap"),
        threads="iparam.num_threads",
    ),
}


def family_of(name: str) -> str:
    """The solver behind a name such as appsi_highs or gurobi_direct, if it is a known one."""
    return next(
        (word for word in name.replace("cyipopt", "ipopt").split("_") if word in DIALECTS), ""
    )


def dialect_of(name: str) -> Dialect:
    """The dialect of the solver behind a name. An unknown solver has no words."""
    return DIALECTS.get(family_of(name), Dialect())
