"""Finds out whether an extension of the `served` model names the components of its paths."""

from typing import Any

from voltway.models.base import Model
from voltway.models.extension import Extend, as_extension

_OF_PATHS = {
    *("STRETCHES", "covered", "stretch_has_charger", "PATHS", "PATH_STRETCHES", "feasible"),
    *("path_is_covered", "group_has_path"),
}
# Where the paths are too many to list, an extension gets the covering model, which has these.
_OF_COVERING = {"flow", "node_flow"}


class PathsNeeded(BaseException):
    """No handler of the user's may swallow this."""


class WithoutPaths(Model):
    """While `watched`, it raises `PathsNeeded` at such a name, or a tour of all components."""

    def _require(self, is_missing: bool) -> None:
        if is_missing and vars(self).get("_is_watched"):
            raise PathsNeeded

    def __getattr__(self, name: str) -> Any:
        self._require(name in _OF_PATHS | _OF_COVERING)
        return super().__getattr__(name)

    def add_component(self, name: str, val: Any) -> None:
        self._require(name in _OF_PATHS)
        super().add_component(name, val)

    def component(self, name_or_object: Any) -> Any:
        self._require(isinstance(name_or_object, str) and name_or_object in _OF_PATHS)
        return super().component(name_or_object)

    def component_map(self, *args: Any, **kwargs: Any) -> Any:
        self._require(True)
        return super().component_map(*args, **kwargs)

    def component_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._require(True)
        return super().component_objects(*args, **kwargs)

    def component_data_objects(self, *args: Any, **kwargs: Any) -> Any:
        self._require(True)
        return super().component_data_objects(*args, **kwargs)


def watched(extend: Extend) -> Extend:
    """The same extension. Our own code around it may look at whatever it likes."""

    def watch(on: bool) -> Any:
        return lambda m: setattr(m, "_is_watched", on)

    given = as_extension(extend)
    return given and [watch(True), given, watch(False)]
