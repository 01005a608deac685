"""`check`: what can be said about the input without solving it?"""

from typing import Any

from voltway.algorithms.diagnosis import Diagnosis, diagnose
from voltway.instances import load
from voltway.instances.overrides import Overrides


def check(*inputs: Any, set: Overrides | None = None) -> Diagnosis:
    """Read the inputs as `load` does, and report their `facts`, `problems` and `notes`.

    Raises:
        InputError: The input cannot be read.
    """
    return diagnose(load(*inputs, set=set))
