"""Demand from an Open Matrix file, which is HDF5 with its matrices under `data`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from voltway.instances.blocks import Block
from voltway.instances.decoding import decode, name_of, needs_extra, one_line, unreadable
from voltway.instances.errors import InputError, listed, shown, suggestion
from voltway.instances.formats.objects import key_of
from voltway.instances.lookup import check_cells
from voltway.instances.symbols import declared_along
from voltway.instances.validation import check_keys

_ZONE_LOOKUPS = ("zone", "zones", "zone_id", "zone_number", "taz", "no", "node", "node_id")
_CELLS_AT_ONCE = 1 << 22


def read_omx(path: Path, names: Sequence[str]) -> Iterator[Block]:
    """One matrix is `demand`. Each of several is the `class_demand` of the class of its name.

    A matrix that has the name of a declared parameter is that parameter.
    """
    source = name_of(path)
    try:
        import h5py
    except ImportError:
        raise needs_extra(source, "omx") from None
    try:
        with h5py.File(path, "r") as file:
            matrices = _chosen(_arrays(file, "data"), names, source)
            return iter(list(_blocks(matrices, _arrays(file, "lookup"), source)))
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise unreadable(path, error, "Export it again as OMX, with zlib compression.") from None


def _arrays(file: Any, group: str) -> dict[str, Any]:
    """The arrays of a group, but none whose data would come from another file."""
    import h5py

    def own(parent: Any, name: str, kind: type) -> bool:
        is_here = isinstance(parent.get(name, getlink=True), h5py.HardLink)
        return is_here and isinstance(parent[name], kind)

    names = file[group] if own(file, group, h5py.Group) else []
    arrays = {name: file[group][name] for name in names if own(file[group], name, h5py.Dataset)}
    return {name: each for name, each in arrays.items() if not (each.external or each.is_virtual)}


def _chosen(matrices: dict[str, Any], names: Sequence[str], source: str) -> dict[str, Any]:
    if not matrices:
        raise InputError(f"{source} holds no matrix of its own. Export it again as OMX.")
    found = listed(list(matrices), most=20)
    if not names and len(matrices) > 1:
        names = [name for name in matrices if name.casefold() == "demand"]
        if not names:
            raise InputError(
                f"{source} holds several matrices: {found}. Name the one with the demand, as in "
                f"'{source}#{shown(next(iter(matrices)))}', or one for each class, with commas."
            )
    for name in names:
        if name not in matrices:
            near = suggestion(name, matrices)
            raise InputError(f"{source} has no matrix '{shown(name)}'.{near} It has {found}.")
    return {name: matrices[name] for name in names or matrices}


def _blocks(matrices: dict[str, Any], lookups: dict[str, Any], source: str) -> Iterator[Block]:
    declared = {symbol.name.casefold() for symbol in declared_along("NODES", "NODES")}
    for name, matrix in matrices.items():
        place = f"{source}, matrix {shown(name)}"
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"{place} has the shape {matrix.shape}. Demand must be square.")
        check_cells([f"rows of {place}", "columns"], matrix.shape)
        zones = np.array(_zones(lookups, len(matrix), source), object)
        rows, columns, trips = _nonzero(matrix)
        keys = zones[rows].tolist(), zones[columns].tolist()
        if name.casefold() in declared:
            yield Block(name, place, (), [0.0], action="fill")
            yield Block(name, place, keys, trips)
        elif sum(each.casefold() not in declared for each in matrices) > 1:
            yield Block("class_demand", place, ([one_line(name)] * len(trips), *keys), trips)
        else:
            yield Block("PAIRS", place, keys)
            yield Block("demand", place, keys, trips)


def _nonzero(matrix: Any) -> list[Any]:
    parts, step = [], max(1, _CELLS_AT_ONCE // len(matrix))
    missing = _missing_mark(matrix)
    for start in range(0, len(matrix), step):
        band = np.asarray(matrix[start : start + step], float)
        rows, columns = np.nonzero((band != 0) & (band != missing) & ~np.isnan(band))
        parts.append((rows + start, columns, band[rows, columns]))
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def _missing_mark(matrix: Any) -> float:
    """The value of the attribute `NA`, as the matrix's own type holds it."""
    marks = (
        each.attrs[n] for each in (matrix, matrix.file) for n in each.attrs if n.upper() == "NA"
    )
    try:
        mark = float(np.ravel(next(marks, np.nan))[0])
    except (IndexError, TypeError, ValueError):  # no number, so no cell holds it
        return np.nan
    with np.errstate(over="ignore"):
        return float(matrix.dtype.type(mark)) if matrix.dtype.kind == "f" else mark


def _zones(lookups: dict[str, Any], size: int, source: str) -> list[str]:
    """The id of each row, from the lookup that holds them, or else counted from 1."""
    if not lookups:
        return [str(row + 1) for row in range(size)]
    fitting = {name: each[:].tolist() for name, each in lookups.items() if each.shape == (size,)}
    named = [ids for name, ids in fitting.items() if name.casefold() in _ZONE_LOOKUPS]
    choices = named or list(fitting.values())
    if not choices or any(ids != choices[0] for ids in choices):
        raise InputError(
            f"{source}: it is not clear which lookup of {listed(list(lookups))} holds the ids of "
            f"the {size} zones. Keep one, with an id for each row."
        )
    zones = [
        one_line(decode(each, source)) if isinstance(each, bytes) else key_of(each, source)
        for each in choices[0]
    ]
    check_keys(Block("zone", source, (zones,)))
    return zones
