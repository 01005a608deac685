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
from voltway.instances.declared import Declarations, read_declared
from voltway.instances.errors import InputError, noting_warnings, shown
from voltway.instances.export import instance_blocks
from voltway.instances.lookup import Lookup
from voltway.instances.overrides import Overrides, override_blocks
from voltway.instances.pool import Pool
from voltway.instances.sources import Sources
from voltway.instances.symbols import declaring
from voltway.instances.writing import write_blocks

PathLike = str | os.PathLike[str]
_WHOLE_CASE = {"network": ["LINKS", "NODES"], "swap": ["DEPOTS", "SITES", "CHARGER_TYPES"]}


def load(
    *inputs: Any,
    set: Overrides | None = None,
    gtfs: Mapping[str, Any] | None = None,
    extend: Any = None,
) -> Any:
    """Combine inputs, in order, into a `NetworkInstance` or a `SwapInstance`.

    An input is a file, a folder, a bundled name, an instance, a mapping from symbols to values,
    a DataFrame or a networkx graph. `set` holds changes that apply last: a mapping such as
    `{"driving_range[ev]": 30}`, or texts such as `"driving_range[ev]=30"`. `gtfs` holds the
    options for reading a GTFS feed. The inputs may also give the symbols that `extend` declares.
    """
    unchanged = len(inputs) == 1 and not (set or gtfs or Declarations.of(extend).indices)
    if unchanged and isinstance(inputs[0], Instance) and inputs[0].is_validated:
        return inputs[0]
    declared = Declarations.of([inputs, extend])
    with noting_warnings() as issued, declaring(declared.symbols()):
        case = _built(*_pooled(inputs, set, gtfs), declared, Declarations.of(extend))
    object.__setattr__(case, "input_warnings", tuple(issued))
    return case


def write_dat(case: Instance, path: PathLike) -> None:
    """Write an instance as one `.dat` file, which loads as an equal instance."""
    if not isinstance(case, Instance):
        raise InputError(f"write_dat takes an instance and then a path, not {shown(repr(case))}.")
    with declaring(Declarations.of(case).symbols()):
        write_blocks(instance_blocks(load(case)), _destination(path))


def convert(
    *inputs: Any,
    out: PathLike,
    set: Overrides | None = None,
    gtfs: Mapping[str, Any] | None = None,
    extend: Any = None,
) -> Instance | None:
    """Write the inputs as one `.dat` file, and return their instance.

    A part of a case, such as a demand matrix with no network, is written too, and gives None.
    """
    path, declared = _destination(out), Declarations.of([inputs, extend])
    with declaring(declared.symbols()):
        pool, hashes = _pooled(inputs, set, gtfs)
        is_declared_alone = bool(declared.indices) and not pool.first_of_job
        if is_declared_alone or not all(map(pool.members, _WHOLE_CASE[pool.job()])):
            write_blocks(_part(pool), path)
            return None
        case = _built(pool, hashes, declared, Declarations())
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


def _built(
    pool: Pool, hashes: Mapping[str, str], declared: Declarations, in_use: Declarations
) -> Instance:
    declared.refuse_for(pool.job())
    build = build_network if pool.job() == "network" else build_swap
    ours, theirs = Lookup(pool.without_declared()), Lookup(pool)
    with declaring({}):
        case: Instance = build(ours, hashes)
    if declared.indices:
        theirs.pairs, needed = ours.pairs, in_use.indices.keys() - in_use.defaults.keys()
        case = replace(case, declared=read_declared(theirs, case, declared, needed))
    object.__setattr__(case, "is_validated", True)
    return case


def _destination(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.casefold() != ".dat":
        raise InputError(f"the file to write must end in .dat, which {shown(path)} does not.")
    return Path(path)


def _part(pool: Pool) -> Iterator[Block]:
    """The pool's own blocks, with one entry for each id. A set's table follows it directly."""
    merged = [_merged(blocks) for blocks in pool.entries.values() if any(map(len, blocks))]
    for members in pool.sets.values():
        yield members
        yield from (block for block in merged if block.keys is members.keys)
        merged = [block for block in merged if block.keys is not members.keys]
    for symbol, block in pool.defaults.items():
        yield replace(block, action="default" if pool.symbols[symbol].over else "give")
    yield from merged


def _merged(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    entries: dict[tuple[str, ...], Any] = {}
    for block in blocks:
        keys = zip(*block.keys, strict=True) if block.keys else [()] * len(block)
        entries.update(zip(keys, block.values, strict=True))
    return Block(blocks[0].symbol, "", tuple(zip(*entries, strict=True)), list(entries.values()))
