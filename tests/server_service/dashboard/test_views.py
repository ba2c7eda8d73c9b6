"""In real Chromium: finding one's way by charts, tables and links, on any screen."""

import re
from urllib.parse import parse_qs, urldefrag

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support import scenes
from tests.support.browser import numbers
from tests.support.scenes import HOUR, MARKUP
from tests.support.server import wait_for

pytestmark = [pytest.mark.timeout(600), pytest.mark.trial]

BROKEN_NAMES = """
  return [...document.querySelectorAll(".name")].flatMap((name) => [...name.childNodes])
    .filter((part) => part instanceof Text).flatMap((part) => [...part.data.matchAll(/\\w+/g)]
      .filter(({ 0: word, index }) => {
        const range = new Range();
        range.setStart(part, index);
        range.setEnd(part, index + word.length);
        return new Set([...range.getClientRects()].map(({ top }) => top)).size > 1;
      }));
"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    with scenes.liar(tmp_path_factory.mktemp("room")) as server:
        yield server


def address(browser):
    return {k: v[-1] for k, v in parse_qs(urldefrag(browser.driver.current_url).fragment).items()}


def hours_shown(browser):
    ends = browser.run("return document.querySelector('time-chart')?.spec.range ?? [0, 0]")
    return (ends[1] - ends[0]) / HOUR


def test_a_drag_zooms_and_the_address_brings_the_view_back(browser, room):
    browser.open(room.url)
    browser.see("#verdict h1", "lying. The estimate holds")
    whole = wait_for(lambda: browser.texts(".u-over") and hours_shown(browser))
    plot = browser.find(".u-over")
    drag = ActionChains(browser.driver).click_and_hold(plot)
    drag.move_by_offset(plot.size["width"] // 4, 0).release().perform()
    wait_for(lambda: hours_shown(browser) == pytest.approx(whole / 4, rel=0.05))

    browser.open(browser.driver.current_url)
    browser.see(".choice [aria-current]", "Zoomed")
    wait_for(lambda: hours_shown(browser) == pytest.approx(whole / 4, rel=0.05))
    browser.click(".choice a", "Week")
    wait_for(lambda: hours_shown(browser) == 7 * 24)
    assert address(browser) == {"span": "604800"}
    browser.assert_clean(room.url)


def test_a_sensors_page_sets_it_against_the_others(browser, room):
    browser.open(f"{room.url}/#sensor=window")
    browser.see(".facts", "its mean was")
    latest, implied, off, allowed, count = numbers(browser.texts(".facts b"))
    assert (latest, off, count) == (pytest.approx(25, abs=0.4), pytest.approx(4, abs=0.3), 97)
    assert 19 < implied < 23 and 0.2 < allowed < 1.5
    wait_for(lambda: len(browser.texts(".u-over")) == 2)
    browser.find("time-chart").send_keys(Keys.HOME)
    browser.see(".readout", "°C")
    assert browser.texts(".events .name") == ["window"]
    browser.assert_fits_a_phone()


def test_tables_sort_by_their_headings(browser, room):
    def shown(*names):
        wait_for(lambda: browser.texts("#sensors tbody th") == list(names))

    browser.open(room.url)
    shown("window", "door", "desk", "shelf")
    browser.click("#sensors th a", "Sensor")
    shown("desk", "door", "shelf", "window")
    browser.click("#sensors th a", "Sensor")
    shown("window", "shelf", "door", "desk")
    browser.open(browser.driver.current_url)
    shown("window", "shelf", "door", "desk")


def test_a_mistyped_address_still_shows_a_page(browser, room):
    browser.open(f"{room.url}/#span=x&since=9&until=1&chart=no&sensors.sort=no&sensors.rows=-1")
    wait_for(lambda: hours_shown(browser) > 20)
    assert len(browser.texts("#sensors tbody th")) == 4
    browser.assert_clean(room.url)
    browser.open(f"{room.url}/#sensor=attic")
    browser.see("#sensor", "No sensor is named attic")


def test_figures_are_rounded_without_becoming_other_numbers(browser, room):
    def call(function, *arguments):
        script = f"return import('./dashboard/format.js').then((m) => m.{function}(...arguments))"
        return browser.run(script, *arguments)

    def shown(value, low, high):
        text = call("rounded", {"value": value, "low": low, "high": high})
        return text["value"], text["interval"]

    browser.open(room.url)
    assert shown(5.47123, 5.41288, 5.53012) == ("5.471", "5.412 to 5.531")
    assert shown(101325.4, 101100, 101551) == ("101330", "101100 to 101560")
    assert shown(-0.001, -1.5, 1.5) == ("0.0", "−1.5 to 1.5")
    assert shown(3.14159e-9, 3.1e-9, 3.2e-9)[0] == "3.142e-9"
    assert shown(None, None, None) == ("–", None)
    vague = {"value": 2000, "error": 400}
    assert [call("precisely", x, vague) for x in (5.47, 13.58)] == ["5.47", "13.6"]


def test_a_thousand_sensors_by_host_worst_first(browser, tmp_path):
    with scenes.thousand(tmp_path) as server:
        browser.open(server.url)
        browser.see("#hosts h2", "10 lying · 4 silent · 2 never heard · 984 ok", timeout=240)
        browser.see("#verdict h1", "Host gateway-73 is lying. The estimate holds")
        assert browser.texts("#hosts .name")[:3] == ["gateway-73", "gateway-41", "gateway-99"]
        assert browser.run("return hosts.getBoundingClientRect().bottom < innerHeight")

        browser.click("#hosts .more", "88 more hosts: 880 ok")
        wait_for(lambda: len(browser.texts(".squares a")) == 1000)
        browser.click("#hosts a", "gateway-41")
        wait_for(lambda: browser.texts("#sensors .badge") == ["silent"] * 4 + ["ok"] * 6)
        browser.find("#sensors input").send_keys(Keys.CONTROL, "a", Keys.NULL, "7.cold_aisle_3")
        assert len(browser.texts("#sensors tbody th")) == 10
        browser.find("#unknowns tr:last-child input").send_keys(Keys.SPACE)
        browser.see("#now h3", "hall_f")

        browser.assert_fits_a_phone()
        tops = [browser.find(part).location["y"] for part in ("#attention", "#hosts", "#now")]
        assert tops == sorted(tops)
        assert browser.run(BROKEN_NAMES) == []
        browser.assert_clean(server.url)


def test_names_and_units_stay_text_on_a_network_in_the_dark(browser, tmp_path):
    with scenes.markup(tmp_path) as server:
        browser.open(server.url, dark=True)
        browser.see("#verdict h1", f"Host {MARKUP} is lying. The estimate holds")
        assert len(browser.texts("#map .halo.suspect")) == 3
        links = sorted(numbers(browser.texts("#map .value")))
        assert links == pytest.approx([10, 20, 30, 40, 50], abs=0.2)
        dark = browser.run("return getComputedStyle(document.body).backgroundColor")
        assert max(map(int, re.findall(r"\d+", dark))) < 64
        browser.assert_fits_a_phone()
        assert browser.run(BROKEN_NAMES) == []
        assert browser.texts("main script, main img") == []

        browser.click("#attention a", MARKUP)
        browser.see("#sensor h1", f"{MARKUP}#&?/%")
        browser.see(".facts", "its mean was")
        # Which readings the window holds depends on the minute of the hour.
        [mean] = re.findall(r"its mean was ([\d.]+)\s<img src=x>", browser.words(".facts"))
        assert float(mean) == pytest.approx(190, abs=0.2)
        browser.assert_fits_a_phone()
        assert browser.texts("main script, main img") == []
        browser.assert_clean(server.url)
