"""Caps on link flows at city size, on HiGHS, against the same run without them.

python -m benchmarks.extensions FOLDER_OF_TNTP_NETWORKS [anaheim|chicago] [CHOICE]
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import voltway as vw
from benchmarks.measure import peak_bytes, timed
from voltway.instances.network import VehicleClass


def two_classes(folder, shares, petrol, driving_range):
    case = vw.load(*folder.glob("*_net.tntp"), *folder.glob("*_trips.tntp"))
    classes = petrol, replace(petrol, name="ev", driving_range=driving_range)
    return replace(case, classes=classes, demand=np.outer(shares, case.demand[0]))


def compare(name, case, choice, capped_links):
    assign = partial(vw.assign, case, choice=choice, tol=1e-6, threads=1, quiet=True)
    vw.assign("sioux-falls", choice=choice, set={"flow_limit[1]": 5000}, solver="highs", quiet=True)
    plain, free = timed(assign)
    petrol = free.links.set_index("link").flow_gv
    limits = 0.9 * petrol[capped_links(petrol)]

    def cap(m):
        m.cap = pyo.Constraint(
            list(limits.index), rule=lambda m, a: m.class_flow["gv", a] <= limits[a]
        )

    seconds, found = timed(partial(assign, extend=cap, solver="highs"))
    over = (found.links.set_index("link").flow_gv[limits.index] / limits - 1).max()
    print(
        f"{name}, {choice}: {found.status} in {seconds:.3g} s, {seconds / plain:.1f} times the "
        f"{plain:.3g} s without caps; gap {found.gap:.1e}, worst cap exceeded by {over:.1e}, "
        f"{peak_bytes() / 1e9:.2f} GB",
        flush=True,
    )


def main(folder, which=None, choice=None):
    for each in [choice] if choice else ["logit", "deterministic"]:
        if which in (None, "anaheim"):
            case = two_classes(
                Path(folder, "Anaheim"), [0.7, 0.3], VehicleClass(name="gv"), 120_000
            )
            compare("one cap on Anaheim", case, each, lambda petrol: [301])
        if which in (None, "chicago"):
            petrol = VehicleClass(name="gv", theta=0.5, length_weight=0.04)
            case = two_classes(Path(folder, "Chicago-Sketch"), [0.5, 0.5], petrol, 161)
            roads = np.array(case.links)[case.free_time > 0]
            compare("ten caps on Chicago", case, each, lambda f, a=roads: f[a].nlargest(10).index)


if __name__ == "__main__":
    main(*sys.argv[1:])
