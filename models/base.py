"""The class of every builder's model, which lends the user any name that it can spare."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component

_LAYOUT = "CANDIDATES CANDIDATE_NODES charger node_charger station_count objective"
# Extensions written for release 0.1.0 replace these by assigning to them, and may use any other
# name for their own components. Both must stay so: never add to these lists.
_ORIGINAL = {
    "path_subproblem": """LINKS CLASSES GROUPS PATHS GROUP_PATHS path_links fixed_cost penalty
        demand path_flow unrouted demand_is_met class_flow link_flow unmet class_flow_definition
        link_flow_definition link_time objective shortfall_price flow_limit""",
    "covering": f"{_LAYOUT} flow node_flow",
    "served": f"""{_LAYOUT} STRETCHES covered stretch_has_charger PATHS PATH_STRETCHES feasible
        path_is_covered GROUPS demand served group_has_path""",
    "swapping": """DEPOTS SITES CHARGER_TYPES SLOTS PAIRS station share depot_served not_allowed
        open_only rounded_only swaps arrivals arrivals_swapped site_capacity chargers batteries
        robots robot_capacity one_robot starts charging energy charger_capacity grid_capacity
        steady_charging steady_stock full waiting no_bus_waits full_balance waiting_balance
        battery_count robots_if_open chargers_if_open batteries_if_open total_robots total_swaps
        charging_floor cost objective""",
}


class Model(pyo.ConcreteModel):  # type: ignore[misc]
    """Where the user's component takes the name of ours, ours becomes `voltway_NAME`.

    Code that reads such a component after an extension has run therefore asks `own` for it.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if _is_lendable(self, name) and value is not (ours := self.component(name)):
            is_new = isinstance(value, Component) and value.parent_block() is None
            if is_new or ours.is_indexed():  # any other value is an edit to ours
                _move_aside(self, name)
        super().__setattr__(name, value)

    def add_component(self, name: str, val: Any) -> None:
        if _is_lendable(self, name):
            _move_aside(self, name)
        super().add_component(name, val)


def own(m: Any, name: str) -> Any:
    """Our component of this name, wherever it has moved; None if there is none."""
    ours = _state(m).get(name)
    if ours is not None and ours.parent_block() is m:
        return ours
    found = m.component(name)
    is_users = any(found is each for each in added_by_user(m))
    return None if is_users and not _is_original(m, name) else found


def built_name(m: Any, component: Any) -> str | None:
    """The name that one of the model's own components was built with; None for the user's."""
    moved = (name for name, ours in _state(m).items() if ours is component)
    is_users = any(component is each for each in added_by_user(m))
    return None if is_users else next(moved, str(component.local_name))


def add_own(m: Any, name: str, component: Any) -> Any:
    """Add a component of ours after an extension has run, which may have taken its name."""
    m.add_component(_free_name(m, name), component)
    _state(m)[name] = component
    return component


def added_by_user(m: Any) -> list[Any]:
    """The components that extensions have added, and that are still on the model."""
    return [each for each in vars(m).get("_users", ()) if each.model() is m]


@contextmanager
def handed_to_user(m: Any) -> Iterator[None]:
    """What is on the model so far is ours, and what is added meanwhile is the user's."""
    before = {id(each): each for each in m.component_objects()}
    known = {id(each) for each in [*added_by_user(m), *_state(m).values()]}
    _state(m).update({n: each for n, each in m.component_map().items() if id(each) not in known})
    yield
    new = [each for each in m.component_objects() if id(each) not in before]
    vars(m).setdefault("_users", []).extend(new)


def _state(m: Any) -> dict[str, Any]:
    """Our components, by the names that they were built with."""
    found: dict[str, Any] = vars(m).setdefault("_ours", {})
    return found


def _is_original(m: Any, name: str) -> bool:
    return name in _ORIGINAL.get(m.local_name, "").split()


def _is_lendable(m: Any, name: str) -> bool:
    ours = vars(m).get("_ours", {}).get(name)
    return ours is not None and m.component(name) is ours and not _is_original(m, name)


def _move_aside(m: Any, name: str) -> None:
    ours, new_name = m.component(name), _free_name(m, name)
    m.del_component(ours)
    m.add_component(new_name, ours)


def _free_name(m: Any, name: str) -> str:
    return _free_name(m, f"voltway_{name}") if hasattr(m, name) else name


def whole(m: Any) -> Any:
    """The model, or its complete form if a decomposition has left parts of it outside Pyomo."""
    complete = vars(m).get("_complete")
    return m if complete is None else complete()


def is_partial(m: Any) -> bool:
    return "_complete" in vars(m)


def completed_by(m: Any, complete: Callable[[], Any]) -> None:
    vars(m)["_complete"] = cache(complete)
