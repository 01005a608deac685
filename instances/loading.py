"""Combine inputs of any kind into one instance, or into one `.dat` file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from voltway.instances.base import Instance
from voltway.instances.blocks import Block
from voltway.instances.build_network import build_network
from voltway.instances.build_swap import build_swap
from voltway.instances.errors import InputError, shown
from voltway.instances.export import instance_blocks
from voltway.instances.lookup import Lookup
from voltway.instances.overrides import Overrides, override_blocks
from voltway.instances.pool import Pool
from voltway.instances.sources import Sources
from voltway.instances.writing import write_blocks

PathLike = str | os.PathLike[str]


def load(*inputs: Any, set: Overrides | None = None, gtfs: Mapping[str, Any] | None = None) -> Any:
    """Combine inputs, in order, into a `NetworkInstance` or a `SwapInstance`.

    An input is a file, a folder, a bundled name, an instance, a mapping from symbols to values,
    a DataFrame or a networkx graph. `set` holds changes that apply last: a mapping such as
    `{"driving_range[ev]": 30}`, or texts such as `"driving_range[ev]=30"`. `gtfs` holds the
    options for reading a GTFS feed.
    """
    unchanged = len(inputs) == 1 and not set and not gtfs
    if unchanged and isinstance(inputs[0], Instance) and inputs[0].is_validated:
        return inputs[0]
    return _built(*_pooled(inputs, set, gtfs))


def write_dat(case: Instance, path: PathLike) -> None:
    """Write an instance as one `.dat` file, which loads as an equal instance."""
    if not isinstance(case, Instance):
        raise InputError(f"write_dat takes an instance and then a path, not {shown(repr(case))}.")
    write_blocks(instance_blocks(load(case)), _destination(path))


def convert(
    *inputs: Any,
    out: PathLike,
    set: Overrides | None = None,
    gtfs: Mapping[str, Any] | None = None,
) -> Instance | None:
    """Write the inputs as one `.dat` file, and return their instance.

    A part of a case, such as a demand matrix with no network, is written too, and gives None.
    """
    path = _destination(out)
    pool, hashes = _pooled(inputs, set, gtfs)
    needed = ["tail"] if pool.job() == "network" else ["charge_hours", "swap_minutes"]
    is_whole = all(symbol in pool.entries for symbol in needed)
    if not is_whole or (pool.job() == "swap" and not pool.members("DEPOTS")):
        write_blocks(_part(pool), path)
        return None
    case = _built(pool, hashes)
    write_dat(case, path)
    return case


def _pooled(
    inputs: Sequence[Any], overrides: Overrides | None, gtfs: Mapping[str, Any] | None
) -> tuple[Pool, dict[str, str]]:
    if not inputs:
        raise InputError("there is no input. Give a file, a folder or a name such as nine-node.")
    pool, sources = Pool(), Sources(gtfs or {})
    for each in inputs:
        for blocks in sources.read(each):
            pool.add_input(blocks)
    if gtfs and not sources.has_read_feed:
        raise InputError(
            f"{', '.join(gtfs)}: only for a GTFS feed, and no input is one. Remove it."
        )
    for block in override_blocks(() if overrides is None else overrides):
        pool.add_input([block])
    return pool, sources.hashes


def _built(pool: Pool, hashes: Mapping[str, str]) -> Instance:
    build = build_network if pool.job() == "network" else build_swap
    case: Instance = build(Lookup(pool), hashes)
    object.__setattr__(case, "is_validated", True)
    return case


def _destination(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.casefold() != ".dat":
        raise InputError(f"the file to write must end in .dat, which {shown(path)} does not.")
    return Path(path)


def _part(pool: Pool) -> Iterator[Block]:
    """The pool's own blocks, with one entry for each id."""
    yield from pool.sets.values()
    yield from (replace(block, action="default") for block in pool.defaults.values())
    for symbol, blocks in pool.entries.items():
        entries: dict[tuple[str, ...], Any] = {}
        for block in blocks:
            keys = zip(*block.keys, strict=True) if block.keys else [()] * len(block)
            entries.update(zip(keys, block.values, strict=True))
        if entries:
            yield Block(symbol, "", tuple(zip(*entries, strict=True)), list(entries.values()))
