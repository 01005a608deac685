"""From positions in the instance back to the user's ids."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltway.instances.base import Id
from voltway.instances.network import NetworkInstance

Positions = NDArray[np.integer[Any]]

_MOST_NAMED = 8


def id_array(ids: Sequence[Id]) -> NDArray[Any]:
    """Ids as they were written: integers stay integers, also beside text."""
    small = all(type(one) is int and abs(one) < 2**63 for one in ids)
    return np.array(ids, np.int64 if small else object)


def as_word(name: object) -> str:
    """An id in a list that spaces separate."""
    text = str(name)
    plain = not any(letter.isspace() or letter in "\"'" for letter in text)
    return text if plain else '"' + text.replace('"', '""') + '"'


def group_columns(
    case: NetworkInstance, vehicle_class: Positions, pair: Positions
) -> dict[str, NDArray[Any]]:
    nodes = id_array(case.nodes)
    return {
        "class": id_array([vehicles.name for vehicles in case.classes])[vehicle_class],
        "origin": nodes[case.origin[pair]],
        "destination": nodes[case.destination[pair]],
    }


def name_groups(
    case: NetworkInstance, vehicle_class: Positions, pair: Positions, remark: Callable[[int], str]
) -> str:
    """The first few groups in words, each with a remark on its row."""
    columns = group_columns(case, vehicle_class[:_MOST_NAMED], pair[:_MOST_NAMED])
    named = [
        f"{name} from {origin} to {destination} {remark(row)}"
        for row, (name, origin, destination) in enumerate(zip(*columns.values(), strict=True))
    ]
    more = len(pair) - len(named)
    return "; ".join(named) + (f"; and {more} more" if more else "")
