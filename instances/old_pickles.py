"""All that it takes for `pickle.load` to open what release 0.1.0 pickled.

A pickle names each class by its module. Where that name is gone, an import finder serves it: as
the class in its new home, or as an inert `Shell`. The `__setstate__` of a public class then passes
its state through a function here, which turns any shells in it into today's plain state.

`import voltway` imports this module, so it imports nothing heavy.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

RETIRED: dict[str, dict[str, str | None]] = {
    "voltway.instances.trips": {"Trips": None},
    "voltway.algorithms.equilibrium.fleet": {"ClassCosts": None},
    "voltway.algorithms.equilibrium.link_times": {"LinkTimes": None},
    "voltway.algorithms.equilibrium.outcome": {"Outcome": None},
    "voltway.algorithms.equilibrium.tables": {
        "SelectedLink": "voltway.algorithms.assignment.tables:SelectedLink"
    },
    "voltway.algorithms.equilibrium.traffic": {"Traffic": None},
    "voltway.algorithms.routes.graph": {"Charge": None, "Graph": None},
    "voltway.algorithms.routes.groups": {"Groups": None},
    "voltway.algorithms.routes.store": {"Block": None, "PathStore": None},
}
"""By module, the names that it has lost, each with its new `module:name`, or None for a shell.

The module itself may be gone or not, and so may the packages above it.
"""


def instance_state(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a `NetworkInstance` or a `SwapInstance`."""
    if "other_symbols" in state:
        return state
    given = dict(state["as_given"])
    if "trips" in given:
        given |= vars(given.pop("trips"))
        given["demand_scale"] = given.pop("scale")
    records = {"classes", "charger_types"} & state.keys()
    return state | {"as_given": given} | {name: tuple(map(vars, state[name])) for name in records}


def equilibrium_state(state: dict[str, Any]) -> dict[str, Any]:
    """The state of an `Equilibrium`, as a copy."""
    state = dict(state)
    if "solution" in state:
        return state
    traffic, outcome = state.pop("_traffic"), state.pop("_outcome")
    prices = {"link": traffic.link_price, "path": traffic.path_price}
    errors, is_dual = outcome.standard_error, state["settings"]["method"] == "dual"
    multiplier = traffic.memory.get("multiplier", 0 * traffic.flow)
    state["solution"] = {
        **{name: vars(traffic)[name] for name in ("range_needed", "walks", "flow", "penalty")},
        **_listed_paths(traffic.store),
        "load": traffic.link_flow,
        "prices": None if prices["link"] is None else prices | {"queue_delay": traffic.queue_delay},
        "figures": outcome.figures,
        "link_columns": {} if errors is None else {"standard_error": errors},
        "path_columns": {"multiplier": multiplier} if is_dual else {},
    }
    return state


def _listed_paths(store: Any) -> dict[str, Any]:
    """A path was its first step in a block's trie, whose rows hold each step's link and next."""
    import numpy as np

    owners, links = [np.empty(0, np.int64)], [np.empty(0, np.int32)]
    for block in store.blocks:
        path, step = np.arange(len(store.group))[block.paths], store.first_step[block.paths]
        while len(step):
            owners.append(path)
            links.append(block.steps[0, step])
            step = block.steps[1, step]
            path, step = path[step > 0], step[step > 0]
    owner = np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    link_start = np.searchsorted(owner[order], np.arange(len(store.group) + 1))
    return {"group": store.group, "link_start": link_start, "links": np.concatenate(links)[order]}


def result_state(state: dict[str, Any]) -> dict[str, Any]:
    """The state of any job's result. An extended one had no values and no duals to keep."""
    nothing: dict[str, Any] = {"answers": {"value": {}, "dual": {}, "tables": {}}}
    return nothing | state if state["settings"].get("extend") else state


def sweep_state(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a `SweepResult`, three of whose fields were private."""
    return {name.removeprefix("_"): value for name, value in state.items()}


class Shell:
    """An object of a retired class: its attributes, and in `arguments` the items of a tuple."""

    arguments: tuple[Any, ...] = ()

    def __new__(cls, *arguments: Any) -> "Shell":
        shell = super().__new__(cls)
        if arguments:
            shell.arguments = arguments
        return shell

    def __setstate__(self, state: Any) -> None:
        for part in state if isinstance(state, tuple) else [state]:  # a pair, with `__slots__`
            vars(self).update(part or {})


def install() -> None:
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    """Finds the modules in `RETIRED`, and is the loader of those that have no file."""

    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.count(".") < 2 and name not in RETIRED:  # the layers themselves all remain
            return None
        if not any(f"{module}.".startswith(f"{name}.") for module in RETIRED):
            return None
        living = PathFinder.find_spec(name, path)
        if living is None or living.origin is None:
            return ModuleSpec(name, cls, is_package=True)  # type: ignore[arg-type]
        if name in RETIRED:
            living.loader = _LivingLoader(name, living.origin)
        return living

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        _serve_retired_names(module)


class _LivingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _serve_retired_names(module)


def _serve_retired_names(module: ModuleType) -> None:
    retired, own = RETIRED.get(module.__name__, {}), vars(module).get("__getattr__")

    def serve(name: str) -> Any:
        if name not in retired:
            if own:
                return own(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        if moved := retired[name]:
            home, _, new_name = moved.partition(":")
            return getattr(import_module(home), new_name)
        return vars(module).setdefault(name, type(name, (Shell,), {"__module__": module.__name__}))

    vars(module)["__getattr__"] = serve
