"""One Pyomo formulation per file: data in, `ConcreteModel` out."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["build_covering", "build_path_subproblem", "build_served", "build_swapping"]
_HOMES = dict(
    zip(__all__, ["location.covering", "assignment", "location.served", "swapping"], strict=True)
)

if TYPE_CHECKING:
    from voltway.models.assignment import build_path_subproblem
    from voltway.models.location.covering import build_covering
    from voltway.models.location.served import build_served
    from voltway.models.swapping import build_swapping
else:
    # Pyomo is slow to import.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__():
        return list(__all__)
