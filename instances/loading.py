"""Combine inputs of any kind into one instance, or into one `.dat` file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from voltway.instances.base import Instance
from voltway.instances.blocks import Block, id_of, merged
from voltway.instances.build_network import build_network
from voltway.instances.build_swap import build_swap
from voltway.instances.conversion import convert_units, default_period
from voltway.instances.declared import Declarations, read_declared
from voltway.instances.errors import InputError, noting_warnings, shown, warn
from voltway.instances.export import instance_blocks
from voltway.instances.lookup import Lookup
from voltway.instances.network import NetworkInstance
from voltway.instances.overrides import Overrides, override_blocks
from voltway.instances.pool import Pool
from voltway.instances.settings import Settings, use_up
from voltway.instances.snapping import snap_places, space_candidates
from voltway.instances.sources import Sources
from voltway.instances.symbols import declaring
from voltway.instances.writing import write_blocks
from voltway.instances.zones import put_trips_on_nodes

PathLike = str | os.PathLike[str]
_WHOLE_CASE = {"network": ["LINKS", "NODES"], "swap": ["DEPOTS", "SITES", "CHARGER_TYPES"]}


def load(
    *inputs: Any,
    set: Overrides | None = None,
    gtfs: Mapping[str, Any] | None = None,
    extend: Any = None,
) -> Any:
    """Combine inputs, in order, into a `NetworkInstance` or a `SwapInstance`.

    Args:
        inputs: Files, folders, bundled names, instances, mappings from symbols to values,
            DataFrames or networkx graphs.
        set: Changes that apply last, as a mapping such as `{"driving_range[ev]": 30}` or a list
            of texts such as `"driving_range[ev]=30"`.
        gtfs: The options for a GTFS feed, which are those of `voltway convert`: `day`,
            `driving_range`, `merge_km`, `slots` and `scenarios`.
        extend: Extensions whose declared symbols the inputs may also give.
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
        write_blocks(instance_blocks(_with_safe_zones(load(case))), _destination(path))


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
        has_no_job = bool(declared.indices or pool.entries) and not pool.first_of_job
        if has_no_job or not all(map(pool.members, _WHOLE_CASE[pool.job()])):
            convert_units(pool)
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
    pool, sources, settings = Pool(), Sources(gtfs or {}), None
    changes = ([block] for block in override_blocks(() if overrides is None else overrides))
    parts = chain(sources.read(list(inputs)), changes)
    for part in parts:
        if not callable(part):
            pool.add_input(part)
            continue
        rest = [each if callable(each) else list(each) for each in parts]
        settings = Settings(pool, [each for each in rest if not callable(each)])
        for each in [part, *rest]:
            pool.add_input(each(settings) if callable(each) else each)
    if gtfs and not sources.has_read_feed:
        raise InputError(
            f"{', '.join(gtfs)}: only for a GTFS feed, and no input is one. Remove it."
        )
    use_up(pool, settings)
    return pool, sources.hashes


def _built(
    pool: Pool, hashes: Mapping[str, str], declared: Declarations, in_use: Declarations
) -> Instance:
    declared.refuse_for(pool.job())
    build = build_network if pool.job() == "network" else build_swap
    found = _resolved(pool)
    ours, theirs = Lookup(pool.without_declared()), Lookup(pool)
    with declaring({}):
        case: Instance = build(ours, hashes)
    if declared.indices:
        theirs.pairs, needed = ours.pairs, in_use.indices.keys() - in_use.defaults.keys()
        case = replace(case, declared=read_declared(theirs, case, declared, needed))
    object.__setattr__(case, "as_given", {**case.as_given, **found})
    object.__setattr__(case, "is_validated", True)
    return case


def _resolved(pool: Pool) -> dict[str, Any]:
    """Bring numbers to one unit, and places and zones to nodes. Returns what that has shown."""
    units = convert_units(pool)
    if pool.job() == "swap":
        _refuse_road_symbols(pool)
    if pool.job() == "swap" or not (pool.sets.get("LINKS") or pool.mentions("tail")):
        return {}
    default_period(pool)
    space_candidates(pool, units | pool.units())
    snapped, zones = snap_places(pool), put_trips_on_nodes(pool)
    found = {
        "units": units,
        "snapped": {id_of(name): (id_of(node), m) for name, (node, m) in snapped.items()},
        "zone_node": {id_of(zone): id_of(node) for zone, node in zones.items()},
    }
    return {name: each for name, each in found.items() if each}


def _refuse_road_symbols(pool: Pool) -> None:
    for block in pool.blocks():
        if pool.symbols[block.symbol].job == "reading" and len(block):
            raise InputError(
                f"{block.place()}: {block.symbol} is for a road network, and the rest describes "
                "battery swapping. For its sites and depots, write site_lat, site_lon, depot_lat "
                "and depot_lon."
            )


def _with_safe_zones(case: Instance) -> Instance:
    """A file names nodes, which must not read back as the zones of the same ids."""
    if not isinstance(case, NetworkInstance) or not (zones := case.zones):
        return case
    ends = {case.nodes[n] for end in ("origin", "destination") for n in {*case.as_given[end]}}
    if not zones.keys() >= ends or all(zones[node] == node for node in ends):
        return case
    warn("the zones are not written, since the nodes of the trips have the ids of other zones.")
    return replace(case, as_given={**case.as_given, "zone_node": {}})


def _destination(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.casefold() != ".dat":
        raise InputError(f"the file to write must end in .dat, which {shown(path)} does not.")
    return Path(path)


def _part(pool: Pool) -> Iterator[Block]:
    """The pool's own blocks, with one entry for each id. A set's table follows it directly."""
    tables = [merged(blocks) for blocks in pool.entries.values() if any(map(len, blocks))]
    for members in pool.sets.values():
        yield members
        yield from (block for block in tables if block.keys is members.keys)
        tables = [block for block in tables if block.keys is not members.keys]
    for symbol, block in pool.defaults.items():
        yield replace(block, action="default" if pool.symbols[symbol].over else "give")
    yield from tables
