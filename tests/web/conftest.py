import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def window():
    """Shared, as a full Chromium takes over a second to build each.

    But not beyond a file: while Playwright runs, no other test can start an event loop.
    """
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("the page's tests need Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        window = browser.new_context(viewport={"width": 1280, "height": 900})
        window.set_default_timeout(90_000)
        window.new_page()  # It would close with its last tab.
        yield window


@pytest.fixture
def open_page(window):
    """open_page(service, address). A script's error, or a request to another host, fails a test."""
    faults = []

    def open_page(service, address=""):
        page = window.new_page()
        own = (service.url, f"blob:{service.url}")
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(f"{service.url}/#/{address}")
        return page

    yield open_page
    for page in window.pages[1:]:
        page.close()
    assert not faults
