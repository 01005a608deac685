"""Frozen, validated problem data, and the readers that produce it."""

from voltway.instances.loading import load

__all__ = ["load"]
