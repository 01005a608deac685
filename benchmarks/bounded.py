"""Bounded choice against logit with five paths, on Chicago-Sketch with two classes.

python -m benchmarks.bounded FOLDER_OF_TNTP_NETWORKS
"""

import sys
from functools import partial
from pathlib import Path

import voltway as vw
from benchmarks.extensions import two_classes
from benchmarks.measure import peak_bytes, timed
from voltway.instances.network import VehicleClass


def main(folder, *choices):
    petrol = VehicleClass(name="gv", theta=0.5, length_weight=0.04)
    case = two_classes(Path(folder, "Chicago-Sketch"), [0.5, 0.5], petrol, 161)
    for choice in choices or ("bounded", "logit"):
        vw.assign("sioux-falls", choice=choice, quiet=True)
        seconds, found = timed(
            partial(vw.assign, case, choice=choice, tol=1e-8, threads=1, quiet=True)
        )
        print(
            f"{choice}: {found.status} in {seconds:.3g} s and {len(found.history)} rounds, gap "
            f"{found.gap:.1e}, {found.summary()['paths']:,} paths, {peak_bytes() / 1e9:.2f} GB"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
