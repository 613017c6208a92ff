"""The page in Chromium, with a real mouse, keyboard and fingers, on a laptop and a phone."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from stations import HOSTILE_NAMES, hostile_stations, moved, station

import gmwmx_jax as gx
from gmwmx_jax.gnss.dates import iso_date, parse_date

BROWSER = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not BROWSER, reason="chromium is not on PATH")

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
BASE = station(years=10)
MJD, JUMP = BASE.mjd, "2011-03-04"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def browse(browser):
    """Open a page. No script may fail on it, and nothing may stick out."""
    opened, trouble = [], []

    def open_page(path, device=LAPTOP, link=""):
        opened.append(page := browser.new_page(**device))
        page.set_default_timeout(20_000)
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri() + link)
        assert page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]
        return page

    yield open_page
    for page in opened:
        page.close()
    assert trouble == []


def written(network, folder, stations):
    gx.write_report(network, folder / "report.html", stations)
    return folder / "report.html"


@pytest.fixture(scope="module")
def troubled():
    """A station of each kind that the page must show, and their results."""
    late = BASE.values.copy()
    late[2, :500] = np.nan
    visits = np.add.outer([10, 900, 2000], np.arange(5)).ravel()
    stations = [
        replace(BASE, name="LATE", values=late),
        moved(BASE, [0, 0, -60], np.abs(MJD - 55000) < 30, name="SNOW"),
        moved(BASE, [0, 14, 0], parse_date(JUMP) < MJD, name="JUMP"),
        moved(BASE, [30, 0, 0], MJD[-20] < MJD, name="GONE"),
        moved(BASE, [80, 0, 200], np.sin(MJD / 330), name="LAVA"),
        gx.Station.from_arrays(MJD[visits], BASE.values.T[visits], name="CAMP"),
    ]
    stations = [
        replace(own, latitude=40.0 + k, longitude=-124.0 + k % 3, frame="IGS20")
        for k, own in enumerate(stations)
    ]
    changes = {"LAVA": "add velocity-change 2012-01-01"}
    return stations, gx.fit_network(stations, predict="2017-01-01", edits=changes)


@pytest.fixture(scope="module")
def report(troubled, tmp_path_factory):
    return written(troubled[1], tmp_path_factory.mktemp("page"), troubled[0])


@pytest.fixture(scope="module")
def large_report(troubled, tmp_path_factory):
    """2,000 stations, of which the first has its series."""
    places = np.random.default_rng(0).uniform([30, -125], [50, -100], (2000, 2))
    results = [
        replace(result, station=f"S{k:04}", latitude=lat, longitude=lon, velocity_doubt=k % 977)
        for k, (lat, lon) in enumerate(places)
        for result in troubled[1][:3]
    ]
    network, first = replace(troubled[1], results=results), replace(troubled[0][0], name="S0000")
    return written(network, tmp_path_factory.mktemp("large"), [first])


def names(page):
    return page.locator("tbody tr:not([hidden]) td:first-child").all_text_contents()


def title(page):
    return page.locator("h2 a").text_content()


def plots(page, key):
    """Of each chart against time."""
    return page.eval_on_selector_all("canvas.series", f"all => all.map((c) => c.plot.{key})")


def place(page, index):
    return np.array(page.evaluate(f"map.locate(sites[{index}])"))


def is_in_view(page, locator):
    box, size = locator.bounding_box(), page.viewport_size
    return 0 <= box["y"] < size["height"] - 10 and 0 <= box["x"] < size["width"] - 10


def touch(page, *paths):
    """Move a finger along each path, from its first point to its second."""
    session = page.context.new_cdp_session(page)
    for share in np.linspace(0, 1, 6):
        points = [np.add(start, share * np.subtract(end, start)) for start, end in paths]
        fingers = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(points)]
        kind = "touchMove" if share else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_users_text_stays_text(browse, tmp_path):
    stations = hostile_stations()
    network = gx.fit_network(stations)
    page = browse(path := written(network, tmp_path, stations))
    assert names(page) == [*HOSTILE_NAMES, "TINY"]
    page.click("th >> text=east (mm/yr)")
    assert names(page) == [
        *(r.station for r in sorted(network[:12:3], key=lambda r: r.velocity)),
        "TINY",
    ]
    page.select_option("#status", "failed")
    assert names(page) == ["TINY"]
    page.click("td >> text=TINY")
    assert "too little data" in page.text_content("#station")
    for index, name in enumerate(HOSTILE_NAMES):
        assert title(browse(path, link=page.evaluate(f"sites[{index}].link"))) == name


def test_no_point_is_drawn_at_a_false_value(browse, report, troubled):
    page = browse(report, link="#station=SNOW")
    up = troubled[1][5]
    assert plots(page, "beyond")[5] >= up.n_excluded > 50 and plots(page, "yRange")[5][0] > -40
    text = page.text_content("#station")
    assert f"Outliers: {up.n_outliers}. Left out: {up.n_excluded}." in text and "▪ left out" in text
    page.check("#showsAll")
    assert not any(plots(page, "beyond")) and plots(page, "yRange")[5][0] < -60
    mjd, values, _ = up.series(troubled[0][1])
    drawn = page.evaluate("sites[1].series[2].left_out.map(unpack)")
    np.testing.assert_allclose(drawn[2], (values - up.model(mjd))[up.is_excluded(mjd)], atol=0.02)
    page.click("td >> text=LATE")
    assert len({tuple(span) for span in plots(page, "xRange")}) == 1


def test_a_warning_leads_to_its_place(browse, report):
    page = browse(report, link="#station=JUMP")
    warning = page.locator("#station ol button", has_text=f"jump at {JUMP}")
    assert "in north" in warning.text_content()
    flagged = """all => all.map((c) => c.getContext("2d").getImageData(0, 0, c.width, c.height).data
        .some((v, i, pixels) => i % 4 === 0 && v === 0xaa && pixels[i + 1] === 0x33))"""
    assert page.eval_on_selector_all("canvas.series", flagged) == [0, 0, 1, 1, 0, 0]
    warning.click()
    assert page.input_value("#date-0") < JUMP < page.input_value("#date-1") < "2012"
    assert page.evaluate("document.activeElement.textContent").startswith("north")
    assert is_in_view(page, page.locator("canvas.series").nth(2))
    labels = page.evaluate("calendarTicks(timeView.span, 4)")
    assert labels and all(iso_date(mjd).startswith(text) and len(text) == 7 for mjd, text in labels)
    cell = page.locator("tr.chosen td").last
    assert cell.evaluate(
        "(c) => c.scrollWidth <= c.clientWidth && c.scrollHeight <= c.clientHeight"
    )


def test_it_shows_predictions_rates_the_alarm_and_campaigns(browse, report, troubled):
    page = browse(report, link="#station=GONE")
    statuses = page.locator("tbody td:nth-child(2)").all_text_contents()
    assert statuses[3:5] == ["left its trend", "no single velocity"]
    value = troubled[1][9].predictions[0]["value"]
    assert f"Predicted for 2017-01-01: {value:.2f} mm" in page.text_content("#station")
    assert (
        plots(page, "xRange")[0][1] > parse_date("2017-01-01") and plots(page, "yRange")[1][1] > 30
    )
    page.click("td >> text=LAVA")
    assert page.locator("canvas[aria-label='east rate (mm/yr) by date']").count() == 1
    assert "no single velocity" in page.locator("h3").first.text_content()
    page.click("td >> text=CAMP")
    assert page.locator("#station canvas").count() == 6 and "3 visits" in page.text_content(
        "#station"
    )


def test_the_map_says_what_is_true(browse, report, troubled):
    page = browse(report)
    assert "reference frame is IGS20" in page.inner_text("body")
    assert "orange dot has a warning" in page.inner_text("#map")
    arrows = page.evaluate("find('#map canvas').toDataURL()")
    page.select_option("#view", "vertical")
    assert page.evaluate("find('#map canvas').toDataURL()") != arrows
    assert "orange are uplift" in page.inner_text("#map") and "orange dot" not in page.inner_text(
        "#map"
    )
    east = troubled[1][0]
    assert page.evaluate("sites[0].ellipse[0]") > east.velocity_high - east.velocity


def test_the_map_moves_by_mouse_keys_and_fingers(browse, large_report):
    page = browse(large_report)
    apart = np.abs(place(page, 0) - place(page, 1))
    page.focus("#map canvas")
    for key in "++":
        page.keyboard.press(key)
    page.click("#zoom-in")
    page.focus("#map canvas")
    np.testing.assert_allclose(np.abs(place(page, 0) - place(page, 1)), 8 * apart)
    before = place(page, 0)
    page.keyboard.press("ArrowUp")
    page.mouse.move(500, 400)
    page.mouse.down()
    page.mouse.move(530, 400)
    page.mouse.up()
    np.testing.assert_allclose(place(page, 0) - before, [30, 60], atol=1e-6)
    box = page.locator("#map canvas").bounding_box()
    assert not np.all((place(page, 1234) > 0) & (place(page, 1234) < [box["width"], box["height"]]))
    page.fill("#search", "S1234")
    assert np.all((place(page, 1234) > 0) & (place(page, 1234) < [box["width"], box["height"]]))

    page = browse(large_report, PHONE)
    page.locator("#map canvas").scroll_into_view_if_needed()
    y = page.locator("#map canvas").bounding_box()["y"] + 200
    apart = np.abs(place(page, 0) - place(page, 1))
    touch(page, [(180, y), (120, y)], [(220, y), (280, y)])
    np.testing.assert_allclose(np.abs(place(page, 0) - place(page, 1)), 4 * apart, rtol=0.01)
    before = place(page, 0)
    touch(page, [(200, y), (200, y + 80)])
    np.testing.assert_allclose(place(page, 0) - before, [0, 80], atol=1)


def test_the_table_on_a_phone(browse, report):
    page = browse(report, PHONE)
    page.locator("#list").scroll_into_view_if_needed()
    page.evaluate("find('#list').scrollLeft = 400")
    name = page.locator("td >> text=JUMP").first
    assert page.evaluate("find('#list').scrollLeft") == 400 and is_in_view(page, name)
    name.tap()
    assert page.evaluate("document.activeElement.tagName") == "H2" and title(page) == "JUMP"
    assert is_in_view(page, page.locator("h2"))


def test_typing_a_date_loses_no_key_and_no_click(browse, report):
    page = browse(report)
    page.focus("#date-0")
    page.keyboard.type("03042011")
    assert plots(page, "xRange")[0][0] == parse_date(JUMP)
    for _ in range(2):  # the first goes to the field's own calendar
        page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "date-1"
    page.keyboard.type("03042012")
    page.click("#detrended")
    assert page.is_checked("#detrended") and plots(page, "xRange")[0][1] == parse_date("2012-03-05")
    assert np.ptp(plots(page, "yRange")[0]) < 15
    page.click("#all-years")
    assert page.input_value("#date-0") < "2006"


def test_a_drag_that_ends_outside_a_chart_zooms(browse, report):
    page = browse(report, link="#station=LATE")
    box, (_, end) = page.locator("canvas.series").first.bounding_box(), plots(page, "xRange")[0]
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] + 200, box["y"] - 30)
    page.mouse.up()
    span = plots(page, "xRange")[0]
    assert span[0] > MJD[1500] and span[1] == pytest.approx(end)


def test_no_action_on_a_large_table_is_lost(browse, large_report):
    page = browse(large_report)
    page.dblclick("td >> text=S0003", delay=60)
    assert title(page) == "S0003" and page.url.endswith("#station=S0003")
    page.evaluate("scrollTo(0, 0)")
    box = page.locator("#map canvas").bounding_box()
    page.mouse.dblclick(*(place(page, 7) + [box["x"], box["y"]]), delay=60)
    assert title(page) == "S0007"
    page.go_back()
    assert title(page) == "S0003"
    page.evaluate("find('#list').scrollTop = 5000")
    page.click("th >> text=doubt")
    assert names(page)[:2] == ["S0976", "S1953"] and page.evaluate("find('#list').scrollTop") == 0
    page.emulate_media(media="print")
    assert page.evaluate("find('#list').scrollHeight <= find('#list').clientHeight + 1")


def test_the_search_takes_notes_and_enter(browse, report):
    page = browse(report)
    page.fill("#search", "excursion")
    assert names(page) == ["SNOW"] and "SNOW" not in title(page)
    page.keyboard.press("Enter")
    assert title(page) == "SNOW" and page.evaluate("document.activeElement.tagName") == "H2"


def test_pages_with_a_plate_a_common_mode_no_positions_and_one_component(browse, tmp_path):
    stations = [station(f"S{k}", k, latitude=45.0 + k / 9, longitude=7.0) for k in range(5)]
    network = gx.fit_network(stations, common_mode=True, plate="EURA")
    page = browse(written(network, tmp_path, stations))
    text = page.inner_text("body")
    assert "relative to EURA" in text and "common mode was removed" in text and "Unfiltered" in text
    assert f"east: {network[0].velocity:.2f}" in text
    assert np.ptp(plots(page, "yRange")[0]) < 5 * abs(network[0].velocity) + 25

    single = gx.Station.from_arrays(MJD, BASE.values[2], name="ONE")
    page = browse(written(gx.fit_network(single), tmp_path, [single]), PHONE)
    text = page.inner_text("body")
    assert "No map" in text and "do not state their reference frame" in text
    assert page.is_hidden("#map") and page.locator("#station canvas").count() == 4


def test_cascadia_on_a_laptop_and_a_phone(browse, shared, tmp_path):
    files = sorted((shared / "networks/cascadia").iterdir())[::8]
    network = gx.fit_network(files, positions=shared / "networks/positions.txt", start=2011)
    path = written(network, tmp_path, ())
    drawn = """(c, [red, green]) => c.getContext("2d").getImageData(0, 0, c.width, c.height).data
        .some((v, i, pixels) => i % 4 === 0 && v === red && pixels[i + 1] === green)"""
    for device in (LAPTOP, PHONE):
        page = browse(path, device)
        ground = page.locator("#map canvas")
        assert ground.evaluate(drawn, [0xF7, 0xF5]) and ground.evaluate(drawn, [0xE3, 0xEE])
        assert ground.bounding_box()["width"] == page.locator("#list").bounding_box()["width"]
        ground.click(position=dict(zip("xy", place(page, 1), strict=True)))
        assert len(names(page)) == len(files) and title(page) == network[3].station
        charts = page.locator("#station canvas").all()
        assert [chart.evaluate(drawn, [0xCC, 0x33]) for chart in charts] == [True] * 12
