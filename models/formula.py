"""Mathematics that is written once, for arrays and for Pyomo expressions alike."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

Quantity = Any
"""A number, an array of numbers, or a Pyomo expression."""


@dataclass(frozen=True, eq=False)
class Formula:
    """Functions whose coefficients are symbols of the data. Each field is named for its symbol."""

    @classmethod
    def of(cls, value_of: Callable[[str], Quantity]) -> Self:
        """The formula with each symbol looked up by its name."""
        return cls(*(value_of(symbol.name) for symbol in fields(cls)))

    def __getitem__(self, index: Any) -> Self:
        """The formula at some positions of its arrays. Scalars stay as they are."""
        return type(self)(*(v[index] if np.ndim(v) else v for v in vars(self).values()))


def _for_both(on_numbers: Callable[[Any], Any], in_pyomo: Callable[[Any, Any], Any]) -> Any:
    def function(x: Quantity) -> Quantity:
        if isinstance(x, np.ndarray | float | int):
            return on_numbers(x)
        from pyomo.core import expr

        return in_pyomo(expr, x)

    return function


exp = _for_both(np.exp, lambda pyomo, x: pyomo.exp(x))
log = _for_both(np.log, lambda pyomo, x: pyomo.log(x))
log1p = _for_both(np.log1p, lambda pyomo, x: pyomo.log(1 + x))

LOG_GUARD = 1e-100
"""Makes f * log(f) zero at f = 0, and is lost in rounding beside any flow that matters."""
