"""Which GMNS links cars may use, by `allowed_uses` and the files that define its words."""

import re
from functools import cache

import numpy as np

from voltway.instances.base import Flags
from voltway.instances.errors import InputError, counted, listed, warn
from voltway.instances.formats.gmns_table import Fields, header_row
from voltway.instances.formats.table import Sheet

_WORDS = {
    "car": "all any auto automobile car sov drive driving motor motorcar motorized motorised "
    "motor_vehicle vehicle passenger pkw ev a c p",
    "truck": "truck lorry hgv freight lkw",
    "other": "walk walking ped pedestrian foot bike biking bicycle cycle cycling bus buses transit "
    "rail railway train subway metro ferry aeroway tram taxi emergency scooter none w b t sidewalk "
    "crosswalk bikeway footway cycleway",
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_FILLERS = {"only", "and", "light", "heavy", "public"}
_USUAL_LETTERS = {"c": "car", "w": "walk", "b": "bicycle", "t": "transit"}


class Uses:
    """Tells whether a text allows a `car`, a `truck`, some `other` use, or an `unknown` one."""

    def __init__(self, definitions: Sheet | None, groups: Sheet | None) -> None:
        self._letters = _pairs(definitions, "mode_id", "use") or _USUAL_LETTERS
        self._described, self._groups = (
            {name.casefold(): text for name, text in pairs.items()}
            for pairs in (
                _pairs(definitions, "use", "description"),
                _pairs(groups, "use_group", "uses"),
            )
        )

    def kinds(self, text: str) -> set[str]:
        found, waiting, seen = set(), _parts(text), set()
        while waiting:
            if (name := waiting.pop()) in seen:
                continue
            seen.add(name)
            folded = name.casefold()
            if folded in self._groups:
                waiting += _parts(self._groups[folded])
                found |= _kinds_of_words(folded) & {"car"}
            elif uses := self._spelt_out(name):
                found.update(*map(self._kinds_of_use, uses))
            elif len(words := name.split()) > 1 and self._groups.keys() & folded.split():
                waiting += words
            else:
                found |= self._kinds_of_use(name)
        return found

    def _spelt_out(self, name: str) -> list[str]:
        """The uses in a word that has one letter for each, as AequilibraE writes it."""
        if len(name) > 1 and (name.casefold() in _KIND_OF or name.casefold() in self._described):
            return []
        letters = self._letters
        uses = [letters.get(each) or letters.get(each.swapcase(), "") for each in name]
        return uses if all(uses) else []

    def _kinds_of_use(self, name: str) -> set[str]:
        kinds = _kinds_of_words(name)
        if "unknown" in kinds and name.casefold() in self._described:
            return kinds - {"unknown"} | _kinds_of_words(self._described[name.casefold()])
        return kinds


def _parts(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[,;|/]", text) if part.strip()]


def _kinds_of_words(text: str) -> set[str]:
    words = set(re.findall(r"\w+", text.casefold())) - _FILLERS
    if words & {"no", "not", "non", "except"}:
        return {"unknown"}
    kinds = {_KIND_OF.get(w) or _KIND_OF.get(w.removesuffix("s"), "unknown") for w in words}
    # "Passenger rail" and "emergency vehicles" are no cars.
    is_qualified = (
        len(kinds) > 1 and words & {"passenger", "vehicle", "vehicles"} and len(words) == 2
    )
    return kinds - {"car"} if is_qualified and "unknown" not in kinds else kinds


def _pairs(sheet: Sheet | None, key: str, value: str) -> dict[str, str]:
    if sheet is None or header_row(sheet, key) is None:
        return {}
    fields = Fields(sheet, key)
    return {k: v for k, v in zip(fields.texts(key), fields.texts(value), strict=True) if k and v}


def for_cars(links: Fields, ids: list[str], uses: Uses) -> Flags:
    table, allowed = links.table, links.texts("allowed_uses")
    of_uses, of_facility = cache(uses.kinds), cache(_kinds_of_words)
    kinds = [
        of_uses(text) if text else {"other" if of_facility(facility) == {"other"} else "car"}
        for text, facility in zip(allowed, links.words("facility_type"), strict=True)
    ]
    is_open = np.array([not each or bool(each & {"car", "unknown"}) for each in kinds], bool)
    if doubtful := [
        row for row, each in enumerate(kinds) if "unknown" in each and "car" not in each
    ]:
        warn(
            f"{table.place(doubtful[0])}: cars are taken to be allowed on "
            f"{counted(len(doubtful), 'link')} whose allowed_uses do not name them "
            f"({listed([*dict.fromkeys(allowed[row] for row in doubtful)])}). Add auto where they "
            "are, or define the words in use_group.csv."
        )
    if not is_open.any():
        is_open = np.array(["truck" in each for each in kinds], bool)
        if not is_open.any():
            raise InputError(f"{table.source}: cars may use no link. Add auto to allowed_uses.")
        warn(f"{table.source}: cars may use no link, so those for trucks are read.")
    if len(others := np.flatnonzero(~is_open)):
        warn(
            f"{table.place(int(others[0]))}: left out {counted(len(others), 'link')} "
            f"({listed([ids[row] for row in others])}) that cars may not use."
        )
    return is_open
