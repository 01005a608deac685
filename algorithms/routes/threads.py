"""Independent pieces of work, shared among threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="voltway")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def map_threads(
    work: Callable[[Piece], Answer], pieces: Sequence[Piece], workers: int
) -> list[Answer]:
    """`map`, on this thread and `workers - 1` others. The answers keep the order of the pieces."""
    if min(workers, len(pieces)) <= 1:
        return [work(piece) for piece in pieces]
    waiting = iter(list(enumerate(pieces)))
    answers: dict[int, Answer] = {}

    def take_pieces() -> None:
        for at, piece in waiting:
            answers[at] = work(piece)

    others = [_helpers(workers - 1).submit(take_pieces) for _ in range(workers - 1)]
    take_pieces()
    for other in others:
        if not other.cancel():
            other.result()
    return [answers[at] for at in range(len(pieces))]
