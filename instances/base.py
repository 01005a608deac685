"""What every instance shares: where it keeps each symbol, its fingerprint and its pickled state."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from voltway.instances.errors import InputError
from voltway.instances.old_pickles import instance_state
from voltway.instances.symbols import SYMBOLS, Job, Symbol, symbols_of

Id = int | str
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]
"""Of Python's own `str`, since numpy's would cut a longer name short on assignment."""

FROM_SCHEMA: Any = None
"""The default of an array's field: the instance fills it with the default of its symbol."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Instance:
    """Problem data that cannot change once it is built."""

    job: ClassVar[Job]
    records: ClassVar[Mapping[str, type]]
    """The sets whose members are objects, with a `name` and a field for each of their symbols."""

    input_hashes: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each input, by its name."""
    input_warnings: tuple[str, ...] = field(default=(), init=False)
    """What `load` warned of."""
    as_given: Mapping[str, Any] = field(default_factory=dict)
    """The symbols that other fields were derived from, such as `share` and `circuity`.

    They let a later input change one of them. They count only while they still give those fields.
    """
    other_symbols: Mapping[str, Any] = field(default_factory=dict)
    """The symbols that have no field of their own."""

    declared: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The symbols of extensions, each with its `index`, whether it `is_set`, and its `entries`.

    Those are a set's members or a parameter's values, by tuples of ids; None if none is given.
    """

    is_validated: bool = field(default=False, init=False)
    """Set by `load`. An instance made in any other way is checked when it is loaded."""

    def ids(self, index_set: str) -> tuple[Any, ...]:
        """The members of a set such as `LINKS`, in the order of the arrays."""
        members = self._held(SYMBOLS[index_set]) or ()
        return tuple(each.name for each in members) if index_set in self.records else members

    def size(self, index_set: str) -> int:
        return len(self.ids(index_set))

    def shape_of(self, symbol: Symbol) -> tuple[int, ...]:
        return tuple(map(self.size, symbol.axes))

    def value_of(self, name: str) -> NDArray[Any]:
        """A symbol as an array along its sets: NaN or None if not given, and flags for a set."""
        symbol = SYMBOLS[name]
        held, shape = self._held(symbol), self.shape_of(symbol)
        return array_of(symbol.blank if held is None else held, name, shape, symbol.dtype)

    @classmethod
    def home_of(cls, symbol: Symbol) -> type | None:
        """The class that has a field for a symbol: this one, that of a record, or none."""
        record = cls.records.get(symbol.axes[0]) if len(symbol.axes) == 1 else None
        homes: list[Any] = [cls, record] if record else [cls]
        return next((home for home in homes if symbol.attribute in home.__dataclass_fields__), None)

    def _held(self, symbol: Symbol) -> Any:
        home = self.home_of(symbol)
        if home is None:
            return self.other_symbols.get(symbol.name)
        if isinstance(self, home):
            return getattr(self, symbol.attribute)
        return [getattr(each, symbol.attribute) for each in self._held(SYMBOLS[symbol.axes[0]])]

    def _added_symbols(self) -> list[Symbol]:
        return [symbol for symbol in symbols_of(self.job) if not symbol.is_original]

    def __post_init__(self) -> None:
        for symbol in self._added_symbols():
            if symbol.axes and not symbol.is_index_set and self.home_of(symbol) is type(self):
                self.__dict__[symbol.attribute] = self._fitted(symbol)
        for value in [*vars(self).values(), *self.other_symbols.values()]:
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def _fitted(self, symbol: Symbol) -> NDArray[Any]:
        """A program that knows nothing of a symbol may leave it out, or resize its sets."""
        held, shape = self._held(symbol), self.shape_of(symbol)
        if isinstance(held, np.ndarray) and held.shape == shape and held.dtype == symbol.dtype:
            return held
        if held is None or is_blank(symbol, np.asarray(held)).all():
            held = symbol.blank
        return array_of(held, symbol.name, shape, symbol.dtype).copy()

    def fingerprint(self) -> str:
        """A SHA-256 of the data alone, which is the same whatever they were read from."""
        # A symbol that is not original counts only where it is given, so that adding one to the
        # schema changes no stored fingerprint.
        added = sorted(self._added_symbols(), key=lambda symbol: symbol.name)
        left_out = {(self.home_of(symbol), symbol.attribute) for symbol in added}
        left_out |= {(type(self), member.name) for member in fields(Instance)}

        def original(holder: Any) -> list[tuple[str, Any]]:
            names = [each.name for each in fields(holder)]
            return [(n, getattr(holder, n)) for n in names if (type(holder), n) not in left_out]

        def record_text(record: Any) -> _Verbatim:
            cells = ", ".join(f"{name}={value!r}" for name, value in original(record))
            return _Verbatim(f"{type(record).__qualname__}({cells})")

        parts = dict(original(self))
        for name in (SYMBOLS[index_set].attribute for index_set in self.records):
            parts[name] = tuple(map(record_text, parts[name]))
        for symbol in added:
            values: Any = (self.ids if symbol.is_index_set else self.value_of)(symbol.name)
            if values != () if symbol.is_index_set else not is_blank(symbol, values).all():
                parts[symbol.name] = values
        for name, held in sorted(self.declared.items()):
            if held["entries"] is not None:
                parts[f"declared {name}"] = held["entries"]
        text = "".join(ascii((name, _condensed(value))) for name, value in parts.items())
        return hashlib.sha256(text.encode()).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        """Builtins and numpy arrays alone, which a release with other classes can open."""
        names = [SYMBOLS[index_set].attribute for index_set in self.records]
        return vars(self) | {name: tuple(map(vars, getattr(self, name))) for name in names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"other_symbols": {}, "declared": {}} | instance_state(state))
        for index_set, record in self.records.items():
            name = SYMBOLS[index_set].attribute
            self.__dict__[name] = tuple(record(**each) for each in getattr(self, name))
        self.__post_init__()


class _Verbatim(str):
    __slots__ = ()
    __repr__ = str.__str__


def _condensed(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype == object:
        return value.tolist()
    plain = np.where(np.isnan(value), np.nan, value + 0.0)  # one NaN, and no -0
    return value.shape, hashlib.sha256(plain.astype("<f8").tobytes()).hexdigest()


def is_blank(symbol: Symbol, values: NDArray[Any]) -> Flags:
    """Where the values of a symbol say no more than its default does."""
    return np.asarray((values == symbol.blank) | (values != values))


def array_of(values: Any, name: str, shape: tuple[int, ...], dtype: type = float) -> NDArray[Any]:
    """What a program has put in a field, as the array that it should be."""
    try:
        return np.broadcast_to(np.asarray(values, dtype), shape)
    except (TypeError, ValueError):
        kind = "texts" if dtype is object else "numbers"
        raise InputError(
            f"the instance: {name} must be an array of {kind} with the shape {shape}."
        ) from None


def require_instance(case: object, kind: type[Instance]) -> None:
    """Refuse anything else, such as the name of a file, where loaded data is needed."""
    if not isinstance(case, kind):
        raise InputError(
            f"this needs a {kind.__name__}, not a {type(case).__name__}. Get one from load(...)."
        )
