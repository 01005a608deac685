"""What a method says about the best layout that it leaves in the ledger."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Verdict:
    method: str
    """The method that ran, which is never `auto`."""
    message: str = ""
    """Why it stopped early. Empty when it did not."""
    proven: bool = False
    gap: float = math.nan
    objective: float | None = None
    """The value of an objective that the user put in place of ours."""
    notes: tuple[str, ...] = ()
