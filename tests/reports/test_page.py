import re
from collections import Counter
from html.parser import HTMLParser

import matplotlib as mpl
import pytest

import voltway as vw
from voltway.reports.text import printable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.attributes, self.texts, self._open = Counter(), [], [], None
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes
        self._open = tag

    def handle_data(self, data):
        self.texts.append((self._open, data))

    def within(self, *tags):
        return [text for tag, text in self.texts if tag in tags and text.strip()]

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


def page_of(result, folder):
    result.write(folder)
    return Page(folder)


@pytest.mark.parametrize(("result", "figures"), [("layout", 4), ("melbourne", 4), ("city", 3)])
def test_the_page_stands_alone(request, result, figures, tmp_path):
    result = request.getfixturevalue(result)
    page = page_of(result, tmp_path)
    assert page.tags["svg"] == figures
    assert f"{result.objective:,.2f}" in page.within("dd")
    ids = page.values("id")
    assert len(ids) == len(set(ids))
    targets = {*page.values("href", "src", "xlink:href"), *re.findall(r"url\((.*?)\)", page.source)}
    beside = {path.name for path in tmp_path.iterdir()} - {"report.html"}
    assert targets - {f"#{name}" for name in ids} == {"data:,", *beside}
    assert "http" not in page.source.replace("http-equiv", "")


def test_each_link_tells_its_figures_to_the_pointer(layout, tmp_path):
    hints = page_of(layout, tmp_path).within("title")
    assert sum(hint.startswith("Link ") for hint in hints) == 2 * 19
    flow, time = layout.equilibrium.links.set_index("link").loc[7, ["flow", "time"]]
    assert f"Link 7, 6 to 7: flow {flow:,.0f}, time {time:.1f}, free time 5" in hints


@pytest.mark.parametrize("result", ["odd_traffic", "odd_plan"])
def test_names_stay_text(request, result, odd_names, tmp_path):
    page = page_of(request.getfixturevalue(result), tmp_path)
    assert not page.tags.keys() & {"script", "img", "i"}
    assert "\u202e" not in page.source
    assert odd_names[1] in page.within("text")
    cells_and_hints = "\n".join(page.within("td", "title"))
    names = odd_names if result == "odd_traffic" else odd_names[:3]
    assert all(printable(name) in cells_and_hints for name in names)


def test_the_page_ignores_the_users_matplotlib_settings(layout, tmp_path):
    plain = page_of(layout, tmp_path).source
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "svg.fonttype": "path"}):
        assert page_of(layout, tmp_path).source == plain
        assert mpl.rcParams["font.size"] == 30


def test_a_stop_at_a_limit_is_marked(tmp_path):
    with pytest.warns(vw.VoltwayWarning, match="not solved"):
        vw.assign("sioux-falls", time_limit=1e-9, out=tmp_path)
    page = Page(tmp_path)
    assert page.tags["svg"] == 3
    assert "Stopped at a limit" in page.within("strong")[0]
    assert "Solved" not in page.source


def test_an_infeasible_run_shows_its_cause(tmp_path):
    with pytest.raises(vw.InfeasibleError):
        vw.assign("nguyen-dupuis", out=tmp_path)
    page = Page(tmp_path)
    assert page.within("strong")[0] == "Infeasible"
    assert "range_needed" in page.within("th")


def test_empty_roads_are_drawn(tmp_path):
    with pytest.warns(vw.VoltwayWarning, match="no trips"):
        vw.assign("nine-node", set={"demand_scale": 0}, out=tmp_path)
    page = Page(tmp_path)
    assert page.tags["svg"] == 3
    assert "the roads stay empty" in page.source


def test_a_figure_that_fails_costs_no_table(layout, tmp_path, monkeypatch):
    monkeypatch.setattr("voltway.reports.figures.svg.panel_svg", lambda _: 1 / 0)
    with pytest.warns(vw.VoltwayWarning, match="no figures.*ZeroDivisionError"):
        layout.write(tmp_path)
    assert (tmp_path / "links.csv").is_file()
