"""Chapter 5: a battery that congestion drains."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import voltway as vw
from voltway.scripts.reproduce import printed
from voltway.scripts.reproduce.cases import ALL_ELECTRIC, SIOUX_FALLS_VARIANT, network, sioux_falls
from voltway.scripts.reproduce.study import Lab, Study, largest_difference, marked

THETA, PATHS, DUAL_TOL, STRANDING_COST = 0.2, 6, 0.01, 10
DEMAND_SCALE = {"medium": 0.5, "high": 1.0}
ENERGY = ALL_ELECTRIC | {
    "driving_range": None,
    "energy_per_length": 0.174,
    "energy_per_time": 0.116,
    "energy_uses_modified_time": 1,
}
SOFT_LIMIT = (
    "soft: the hard limit has no solution, so ours is the soft one, with a stranding_cost of "
    f"{STRANDING_COST} (our choice). dual is left out: it would fail the chapter's own "
    "feasibility check, or its multipliers would grow without end."
)


def nine_node(demand: str, battery: float, **changes: float) -> vw.NetworkInstance:
    settings = {"demand_scale": DEMAND_SCALE[demand], "battery": battery, "theta": THETA}
    return network("nine-node", **ENERGY | settings | changes)


def by_dual(lab: Lab, case: vw.NetworkInstance, **options: Any) -> vw.Equilibrium:
    paths = 1 if options.get("choice") == "probit" else PATHS
    return lab.assign(case, method="dual", tol=DUAL_TOL, **{"paths": paths} | options)


def hard_or_soft(lab: Lab, case: vw.NetworkInstance, **options: Any) -> tuple[str, vw.Equilibrium]:
    try:
        return "hard", lab.assign(case, **options)
    except vw.InfeasibleError:
        return "soft", lab.assign(case, set={"stranding_cost": STRANDING_COST}, **options)


def by_route(result: vw.Equilibrium) -> pd.DataFrame:
    """The paths, indexed by their nodes as the thesis writes them."""
    head = dict(zip(result.links.link.astype(str), result.links["head"], strict=True))
    routes = [
        "-".join(map(str, [origin, *(head[link] for link in links.split())]))
        for origin, links in zip(result.paths.origin, result.paths.links, strict=True)
    ]
    return result.paths.set_axis(routes)


def multipliers(dual: vw.Equilibrium, theirs: Mapping[str, float]) -> pd.DataFrame:
    paths = by_route(dual)
    table = pd.DataFrame(
        {
            "multiplier: thesis": pd.Series(theirs, dtype=float),
            "multiplier: dual": paths.multiplier,
            "energy: dual": paths.energy,
            "flow: dual": paths.flow,
        }
    )
    order = sorted(table.index, key=lambda route: (route[0], route[-1], route))
    return table.loc[order].rename_axis("path").reset_index()


def table_1(lab: Lab) -> Study:
    case = nine_node("medium", 4)
    dual, ours = by_dual(lab, case), lab.assign(case, paths=PATHS)
    table = multipliers(dual, printed.LOGIT_MULTIPLIERS)
    table.columns = [marked(name, dual) if "dual" in name else name for name in table.columns]
    table[marked("flow: ours", ours)] = table.path.map(by_route(ours).flow).fillna(0)
    return Study(
        "Table 1: logit paths and multipliers on the nine-node network, with a battery of 4",
        table,
        [
            f"K = {PATHS}. The chapter gives no theta here: ours is {THETA}, its base value on "
            "Sioux Falls. A blank is a path that was not generated.",
            f"dual leaves {dual.stranded_trips:.1f} of 100 trips on paths over the limit, so its "
            "multipliers are still growing when it stops. Ours leaves "
            f"{ours.stranded_trips:.1f}. The thesis's tables 1 and 3 disagree on how many paths "
            "are within the limit.",
        ],
    )


def figures_2_and_3(lab: Lab) -> Study:
    runs = {c: by_dual(lab, nine_node("medium", 4), choice=c) for c in printed.DUAL_ITERATIONS}
    tests = {marked(f"stopping test: {c}", r): r.history.own_test for c, r in runs.items()}
    table = pd.DataFrame(tests).rename(lambda row: row + 1).rename_axis("iteration")
    shown = {2, 5, 10, 20, 50, 100, *(len(run.history) for run in runs.values())}
    counts = [
        f"{choice} stops after {len(runs[choice].history)} iterations (thesis: {theirs})"
        for choice, theirs in printed.DUAL_ITERATIONS.items()
    ]
    return Study(
        "Figures 2 and 3: the convergence of dual on that case",
        table[table.index.isin(shown)].reset_index(),
        [
            f"The thesis has only plots. At a test of {DUAL_TOL}, {' and '.join(counts)}. The "
            "counts depend on theta and the variance, which it does not give."
        ],
    )


def flows_beside(
    lab: Lab,
    scenarios: Mapping[str, tuple[vw.NetworkInstance, Sequence[float]]],
    choice: str = "logit",
) -> pd.DataFrame:
    """The thesis's link flows in each scenario, beside dual's and ours."""
    options = {"paths": PATHS} if choice == "logit" else {"tol": 5e-3}
    columns: dict[str, Any] = {}
    for name, (case, theirs) in scenarios.items():
        columns |= {"link": case.links, f"{name}: thesis": theirs}
        limit, ours = hard_or_soft(lab, case, choice=choice, **options)
        if limit == "hard":
            dual = by_dual(lab, case, choice=choice)
            columns[marked(f"{name}: dual", dual)] = dual.links.flow
        columns[marked(f"{name}: {'ours' if limit == 'hard' else limit}", ours)] = ours.links.flow
    return pd.DataFrame(columns)


def battery_flows(lab: Lab, demand: str) -> pd.DataFrame:
    scenarios = {
        f"battery {battery}": (nine_node(demand, battery), theirs)
        for (level, battery), theirs in printed.BATTERY_FLOWS.items()
        if level == demand
    }
    return flows_beside(lab, scenarios)


def table_2_medium(lab: Lab) -> Study:
    return Study(
        "Table 2: logit flows at medium demand",
        battery_flows(lab, "medium"),
        [
            "The thesis's flows, like dual's, keep trips on paths over the limit. The hard limit "
            "allows none. "
            f"The flows also depend on theta, here {THETA}, and the thesis chooses routes on the "
            "modified time, where its own equation 15 needs the actual time.",
            SOFT_LIMIT,
        ],
    )


def table_2_high(lab: Lab) -> Study:
    return Study(
        "Table 2: logit flows at high demand",
        battery_flows(lab, "high"),
        [
            "The thesis's flows cannot be an equilibrium. They put nearly all 120 trips to node 4 "
            "on link 15, which then takes over 200, and leave link 12 empty, which takes 6.",
            SOFT_LIMIT,
        ],
    )


def table_2_theta(lab: Lab) -> Study:
    table = pd.DataFrame({"theta": [0.1, 0.2, 0.4, 1.0]})
    for battery in (4, 6, 7):
        runs = [by_dual(lab, nine_node("medium", battery, theta=theta)) for theta in table.theta]
        theirs = printed.BATTERY_FLOWS["medium", battery]
        differences = [largest_difference(run.links.flow, theirs) for run in runs]
        table[marked(f"battery {battery}", *runs)] = differences
    return Study(
        "Table 2: the largest difference of dual from the medium flows, by theta",
        table,
        ["No one theta fits every column."],
    )


def table_3(lab: Lab) -> Study:
    def counts(result: vw.Equilibrium) -> str:
        paths = result.paths.assign(within=result.paths.spare_charge >= -1e-5)
        by_pair = paths.groupby(["origin", "destination"], observed=True).within
        return " ".join(f"{within.sum()}/{len(within)}" for _, within in by_pair)

    rows = []
    for (demand, battery), theirs in printed.PATH_COUNTS.items():
        case = nine_node(demand, battery)
        row = {"demand": demand, "battery": battery, "thesis": theirs}
        limit, ours = hard_or_soft(lab, case, paths=PATHS)
        if limit == "hard":
            dual = by_dual(lab, case)
            row |= {"dual: paths": counts(dual), "dual: status": dual.status}
        rows.append(
            row | {"ours: paths": counts(ours), "ours: limit": limit, "ours: status": ours.status}
        )
    return Study(
        "Table 3: paths within the battery / paths generated, for 1-3, 1-4, 2-3 and 2-4",
        pd.DataFrame(rows, columns=list(rows[-1])),
        [
            "The counts follow from the flows of table 2, and differ for the same causes. Under "
            "a hard limit ours generates only paths that are within it at the time.",
            SOFT_LIMIT,
        ],
    )


def table_4(lab: Lab) -> Study:
    parts = []
    for demand, theirs in printed.PROBIT_MULTIPLIERS.items():
        dual = by_dual(lab, nine_node(demand, 4), choice="probit")
        part = multipliers(dual, theirs).assign(status=dual.status)
        part.insert(0, "demand", demand)
        parts.append(part[part.path.isin(theirs)])
    return Study(
        "Table 4: probit paths and multipliers, with a battery of 4",
        pd.concat(parts, ignore_index=True),
        [
            "These are the thesis's paths, blank where dual did not generate one. The thesis gives "
            "no variance here. Ours is 0.2.",
            "At high demand no flows meet this battery, so the multipliers grow for as long as "
            "the method runs. The thesis's zeros there do not fit the chapter's battery of 4.",
        ],
    )


def table_5(lab: Lab) -> Study:
    scenarios = {
        f"{demand} {variance}": (nine_node(demand, 4, probit_variance=variance), theirs)
        for (demand, variance), theirs in printed.PROBIT_BATTERY_FLOWS.items()
    }
    return Study(
        "Table 5: probit flows by demand and variance, with a battery of 4",
        flows_beside(lab, scenarios, "probit"),
        [
            "The thesis chooses routes on the modified time, which understates congestion. So at "
            "medium demand it puts more on link 12, and less on the way round it, 13 and 15.",
            SOFT_LIMIT,
        ],
    )


def effort(
    lab: Lab,
    theirs: Mapping[tuple[int, float], Sequence[tuple[int, float]]],
    choice: str,
    symbol: str,
) -> pd.DataFrame:
    """The iterations and seconds on Sioux Falls, for each K, value of the symbol and battery."""
    electric, rows = network(sioux_falls(), **ENERGY | {"battery": 1}), []
    for (paths, value), efforts in theirs.items():
        options = {"paths": paths} if choice == "logit" else {"tol": 0.02}
        for battery, (iterations, seconds) in zip(printed.BATTERIES, efforts, strict=True):
            case = network(electric, **{"battery": battery, symbol: value})
            row: dict[str, Any] = {"K": paths, symbol: value, "battery": battery}
            row |= {"thesis: iterations": iterations, "thesis: seconds": seconds}
            limit, ours = hard_or_soft(lab, case, choice=choice, **options)
            dual = by_dual(lab, case, choice=choice, paths=paths) if limit == "hard" else None
            for name, result in {"dual": dual, "ours": ours}.items():
                row[f"{name}: iterations"] = result and len(result.history)
                row[f"{name}: seconds"] = result and result.seconds
                row[f"{name}: status"] = result and result.status
            rows.append(row | {"ours: limit": limit})
    return pd.DataFrame(rows).astype({"dual: iterations": "Int64"})


def table_6(lab: Lab) -> Study:
    return Study(
        "Table 6: the effort of logit on Sioux Falls",
        effort(lab, printed.LOGIT_EFFORT, "logit", "theta"),
        [
            f"dual stops at a test of {DUAL_TOL}, and ours at a true gap of 1e-6. The thesis's "
            "seconds are MATLAB's, on another computer.",
            "At a battery of 0.05, 56 pairs have no path on empty roads (68 in the variant).",
            SOFT_LIMIT,
            SIOUX_FALLS_VARIANT,
        ],
    )


def table_7(lab: Lab) -> Study:
    table = effort(lab, printed.PROBIT_EFFORT, "probit", "probit_variance")
    return Study(
        "Table 7: the effort of probit on Sioux Falls",
        table.rename(columns={"probit_variance": "variance"}),
        [
            f"An iteration is 200 draws. dual stops at a test of {DUAL_TOL}, but takes at least "
            "8 iterations, to measure its noise. Ours stops at a true gap of 0.02.",
            SOFT_LIMIT,
        ],
    )


EXPERIMENTS = (
    table_1,
    figures_2_and_3,
    table_2_medium,
    table_2_high,
    table_2_theta,
    table_3,
    table_4,
    table_5,
    table_6,
    table_7,
)
