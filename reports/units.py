"""The unit of each figure that a result shows, where the case knows it."""

from collections.abc import Mapping
from typing import Any

_IN_TIME = ["time", "free_time", "queue_delay", "wait", "cost", "expected_cost"]
_IN_TIME += ["total travel time", "mean trip time", "longest wait"]
_KIND_OF = {**dict.fromkeys(_IN_TIME, "time"), "length": "length"}


def labelled(name: Any, case: object) -> Any:
    return with_unit(name, getattr(case, "units", {}))


def with_unit(name: Any, units: Mapping[str, str]) -> Any:
    unit = units.get(_KIND_OF.get(name, ""))
    return f"{name} ({unit})" if unit else name
