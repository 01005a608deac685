"""The sizes above which input is refused, before memory is spent on it."""

FILE_BYTES = 1 << 30
UNPACKED_BYTES = 4 << 30
INCLUDE_DEPTH = 16
INCLUDED_FILES = 1000
SLOTS = 1440
CELLS = 100_000_000
"""Of any one matrix or sheet, and of classes by pairs, depots by sites and depots by slots."""
MAGNITUDE = 1e30
