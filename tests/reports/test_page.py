import re
from collections import Counter
from html.parser import HTMLParser

import matplotlib as mpl
import pytest

import voltway as vw
from voltway.reports.page.writing import scene_in
from voltway.reports.text import printable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:.*has no (map|charts)")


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


@pytest.mark.parametrize(("result", "pictures"), [("layout", 2), ("melbourne", 4), ("city", 2)])
def test_the_page_stands_alone(request, result, pictures, tmp_path):
    page = page_of(request.getfixturevalue(result), tmp_path)
    assert page.tags["svg"] == pictures
    ids = page.values("id")
    assert len(ids) == len(set(ids))
    linked = re.findall(r"url\((.*?)\)", "".join(page.within("style") + page.values("clip-path")))
    targets = {*page.values("href", "src", "xlink:href"), *linked}
    beside = {path.name for path in tmp_path.iterdir()} - {"report.html"}
    assert targets - {f"#{name}" for name in ids} == {"data:,", *beside}


def test_it_opens_with_the_answer(layout, melbourne, tmp_path):
    (sentence,) = page_of(layout, tmp_path).within("h1")
    assert sentence.startswith("Build 3 chargers. Every trip is served. It is not known how near")
    page = page_of(melbourne, tmp_path)
    cost, gap = f"{melbourne.objective:,.0f}", f"{100 * melbourne.gap:.2g}%"
    assert (
        f"for {cost} a day. No bus waits. No plan is more than {gap} better."
        in page.within("h1")[0]
    )
    assert {cost, gap} <= {*page.within("dd")}


def test_a_charger_is_fed_by_the_roads_since_the_last_one(layout, tmp_path):
    scene, chargers = scene_in(page_of(layout, tmp_path).source), {*map(str, layout.chargers)}
    expected = {charger: Counter() for charger in chargers}
    paths = layout.equilibrium.paths
    for links, flow in paths.loc[paths["class"] == "ev", ["links", "flow"]].to_numpy():
        since = []
        for link in links.split():
            since.append(link)
            if link in chargers:
                expected[link].update(dict.fromkeys(since, flow))
                since = []
    for mark in (mark for mark in scene.marks if mark.kind):
        found = {scene.names[line].split()[1].rstrip(","): flow for line, flow in mark.feeders}
        own = expected.pop(mark.title.split()[-1])
        assert found == pytest.approx(
            {k: v for k, v in own.items() if v > 0.005 * max(own.values())}, abs=1e-3
        )
        (x, y), (x0, y0, x1, y1) = mark.at, scene.points[int(mark.title.split()[-1]) - 1]
        assert (x, y) == pytest.approx(((x0 + x1) / 2, (y0 + y1) / 2), abs=0.02)
    assert not expected


@pytest.mark.parametrize("result", ["odd_traffic", "odd_plan"])
def test_names_stay_text(request, result, odd_names, tmp_path):
    page = page_of(request.getfixturevalue(result), tmp_path)
    assert page.tags["script"] == 2 and not page.tags.keys() & {"img", "i"}
    assert "\u202e" not in page.source
    cells = "\n".join(page.within("td", "title"))
    names = odd_names if result == "odd_traffic" else odd_names[:3]
    assert all(printable(name) in cells for name in names)


def test_the_page_ignores_the_users_matplotlib_settings(layout, tmp_path):
    plain = page_of(layout, tmp_path).source
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "svg.fonttype": "path"}):
        assert page_of(layout, tmp_path).source == plain
        assert mpl.rcParams["font.size"] == 30


def test_a_stop_at_a_limit_is_marked(tmp_path):
    with pytest.warns(vw.VoltwayWarning, match="not solved"):
        vw.assign("sioux-falls", time_limit=1e-9, out=tmp_path)
    assert "Stopped at a limit: the time limit" in Page(tmp_path).within("p")[1]


def test_an_infeasible_run_shows_its_cause(tmp_path):
    with pytest.raises(vw.InfeasibleError):
        vw.assign("nguyen-dupuis", out=tmp_path)
    page = Page(tmp_path)
    assert page.within("p")[1].startswith("Infeasible: ")
    assert "range needed" in page.within("th")


def test_empty_roads_are_drawn(tmp_path):
    with pytest.warns(vw.VoltwayWarning, match="no trips"):
        vw.assign("nine-node", set={"demand_scale": 0}, out=tmp_path)
    page = Page(tmp_path)
    assert page.tags["svg"] == 2
    assert "the roads stay empty" in page.source


@pytest.mark.parametrize("part", ["figures.svg.panel_svg", "views.network_scene"])
def test_a_figure_that_fails_costs_no_table(part, layout, tmp_path, monkeypatch):
    monkeypatch.setattr(f"voltway.reports.{part}", lambda *_: 1 / 0)
    with pytest.warns(vw.VoltwayWarning, match="has no .*ZeroDivisionError"):
        layout.write(tmp_path)
    assert (tmp_path / "links.csv").is_file()
