"""The choices that a caller makes about a swapping plan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class SwapOptions:
    """The flags of `swap`."""

    formulation: str = "auto"
    solver: str = "auto"
    tol: float | None = None
    """The relative gap at which a plan counts as solved; None stands for 1e-6."""
    extend: Callable[[Any], object] | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)
