"""The choices that a caller makes about an equilibrium. What cannot work is refused here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from voltway.algorithms.checks import check_one_of, check_whole, is_whole
from voltway.algorithms.solvers.objects import solver_name
from voltway.instances.errors import InputError
from voltway.instances.network import NetworkInstance
from voltway.models.route_choice import CHOICES
from voltway.models.route_choice.base import FixedPointChoice, SampledChoice, SmoothChoice

METHODS = ("auto", "msa", "dual")
MOST_WANTED = 10_000
MOST_DRAWS = 100_000


@dataclass(frozen=True, kw_only=True)
class EquilibriumOptions:
    """The options of `assign`. None stands for a default that depends on the other options."""

    choice: str = "logit"
    paths: int | Literal["all"] | None = None
    method: str = "auto"
    solver: str = "auto"
    tol: float | None = None
    allow_unserved: bool = False
    seed: int | None = None
    draws: int | None = None
    extend: Callable[[Any], object] | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_sampled(self) -> bool:
        """Whether the result is a random estimate."""
        return self.choice in tuple(CHOICES) and issubclass(CHOICES[self.choice], SampledChoice)

    @property
    def is_convex(self) -> bool:
        """Whether the equilibrium on given paths minimises one convex objective."""
        return not issubclass(CHOICES[self.choice], SampledChoice | FixedPointChoice)


def check_options(case: NetworkInstance, options: EquilibriumOptions) -> EquilibriumOptions:
    """Fill in every default but `tol` and, for an extended model, `solver`."""
    check_one_of("`choice`", options.choice, CHOICES)
    check_one_of("`method`", options.method, METHODS)
    _check_numbers(options)
    _check_method(case, options)
    sampled = options.is_sampled
    for vehicles in case.classes:
        if sampled and vehicles.demand_sensitivity:
            raise InputError(
                f"`choice={options.choice}` has no expected cost for demand to react to, but class "
                f"{vehicles.name} has a demand_sensitivity. Set that to 0, or use another `choice`."
            )
    if options.draws is not None and not sampled:
        raise InputError(
            f"`choice={options.choice}` takes no `draws`, as probit does. Leave it out."
        )
    return replace(
        options,
        paths=_paths(options),
        solver=_solver(case, options),
        seed=int(options.seed or 0) if sampled else None,
        draws=int(options.draws or 200) if sampled else None,
    )


def extensions(case: NetworkInstance, options: EquilibriumOptions) -> list[str]:
    """The names of what is added to the subproblem."""
    given = {"extend": options.extend is not None, "flow_limit": np.isfinite(case.flow_limit).any()}
    return [name for name, is_given in given.items() if is_given]


def _check_numbers(options: EquilibriumOptions) -> None:
    if options.paths not in (None, "all") and not is_whole(options.paths, 1, MOST_WANTED):
        raise InputError(
            f"`paths` must be a whole number from 1 to {MOST_WANTED:,}, or all, "
            f"not {options.paths!r}."
        )
    check_whole("`draws`", options.draws, 1, MOST_DRAWS)
    check_whole("`seed`", options.seed, 0)
    tol: object = options.tol
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"`tol` must be a number above 0 and below 1, not {tol!r}.")


def _check_method(case: NetworkInstance, options: EquilibriumOptions) -> None:
    if options.method == "auto":
        return
    remedy = "Use `method=auto`."
    batteries = [vehicles for vehicles in case.classes if vehicles.battery is not None]
    for vehicles in case.classes:
        if vehicles.electric and vehicles.stranding_cost < math.inf:
            raise InputError(
                f"`method={options.method}` has no soft limit, but class {vehicles.name} has a "
                f"stranding_cost. {remedy}"
            )
    if options.method == "msa" and any(vehicles.energy_per_time for vehicles in batteries):
        raise InputError(
            "`method=msa` cannot keep to a battery that congestion drains (energy_per_time). "
            "Use `method=dual` or auto."
        )
    if options.method == "dual" and not batteries:
        raise InputError(f"`method=dual` prices a battery, and no class has one. {remedy}")
    is_smooth = issubclass(CHOICES[options.choice], SmoothChoice)
    if options.method == "dual" and not (is_smooth or options.is_sampled):
        raise InputError(f"`method=dual` does not work with `choice={options.choice}`. {remedy}")


def _paths(options: EquilibriumOptions) -> int | Literal["all"]:
    if options.is_sampled and options.method != "dual":
        if options.paths not in (None, "all"):
            raise InputError(
                f"`paths={options.paths}` does not work with `choice={options.choice}`, in which "
                "every draw chooses among all feasible paths. Leave `paths` out."
            )
        return "all"
    if options.paths is None:
        return CHOICES[options.choice].default_paths if options.method == "auto" else 5
    return "all" if options.paths == "all" else int(options.paths)


def _solver(case: NetworkInstance, options: EquilibriumOptions) -> str:
    added = " or ".join(extensions(case, options))
    if options.is_sampled or options.method != "auto":
        asked = f"`choice={options.choice}`" if options.is_sampled else f"`method={options.method}`"
        other = options.solver not in ("auto", "native")
        if added or other:
            raise InputError(
                f"{asked} has no Pyomo subproblem, so it cannot use "
                f"{added or f'the solver {solver_name(options.solver)}'}. Leave that out, or use "
                "`method=auto` with a `choice` that draws no samples."
            )
    if added and options.solver == "native":
        raise InputError(
            f"the native solver cannot obey {added}. Use `solver=auto`, ipopt, highs or glpk."
        )
    solver = "native" if options.solver == "auto" and not added else options.solver
    if solver == "native" and options.solver_options:
        raise InputError(
            f"the native solver takes no solver options, such as "
            f"{next(iter(options.solver_options))}. Leave them out, or name another solver."
        )
    return solver
