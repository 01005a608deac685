"""The quick experiments, against known answers and against the manual.

"Computed" marks a value from a separate solver that shares no code with voltway, and that takes
every feasible route or tries every layout. The thesis is Jing (2018).
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import voltway as vw
from tests.networks import NINE_NODE_BATTERY
from voltway.scripts.reproduce import cases, chapter4, chapter5, chapter6, chapter7, printed
from voltway.scripts.reproduce.study import Lab, largest_difference

PAGE = (Path(__file__).parents[3] / "docs" / "thesis.md").read_text(encoding="utf-8")


@cache
def table(experiment):
    return experiment(Lab()).table


def on_page(*figures, digits=1):
    return all(f"{figure:,.{digits}f}" in PAGE for figure in figures)


def test_the_printed_flows_are_copied_whole():
    """A slip in copying would break the conservation of flow at some node."""
    nine_node = [*printed.BATTERY_FLOWS.values(), *printed.PROBIT_BATTERY_FLOWS.values()]
    for name, tables, through, rounding in [
        ("nine-node", nine_node, range(5, 10), 0.025),
        ("nine-node", [*printed.LOGIT_FLOWS.values()][:2], range(5, 10), 2),
        ("nine-node", printed.PROBIT_FLOWS.values(), range(5, 10), 2),
        ("nguyen-dupuis", printed.ELECTRIC_FLOWS.values(), range(5, 14), 0.25),
    ]:
        case = vw.load(name)
        for flow in tables:
            net = np.bincount(case.head, flow, len(case.nodes))
            net -= np.bincount(case.tail, flow, len(case.nodes))
            assert max(abs(net[case.nodes.index(node)]) for node in through) <= rounding


def test_chapter_4_logit_flows():
    flows = table(chapter4.table_2_logit)
    computed = [16.006, 13.994, 69.699, 0.301, 0, 85.590]
    assert list(flows["ev: ours"][:6]) == pytest.approx(computed, abs=0.05)
    worst = max(
        largest_difference(flows[f"{c}: ours"], flows[f"{c}: thesis"]) for c in ("ev", "gv")
    )
    assert worst < 0.7 and on_page(worst, digits=2)
    assert "ev: msa*" in flows and "ev: msa" not in flows


def test_chapter_5_flows_and_the_soft_limit():
    flows = table(chapter5.table_2_medium)
    assert list(flows["battery 4: ours"]) == pytest.approx(NINE_NODE_BATTERY, abs=0.01)
    assert [name for name in flows if "battery 2" in name] == [
        "battery 2: thesis",
        "battery 2: soft",
    ]


def test_the_manual_gives_chapter_5s_best_fits():
    fits = table(chapter5.table_2_theta).set_index("theta")
    assert fits.idxmin().nunique() > 1  # It says that no one theta fits every column.
    assert on_page(*fits.min())


def test_chapter_5_paths_are_matched_by_their_nodes():
    paths = table(chapter5.table_1).set_index("path")
    assert paths["multiplier: thesis"].count() == paths["multiplier: dual*"].count() - 1 == 25
    assert paths["flow: ours"]["2-5-7-8-4"] == pytest.approx(20.73, abs=0.01)  # computed


def test_chapter_6_paths_and_flows():
    lengths, flows = table(chapter6.table_2), table(chapter6.table_3)
    assert list(lengths.ours) == list(lengths.thesis)
    difference = largest_difference(flows["no range: msa*"], flows["no range: thesis"])
    assert difference < 3.5 and on_page(difference)
    computed = [383.057, 216.943]
    assert list(flows["on 1 5 7: ours"][:2]) == pytest.approx(computed, abs=1e-3)
    assert flows["on 1 6 14: ours"][1] == 0


def test_chapter_6_layouts():
    """The layouts and their values are computed, over all 969."""
    layouts = table(chapter6.iterations).set_index("layout")
    covered = layouts["covered flow: ours"]
    assert list(layouts.links[-5:]) == ["1 5 7", "5 7 10", "5 7 10", "5 8 14", "7 12 18"]
    assert list(covered[-5:-1]) == pytest.approx([2166.11, 2400.564, 2400.564, 3000], abs=0.01)
    assert layouts["total travel time"]["best travel-time"] == pytest.approx(94804.328)
    assert on_page(covered["thesis, iteration 4"], covered["alternate, iteration 4"])


def test_chapter_6_ranges():
    """The values are computed, over all 969 layouts."""
    ranges = chapter6.sensitivity(
        Lab(), vw.load("nguyen-dupuis"), "driving_range", (15, 30), printed.BY_RANGE
    )
    assert list(ranges["alternate: unserved"]) == [1000, 0]
    assert ranges["thesis: rescored"][1] == pytest.approx(1994.02, abs=0.01)
    assert list(ranges["best: covered"]) == pytest.approx([3000, 2135.418], abs=0.01)


def test_chapter_7_scenarios():
    """Our costs and stations are computed. The other counts are those of tables 7-3 and 7-4."""
    plans = table(chapter7.scenarios).set_index("figure")
    costs = plans.loc["total cost"]
    assert list(costs[["A: ours", "B: ours"]]) == pytest.approx([14979.658, 16697.117], abs=0.02)
    assert list(plans.loc["stations"]) == [8, 8, 8, 3, 3, 4]
    assert on_page(*costs, digits=0)


@pytest.mark.parametrize(
    ("price_per_kwh", "switch"),
    [
        # By hand: one fast charger and its battery replace four slow ones and theirs, so they tie
        # at 4 x 25,250 + 3 x 324 kWh x 192 x 10 / 3, where the last is the ratio of their lives.
        (192, 723_080),
        # Table 7-6 of the thesis, at the price that its printed battery cost implies.
        (192.2093, 723_758),
    ],
)
def test_the_price_at_which_fast_chargers_win(price_per_kwh, switch):
    def fast_chargers(price):
        changes = {"charger_price[fast]": price, "battery_price_per_kwh": price_per_kwh}
        plan = Lab().swap(*chapter7.SCENARIOS["B"], set=changes | {"SITES": [15]}, tol=1e-9)
        return plan.stations.chargers_fast.sum()

    assert (fast_chargers(switch - 1), fast_chargers(switch + 1)) == (55, 0)
    assert on_page(switch, digits=0)


def pairs_with_no_path(case):
    with pytest.raises(vw.InfeasibleError) as refusal:
        Lab().assign(case, set=chapter5.ENERGY | {"battery": 0.05})
    return len(refusal.value.tables["unserved"])


def test_sioux_falls_in_the_thesis_units():
    """Against scipy's shortest paths. A length there equals a time, so energy is 0.29 of it."""
    case = cases.sioux_falls()
    shortest = dijkstra(csr_array((case.length, (case.tail, case.head))))
    trips = shortest[case.origin, case.destination]
    assert trips.max() == pytest.approx(cases.LONGEST_SHORTEST_TRIP)
    assert pairs_with_no_path(case) == (0.29 * trips > 0.05).sum() == 56


def test_how_the_thesis_variant_differs(public_data):
    """The files are the network of Suwansirikul, Friesz and Tobin (1987)."""
    case, folder = cases.sioux_falls(), public_data / "suwansirikul"
    links = np.loadtxt(folder / "net2.txt", skiprows=1, usecols=(1, 2, 3, 5))
    longer, wider = links[:, 2] - case.free_time, links[:, 3] / case.capacity - 1
    changed = (np.abs(longer) > 1e-9) | (np.abs(wider) > 1e-4)
    assert changed.sum() == 6
    assert {tuple(sorted(ends)) for ends in links[changed, :2]} == {(10, 16), (15, 19), (15, 22)}
    assert list(longer[changed]) == pytest.approx([0.01] * 6)
    assert set(np.round(wider[changed], 2)) == {0.06, 0.07}
    assert np.loadtxt(folder / "demand2.txt").sum() == pytest.approx(case.demand.sum() + 0.1)
    assert pairs_with_no_path(cases.network(case, free_time=links[:, 2], length=links[:, 2])) == 68
