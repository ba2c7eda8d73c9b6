"""In real Chromium: what the page says in each state, and what it must never say."""

import re
import signal

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support import scenes
from tests.support.browser import numbers
from tests.support.server import Server, wait_for
from tests.support.testbed import Up
from truemean import paper
from truemean.files.problem_file import save

pytestmark = [pytest.mark.timeout(600), pytest.mark.trial]


def seal(browser):
    """The verdict's word, and whether it is green."""
    return browser.texts("#status")[0], bool(browser.texts("#verdict.good"))


def test_green_is_for_when_nothing_is_wrong(browser, tmp_path):
    with scenes.healthy(tmp_path) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "All sensors agree")
        assert seal(browser) == ("ok", True)
        [now] = server.get("/v1/now")["unknowns"]
        assert numbers(browser.texts("#now .figure strong")) == pytest.approx(now["value"], abs=0.1)
        assert browser.texts("#now .figure b") == ["°C"]
        assert "least-squares" not in browser.words()
        browser.click("header nav a", "Long run")
        browser.see(".legend", "least-squares")
        browser.assert_clean(server.url)


def test_with_every_sensor_dead_there_is_no_value(browser, tmp_path):
    with scenes.dead(tmp_path) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "No sensor is reporting")
        browser.see("#now .figure", "no value; it was 2")
        assert server.get("/v1/estimate")["status"] == "ok"
        assert seal(browser) == ("no data", False)
        assert browser.texts("#now .figure strong") == ["–"]
        assert "9 h ago" in browser.texts("#guarantee")[0]
        assert not re.search("holds|protected", browser.words())


def test_a_liar_is_never_beside_a_green_ok(browser, tmp_path):
    with scenes.liar(tmp_path) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "window is lying. The estimate holds without it.")
        browser.see("#attention", "°C from what the others imply since")
        assert seal(browser) == ("attention", False)
        assert "one more liar could go unnoticed" in browser.texts("#guarantee")[0]


def test_under_too_many_liars_nobody_is_blamed_or_cleared(browser, tmp_path):
    with scenes.too_many_liars(tmp_path) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "No value can be trusted")
        browser.see('[data-line="true value"]', "13.58")
        assert seal(browser) == ("inconsistent", False)
        assert not re.search(r"\bp\d\b", browser.words("#verdict"))
        assert browser.texts("#sensors .badge") == ["cannot tell"] * 7
        assert set(browser.texts(".figure strong")) == {"–"}
        assert numbers(browser.texts('[data-line="true value"] dd')) == pytest.approx(paper.MEAN)
        assert not re.search(r"\bprotected|\bok\b|±", browser.words())

        browser.click("header nav a", "Long run")
        browser.see("#about", "cannot be trusted")
        assert "protected" not in browser.words()
        browser.open(f"{server.url}/#sensor=p1")
        browser.see("#story", "cannot be judged")
        assert "±" not in browser.words()


def test_a_window_that_agrees_does_not_outweigh_a_long_run_that_does_not(browser, tmp_path):
    readings = scenes.honest(scenes.room(), [21])
    readings[:2, scenes.HOURS_AGO > 12] += [[40], [-60]]
    with scenes.served(tmp_path, scenes.room(), readings) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "The latest window is consistent, but the long run is not")
        assert seal(browser) == ("attention", False)
        assert "holds" not in browser.words()


def test_sensors_never_heard_from_are_the_headline(browser, tmp_path):
    with scenes.never_heard(tmp_path) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "142 sensors have never reported. The estimate holds.")
        assert seal(browser) == ("attention", False)
        assert "of the 8 reporting sensors" in browser.texts("#guarantee")[0]
        browser.click("#attention a", "139 more")
        browser.see("#sensors .more", "127 left")


def test_a_sensor_that_nothing_checks_has_no_allowance(browser, tmp_path):
    with scenes.unchecked(tmp_path) as server:
        browser.open(server.url)
        browser.see("#verdict h1", "not fully protected")
        browser.see("#attention", "truemean check")
        assert browser.texts("#now .badge") == ["protected", "unprotected"]
        [row] = browser.texts("#sensors tr.unchecked")
        assert row.startswith("stairsunchecked") and "±" not in row
        browser.click("#sensors a", "stairs")
        browser.see("#story", "no other sensor could contradict it")
        browser.see("#readings .blank", "Nothing to show")
        assert browser.texts(".facts b")[1:4] == ["–"] * 3


def test_from_the_read_token_to_a_lost_server(browser, tmp_path):
    secret = {"TRUEMEAN_READ_TOKEN": "open-sesame"}
    with Server(save(scenes.room(window=None), tmp_path), tmp_path / "state", env=secret) as server:
        browser.open(server.url)
        for token, note in (("wrong", "Read token"), ("open-sesame", "did not accept")):
            browser.see("#login", note)
            ActionChains(browser.driver).send_keys(token, Keys.ENTER).perform()
        browser.see("#verdict h1", "Waiting for the first readings")

        # One reading each makes no window, but the long run can judge them.
        for sensor, value in zip(scenes.ROOM, (20, 20, 20, 85), strict=True):
            server.post(sensor, [value])
        browser.see("#verdict h1", "window is lying. There is no value for now yet.")
        browser.see("#now .figure", "the long-run mean is 20")

        allow = {"behavior": "allow", "downloadPath": str(tmp_path)}
        browser.driver.execute_cdp_cmd("Browser.setDownloadBehavior", allow)
        browser.click("button", "Download CSV")
        saved = tmp_path / "truemean-track.csv"
        wait_for(lambda: saved.exists() and saved.read_text().startswith("since,until,"))

        server.process.send_signal(signal.SIGSTOP)
        browser.see("#trouble", "not answering")
        server.kill()
        browser.see("#trouble", "Lost the server. What you see is from")
        assert "grayscale" in browser.find("#content").value_of_css_property("filter")
        server.start()
        browser.see("#pulse", "Live")
        assert browser.texts("#trouble") == [""]


def test_the_testbed_shows_the_research_estimators_as_its_sleeper_wakes(browser, tmp_path):
    def error(line):
        shown = numbers(browser.texts(f'[data-line="{line}"] dd'))
        return np.linalg.norm(shown - paper.MEAN) if len(shown) == 4 else np.nan

    with Up(tmp_path, "--fleet", "--attack=sleeper", "--attack-delay=8") as testbed:
        browser.open(testbed.url)
        browser.see("#verdict h1", "p7 is lying. The estimate holds", timeout=240)
        wait_for(lambda: error("robust") < 0.3 and error("least-squares") > 2)
        assert error("true value") < 0.02
        assert browser.texts("#sensors tbody th")[0] == "p7"
        assert len(browser.texts("#expanded tbody th")) == 8

        def windows():
            return browser.run("return document.querySelector('time-chart')?.spec.times ?? []")

        before = wait_for(windows)
        after = wait_for(lambda: (now := windows())[-1] > before[-1] + 2 and now)
        assert (np.diff(after) > 0).all()
        browser.assert_fits_a_phone()
        browser.assert_clean(testbed.url)

        browser.open(f"{testbed.url}/docs")
        browser.see(".opblock-summary-path", "/v1/estimate")
        browser.assert_clean(testbed.url)
