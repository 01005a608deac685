"""Checks that the options of several jobs share. `option` is its keyword, in backticks."""

from collections.abc import Collection
from numbers import Integral

from voltway.instances.errors import InputError


def is_whole(value: object, least: int, most: int | None = None) -> bool:
    if isinstance(value, bool) or not isinstance(value, Integral):
        return False
    return least <= int(value) and (most is None or int(value) <= most)


def check_whole(option: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse anything but a whole number within the bounds, or None for an option left out."""
    if value is not None and not is_whole(value, least, most):
        bounds = f", {least} or more" if most is None else f" from {least} to {most:,}"
        raise InputError(f"{option} must be a whole number{bounds}, not {value!r}.")


def check_one_of(option: str, value: object, known: Collection[str]) -> None:
    if value not in tuple(known):
        raise InputError(f"{option} must be one of {', '.join(known)}, not {value!r}.")
