"""In real Chromium: muting, resetting and reloading."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from selenium.webdriver import Keys

from server_service import tokens
from tests.support import scenes
from tests.support.operating import actions, reporting, sensors, token_of, write_room
from tests.support.scenes import MARKUP
from tests.support.server import Server, wait_for

pytestmark = [pytest.mark.timeout(600), pytest.mark.trial]


def confirm(browser, **fields):
    for name, text in fields.items():
        browser.find(f"dialog [name={name}]").clear()
        browser.find(f"dialog [name={name}]").send_keys(text)
    browser.find("dialog .primary").click()


def test_from_an_incident_to_its_sensor_muted_and_the_guarantee_changed(browser, tmp_path):
    problem = write_room(tmp_path, 'sigma = 0.1\nwindow = "1s"\nunit = "°C"', a=1, b=1, c=1)
    with (
        Server(problem, tmp_path / "state") as server,
        reporting(server, {"a": 20, "b": 20, "c": 20}) as levels,
    ):
        browser.open(server.url)
        browser.see("#guarantee", "Every unknown is protected while at most 1 of the 3")
        levels["c"] = 25
        browser.see("#timeline .events", "c has been off by +")
        browser.click("#timeline .events a", "c")
        browser.see("#story", "from what the others imply")

        browser.click("button", "Mute…")
        confirm(browser, reason=MARKUP, token=token_of(server, tokens.ADMIN))
        browser.see("#story", MARKUP)
        browser.see("#strip", "not fully protected")
        browser.click("#strip", "")
        browser.see("#guarantee", "not proven to protect t")
        browser.see("#timeline .events", MARKUP)
        wait_for(lambda: browser.texts("#now .badge") == ["unprotected"])  # from the next window
        assert browser.texts("main script, main img") == []
        [mute] = server.get("/v1/mutes")["mutes"]
        assert (mute["reason"], mute["until"] - mute["since"]) == (MARKUP, pytest.approx(3600))

        levels["c"] = 20
        browser.click("#attention a", "c")
        for command, done in (("Reset…", "c starts afresh"), ("Unmute…", "c counts again")):
            browser.click("button", command)
            confirm(browser)  # the token is still held
            browser.see("#done", done)
        browser.see("#strip", "All sensors agree")
        assert browser.run("return sessionStorage.length + localStorage.length") == 0
        assert browser.driver.get_cookies() == []
        browser.assert_clean(server.url)


def test_nothing_is_done_without_a_confirmation_and_the_token(browser, tmp_path):
    with scenes.healthy(tmp_path) as server:
        browser.open(f"{server.url}/#sensor=desk")
        browser.click("button", "Reset…")
        browser.see("dialog", "cannot be undone")
        for wrong in ("guess", server.tokens["desk"]):
            confirm(browser, token=wrong)
            wait_for(lambda: browser.find("dialog .primary").is_enabled())
            browser.see("dialog .error", "did not accept that admin token")
        token = browser.find("dialog [name=token]")
        token.clear()
        token.send_keys(token_of(server, tokens.ADMIN), Keys.ESCAPE)
        wait_for(lambda: not browser.texts("dialog"))
        assert (sensors(server)["desk"]["count"], actions(server, "reset")) == (97, [])


def test_a_mute_changes_the_guarantee_without_waiting_for_a_long_window(browser, tmp_path):
    problem = scenes.room(scenes.ROOM[:3])
    with scenes.served(tmp_path, problem, scenes.honest(problem, [21])) as server:
        browser.open(f"{server.url}/#sensor=desk")
        browser.see("#strip", "All sensors agree")
        browser.click("button", "Mute…")
        confirm(browser, reason="New battery", token=token_of(server, tokens.ADMIN))
        browser.see("#strip", "not fully protected", timeout=30)


def test_a_reload_shows_its_refusal_and_then_its_changes(browser, tmp_path):
    with Server(write_room(tmp_path, a=1, b=1, c=1), tmp_path / "state") as server:
        browser.open(server.url)
        write_room(tmp_path, "max_liar = 1", a=1, b=1, c=1)
        browser.click("button", "Reload the problem…")
        confirm(browser, token=token_of(server, tokens.ADMIN))
        browser.see("dialog .error", "Did you mean 'max_liars'?")
        write_room(tmp_path, a=1, b=1, c=1, attic=1)
        confirm(browser)
        browser.see("#done", "Reloaded. Added attic.")
        browser.see("#sensors", "attic")
        browser.see("#timeline .events", "reload")


def test_another_site_can_show_the_page_but_not_its_buttons(browser, tmp_path):
    files = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with scenes.healthy(tmp_path) as server, ThreadingHTTPServer(("127.0.0.1", 0), files) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        (tmp_path / "index.html").write_text(f'<iframe src="{server.url}/#sensor=desk"></iframe>')
        try:
            browser.open(f"http://127.0.0.1:{site.server_port}/")
            browser.driver.switch_to.frame(0)
            browser.see("#sensor h1", "desk")
            assert browser.texts("[data-command]") == []
        finally:
            browser.driver.switch_to.default_content()
            site.shutdown()
