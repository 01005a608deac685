"""Symbols that an extension declares: their rows of the schema, and their entries in a case."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from voltway.instances.base import Flags, Instance
from voltway.instances.errors import InputError, shown, suggestion
from voltway.instances.lookup import Lookup
from voltway.instances.symbols import INDEX_SETS, SYMBOLS, Job, Rule, Symbol, symbols_of

Index = tuple[str, ...]
_ANY_NUMBER = Rule("a number", may_be_infinite=True)


@dataclass(frozen=True)
class Declarations:
    """Parameters and sets, each with the names of the sets that index it.

    A set with no index lists ids of its own. A default of None lets a symbol be left out.
    """

    params: Mapping[str, Index] = field(default_factory=dict)
    sets: Mapping[str, Index] = field(default_factory=dict)
    defaults: Mapping[str, float | None] = field(default_factory=dict)

    @classmethod
    def parse(cls, params: Any, sets: Any, defaults: Any) -> "Declarations":
        """From the arguments of `extension`."""
        params, sets = _indices("params", params), _indices("sets", sets)
        if not isinstance(defaults or {}, Mapping):
            raise InputError(f"defaults must map names to numbers, not be {shown(defaults)}.")
        for name, value in (defaults or {}).items():
            if name not in params | sets:
                near = suggestion(str(name), params)
                raise InputError(f"{shown(name)} has a default, but is not declared.{near}")
            if value is not None and (name in sets or not isinstance(value, Real)):
                fit = "None, for an empty set" if name in sets else "a number or None"
                raise InputError(f"the default of {name} must be {fit}, not {shown(repr(value))}.")
        found = cls(params, {}, dict(defaults or {})) | cls({}, sets)
        for symbol in found.symbols().values():
            for name in symbol.over:
                if name not in sets:
                    found.refuse_for(_job_of(name))
        return found

    @classmethod
    def of(cls, given: Any) -> "Declarations":
        """Those of an extension or an instance, or of all in a list."""
        if isinstance(given, list | tuple):
            return reduce(cls.__or__, map(cls.of, given), cls())
        if isinstance(given, Instance):
            params = {n: d["index"] for n, d in given.declared.items() if not d["is_set"]}
            return cls(params, {n: d["index"] for n, d in given.declared.items() if d["is_set"]})
        found = getattr(given, "declarations", None)
        return found if isinstance(found, cls) else cls()

    def __or__(self, other: "Declarations") -> "Declarations":
        for name, index in other.indices.items():
            if self.indices.get(name, index) != index or name in (
                self.params if name in other.sets else self.sets
            ):
                raise InputError(f"{name} is declared twice, in different ways. Rename one.")
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Declarations(*({**first, **second} for first, second in parts))

    @property
    def indices(self) -> dict[str, Index]:
        """The sets first, so that each comes before what it indexes."""
        return {**self.sets, **self.params}

    def symbols(self) -> dict[str, Symbol]:
        """The rows. An index that is a subset runs along the sets that it chooses from."""
        axes: dict[str, list[tuple[str, str]]] = {}
        for name, index in self.indices.items():
            axes[name] = [axis for each in index for axis in axes.get(each) or _axes(name, each)]
            if name in self.sets and not index:
                axes[name] = [(_kind_of(name), name)]
            if "destination" in [kind for kind, _ in axes[name][:-1]]:
                raise InputError(f"PAIRS must come last in the index of {name}.")
        return {
            name: Symbol(
                name,
                " ".join(kind for kind, _ in own),
                "members" if name in self.sets else _ANY_NUMBER,
                declared_over=tuple(over for _, over in own),
                implied_by=tuple(p for p in self.params if name in [s for _, s in axes[p]]),
            )
            for name, own in axes.items()
        }

    def refuse_for(self, job: Job) -> None:
        """Refuse the sets of another job, and the names that this job's data have always had."""
        taken = {symbol.name.casefold() for symbol in symbols_of(job) if symbol.is_original}
        for name, index in self.indices.items():
            if name.casefold() in taken:
                raise InputError(
                    f"{name} is one of voltway's own symbols. Use it without declaring it, or "
                    "give yours another name."
                )
            for each in index:
                if each not in self.sets and _job_of(each) != job:
                    data = "a road network" if job == "network" else "battery swapping"
                    raise InputError(f"{name} is indexed by {each}, which is no set of {data}.")


def _indices(argument: str, given: Any) -> dict[str, Index]:
    if not isinstance(given, Mapping):
        is_many = isinstance(given, list | tuple)
        given = dict.fromkeys(map(str, given) if is_many else [str(given)] if given else [])
    found = {}
    for name, index in given.items():
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise InputError(
                f"{shown(repr(name))} in {argument} is no name for a symbol. Start with a letter, "
                "and use letters, digits and underscores."
            )
        found[name] = tuple(index) if isinstance(index, list | tuple) else (index,) if index else ()
        if not all(isinstance(each, str) for each in found[name]):
            raise InputError(
                f"the index of {name} must be None, the name of a set or a tuple of names, as in "
                f'{{"{name}": "LINKS"}}, not {shown(repr(index))}.'
            )
    return found


def _axes(symbol: str, own_set: str) -> list[tuple[str, str]]:
    """The kind and the index set of each id in a member of one of voltway's sets."""
    sets = {row.name: row.index for row in SYMBOLS.values() if row.is_set} | {"SLOTS": "slot"}
    if own_set not in sets:
        remedy = suggestion(own_set, sets) or " Declare it in sets, before what it indexes."
        raise InputError(f"{symbol} is indexed by the unknown set {shown(own_set)}.{remedy}")
    return [(kind, INDEX_SETS[kind]) for kind in sets[own_set].split()]


def _job_of(own_set: str) -> Job:
    return SYMBOLS["slots" if own_set == "SLOTS" else own_set].job


def _kind_of(index_set: str) -> str:
    """What heads its column of ids: `zone` for `ZONES`."""
    kind = index_set.casefold().removesuffix("s") or "s"
    return f"{kind}_id" if kind in ("origin", "destination") else kind


def read_declared(
    data: Lookup, case: Instance, declared: Declarations, needed: Collection[str]
) -> dict[str, dict[str, Any]]:
    """An instance's `declared`. Those that are `needed` must be given in full."""
    symbols, found = data.pool.symbols, {}

    def domain(name: str) -> Flags:
        """Where along its axes a symbol has entries."""
        parts = [members(each) for each in declared.indices[name]]
        return np.asarray(reduce(np.logical_and.outer, parts, np.array(True)))

    def members(name: str) -> Flags:
        if name == "SLOTS" or symbols[name].is_index_set:
            return np.ones(len(ids(name)), bool)
        return data.values(name) if name in declared.sets else case.value_of(name)

    def ids(index_set: str) -> list[tuple[Any, ...]]:
        each = data.ids(index_set) if index_set in declared.sets else case.ids(index_set)
        return [member if isinstance(member, tuple) else (member,) for member in each]

    for name, index in declared.indices.items():
        symbol = symbols[name]
        values = members(name) if symbol.is_set else data.values(name)
        given = values if symbol.is_set else ~np.isnan(values)
        along = [ids(axis) for axis in symbol.axes]
        keys = [
            sum((of[at] for of, at in zip(along, row, strict=True)), ())
            for row in np.argwhere(given).tolist()
        ]
        entries = dict(zip(keys, (values[given] + 0.0).tolist(), strict=True))
        is_given = bool(entries) or name in data.pool.sets
        if name in needed and not symbol.is_set:
            data.refuse_missing(name, domain(name) & ~given)
        elif name in needed and not is_given:
            raise InputError(
                f"{data.first_block.source}: the set {name} is missing. Add `set {name} := ...;`, "
                f"or use `set={name}=...`."
            )
        elif name in needed and (outside := ~domain(name) & given).any():
            stranger = ",".join(map(shown, keys[int(outside[given].argmax())]))
            place = data.pool.sets[name].place()
            raise InputError(f"{place}: {name} has {stranger}, which is not in {', '.join(index)}.")
        held = list(entries) if symbol.is_set else entries
        found[name] = {
            "index": index,
            "is_set": symbol.is_set,
            "entries": held if is_given else None,
        }
    return found
