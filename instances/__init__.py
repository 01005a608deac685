"""Frozen, validated problem data, and the readers that produce it."""
