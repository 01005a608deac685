"""The choices that a caller makes about an equilibrium."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class EquilibriumOptions:
    """The flags of `assign`. None stands for a default that depends on the other options."""

    choice: str = "logit"
    paths: int | Literal["all"] | None = None
    method: str = "auto"
    solver: str = "auto"
    tol: float | None = None
    allow_unserved: bool = False
    seed: int | None = None
    draws: int | None = None
    extend: Callable[[Any], object] | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)
