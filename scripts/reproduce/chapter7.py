"""Chapter 7: battery-swap stations for Melbourne's buses."""

from collections.abc import Collection
from typing import Any

import pandas as pd

import voltway as vw
from voltway.scripts.reproduce import printed
from voltway.scripts.reproduce.study import Lab, Study, ids, marked

SCENARIOS = {"A": ("melbourne",), "B": ("melbourne", "melbourne-b")}
COST_PER_KM = 0.16
EQUIPMENT = {"batteries": "batteries", "slow": "chargers_slow", "fast": "chargers_fast"}
DISTANCES = (
    "The thesis's road distances are not published. Ours are 1.2 times the great circle between "
    "the centres of suburbs, so other sites can win, and those in one suburb can tie."
)


def on_sites(lab: Lab, scenario: str, sites: Collection[int], **changes: float) -> vw.SwapResult:
    """The cheapest plan that opens exactly these sites."""

    def open_all(model: Any) -> None:
        for site in sites:
            model.station[site].fix(1)

    return lab.swap(*SCENARIOS[scenario], set={"SITES": list(sites), **changes}, extend=open_all)


def totals(plan: vw.SwapResult) -> dict[str, float]:
    parts, stations = ("land", "transport", "chargers", "batteries", "robots"), plan.stations
    return {
        "total cost": plan.objective,
        **{f"{part} cost": plan.costs[part] for part in parts},
        "stations": len(stations),
        "robots": int(stations.robots.sum()),
        "batteries": int(stations.batteries.sum()),
        "slow chargers": int(stations.chargers_slow.sum()),
        "fast chargers": int(stations.chargers_fast.sum()),
        "split depots": int((plan.allocation.depot.value_counts() > 1).sum()),
    }


def scenarios(lab: Lab) -> Study:
    columns, sites = {}, []
    for name, inputs in SCENARIOS.items():
        theirs, ours = on_sites(lab, name, printed.STATIONS[name]), lab.swap(*inputs)
        columns[f"{name}: thesis"] = pd.Series(printed.PLANS[name], dtype=object)
        columns[marked(f"{name}: its sites", theirs)] = pd.Series(totals(theirs), dtype=object)
        columns[marked(f"{name}: ours", ours)] = pd.Series(totals(ours), dtype=object)
        sites.append(f"{ids(ours.stations.site)} in {name}")
    return Study(
        "Scenarios A and B: the cost of a day, and the equipment",
        pd.DataFrame(columns, index=list(totals(ours))).rename_axis("figure").reset_index(),
        [
            f"Ours opens sites {' and '.join(sites)}. Under 'its sites' our model must open the "
            f"thesis's. {DISTANCES}",
            "The thesis's battery cost implies $192.21 a kWh, where it states $192. Its growth "
            "factor for land is 6.06, where its formula gives 6.073.",
        ],
    )


def tables_3_and_4(lab: Lab) -> Study:
    columns, rows = {"robots": "robots", **EQUIPMENT, "swaps": "swaps"}, []
    for scenario, stations in printed.STATIONS.items():
        plan = on_sites(lab, scenario, stations)
        ours = plan.stations.set_index("site")
        for site, theirs in stations.items():
            row: dict[str, Any] = {"scenario": scenario, "site": site}
            for (name, column), figure in zip(columns.items(), theirs, strict=True):
                row |= {f"{name}: thesis": figure, f"{name}: ours": ours[column][site]}
            rows.append(row | {"status": plan.status})
    return Study(
        "Tables 7-3 and 7-4: the equipment at the thesis's sites",
        pd.DataFrame(rows),
        ["Our model must open these sites. Its distances send some depots to other stations."],
    )


def table_5(lab: Lab) -> Study:
    rows = []
    for multiple, sites in printed.SITES_BY_TRANSPORT_COST.items():
        cost = COST_PER_KM * multiple
        theirs = on_sites(lab, "B", sites, cost_per_km=cost)
        ours = lab.swap(*SCENARIOS["B"], set={"cost_per_km": cost})
        rows.append(
            {"multiple": float(multiple)}
            | {"stations: thesis": len(sites), "stations: ours": len(ours.stations)}
            | {"cost: its sites": theirs.objective, "cost: ours": ours.objective}
            | {"status": ours.status if theirs.status == "solved" else theirs.status}
            | {"sites: thesis": ids(sites), "sites: ours": ids(ours.stations.site)}
        )
    table = pd.DataFrame(rows)
    excess = (table["cost: its sites"] / table["cost: ours"]).max() - 1
    return Study(
        "Table 7-5: scenario B at multiples of the cost per km",
        table,
        [f"{DISTANCES} On ours, the thesis's sites cost at most {excess:.1%} more than the best."],
    )


def equipment(plan: vw.SwapResult, theirs: tuple[int, ...] | None) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for position, (name, column) in enumerate(EQUIPMENT.items()):
        row[f"{name}: thesis"] = theirs[position] if theirs else pd.NA
        row[f"{name}: ours"] = int(plan.stations[column].sum())
    return row | {"cost": plan.objective, "status": plan.status}


def dearest_transport(lab: Lab) -> Study:
    multiple = printed.DEAREST_TRANSPORT
    plan = lab.swap(*SCENARIOS["B"], set={"cost_per_km": COST_PER_KM * multiple})
    row = {"stations": len(plan.stations)} | equipment(plan, printed.DEAREST_TRANSPORT_EQUIPMENT)
    return Study(
        f"Scenario B at {multiple} times the cost per km",
        pd.DataFrame([row]),
        [
            "The thesis's mix needs a station whose load suits a fast charger, which hangs on the "
            "distances. Its 212 slow and 3 fast chargers could charge 672 batteries, for 660 swaps."
        ],
    )


def table_6(lab: Lab) -> Study:
    case = vw.load(*SCENARIOS["B"])
    rows = [
        {"price": price}
        | equipment(
            lab.swap(case, set={"charger_price[fast]": price}),
            printed.EQUIPMENT_BY_FAST_PRICE.get(price),
        )
        for price in sorted([*printed.EQUIPMENT_BY_FAST_PRICE, 723_200, 723_000], reverse=True)
    ]
    return Study(
        "Table 7-6: scenario B by the price of a fast charger",
        pd.DataFrame(rows),
        [
            "One fast charger and its battery replace four slow ones and theirs. At the stated "
            "$192 a kWh that pays below $723,080, which the two added prices bracket. The "
            "thesis's switch at $723,758 follows from $192.21."
        ],
    )


EXPERIMENTS = (scenarios, tables_3_and_4, table_5, dearest_transport, table_6)
