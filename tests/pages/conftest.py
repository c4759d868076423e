import pytest
from playwright.sync_api import expect

from support.browsing import CHROMIUM, chromium, watched_page
from support.tools import need

expect.set_options(timeout=90_000)


# Playwright holds the thread's event loop while it runs, so it must end before other tests start.
@pytest.fixture(scope="module")
def browser():
    need(CHROMIUM)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        yield page
