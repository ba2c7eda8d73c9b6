"""A real headless Chromium that can reach nothing but this machine."""

import json
import re

import numpy as np
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.support.server import wait_for

_FLAGS = (
    "--headless=new",
    "--no-sandbox",  # CI runs as root
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--hide-scrollbars",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def numbers(texts):
    """The first number in each text; NaN where there is none."""
    found = (re.search(r"-?[\d.]+", text.replace("−", "-")) for text in texts)
    return np.array([each[0] if each else "nan" for each in found], float)


class Browser:
    """`with Browser(chromium, chromedriver) as browser:`, given the paths of both programs."""

    def __init__(self, chromium, chromedriver):
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        for flag in _FLAGS:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self._errors = []
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(chromedriver))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def open(self, url, **view):
        """Loads a page, and forgets the errors and the requests of the last."""
        self.driver.get("about:blank")
        self.errors()
        self.requests()
        self.view(**view)
        self.driver.get(url)
        # Chromium drops its requests when any interface comes or goes, as a container's does.
        self._errors = self.errors()
        if any("ERR_NETWORK_CHANGED" in error for error in self._errors):
            self.open(url, **view)

    def view(self, width=1280, height=900, dark=False, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [scheme]})

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """The text of each visible match, all read at one moment."""
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((each) => each.checkVisibility()).map((each) => each.textContent)",
            selector,
        )

    def see(self, selector, words, timeout=90):
        """Waits until a visible match holds these words."""
        try:
            wait_for(lambda: any(words in text for text in self.texts(selector)), timeout)
        except AssertionError as error:
            error.add_note(f"Page: {self.find('body').text[:500]}\nConsole: {self.errors()}")
            raise

    def words(self, selector="body"):
        """All that the first match shows."""
        return self.run("return document.querySelector(arguments[0]).innerText", selector)

    def click(self, selector, words):
        """Clicks the first match that holds these words, once there is one."""
        self.see(selector, words)
        script = (
            "const found = [...document.querySelectorAll(arguments[0])]"
            ".find((each) => each.textContent.includes(arguments[1]));"
            "found.scrollIntoView({block: 'center'}); return found"
        )
        self.run(script, selector, words).click()

    def assert_clean(self, url):
        """No error on the console, and no request but to this server."""
        assert not (errors := self.errors()), errors
        requests = self.requests()
        assert requests
        assert [request for request in requests if not request.startswith(f"{url}/")] == []

    def assert_fits_a_phone(self):
        self.view(width=360, height=700)
        wait_for(lambda: self.run("return document.documentElement.scrollWidth <= 360"))

    def errors(self):
        """The console's warnings and errors since the last call."""
        entries = self.driver.get_log("browser")
        new = [entry["message"] for entry in entries if entry["level"] in ("WARNING", "SEVERE")]
        errors, self._errors = self._errors + new, []
        return errors

    def requests(self):
        """Every address asked for since the last call, whether or not it could be reached."""
        entries = self.driver.get_log("performance")
        events = (json.loads(entry["message"])["message"] for entry in entries)
        sent = (event for event in events if event["method"] == "Network.requestWillBeSent")
        urls = {event["params"]["request"]["url"] for event in sent}
        return {url for url in urls if not url.startswith(("data:", "blob:"))}
