"""The unit of each figure that a result shows, where the case knows it."""

from typing import Any

_IN_TIME = ["time", "free_time", "queue_delay", "wait", "cost", "expected_cost"]
_IN_TIME += ["total travel time", "longest wait"]
_KIND_OF = {**dict.fromkeys(_IN_TIME, "time"), "length": "length"}


def labelled(name: Any, case: object) -> Any:
    unit = getattr(case, "units", {}).get(_KIND_OF.get(name))
    return f"{name} ({unit})" if unit else name
