"""A real headless Chromium, which notes every error and every request."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

# Without these, Chromium itself calls Google.
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
CHROMIUM = os.environ.get("CHROMIUM", "chromium")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        if not (program := shutil.which(CHROMIUM)):
            raise FileNotFoundError(f"{CHROMIUM} is not installed. Set CHROMIUM to its path.")
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def watched_page(browser, **options):
    """Fails at its end for any console error that is left in `errors`, or any request to afar."""
    with browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options) as context:
        page, requests = context.new_page(), []
        page.errors = []
        page.set_default_timeout(60_000)
        page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
        page.on("pageerror", lambda error: page.errors.append(error.stack))
        context.on("request", lambda request: requests.append(request.url))
        yield page
    assert not page.errors
    near = ("file:", "data:", "blob:", "http://127.0.0.1:")
    assert not [url for url in requests if not url.startswith(near)]
