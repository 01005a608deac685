"""What a user can see of a release, as JSON values. It uses public names only."""

import dataclasses
import inspect
import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import typer

import voltway as vw
from tests.compatibility import cases
from voltway.scripts.cli import app


def plain(value):
    if isinstance(value, pd.DataFrame):
        return {name: plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if value is pd.NA else value


def signature(function):
    """Each argument's kind and default, and its place if it can be given by place."""
    return {
        name: [each.kind.name, repr(each.default), at if each.kind < each.VAR_POSITIONAL else None]
        for at, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def names(module):
    def kind(value):
        if inspect.isfunction(value):
            return signature(value)
        bases = value.__mro__ if inspect.isclass(value) else ()
        public = [
            c.__name__ for c in bases if c.__module__ == "builtins" or c.__name__ in vw.__all__
        ]
        return dict.fromkeys(public, True)

    return {name: kind(getattr(module, name)) for name in module.__all__}


def members(value):
    found = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    return {name: signature(v) if inspect.ismethod(v) else {} for name, v in found.items()}


def surface():
    traffic, buses = cases.RUNS["logit"](), cases.RUNS["swap-steady"]()
    objects = [
        *(traffic, traffic.case, traffic.case.classes[0]),
        *(traffic.fixed_paths(), traffic.select_link(6), vw.check("nine-node")),
        *(buses, buses.case, buses.case.charger_types[0]),
        *(cases.RUNS["locate-nodes"](), cases.SWEEPS["assign"]()),
    ]
    return {
        "voltway": names(vw),
        "voltway.models": names(vw.models),
        "members": {type(each).__name__: members(each) for each in objects},
        "VehicleClass": signature(type(traffic.case.classes[0])),
    }


def flags():
    def of(command):
        return {
            spelling if each.param_type_name == "option" else f"argument {at}": {
                "default": repr(each.default),
                "required": each.required,
                "values": 0 if getattr(each, "is_flag", False) else each.nargs,
                "repeats": each.multiple,
            }
            for at, each in enumerate(command.params)
            for spelling in (*each.opts, *each.secondary_opts)
        }

    root = typer.main.get_command(app)
    return {"voltway": of(root)} | {name: of(each) for name, each in root.commands.items()}


def components(model):
    """Each component's kind and indices. A set's members count as its indices."""

    def indices(each):
        return each if each.ctype in (pyo.Set, pyo.RangeSet) else each.keys()

    return {
        each.name: {"kind": each.ctype.__name__, "index": " ".join(sorted(map(str, indices(each))))}
        for each in model.component_objects()
    }


def models():
    def received(run, hook="extend", **options):
        seen = []
        cases.RUNS[run](**{hook: lambda m: seen.append(components(m))}, **options)
        return seen[-1]

    def subproblem(run):
        traffic = cases.RUNS[run]()
        return components(vw.models.build_path_subproblem(traffic.case, traffic.fixed_paths()))

    sites = vw.load("nguyen-dupuis", cases.NODES)
    return {
        "build_path_subproblem": subproblem("chargers"),
        "build_path_subproblem battery": subproblem("battery"),
        "build_path_subproblem flow-limit": subproblem("flow-limit"),
        "build_covering": components(vw.models.build_covering(sites, {})),
        "build_served": components(vw.models.build_served(sites, {})),
        "build_swapping even": components(vw.models.build_swapping(vw.load(cases.EVEN))),
        "build_swapping peaks": components(vw.models.build_swapping(vw.load(cases.PEAKS))),
        "assign": received("logit-all", tol=1e-6),
        "assign deterministic": received("deterministic", paths="all", tol=1e-6),
        "locate": received("locate-alternate"),
        "locate served": received("locate-nodes"),
        "locate equilibrium": received("locate-nodes", "extend_equilibrium", paths="all", tol=1e-6),
        "swap steady": received("swap-steady"),
        "swap slots": received("swap-slots"),
    }


def answer(result):
    """The figures of a result that do not depend on the way to it."""
    found = {"status": result.status, "objective": result.objective}
    if isinstance(result, vw.SwapResult):
        equipment = result.stations[["site", "robots", "batteries"]]
        return plain(found | {"costs": result.costs, "stations": equipment})
    if isinstance(result, vw.LocationResult):
        found["proven"] = result.proven
        if result.settings["objective"] == "served":  # Many layouts serve as many trips.
            return plain(found)
        layout = {"chargers": result.chargers, "charger_nodes": result.charger_nodes}
        return plain(found | layout | {"measures": result.measures})
    figures = ("total_travel_time", "unserved_trips", "stranded_trips")
    return plain(
        found | {x: getattr(result, x) for x in figures} | {"flow": result.links.flow.values}
    )


def folder(path):
    """A result folder's tables and summary, and the names of its files."""
    tables = {file.name: plain(pd.read_csv(file)) for file in path.glob("*.csv")}
    summary = json.loads((path / "summary.json").read_text("utf-8"))
    summary = {name: value for name, value in summary.items() if "version" not in name}
    return {file.name: True for file in path.iterdir()} | tables | {"summary.json": summary}


def contents(value, scratch):
    """All that can be read from, or done with, an object that came out of a pickle."""
    if isinstance(value, vw.NetworkInstance | vw.SwapInstance):
        return _instance(value, scratch)
    if not hasattr(value, "summary"):
        return _attributes(value)
    value.write(scratch / "written")
    found = _attributes(value) | {
        "summary": plain(value.summary()),
        "text": str(value),
        "written": folder(scratch / "written"),
    }
    if isinstance(value, vw.SweepResult):
        return found
    found |= {"tables": plain(value.tables()), "case": value.case.fingerprint()}
    if isinstance(value, vw.LocationResult):
        found["equilibrium"] = contents(value.equilibrium, scratch)
    if isinstance(value, vw.Equilibrium):
        found["select_link"] = _attributes(value.select_link(6))
        found["fixed_paths"] = _attributes(value.fixed_paths())
        again = vw.assign(
            value.case, warm_start=value, allow_unserved=True, paths="all", tol=1e-7, quiet=True
        )
        found["as warm_start"] = [again.warm_started, again.status, again.objective]
    return found


def _attributes(value):
    apart = ("case", "equilibrium", "as_given", "is_validated")
    found = {name: getattr(value, name) for name in members(value) if name not in apart}
    return {name: plain(each) for name, each in found.items() if not callable(each)}


def _instance(case, scratch):
    vw.write_dat(case, scratch / "case.dat")
    is_network = isinstance(case, vw.NetworkInstance)
    change = {"demand_scale": 2, "share": [0.2, 0.8]} if is_network else {"cost_per_km": 3}
    return _attributes(case) | {
        "fingerprint": case.fingerprint(),
        "as input": vw.load(case, set=change).fingerprint(),
        "as .dat": vw.load(scratch / "case.dat").fingerprint(),
    }
