"""Changes to a model that last for one `with` block."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from pyomo.environ import Block, RangeSet, Var


@contextmanager
def fixed(variables: Iterable[Var], value: float | None = None) -> Iterator[None]:
    """Fix the free variables: at `value`, or else at what they hold."""
    free = [variable for variable in variables if not variable.fixed]
    for variable in free:
        variable.fix((variable.value or 0) if value is None else value, skip_validation=True)
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()


@contextmanager
def continuous(*components: Var) -> Iterator[None]:
    """Let whole numbers be fractions, between the same bounds."""
    domains = [(v, v.domain) for each in components for v in each.values() if v.is_integer()]
    for variable, domain in domains:
        variable.domain = _interval(*domain.get_interval()[:2])
    try:
        yield
    finally:
        for variable, domain in domains:
            variable.domain = domain


@cache
def _interval(lower: float | None, upper: float | None) -> RangeSet:
    return RangeSet(lower, upper, 0)


@contextmanager
def inactive(parts: Iterable[Any]) -> Iterator[None]:
    """Do without these constraints or objectives."""
    active = [part for part in parts if part.active]
    for part in active:
        part.deactivate()
    try:
        yield
    finally:
        for part in active:
            part.activate()


@contextmanager
def removed_after(block: Block) -> Iterator[None]:
    """Take a block off its model at the end."""
    try:
        yield
    finally:
        block.parent_block().del_component(block)
