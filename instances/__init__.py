"""Frozen, validated problem data, and the readers that produce it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voltway.instances.loading import convert, load, write_dat

__all__ = ["convert", "load", "write_dat"]


def __getattr__(name: str) -> Any:
    """The readers are imported on first use, so that `errors` and `bundled` need no numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("voltway.instances.loading"), name)
