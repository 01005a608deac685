"""Chapter 4: petrol and electric traffic under a range limit."""

from typing import Any

import pandas as pd

from voltway.scripts.reproduce import printed
from voltway.scripts.reproduce.cases import (
    ALL_ELECTRIC,
    LONGEST_SHORTEST_TRIP,
    SIOUX_FALLS_VARIANT,
    network,
    sioux_falls,
)
from voltway.scripts.reproduce.study import Lab, Study, largest_difference, marked

MSA_TOL = 1e-4
FLOW_COLUMNS = {"ev": "flow_ev", "gv": "flow_gv", "total": "flow"}
PLOTTED_LINKS = (1, 6, 21, 51)


def table_2_logit(lab: Lab) -> Study:
    ours = lab.assign("nine-node", paths=8)
    msa = lab.assign("nine-node", paths=8, method="msa", tol=MSA_TOL)
    table = pd.DataFrame({"link": ours.links.link})
    for name, column in FLOW_COLUMNS.items():
        table[f"{name}: thesis"] = printed.LOGIT_FLOWS[name]
        table[marked(f"{name}: msa", msa)] = msa.links[column]
        table[marked(f"{name}: ours", ours)] = ours.links[column]
    difference = max(
        largest_difference(ours.links[f"flow_{name}"], printed.LOGIT_FLOWS[name])
        for name in ("ev", "gv")
    )
    return Study(
        "Table 2: logit flows on the nine-node network",
        table,
        [
            f"K = 8. The thesis gives no theta. At theta 1, which is inferred from this table, "
            f"both classes agree with its whole numbers within {difference:.2f}. Its total of 16 "
            "on link 13 is not the sum of its own classes.",
            f"msa stops after {len(msa.history)} iterations, when its average moves by less than "
            f"{MSA_TOL:g}. Steps of 1/n are small well before the equilibrium.",
        ],
    )


def table_2_probit(lab: Lab) -> Study:
    ours = lab.assign("nine-node", choice="probit", tol=2e-3)
    table = pd.DataFrame({"link": ours.links.link})
    for name, column in FLOW_COLUMNS.items():
        table[f"{name}: thesis"] = printed.PROBIT_FLOWS[name]
        table[marked(f"{name}: ours", ours)] = ours.links[column]
    table["total: standard error"] = ours.links.standard_error
    return Study(
        "Table 2: probit flows on the nine-node network",
        table,
        [
            "The thesis gives no probit variance, so these cannot be matched. Ours is 0.2, as in "
            "its chapter 5. Its flows are spread over every link, which points to far more noise."
        ],
    )


def figure_3(lab: Lab) -> Study:
    mixed = network(sioux_falls(), driving_range={"gv": 10 * LONGEST_SHORTEST_TRIP})
    electric = network(mixed, **ALL_ELECTRIC)
    models: dict[str, tuple[Any, dict[str, Any]]] = {
        "deterministic": (electric, {"choice": "deterministic"}),
        "logit": (electric, {"paths": 3}),
        "probit": (electric, {"choice": "probit", "tol": 0.02}),
        "logit, half electric": (mixed, {"paths": 3}),
    }
    rows = []
    for name, (case, options) in models.items():
        for multiple in (1.0, 1.2, 1.5, 2.0, 3.0):
            limit = {"driving_range[ev]": multiple * LONGEST_SHORTEST_TRIP}
            result = lab.assign(case, set=limit, **options)
            flow = result.links.set_index("link").flow
            rows.append(
                {"choice": name, "range multiple": multiple}
                | {f"flow on link: {link}": flow[link] for link in PLOTTED_LINKS}
                | {"status": result.status}
            )
    return Study(
        "Figure 3: flows on Sioux Falls as the range grows",
        pd.DataFrame(rows),
        [
            "The thesis has only a plot. The range is a multiple of the longest shortest trip, "
            f"{LONGEST_SHORTEST_TRIP}, and K = 3. The multiples, theta 0.1 and probit variance "
            "0.2 are our choice. Probit is solved to a gap of 0.02, so its flows carry noise.",
            SIOUX_FALLS_VARIANT,
        ],
    )


def figure_4(lab: Lab) -> Study:
    electric, rows = network(sioux_falls(), **ALL_ELECTRIC), []
    for tenths in range(1, 16):
        case = network(electric, demand_scale=0.0011 * tenths / 10)
        logit = lab.assign(case, paths=3, method="msa", tol=MSA_TOL)
        probit = lab.assign(case, choice="probit", draws=1, method="msa", tol=MSA_TOL)
        ours = lab.assign(case, paths=3)
        row: dict[str, Any] = {"demand": tenths / 10}
        for name, result in {"logit msa": logit, "probit msa": probit, "logit ours": ours}.items():
            row[f"{name}: iterations"] = len(result.history)
            row |= {f"{name}: gap": result.gap, f"{name}: status": result.status}
        rows.append(row)
    table = pd.DataFrame(rows)
    logit_counts, probit_counts = table["logit msa: iterations"], table["probit msa: iterations"]
    return Study(
        "Figure 4: iterations on Sioux Falls as the demand grows",
        table,
        [
            f"The thesis reports under 50 logit iterations to a test of {MSA_TOL:g}: ours are "
            f"{logit_counts.min()} to {logit_counts.max()}. It reports over 200 probit draws to a "
            f"standard error of 0.1 of every link's flow: ours are {probit_counts.min()} to "
            f"{probit_counts.max()}, but to the logit test, which is the one that msa has here.",
            "msa loads only the three quickest paths of the moment, while its gap counts every "
            "path that it has used. So the gap stays large when its own test passes.",
        ],
    )


EXPERIMENTS = (table_2_logit, table_2_probit, figure_3, figure_4)
