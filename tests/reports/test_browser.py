"""The page in a real Chromium, which is found on the PATH."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import voltway as vw
from tests.networks import corridor
from tests.swap_cases import buses

ATTACK = "</script><img src=x onerror=document.title='run'>"
STORED = Path(__file__).parents[1] / "compatibility" / "stored"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium is on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def visit(browser):
    @contextmanager
    def opened(file, may_fetch=False, **options):
        """It fails on anything in the console. No request leaves the browser."""
        complaints, context = [], browser.new_context(**options)
        page = context.new_page()
        page.requests_made = []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.route(
            lambda url: url != file.as_uri(),
            lambda route: (page.requests_made.append(route.request.url), route.fulfill(body="")),
        )
        page.goto(file.as_uri())
        yield page
        assert not complaints and (may_fetch or not page.requests_made)
        context.close()

    return opened


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    """Nine trips an hour stop for 10 minutes at two stations. The first has an awkward name."""
    places = {"x": 9.1 + np.arange(4) / 10, "y": np.array([48.11, 48.2, 48.1, 48.3])}
    case = replace(corridor(9, driving_range=10.0), plugs=np.array([0, 3, 2, 0]), **places)
    folder = tmp_path_factory.mktemp("stations")
    vw.assign(replace(case, nodes=(0, ATTACK, 2, 3)), out=folder, quiet=True)
    return folder / "report.html"


def mark(page, title):
    return page.locator("#map").get_by_label(title, exact=True)


def drawing(page):
    return page.evaluate("document.querySelector('#map canvas').toDataURL()")


def test_a_click_on_a_station_shows_its_queue_and_its_roads(visit, stations):
    with visit(stations) as page:
        mark(page, "Station 2").click()
        popup = page.locator(".leaflet-popup")
        # The wait is that of M/M/2 at a use of 3/4.
        for text in ("plugs2", "use75%", "wait12.9", f"Link 2, {ATTACK} to 29"):
            expect(popup).to_contain_text(text)
        mark(page, f"Station {ATTACK}").click()
        expect(popup.locator("h3")).to_have_text(f"Station {ATTACK}")
        assert page.locator("img").count() == 0 and page.title() != "run"


def test_each_layer_has_its_key_and_its_colours(visit, tmp_path):
    with pytest.warns(vw.VoltwayWarning, match="no feasible path"):
        vw.assign("sioux-falls", set=["driving_range[ev]=12"], allow_unserved=True, out=tmp_path)
    keys = {"Congestion": "Time / free time", "Electric share": "%", "Unserved trips": "origin to"}
    with visit(tmp_path / "report.html") as page:
        drawings = set()
        for name, key in (keys | {"Flow": "0 to"}).items():
            page.get_by_role("radio", name=name).check()
            expect(page.locator("#key")).to_contain_text(key)
            page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
            drawings.add(drawing(page))
        assert len(drawings) == 4


def test_the_map_pans_and_zooms(visit, stations):
    with visit(stations, reduced_motion="reduce") as page:
        start, box = mark(page, "Station 2").bounding_box(), page.locator("#map").bounding_box()
        page.mouse.move(box["x"] + 100, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 160, box["y"] + 100, steps=3)
        assert mark(page, "Station 2").bounding_box()["x"] == pytest.approx(start["x"] + 60, abs=2)
        page.mouse.up()
        scale = page.locator(".leaflet-control-scale-line")
        before = scale.inner_text()
        page.get_by_label("Zoom out").click()
        expect(scale).not_to_have_text(before)


def test_a_table_sorts_and_filters(visit, city, tmp_path):
    city.write(tmp_path)
    with visit(tmp_path / "report.html") as page:
        table = page.locator(".table", has=page.get_by_role("heading", name="Links"))
        flows = table.locator("tbody tr:visible td:nth-child(4)")
        table.get_by_role("button", name="flow", exact=True).click()
        assert flows.all_inner_texts() == [f"{flow:,.2f}" for flow in sorted(city.links.flow)]
        table.get_by_role("searchbox").fill(largest := f"{city.links.flow.max():,.2f}")
        assert {*flows.all_inner_texts()} == {largest}


def test_tiles_are_fetched_only_once_the_reader_asks(visit, stations):
    with visit(stations, may_fetch=True) as page:
        assert not page.requests_made
        with page.expect_response("https://tile.openstreetmap.org/**"):
            page.get_by_role("checkbox").check()


def test_a_swap_plan_has_the_same_map_with_its_hauls(visit, tmp_path):
    hub = {"HUBS": ["junction"], "haul_distance[harbour,junction]": 13, "haul_speed": 30}
    vw.swap(buses(**hub, haul_cost=0.1, grid_limit={"harbour": 0}), out=tmp_path, quiet=True)
    with visit(tmp_path / "report.html") as page:
        page.get_by_role("radio", name="Hauls", exact=True).check()
        expect(page.locator("#key")).to_have_text("Haulsbatteries to a hub")
        page.locator("tr[data-mark='Station junction']").click()
        expect(page.locator(".leaflet-popup")).to_contain_text("Hauls from harbour to hub junction")


def test_it_reads_without_scripts_in_print_and_on_a_phone(visit, stations):
    with visit(stations, java_script_enabled=False) as page:
        assert page.locator("svg.still").is_visible() and not page.locator("#map").is_visible()
    with visit(stations, viewport={"width": 360, "height": 700}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert not page.locator("svg.still").is_visible()
        page.emulate_media(media="print")
        assert page.locator("svg.still").is_visible() and not page.locator("#map").is_visible()


def test_stored_results_and_comparisons_open(visit, tmp_path):
    first, second = (vw.read_result(STORED / "folders" / job) for job in ("assign", "locate"))
    first.report(tmp_path / "both.html", second)
    with visit(tmp_path / "both.html") as page:
        expect(page.locator("#key")).to_contain_text("more traffic")
        mark(page, "Charger on link 7").click()
        expect(page.locator(".leaflet-popup")).to_contain_text(", was ")
    vw.read_result(STORED / "sweeps" / "swap").report(tmp_path / "sweep.html")
    with visit(tmp_path / "sweep.html") as page:
        assert page.get_by_role("searchbox").count() == 2
