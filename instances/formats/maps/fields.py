"""Which field of a layer holds what: by its name, or as `field` says."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from voltway.instances.base import Floats
from voltway.instances.errors import listed, shown, suggestion, warn
from voltway.instances.formats.table import Table, measure_in, plain_name, without_unit
from voltway.instances.settings import Settings
from voltway.instances.symbols import schema
from voltway.instances.units import NO_MEASURE, SIZES, SPEED, Measure, parse_unit, unit_named
from voltway.instances.validation import numbers

# What is no symbol, or has other names. The first that a layer has counts.
_NAMES = {
    "link": "link link_id linkid id feature_id",
    "tail": "tail from_node_id from_node fromnode init_node a_node anode u from source",
    "head": "head to_node_id to_node tonode term_node b_node bnode v to target",
    "free_time": "free_time free_flow_time fftt travel_time",
    "speed": "speed free_speed maxspeed speed_limit",
    "lanes": "lanes",
    "road_type": "road_type highway fclass link_type facility_type",
    "direction": "oneway one_way directed direction dir dir_flag",
    "forward_only": "",
    "backward_only": "",
    "node": "",
    "place": "",
    "zone": "",
}
_SHAPEFILE_NAME = 10
_OF_THE_FORMAT = ("feature_id", "fid", "ogc_fid", "x", "y", "lat", "lon", "latitude", "longitude")
"""Fields that only repeat a feature's number or its geometry."""


class Field(NamedTuple):
    name: str
    cells: Any
    measure: Measure = NO_MEASURE
    value: str = ""
    """What follows `=` in its `field`."""


class Fields:
    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self._used = table, set[int]()
        self._names = [_without_unit(header) for header in table.header]
        self._mapped = settings.entries("field", has_default=False)
        known = [*_NAMES, *schema()]
        for quantity, entry in self._mapped.items():
            if re.sub(r"_(ab|ba)$", "", quantity) not in known:
                near = suggestion(quantity, known) or f" Use a symbol, or {listed([*_NAMES], 9)}."
                raise entry.error(f"field[{shown(quantity)}] names nothing that is read.{near}")
        self._found_mapped = settings.found_fields
        settings.field_names += map(str, table.header)

    def get(self, quantity: str, way: str = "") -> Field | None:
        """`way` is `ab` or `ba`, for a field that may hold only one direction's values."""
        for name in [f"{quantity}_{way}", quantity] if way else [quantity]:
            if name in self._mapped:
                return self._as_mapped(name)
        names = _NAMES.get(quantity, quantity.casefold()).split()
        of_way = [each for n in names for each in (f"{n}_{way}", f"{way}_{n}")] if way else []
        # What a shapefile leaves of a name may tell the way, as `capacity_a` does, or not.
        cut = [name[:_SHAPEFILE_NAME] for name in of_way]
        cut = [name for name in cut if name.startswith(f"{way}_") or name.endswith(f"_{way[0]}")]
        return self.named(*of_way, *cut, *names, *(name[:_SHAPEFILE_NAME] for name in names))

    def named(self, *names: str) -> Field | None:
        return next(self.all_named(*names), None)

    def all_named(self, *names: str) -> Iterator[Field]:
        """Those that hold any value, and that `field` has not claimed."""
        taken = {_without_unit(e.value.partition("=")[0])[0] for e in self._mapped.values()}
        for name in names:
            for at, (own, measure) in enumerate(self._names):
                if own == name and own not in taken and not _is_empty(self.table.columns[at]):
                    yield self._field(at, measure)

    def ends(self) -> list[Field]:
        """Those of the tail and the head, or none."""
        found = [self.get("tail"), self.get("head")]
        if not any(found):
            found = [self.named("a"), self.named("b")]
        if not all(found):
            self._used -= {self.table.header.index(each.name) for each in found if each}
            return []
        return [each for each in found if each]

    def end_ids(self) -> list[list[str]]:
        return [self.table.ids(self.texts(each), shown(each.name)) for each in self.ends()]

    @property
    def has_ways(self) -> bool:
        """Whether some field holds values for the way back."""
        names = [*self._mapped, *(name for name, _ in self._names)]
        return any(re.search(r"^ba_|_ba$|^.{8}_b$", name) for name in names)

    def _as_mapped(self, quantity: str) -> Field | None:
        text, _, value = self._mapped[quantity].value.partition("=")
        headers = [str(each).casefold() for each in self.table.header]
        for name in (text.strip(), without_unit(text)):
            if name.casefold() in headers:
                at, written = headers.index(name.casefold()), measure_in(text)
                self._found_mapped.add(quantity)
                measure = written if written.written else self._names[at][1]
                return self._field(at, measure)._replace(value=value.strip())
        return None

    def _field(self, at: int, measure: Measure) -> Field:
        self._used.add(at)
        return Field(str(self.table.header[at]), self.table.columns[at], measure)

    def has(self, *names: str) -> bool:
        return any(own in names for own, _ in self._names)

    def is_used(self, name: str) -> bool:
        """Whether the field of this name holds something else, as `b` may hold a node."""
        return name not in self._mapped and any(self._names[at][0] == name for at in self._used)

    def texts(self, field: Field) -> list[Any]:
        cells = field.cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
            return list(map(str, cells.tolist()))
        cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
        return self.table.texts(
            [None if c != c else int(c) if type(c) is bool else c for c in cells]
        )

    def numbers(self, field: Field, *, switch: bool = False) -> Floats:
        cells = self.table.numbers([field.cells])[0]
        return numbers(self.table.block(field.name, (), cells), switch=switch)

    def warn_of_unused(self, example: str) -> None:
        """`example` is a quantity that this layer could give."""
        unused = [
            name
            for at, name in enumerate(self.table.header)
            if at not in self._used
            and self._names[at][0] not in _OF_THE_FORMAT
            and not _is_empty(self.table.columns[at])
        ]
        if unused:
            remedy = f" To read one, name it, as with `set=field[{example}]={shown(unused[0])}`."
            warn(
                f"{self.table.source}: the fields {listed(unused, 20)} are not used."
                + remedy * bool(example)
            )


def _is_empty(cells: Any) -> bool:
    if isinstance(cells, np.ndarray):
        return bool((cells != cells).all())
    return all(cell is None for cell in cells)


def _without_unit(header: Any) -> tuple[str, Measure]:
    """A field's name may end in its unit, as `length_km` and `speed_mph` do."""
    name, _, last = plain_name(header).rpartition("_")
    if name and (parse_unit(last, SPEED) or any(unit_named(last, kind) for kind in SIZES)):
        return name, Measure(written=last)
    return plain_name(header), measure_in(header)
