"""What `locate` needs of its options and its case."""

from dataclasses import replace
from numbers import Real

from voltway.algorithms.assignment.options import check_options
from voltway.algorithms.checks import check_one_of, check_whole
from voltway.algorithms.location.objectives import OBJECTIVES
from voltway.algorithms.location.objectives.base import listed_objectives
from voltway.algorithms.location.options import METHODS, LocationOptions
from voltway.instances.errors import InputError
from voltway.instances.network import NetworkInstance, electric_classes
from voltway.models.location.sites import require_stations


def checked_case(case: NetworkInstance, options: LocationOptions) -> NetworkInstance:
    """The case with `stations` and `budget` in force. What cannot work is refused here.

    What an extension may yet mend is refused after it has run.
    """
    check_one_of("`objective`", options.objective, OBJECTIVES)
    check_one_of("`method`", options.method, METHODS)
    check_whole("`stations`", options.stations, 0)
    check_whole("`seed`", options.seed, 0)
    check_whole("`evaluations`", options.evaluations, 1)
    _check_amount("`budget`", options.budget)
    _check_amount("`gap`", options.gap)
    if options.gap is not None and options.method == "alternate":
        raise InputError("`method=alternate` has no bound, so `gap` cannot end it. Leave one out.")
    check_options(case, options.equilibrium)
    check_options(case, replace(options.equilibrium, tol=options.tol))
    if options.extend is None and options.equilibrium.extend is None:
        require_electric_trips(case)
    if options.stations is not None:
        case = replace(case, stations=int(options.stations))
    if options.budget is not None:
        case = replace(case, budget=float(options.budget))
    needs_count = listed_objectives()[options.objective].needs_count
    if options.extend is None and (needs_count or case.stations is not None):
        require_stations(case)
    return case


def _check_amount(name: str, value: object) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if value is not None and not (is_number and float(value) >= 0):  # type: ignore[arg-type]
        raise InputError(f"{name} must be a number of 0 or more, not {value!r}.")


def require_electric_trips(case: NetworkInstance) -> None:
    electric = electric_classes(case)
    if not electric.any():
        raise InputError(
            "no class is electric, so chargers would serve nobody. Give a class a driving_range "
            f"or a battery, as with `set` 'driving_range[{case.classes[-1].name}]=100'."
        )
    if not case.demand[electric].any():
        raise InputError(
            "the electric classes have no trips, so chargers would serve nobody. "
            "Give one of them a share of the demand."
        )
