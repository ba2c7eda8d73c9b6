import pytest

from tests.support.browser import Browser


@pytest.fixture(scope="session")
def browser(program):
    with Browser(program("chromium"), program("chromedriver")) as browser:
        yield browser
