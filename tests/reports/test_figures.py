from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.path import Path

import voltway as vw
from voltway.reports.figures.bands import link_bands
from voltway.reports.positions import node_positions

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    plt.close("all")


def titles(figure):
    return [title for ax in figure.axes if (title := ax.get_title("left"))]


def colour_key(ax):
    legend = ax.get_legend()
    return {
        to_hex(handle.get_facecolor()): text.get_text()
        for handle, text in zip(legend.legend_handles, legend.texts, strict=True)
        if hasattr(handle, "get_facecolor")
    }


def drawn_as(ax, case):
    """The legend's word for the colour at the middle of each link."""
    bands, key = ax.collections[0], colour_key(ax)
    shapes = list(zip(bands.get_paths(), bands.get_facecolor(), strict=True))
    middles = np.column_stack([(v[case.tail] + v[case.head]) / 2 for v in (case.x, case.y)])
    return [
        next(key[to_hex(colour)] for shape, colour in shapes if shape.contains_point(middle))
        for middle in middles
    ]


def is_within(value, label):
    words = label.removesuffix("%").split()
    low, high = (words[1], "inf") if words[0] == "over" else words[::2]
    return float(low) <= value <= float(high)


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(
    ("result", "expected"),
    [
        ("odd_traffic", ["Flow", "Electric", "Convergence"]),
        ("layout", ["Flow", "Electric", "Search", "Convergence"]),
        ("melbourne", ["Stations", "Cost", "Battery", "Convergence"]),
        ("odd_plan", ["Stations", "Cost", "Battery", "Charging", "Convergence"]),
    ],
)
def test_every_result_plots(request, result, expected):
    figure = request.getfixturevalue(result).plot()
    figure.draw_without_rendering()
    assert [title.split()[0] for title in titles(figure)] == expected


def test_one_figure_goes_on_the_users_axes(layout):
    figure, (left, right) = plt.subplots(1, 2)
    assert layout.plot("search", ax=right) is figure
    assert (left.has_data(), right.has_data()) == (False, True)
    with pytest.raises(vw.InputError, match="exactly one"):
        layout.plot(ax=left)
    with pytest.raises(vw.InputError, match=r"no figure 'map'.*flow, electric"):
        layout.plot("map")


def test_each_links_colour_is_what_the_legend_says(layout):
    case, links = layout.case, layout.equilibrium.links
    flow, electric = layout.plot("flow", "electric").axes
    assert all(map(is_within, links["time"] / case.free_time, drawn_as(flow, case)))
    shares = (100 * links["flow_ev"] / links["flow"]).round(1)
    assert all(map(is_within, shares, drawn_as(electric, case)))


def test_new_chargers_stand_at_the_middles_of_their_links(layout):
    (marks,) = layout.plot("flow").axes[0].lines
    assert marks.get_label() == "new charger"
    assert marks.get_xydata() == pytest.approx(np.array([[1.5, 2], [2.5, 2], [3, 1.5]]))


def test_bands_are_as_wide_as_their_flow_and_keep_to_the_right():
    points, flow = np.array([[0.0, 0], [10, 0]]), np.array([100.0, 50, 25])
    outline = link_bands(points, np.array([0, 0, 1]), np.array([1, 1, 0]), flow, False).outline
    low, high = outline[..., 1].min(axis=1), outline[..., 1].max(axis=1)
    assert (high - low) / (high - low)[0] == pytest.approx(flow / 100)
    assert high[1] < low[0] < high[0] < 0 < low[2]
    assert Path(outline[2]).contains_point((5, (low[2] + high[2]) / 2))


def test_the_convergence_chart_holds_the_history(city):
    gap, tolerance = city.plot("convergence").axes[0].lines
    assert 10 ** gap.get_ydata() == pytest.approx(
        city.history["gap"].to_numpy(), rel=1e-9, abs=1e-16
    )
    assert tolerance.get_ydata()[0] == -6


def test_the_stock_adds_up_to_the_batteries_and_the_bars_to_the_cost(odd_plan):
    stock, costs = odd_plan.plot("stock", "costs").axes
    steps = {patch.get_label(): patch.get_data().values for patch in stock.patches}
    assert steps["waiting"] == pytest.approx(odd_plan.stations["batteries"].sum())
    assert steps["swaps"] == pytest.approx([0, 0, 0, 14, 0, 0, 0, 0, 6, 0, 0, 0])
    assert sum(bar.get_width() for bar in costs.patches) == pytest.approx(odd_plan.objective)


def test_the_swap_map_is_in_kilometres(melbourne):
    lines = melbourne.plot("map").axes[0].collections[0].get_segments()
    drawn = np.array([np.hypot(*(station - depot)) for depot, station in lines])
    circuity = 1.2
    assert circuity * drawn == pytest.approx(melbourne.allocation["distance"].to_numpy(), rel=0.01)


@pytest.mark.parametrize("side", [4, 20])
def test_a_grid_without_coordinates_is_laid_out_as_one(side):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side), label_attribute="at")
    roads = nx.DiGraph(grid.to_directed().edges)
    nx.set_edge_attributes(roads, 1, "free_time")
    nx.set_edge_attributes(roads, 1, "capacity")
    case = vw.load(roads)
    true = np.array([grid.nodes[node]["at"] for node in case.nodes])
    drawn = node_positions(case)
    apart = [np.hypot(*(points[:, None] - points).T).ravel() for points in (true, drawn)]
    assert np.corrcoef(*apart)[0, 1] > 0.98
    assert np.array_equal(drawn, node_positions(case))


def test_a_node_without_coordinates_stands_amid_its_neighbours():
    case = vw.load("nguyen-dupuis")
    lost = np.array(case.nodes) == 13
    points = node_positions(replace(case, x=np.where(lost, np.nan, case.x)))
    assert points[lost].tolist() == [[2, 0.5]]
