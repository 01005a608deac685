"""What a method says about the traffic that it leaves."""

from dataclasses import dataclass, field

from voltway.instances.base import Floats


@dataclass(kw_only=True, eq=False)
class Outcome:
    gap: float
    history: list[dict[str, float]]
    message: str = ""
    """Why the tolerance was not met. Empty when it was."""
    figures: dict[str, float] = field(default_factory=dict)
    """More for the summary."""
    standard_error: Floats | None = None
