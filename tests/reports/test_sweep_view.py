import matplotlib.pyplot as plt
import numpy as np
import pytest

import voltway as vw

NAME = "<b>$x^$"


@pytest.fixture(scope="module")
def result():
    road = {"tail": {1: 1}, "head": {1: 2}, "free_time": 10, "capacity": 100, "CLASSES": [NAME]}
    vary = {f"driving_range[{NAME}]": [20, 5], "demand[1,2]": [200, 100, 150, *range(1, 8)]}
    return vw.sweep("assign", road, vary=vary)


@pytest.fixture(autouse=True)
def figures_are_closed():
    yield
    plt.close("all")


def lines_of(figure):
    figure.canvas.draw()
    return [line for line in figure.axes[0].lines if len(line.get_xdata())]


def test_a_line_runs_in_order_along_the_name_with_most_values(result):
    served, unserved, crosses = lines_of(result.plot("total_travel_time"))
    trips = np.sort(result.table["demand[1,2]"].unique())
    assert served.get_xdata().tolist() == crosses.get_xdata().tolist() == trips.tolist()
    assert served.get_ydata() == pytest.approx(trips * 10 * (1 + 0.15 * (trips / 100) ** 4))
    assert np.isnan(unserved.get_ydata()).all()
    assert crosses.get_marker() == "x"


def test_another_axis_can_be_chosen(result):
    figure, ax = plt.subplots()
    assert result.plot("gap", x=f"driving_range[{NAME}]", ax=ax) is figure
    assert lines_of(figure)[0].get_xdata().tolist() == [5, 20]
    with pytest.raises(vw.InputError, match="This sweep has objective"):
        result.plot("status")
    with pytest.raises(vw.InputError, match="x must be one of"):
        result.plot(x="objective")


def test_the_page_has_the_plots_and_every_row_with_names_as_text(result, tmp_path):
    result.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 2
    assert page.count(">solved</td>") == 10
    assert page.count("needs a range of 10") == 10
    assert "<b>" not in page


def test_the_terminal_tells_close_values_apart():
    text = str(vw.sweep("assign", "nine-node", vary="demand_scale=1.001,1.002"))
    assert "2 scenarios" in text
    assert "1.001" in text
    assert "1.002" in text
