"""An instance's data as components of a Pyomo model, and the instance that edits to them make."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.base.param import IndexedParam, ScalarParam
from pyomo.core.expr.visitor import identify_mutable_parameters

from voltway.instances import load
from voltway.instances.base import Instance
from voltway.instances.declared import Declarations
from voltway.instances.errors import InputError
from voltway.instances.export import entries_of
from voltway.instances.symbols import SYMBOLS, Rule, symbols_of
from voltway.models.base import own

Case = TypeVar("Case", bound=Instance)


class _Number(ScalarParam):  # type: ignore[misc]
    """Given `m.price *= 2`, Pyomo's own Param would store an expression that refers to itself."""

    def set_value(self, value: Any, *index: Any) -> None:
        super().set_value(_evaluated(value), *index)


class _Numbers(IndexedParam):  # type: ignore[misc]
    def __setitem__(self, index: Any, value: Any) -> Any:
        return super().__setitem__(index, _evaluated(value))


def _evaluated(value: Any) -> Any:
    return pyo.value(value) if isinstance(value, pyo.NumericValue) else value


def add_data(
    m: pyo.ConcreteModel,
    case: Instance,
    *,
    only: Collection[str] | None = None,
    without: Collection[str] = (),
) -> None:
    """Add each set as a `Set`, and each numeric symbol as a mutable `Param`, under its own name.

    `only` and `without` choose among the symbols; the sets that index them come too. A component
    that the model has already keeps its name, and such a set indexes the new `Param`s. An entry
    that is not given and has no default has no value.
    """
    symbols = {s.name: s for s in symbols_of(case.job) if s.is_set or isinstance(s.holds, Rule)}
    if unknown := {*(only or ()), *without} - symbols.keys():
        raise ValueError(f"not sets or numeric symbols of this job: {', '.join(sorted(unknown))}")
    added = vars(m).setdefault("_data_components", {})

    def add(name: str, component: Any) -> None:
        m.add_component(name, component)
        added[name] = component

    for name, symbol in symbols.items():
        if name in without or (only is not None and name not in only):
            continue
        if not symbol.is_index_set and m.component(name) is not None:
            continue
        for axis in symbol.axes:
            if m.component(axis) is None:
                add(axis, pyo.Set(initialize=case.ids(axis), dimen=2 if axis == "PAIRS" else 1))
        if symbol.is_index_set:
            continue
        entries = _Entries(case, name)
        if symbol.is_set:
            add(name, pyo.Set(initialize=entries.members(), dimen=len(symbol.over)))
        elif symbol.axes:
            # Pyomo asks `default` for an entry at its first use, so the others cost nothing.
            index = map(m.component, symbol.axes)
            add(name, _Numbers(*index, default=entries.at, mutable=True, within=pyo.Any))
        else:
            add(name, _Number(initialize=entries[()], mutable=True, within=pyo.Any))


def add_index_sets(m: pyo.ConcreteModel, case: Instance, declared: Declarations) -> None:
    """Add those of our sets that index a declared symbol, where the model lacks them."""
    named = {name for index in declared.indices.values() for name in index} - declared.sets.keys()
    if named:
        declared.refuse_for(case.job)
        add_data(m, case, only=[name for name in named if m.component(name) is None])


def add_declared(m: pyo.ConcreteModel, case: Instance, declared: Declarations) -> None:
    """Add an extension's sets, and its parameters as mutable `Param`s."""
    for name, index in declared.indices.items():
        held = case.declared.get(name)
        entries = held["entries"] if held and held["index"] == index else None
        if held is None and name not in declared.defaults:
            raise InputError(
                f"the extension declares {name}, which this instance was not loaded with. "
                "Get the instance from load(..., extend=...)."
            )
        if name in declared.sets:
            members = [normalize_index(member) for member in entries or ()]
            component = pyo.Set(initialize=members, dimen=len(declared.symbols()[name].over))
        else:
            values = _Declared(entries or {}, declared.defaults.get(name))
            sets = [m.component(each) if each in declared.sets else own(m, each) for each in index]
            source = {"default": values.at} if index else {"initialize": values.at(m)}
            if index and declared.defaults.get(name, 0) is None:  # `in` then tells what is given
                domain = reduce(mul, sets)
                given = ((normalize_index(key), value) for key, value in values.entries.items())
                source = {"initialize": {key: value for key, value in given if key in domain}}
            component = (_Numbers if index else _Number)(
                *sets, **source, mutable=True, within=pyo.Any
            )
        try:
            m.add_component(name, component)
        except (RuntimeError, ValueError):
            raise InputError(
                f"the extension declares {name}, a name that the model needs. Choose another."
            ) from None


def refuse_unset(m: pyo.ConcreteModel, declared: Declarations) -> None:
    """An entry that was left out may not stand in a constraint or the objective."""
    optional = [name for name in declared.params if declared.defaults.get(name, 0) is None]
    kinds = (pyo.Constraint, pyo.Objective)
    for part in m.component_data_objects(kinds, active=True) if optional else ():
        for entry in identify_mutable_parameters(part.expr):
            if entry.parent_component().name in optional and entry(exception=False) is None:
                raise InputError(f"{part.name} needs {entry.name}, which is not given.")


@dataclass(frozen=True)
class _Declared:
    entries: Mapping[tuple[Any, ...], float]
    default: float | None

    def at(self, _model: Any, *key: Any) -> Any:
        value = self.entries.get(key, self.default)
        return pyo.Param.NoValue if value is None else value


def edited_case(m: pyo.ConcreteModel, case: Case) -> Case:
    """The instance with every edit to what `add_data` added; `case` itself if there is none.

    An edit counts as the same change in `load(case, set=...)` does, and is checked like it.
    """
    changes = dict(_edits(m, case))
    if not changes:
        return case
    if "slot_swaps" in changes:  # one slot alone would leave the depot's other slots with no swaps
        depots, before = {depot for depot, _ in changes["slot_swaps"]}, _Entries(case, "slot_swaps")
        rows = {
            (depot, slot): before[depot, slot] for depot in depots for slot in case.ids("SLOTS")
        }
        changes["slot_swaps"] = rows | changes["slot_swaps"]
        changes["swaps"] = dict.fromkeys(depots) | changes.get("swaps", {})
    try:
        edited: Case = load(case, set=changes)
    except InputError as error:
        raise InputError(f"an edit to the model's data is refused: {error}") from None
    return edited


def data_components(m: pyo.ConcreteModel) -> dict[str, Any]:
    """What `add_data` added, by symbol."""
    return dict(vars(m).get("_data_components", {}))


def edits_of(m: pyo.ConcreteModel, case: Instance) -> dict[str, Any]:
    """The changes to those components, as `load` takes them."""
    return dict(_edits(m, case))


def _edits(m: pyo.ConcreteModel, case: Instance) -> Iterator[tuple[str, Any]]:
    for name, component in vars(m).get("_data_components", {}).items():
        if name == "SLOTS" or SYMBOLS[name].is_index_set:
            if tuple(component) != case.ids(name):
                raise InputError(f"{name} cannot be changed on the model. Change it in the input.")
            continue
        before = _Entries(case, name)
        if component.ctype is pyo.Set:
            if set(component) != set(before.members()):
                yield name, list(component)
        elif not component.is_indexed():
            if (value := _number(component)) != _given(before[()]):
                yield name, value
        else:
            used = {key: _number(entry) for key, entry in component.sparse_items()}
            if edits := {key: v for key, v in used.items() if v != _given(before[key])}:
                yield name, edits


def _number(entry: Any) -> Any:
    return pyo.value(entry(exception=False), exception=False)


def _given(value: Any) -> Any:
    return None if value is pyo.Param.NoValue else value


@dataclass(frozen=True)
class _Entries:
    """The values of a symbol, by the index of its component."""

    case: Instance
    name: str

    @cached_property
    def _values(self) -> Any:
        return entries_of(self.case, self.name)

    @cached_property
    def _positions(self) -> list[Mapping[Any, int]]:
        axes = SYMBOLS[self.name].axes
        return [{member: i for i, member in enumerate(self.case.ids(axis))} for axis in axes]

    def __getitem__(self, key: Any) -> Any:
        ids = key if isinstance(key, tuple) else (key,)
        if "PAIRS" in SYMBOLS[self.name].axes:
            ids = (*ids[:-2], ids[-2:])
        at = tuple(where[each] for where, each in zip(self._positions, ids, strict=True))
        value = float(self._values[at])
        return pyo.Param.NoValue if math.isnan(value) else value

    def at(self, _model: Any, *key: Any) -> Any:
        return self[key]

    def __deepcopy__(self, memo: Any) -> "_Entries":
        return self  # the clones of a model share the instance, which cannot change

    def members(self) -> list[Any]:
        """Of a set, flattened as Pyomo holds them."""
        ids = [self.case.ids(axis) for axis in SYMBOLS[self.name].axes]
        rows = np.argwhere(self._values).tolist()
        members = [tuple(of[i] for of, i in zip(ids, row, strict=True)) for row in rows]
        return [normalize_index(member) for member in members]
