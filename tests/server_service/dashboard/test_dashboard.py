"""The dashboard and /docs in real headless Chromium."""

import asyncio
import re
import signal

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from server_service.ledger import Ledger
from tests.support.browser import Browser
from tests.support.server import Server, wait_for
from tests.support.testbed import Up
from truemean import Problem, paper
from truemean.files.problem_file import save

pytestmark = pytest.mark.timeout(600)

SCRIPT = "<script>document.title = 'run'</script><img src=x>"


@pytest.fixture(scope="module")
def browser(program):
    with Browser(program("chromium"), program("chromedriver")) as browser:
        yield browser


def filled(folder, problem, means, **options):
    """A server whose state already holds a reading of each of these means."""

    async def fill():
        async with Ledger.open(problem, str(folder / "state")) as ledger:
            pairs = zip(problem.sensors, means, strict=True)
            await asyncio.gather(*(ledger.submit(name, [mean]) for name, mean in pairs))

    asyncio.run(fill())
    return Server(save(problem, folder), folder / "state", **options)


def numbers(texts):
    return np.array([text.replace("–", "nan").replace("−", "-") for text in texts], float)


def assert_clean(browser, url):
    assert browser.errors() == []
    requests = browser.requests()
    assert requests
    assert [request for request in requests if not request.startswith(f"{url}/")] == []


def assert_fits_a_phone(browser):
    browser.view(width=360, height=700)
    wait_for(lambda: browser.run("return document.documentElement.scrollWidth <= 360"))


def test_a_live_testbed_converges_and_its_sleeper_turns_suspect(browser, tmp_path):
    def error(estimator):
        shown = numbers(browser.texts(f".legend div:has(.{estimator}) dd"))
        return np.linalg.norm(shown - paper.MEAN) if len(shown) == 4 else np.nan

    with Up(tmp_path, "--fleet", "--attack=sleeper", "--attack-delay=8") as testbed:
        url = testbed.url
        browser.open(url)
        browser.see("#verdict h1", "p7 is lying", timeout=240)
        wait_for(lambda: error("robust") < 0.3 and error("least-squares") > 2)
        assert np.linalg.norm(numbers(browser.texts(".figure strong")) - paper.MEAN) < 0.3
        assert error("true") < 0.02
        assert browser.texts("#status") == ["ok"]
        assert browser.texts("#sensors tbody th")[0] == "p7"
        assert len(browser.texts("#expanded tbody th")) == 8
        # The mark is drawn only if the history has p7 in good standing first.
        browser.see("text.event", "p7 suspect")

        browser.find(".plot").send_keys(Keys.HOME)
        browser.see(".picked", "at ")
        assert_fits_a_phone(browser)
        assert_clean(browser, url)

        browser.open(f"{url}/docs")
        browser.see(".opblock-summary-path", "/v1/estimate")
        assert_clean(browser, url)


def test_every_state_is_put_in_words_behind_a_read_token(browser, tmp_path):
    problem = Problem(np.ones((5, 1)), sensors=list("abcde"), sigma=1)
    secret = {"TRUEMEAN_READ_TOKEN": "open-sesame"}
    with Server(save(problem, tmp_path), tmp_path / "state", env=secret) as server:
        browser.open(server.url)
        for token, note in (("wrong", "Read token"), ("open-sesame", "did not accept")):
            browser.see("#login", note)
            ActionChains(browser.driver).send_keys(token, Keys.ENTER).perform()

        for readings, status, words in [
            ({}, "waiting", "Waiting"),
            ({"a": 20}, "degraded", "not fully protected"),
            ({"b": 20, "c": 20}, "ok", "No sensor is suspect"),
            ({"d": 70}, "ok", "d is lying"),
            ({"e": -30}, "inconsistent", "Do not trust"),
        ]:
            for sensor, value in readings.items():
                server.post(sensor, [value])
            browser.see("#verdict h1", words)
            assert browser.texts("#status") == [status]
            assert len(browser.texts(".badge.protected")) == (status == "ok")
        assert browser.texts("#sensors tbody th")[:2] == ["d", "e"]

        allow = {"behavior": "allow", "downloadPath": str(tmp_path)}
        browser.driver.execute_cdp_cmd("Browser.setDownloadBehavior", allow)
        browser.find("#download").send_keys(Keys.ENTER)
        saved = tmp_path / "truemean-history.csv"
        wait_for(lambda: saved.exists() and saved.read_text().startswith("time,estimator,"))

        server.process.send_signal(signal.SIGSTOP)
        browser.see("#trouble", "not answering")
        server.kill()
        browser.see("#trouble", "Lost the server")
        assert browser.texts("#status") == ["inconsistent"]
        server.start()
        browser.see("#pulse", "Live")
        assert browser.texts("#trouble") == [""]


def test_a_thousand_sensors_on_a_network_with_markup_for_names(browser, tmp_path):
    links = {f"{SCRIPT}{k}": (f"{SCRIPT}{k}", f"{SCRIPT}{k + 1}") for k in range(5)}
    matrix = np.eye(5)[np.arange(1000) % 5]
    matrix[-1] = [0, 1, 1, 1, 0]
    sensors = [*(f"s{number}" for number in range(999)), SCRIPT]
    problem = Problem(matrix, sensors=sensors, columns=list(links), links=links, sigma=1)
    means = matrix @ [10, 20, 30, 40, 50] + 100 * (np.arange(1000) == 999)
    with filled(tmp_path, problem, means) as server:
        browser.open(server.url, dark=True)
        browser.see("#sensors h2", "1 suspect · 999 ok")
        names = browser.texts("#sensors tbody th")
        assert (names[0], len(names)) == (SCRIPT, 25)
        assert browser.texts("main script, main img") == []

        assert len(browser.texts("#map .halo.suspect")) == 3
        assert sorted(numbers(browser.texts("#map .value"))) == [10, 20, 30, 40, 50]
        dark = "return getComputedStyle(document.body).backgroundColor"
        assert max(map(int, re.findall(r"\d+", browser.run(dark)))) < 64

        browser.find("#sensors button.more").send_keys(Keys.ENTER)
        assert len(browser.texts("#sensors tbody th")) == 100
        browser.find("#sensors input").send_keys("s998")
        assert browser.texts("#sensors tbody th") == ["s998"]
        browser.find("#unknowns tbody:last-child input").send_keys(Keys.SPACE)
        browser.see("#charts h3", f"{SCRIPT}4")

        assert_fits_a_phone(browser)
        assert_clean(browser, server.url)

        def shown(value, low, high):
            script = "return import('./dashboard/format.js').then((m) => m.rounded(arguments[0]))"
            text = browser.run(script, {"value": value, "low": low, "high": high})
            return text["value"], text["interval"]

        assert shown(5.47123, 5.41288, 5.53012) == ("5.471", "5.412 to 5.531")
        assert shown(101325.4, 101100, 101551) == ("101330", "101100 to 101560")
        assert shown(-0.001, -1.5, 1.5) == ("0.0", "−1.5 to 1.5")
        assert shown(3.14159e-9, 3.1e-9, 3.2e-9)[0] == "3.142e-9"
        assert shown(None, None, None) == ("–", None)
