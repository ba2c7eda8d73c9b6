"""The API as proxies, load balancers and other people's pages meet it."""

import httpx
import pytest

from server_service.http.origins import origin
from tests.support.browser import Browser
from tests.support.nginx import Nginx
from tests.support.server import Server, paper_problem, wait_for
from truemean.errors import InputError

READ_TOKEN = "open-sesame"
FETCH = """
    const [url, options, done] = arguments;
    fetch(url, options).then(answer => done(answer.status), () => done("blocked"));
"""


@pytest.fixture(scope="module")
def nginx(program, tmp_path_factory):
    with Nginx(program("nginx"), tmp_path_factory.mktemp("nginx")) as nginx:
        yield nginx


@pytest.fixture(scope="module")
def server(nginx, tmp_path_factory):
    """It lets nginx's pages read, and nginx also serves it under /ops/truemean/."""
    folder = tmp_path_factory.mktemp("server")
    env = {
        "TRUEMEAN_READ_TOKEN": READ_TOKEN,
        "TRUEMEAN_ALLOW_ORIGIN": f"https://a.test {nginx.url}/",
    }
    with Server(paper_problem(folder), folder / "state", env=env) as server:
        nginx.serve(
            http=f"location /ops/truemean/ {{ proxy_pass {server.url}/; }}"
            "location = /page { default_type text/html; return 200 'A page'; }"
        )
        yield server


@pytest.fixture(scope="module")
def browser(program):
    with Browser(program("chromium"), program("chromedriver")) as browser:
        yield browser


def test_health_answers_head(server):
    answer = server.http.head("/healthz")
    assert (answer.status_code, answer.content) == (200, b"")


@pytest.mark.trial
def test_the_reference_works_under_a_path_prefix(server, nginx, browser):
    browser.open(f"{nginx.url}/ops/truemean/docs")
    browser.see(".opblock-summary-path", "/v1/estimate")
    for button in (".opblock-summary-control", ".try-out__btn", ".execute"):
        selector = f"#operations-Read-get_health {button}"
        wait_for(lambda selector=selector: browser.texts(selector))
        browser.run("arguments[0].click()", browser.find(selector))
    browser.see(".request-url", f"{nginx.url}/ops/truemean/healthz")
    browser.see(".live-responses-table", '"ok"')


@pytest.mark.trial
def test_a_page_from_a_named_origin_may_read_and_no_more(server, nginx, browser):
    def fetch(method, path, token):
        options = {"method": method, "headers": {"Authorization": f"Bearer {token}"}}
        return browser.driver.execute_async_script(FETCH, server.url + path, options)

    admin = server.run_tokens("--admin").strip()
    browser.open(f"{nginx.url}/page")
    for path in ("/v1/estimate", "/v1/now", "/v1/sensors/p1/track", "/v1/actions", "/healthz"):
        assert fetch("GET", path, READ_TOKEN) == 200
    assert fetch("GET", "/v1/estimate", "wrong") == 401
    for method, path, token in [
        ("GET", "/v1/backup", admin),
        ("POST", "/v1/reload", admin),
        ("POST", "/v1/sensors/p1/reset", admin),
        ("DELETE", "/v1/sensors/p1/mute", admin),
        ("POST", "/v1/sensors/p1/measurements", server.tokens["p1"]),
    ]:
        assert fetch(method, path, token) == "blocked"
    reader = {"Authorization": f"Bearer {READ_TOKEN}"}
    assert server.http.get("/v1/actions", headers=reader).json() == {"actions": []}


@pytest.mark.parametrize(
    ("sender", "allowed"), [("https://a.test", True), ("http://a.test", False)]
)
def test_only_the_named_origins_are_allowed(server, sender, allowed):
    answer = httpx.get(f"{server.url}/healthz", headers={"Origin": sender}, trust_env=False)
    assert ("access-control-allow-origin" in answer.headers) == allowed


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ("HTTPS://Ops.Example.org:443/", "https://ops.example.org"),
        ("http://[::1]:3000", "http://[::1]:3000"),
        ("https://bücher.test", "https://xn--bcher-kva.test"),
    ],
)
def test_an_origin_is_spelt_as_a_browser_would(given, sent):
    assert origin(given) == sent


@pytest.mark.parametrize(
    "given",
    [
        "*",
        "null",
        "a.test",
        "https://*.a.test",
        "https://a.test/page",
        "http://a.test,http://b.test",
    ],
)
def test_what_would_never_match_is_refused(given):
    with pytest.raises(InputError, match="--allow-origin takes"):
        origin(given)
