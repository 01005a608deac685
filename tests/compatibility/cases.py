"""What release 917e57f was asked to do. `record.py` stored what it gave."""

import pyomo.environ as pyo

import voltway as vw


def zone(m):
    m.zone = pyo.Constraint(expr=m.class_flow["gv", 6] + m.class_flow["gv", 9] <= 80)


def keep_link_5_free(m):
    m.charger[5].fix(0)


def one_station(m):
    m.one_station = pyo.Constraint(expr=sum(m.station.values()) <= 1)


def call(job, *inputs, **options):
    return lambda **more: getattr(vw, job)(*inputs, **options | more, quiet=True)


def assign(*inputs, tol=1e-9, **options):
    return call("assign", *inputs, tol=tol, **options)


def locate(*inputs, **options):
    return call("locate", "nguyen-dupuis", *inputs, tol=1e-9, **options)


CHARGERS = {"CHARGERS": [1, 5, 7]}
NODES = {"CANDIDATE_NODES": [5, 6, 7, 9, 10, 11, 12], "CANDIDATES": [2], "stations": 2}
BATTERY = {
    "driving_range[ev]": ".",
    "battery[ev]": 6,
    "energy_per_length[ev]": 0.174,
    "energy_per_time[ev]": 0.05,
}
SOFT = BATTERY | {"battery[ev]": 4.5, "stranding_cost[ev]": 5}
HABITS = {"reserve[ev]": 0.1, "start_charge[ev]": 0.8, "end_charge[ev]": 0.1}
TOLLS = {"toll[6]": 3, "toll_weight[gv]": 1, "length_weight[ev]": 0.2}
LIMIT = {"flow_limit[6]": 90}
BUSES = {
    "DEPOTS": ["north", "south"],
    "SITES": ["yard", "dock"],
    "distance": {("north", "yard"): 1, ("north", "dock"): 9, ("south", "yard"): 30},
    "CHARGER_TYPES": ["slow", "fast"],
    "charger_price": [20000, 90000],
    "charger_life": 10,
    "charge_hours": [8, 2],
    "fixed_cost": [40, 25],
    "slots": 6,
    "cost_per_km": 1.2,
    "battery_kwh": 300,
    "battery_price_per_kwh": 150,
    "battery_life": 8,
    "robot_price": 400000,
    "robot_life": 10,
    "swap_minutes": 10,
}
BUSES["distance"]["south", "dock"] = 2
EVEN = BUSES | {"swaps": [40, 25]}
PEAKS = BUSES | {
    "slot_swaps": {("north", 2): 12, ("north", 5): 9, ("south", 3): 8, ("south", 5): 6},
    "energy_price": [0.1, 0.3, 0.2, 0.2, 0.4, 0.1],
    "grid_limit": 900,
}

PICKLED_RUNS = {
    "logit": assign("nine-node"),
    "deterministic": assign("nine-node", choice="deterministic"),
    "path-size": assign("nine-node", choice="path-size", paths="all"),
    "probit": assign("nine-node", choice="probit", seed=3, draws=50, tol=0.02),
    "msa": assign("nine-node", method="msa", tol=1e-3),
    "chargers": assign("nguyen-dupuis", CHARGERS, paths="all"),
    "charger-nodes": assign("nguyen-dupuis", {"CHARGER_NODES": [6, 9, 11]}),
    "unserved": assign("nguyen-dupuis", {"CHARGERS": [7]}, allow_unserved=True),
    "battery": assign("nine-node", BATTERY),
    "battery-deterministic": assign("nine-node", BATTERY, choice="deterministic"),
    "stranding": assign("nine-node", SOFT),
    "dual": assign("nine-node", BATTERY, method="dual", tol=1e-3),
    "flow-limit": assign("nine-node", LIMIT, solver="ipopt", tol=1e-7),
    "extended": assign("nine-node", extend=zone, solver="ipopt", tol=1e-7),
    "locate": locate(objective="travel-time", paths="all"),
    "locate-nodes": locate(NODES, objective="served"),
    "swap-steady": call("swap", EVEN),
    "swap-slots": call("swap", PEAKS),
}

RUNS = PICKLED_RUNS | {
    "logit-all": assign("nine-node", paths="all"),
    "logit-one-path": assign("nine-node", paths=1),
    "tolls": assign("nine-node", TOLLS),
    "habits": assign("nguyen-dupuis", {"CHARGERS": [1, 3, 5, 7, 10, 12, 13, 14]}, HABITS),
    "chargers-deterministic": assign("nguyen-dupuis", CHARGERS, choice="deterministic"),
    "chargers-path-size": assign("nguyen-dupuis", CHARGERS, choice="path-size"),
    "chargers-probit": assign("nguyen-dupuis", CHARGERS, choice="probit", draws=50, tol=0.02),
    "msa-deterministic": assign("nine-node", choice="deterministic", method="msa", tol=1e-2),
    "stranding-deterministic": assign("nine-node", SOFT, choice="deterministic"),
    "ipopt": assign("nine-node", solver="ipopt", tol=1e-7),
    "highs": assign("nine-node", solver="highs", choice="deterministic", tol=1e-7),
    "sioux-falls": assign("sioux-falls"),
    "sioux-falls-deterministic": assign("sioux-falls", choice="deterministic"),
    "sioux-falls-path-size": assign("sioux-falls", choice="path-size"),
    "sioux-falls-range": assign("sioux-falls", {"driving_range[ev]": 15}, allow_unserved=True),
    "sioux-falls-battery": assign(
        "sioux-falls", BATTERY | {"battery[ev]": 11, "energy_per_time[ev]": 0.116}
    ),
    "locate-link-flow": locate(),
    "locate-captured": locate(objective="captured"),
    "locate-served": locate(objective="served", stations=2),
    "locate-alternate": locate(method="alternate", paths="all"),
    "locate-search": locate(method="search", objective="travel-time", seed=1),
    "locate-exact": locate(method="exact", stations=2, choice="deterministic", objective="served"),
    "locate-extended": locate(extend=keep_link_5_free, stations=2),
    "swap-melbourne": call("swap", "melbourne"),
    "swap-melbourne-b": call("swap", "melbourne", "melbourne-b"),
    "swap-whole": call("swap", EVEN, {"whole_swaps": 1}, formulation="slots"),
    "swap-extended": call("swap", PEAKS, extend=one_station),
}

INSTANCES = {
    "network": ["nguyen-dupuis", CHARGERS, NODES, HABITS, TOLLS, LIMIT, {"demand_scale": 1.1}],
    "network-battery": ["nine-node", SOFT],
    "buses": [PEAKS],
    "buses-melbourne": ["melbourne", "melbourne-b"],
}

FOLDERS = {"assign": "chargers", "locate": "locate", "swap": "swap-slots"}

# Each was interrupted when two of its three scenarios were finished.
SWEEPS = {
    "assign": call("sweep", "assign", "nine-node", vary={"driving_range[ev]": [20, 22, 30]}),
    "assign-options": call(
        "sweep", "assign", "nine-node", BATTERY, vary={"paths": [2, 4, "all"]}, tol=1e-8
    ),
    "locate": call("sweep", "locate", "nguyen-dupuis", vary={"stations": [1, 2, 3]}),
    "locate-extended": call(
        "sweep", "locate", "nguyen-dupuis", vary={"stations": [1, 2, 3]}, extend=keep_link_5_free
    ),
    "swap": call("sweep", "swap", PEAKS, vary={"cost_per_km": [0.1, 1, 5]}),
}
