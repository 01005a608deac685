"""Chapter 6: where public chargers should stand."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import voltway as vw
from voltway.scripts.reproduce import printed
from voltway.scripts.reproduce.cases import SIOUX_FALLS_VARIANT, network, sioux_falls
from voltway.scripts.reproduce.study import Lab, Study, ids, largest_difference, marked

CASE = "nguyen-dupuis"
MSA_TOL = 1e-4
RANGE_LIFTED = {"driving_range[ev]": None}
SENSITIVITY = (
    "rescored is the flow that the thesis's links cover at their own equilibrium. Its own "
    "figures rest on flows that break the range (table 3). best is proven among all 969 layouts. "
    "Every path is used, and the status is the worst in the row."
)


def covered(result: vw.Equilibrium, chargers: Sequence[int]) -> float:
    return float(result.links.flow_ev[result.links.link.isin(chargers)].sum())


def table_2(lab: Lab) -> Study:
    paths = lab.assign(CASE, set=RANGE_LIFTED, paths="all").paths
    electric = paths[paths["class"] == "ev"]
    ours = electric.groupby(["origin", "destination"], observed=True).length
    rows = [
        {
            "pair": "-".join(map(str, pair)),
            "thesis": ids(sorted(lengths)),
            "ours": ids(f"{length:g}" for length in sorted(ours.get_group(pair))),
        }
        for pair, lengths in printed.PATH_LENGTHS.items()
    ]
    return Study("Table 2: the path lengths of the Nguyen-Dupuis network", pd.DataFrame(rows), [])


def table_3(lab: Lab) -> Study:
    columns: dict[str, Any] = {}
    differences = []
    for chargers, theirs in printed.ELECTRIC_FLOWS.items():
        changes = {"CHARGERS": chargers} if chargers else RANGE_LIFTED
        msa = lab.assign(CASE, set=changes, method="msa", tol=MSA_TOL)
        ours = lab.assign(CASE, set=changes, paths="all")
        name = f"on {ids(chargers)}" if chargers else "no range"
        columns |= {"link": ours.links.link, f"{name}: thesis": theirs}
        columns[marked(f"{name}: msa", msa)] = msa.links.flow_ev
        columns[marked(f"{name}: ours", ours)] = ours.links.flow_ev
        differences.append(largest_difference(msa.links.flow_ev, theirs))
    return Study(
        "Table 3: electric flows under the chargers of each iteration",
        pd.DataFrame(columns),
        [
            f"With no range, msa on the 5 quickest paths is within {differences[0]:.1f} of the "
            "thesis. Ours uses all 25 paths.",
            "With chargers, the thesis's flows break its own range of 20. With links 1, 6 and 14, "
            "the range leaves each pair one feasible path, and none of those uses link 2.",
        ],
    )


def iterations(lab: Lab) -> Study:
    def row(name: str, chargers: Sequence[Any], result: vw.Equilibrium) -> dict[str, Any]:
        return {
            "layout": name,
            "links": ids(chargers),
            "covered flow: thesis": None,
            "covered flow: ours": covered(result, chargers),
            "total travel time": result.total_travel_time,
            "status": result.status,
        }

    def score(chargers: Sequence[Any]) -> vw.Equilibrium:
        return lab.assign(CASE, set={"CHARGERS": chargers}, paths="all")

    rows = [
        row(f"thesis, iteration {number}", links, score(links)) | {"covered flow: thesis": flow}
        for number, (links, flow) in enumerate(printed.COVERED_FLOWS, start=2)
    ]
    history = lab.locate(CASE, method="alternate", paths="all").history
    for number, text in enumerate(history.chargers, start=2):
        chargers = [int(link) for link in text.split()]
        rows.append(row(f"alternate, iteration {number}", chargers, score(chargers)))
    for objective in ("link-flow", "travel-time"):
        best = lab.locate(CASE, method="exact", objective=objective, paths="all")
        rows.append(
            row(f"best {objective}", best.chargers, best.equilibrium) | {"status": best.status}
        )
    herding = rows[-2]["total travel time"] / rows[-1]["total travel time"] - 1
    return Study(
        "The layouts of the heuristic, and the best ones",
        pd.DataFrame(rows),
        [
            "The thesis's 1054.3 sums the flows under one layout over the links of the next. Ours "
            "scores a layout at its own equilibrium, within the range. alternate takes the "
            "busiest links, as the thesis's results do, though its step 2 sorts them ascending.",
            f"The layout that covers most flow herds the drivers: total travel time is "
            f"{herding:.0%} above the least.",
        ],
    )


def sensitivity(
    lab: Lab,
    case: vw.NetworkInstance,
    symbol: str,
    values: Sequence[float],
    theirs: Mapping[float, printed.Layout],
) -> pd.DataFrame:
    """The thesis's layout for each value of the symbol, beside the heuristic's and the best."""
    rows = []
    for value in values:
        varied, first_solve = network(case, **{symbol: {"ev": value}}), len(lab.solves)
        row: dict[str, Any] = {symbol: float(value)}
        if value in theirs:
            links, flow = theirs[value]
            scored = lab.assign(varied, set={"CHARGERS": links}, paths="all", allow_unserved=True)
            row |= {"thesis: links": ids(links), "thesis: covered": flow}
            row["thesis: rescored"] = covered(scored, links)
            row["thesis: unserved"] = round(scored.unserved_trips)
        plan = lab.locate(varied, method="alternate", paths="all")
        row |= {"alternate: links": ids(plan.chargers), "alternate: covered": plan.objective}
        row["alternate: unserved"] = round(plan.equilibrium.unserved_trips)
        best = lab.locate(varied, method="exact", paths="all")
        row |= {"best: links": ids(best.chargers), "best: covered": best.objective}
        solved = all(solve.status == "solved" for solve in lab.solves[first_solve:])
        rows.append(row | {"status": "solved" if solved else "limit"})
    table = pd.DataFrame(rows)
    return table.astype({name: "Int64" for name in table.columns if name.endswith("unserved")})


def figure_4a(lab: Lab) -> Study:
    case = network(CASE, charge_time={"ev": 0.1})
    return Study(
        "Figure 4a: layouts by the utility of a charger, at a charge time of 0.1",
        sensitivity(lab, case, "charger_utility", (0, -1, -2, -5, -10), {}),
        ["The thesis has only a plot, in which the covered flow rises. The values are our choice."],
    )


def figure_4b(lab: Lab) -> Study:
    return Study(
        "Figure 4b: layouts by the charge time",
        sensitivity(lab, network(CASE), "charge_time", (0.01, 0.1, 1, 10), printed.BY_CHARGE_TIME),
        [SENSITIVITY],
    )


def figure_4c(lab: Lab) -> Study:
    return Study(
        "Figure 4c: layouts by the range",
        sensitivity(lab, network(CASE), "driving_range", list(printed.BY_RANGE), printed.BY_RANGE),
        [
            SENSITIVITY,
            "At 45 the range excludes no path, and the two nearly agree. At 15 the heuristic's "
            "first layout serves nobody, so it has no flows to move on from. For the range of 20 "
            "the thesis prints both 1040.9 and 1048.5.",
        ],
    )


def table_4(lab: Lab) -> Study:
    base, rows = sioux_falls(), []
    for (paths, charge_time, utility), efforts in printed.LOCATION_EFFORT.items():
        for driving_range, (count, seconds) in zip(printed.RANGES, efforts, strict=True):
            changes = {
                "driving_range[ev]": driving_range,
                "charge_time[ev]": charge_time,
                "charger_utility[ev]": -utility,
            }
            plan = lab.locate(base, set=changes, stations=8, method="alternate", paths=paths)
            rows.append(
                {"K": paths, "charge time": charge_time, "utility": -utility}
                | {"range": driving_range, "thesis: iterations": count, "thesis: seconds": seconds}
                | {"alternate: iterations": len(plan.history) + 1}
                | {"alternate: seconds": plan.seconds, "alternate: covered": plan.objective}
                | {"alternate: status": plan.status}
            )
    return Study(
        "Table 4: the effort of placing eight chargers on Sioux Falls",
        pd.DataFrame(rows),
        [
            "The thesis prints these utilities as positive, but its model needs them negative. "
            "Iterations count the first assignment, without a range, as in its table 3. Its "
            "seconds are from another computer.",
            SIOUX_FALLS_VARIANT,
        ],
    )


EXPERIMENTS = (table_2, table_3, iterations, figure_4a, figure_4b, figure_4c, table_4)
