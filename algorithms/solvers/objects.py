"""A user's choice of solver: a name, or a Pyomo solver object with the options set on it.

Pyomo is slow to import, and a name needs none of it, so it is imported only for an object.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from voltway.algorithms.solvers.dialects import dialect_of, family_of
from voltway.instances.errors import InputError, shown

_ALIASES = {"glpsol": "glpk", "highspy": "highs", "cyipopt": "ipopt"}


@dataclass(frozen=True)
class SolverChoice:
    """A choice as plain data, which a sweep can compare and send to its workers."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those set on the object, in the solver's own words."""
    executable: str | None = None
    instance: Any = None
    """The object to call, where it may hold more than the above, such as a licence."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pyomo's own objects seldom survive pickling, and are opened anew from their name."""
        kept = None if _is_pyomos(self.instance) else self.instance
        return SolverChoice, (self.name, self.options, self.executable, kept)

    def __str__(self) -> str:
        return self.name


def read_choice(solver: object) -> SolverChoice:
    """What a name or an object stands for. The object is left as it is."""
    if isinstance(solver, SolverChoice):
        return solver
    if isinstance(solver, str):
        name = solver.strip().lower()
        return SolverChoice(_ALIASES.get(name, name))
    from pyomo.opt import OptSolver, UnknownSolver

    if isinstance(solver, UnknownSolver):
        return read_choice(solver.type)
    if isinstance(solver, type) or not callable(getattr(solver, "solve", None)):
        raise InputError(
            '`solver` must be a name, or an object such as pyo.SolverFactory("highs"), '
            f"not {shown(repr(solver))}."
        )
    name = _interface_of(solver)
    options, executable = _options_of(solver, name), _executable_of(solver)
    if _is_pyomos(solver) and family_of(name) in ("highs", "glpk", "ipopt"):
        return SolverChoice(family_of(name), options, executable)
    is_called = isinstance(solver, OptSolver) or not _is_pyomos(solver)
    return SolverChoice(name, options, executable, solver if is_called else None)


def solver_name(solver: object) -> str:
    """What a summary or a message calls a choice."""
    return solver if isinstance(solver, str) else read_choice(solver).name


def as_data(solver: object) -> object:
    """A solver object as a `SolverChoice`. Anything else stays as it is."""
    return read_choice(solver) if hasattr(solver, "solve") else solver


def _is_pyomos(solver: object) -> bool:
    return type(solver).__module__.startswith("pyomo.")


def _interface_of(solver: Any) -> str:
    """The name under which `SolverFactory` opens such an object. Its own `name` may be another."""
    import pyomo.environ as pyo
    from pyomo.opt import OptSolver

    kinds = {n: pyo.SolverFactory.get_class(n) for n in pyo.SolverFactory if not n.startswith("_")}
    names = [name for name, kind in kinds.items() if type(solver) is kind]
    if not isinstance(solver, OptSolver):
        # The newer interfaces are registered inside a wrapper.
        names += [name for name, kind in kinds.items() if type(solver) in kind.__bases__]
        names += [name for name, kind in kinds.items() if isinstance(solver, kind)]
    return str(names[0] if names else getattr(solver, "name", type(solver).__name__)).lower()


def _options_of(solver: Any, name: str) -> dict[str, Any]:
    """Each generation of Pyomo's interfaces keeps them somewhere else."""
    config, dialect = getattr(solver, "config", None), dialect_of(name)
    common = {
        "time_limit": dialect.time_limit,
        "rel_gap": dialect.gap,
        "mip_gap": dialect.gap,
        "abs_gap": dialect.absolute_gap,
        "threads": dialect.threads,
    }
    given = {
        word: value
        for setting, word in common.items()
        if word and (value := getattr(config, setting, None)) is not None
    }
    for owner in (config, solver):
        for place in ("solver_options", f"{family_of(name)}_options", "options"):
            given |= dict((getattr(owner, place, None) or {}).items())
    given.pop("solver", None)  # Pyomo's own note of which executable reads the .nl file
    return given


def _executable_of(solver: Any) -> str | None:
    if given := getattr(solver, "_user_executable", None):
        return str(given)
    executable: Any = getattr(getattr(solver, "config", None), "executable", None)
    return executable.path() if hasattr(executable, "path") else None
