"""What every instance shares."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltway.instances.errors import InputError

Id = int | str
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Instance:
    """Problem data that cannot change once it is built."""

    input_hashes: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each input, by its name."""
    input_warnings: tuple[str, ...] = field(default=(), init=False)
    """What `load` warned of."""
    as_given: Mapping[str, Any] = field(default_factory=dict)
    """The symbols that other fields were derived from, such as `share` and `circuity`.

    They let a later input change one of them. They count only while they still give those fields.
    """

    is_validated: bool = field(default=False, init=False)
    """Set by `load`. An instance made in any other way is checked when it is loaded."""

    def fingerprint(self) -> str:
        """A SHA-256 of the data alone, which is the same whatever they were read from."""
        digest, bookkeeping = hashlib.sha256(), {member.name for member in fields(Instance)}
        for name in (member.name for member in fields(self) if member.name not in bookkeeping):
            value = getattr(self, name)
            if isinstance(value, np.ndarray):
                plain = np.where(np.isnan(value), np.nan, value + 0.0)  # one NaN, and no -0
                value = value.shape, hashlib.sha256(plain.astype("<f8").tobytes()).hexdigest()
            digest.update(ascii((name, value)).encode())
        return digest.hexdigest()

    def __post_init__(self) -> None:
        for member in fields(self):
            value = getattr(self, member.name)
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()


def require_instance(case: object, kind: type[Instance]) -> None:
    """Refuse anything else, such as the name of a file, where loaded data is needed."""
    if not isinstance(case, kind):
        raise InputError(
            f"this needs a {kind.__name__}, not a {type(case).__name__}. Get one from load(...)."
        )
