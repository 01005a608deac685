"""Plan transport networks with electric vehicles.

`assign` finds where mixed petrol and electric traffic goes, `locate` where public chargers should
stand, and `swap` where to build battery-swap stations for buses. `load` reads their data.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from voltway.instances.old_pickles import install as _open_old_pickles

_open_old_pickles()

__all__ = [
    "Diagnosis",
    "Equilibrium",
    "InfeasibleError",
    "InputError",
    "LimitError",
    "LocationResult",
    "ModelResult",
    "NetworkInstance",
    "SolverError",
    "StoredResult",
    "SwapInstance",
    "SwapResult",
    "SweepResult",
    "VoltwayWarning",
    "assign",
    "check",
    "convert",
    "extension",
    "load",
    "locate",
    "models",
    "read_result",
    "solve",
    "swap",
    "sweep",
    "write_dat",
]

if TYPE_CHECKING:
    from voltway import models
    from voltway._assign import Equilibrium, assign
    from voltway._locate import LocationResult, locate
    from voltway._solve import ModelResult, solve
    from voltway._stored import StoredResult, read_result
    from voltway._swap import SwapResult, swap
    from voltway._sweep import sweep
    from voltway._sweep_result import SweepResult
    from voltway.algorithms.diagnosis import Diagnosis, check
    from voltway.algorithms.errors import InfeasibleError, LimitError, SolverError
    from voltway.instances import convert, load, write_dat
    from voltway.instances.errors import InputError, VoltwayWarning
    from voltway.instances.network import NetworkInstance
    from voltway.instances.swapping import SwapInstance
    from voltway.models.extension import extension

    __version__: str
else:
    # Each name is imported at its first use, so that a command pays only for what it runs.
    _HOMES = {
        "_assign": ["Equilibrium", "assign"],
        "_locate": ["LocationResult", "locate"],
        "_solve": ["ModelResult", "solve"],
        "_stored": ["StoredResult", "read_result"],
        "_swap": ["SwapResult", "swap"],
        "_sweep": ["sweep"],
        "_sweep_result": ["SweepResult"],
        "algorithms.diagnosis": ["Diagnosis", "check"],
        "algorithms.errors": ["InfeasibleError", "LimitError", "SolverError"],
        "instances": ["convert", "load", "write_dat"],
        "instances.errors": ["InputError", "VoltwayWarning"],
        "instances.network": ["NetworkInstance"],
        "instances.swapping": ["SwapInstance"],
        "models.extension": ["extension"],
    }

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("voltway")
        if name == "models":
            return import_module("voltway.models")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"voltway.{home}"), name)
        raise AttributeError(f"module 'voltway' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]
