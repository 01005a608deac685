"""What every instance shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    as_given: Mapping[str, Any] = field(default_factory=dict)
    """The symbols that other fields were derived from, such as `share` and `circuity`.

    They let a later input change one of them. They count only while they still give those fields.
    """

    def __post_init__(self) -> None:
        for member in fields(self):
            value = getattr(self, member.name)
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()
