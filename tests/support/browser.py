"""A headless Chromium that reaches only loopback. Screenshots go to JOINABLE_TEST_SCREENSHOTS."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from serving import served

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
MARKUP = "<script>document.title='taken'</script><img src=x>"


@pytest.fixture(scope="module")
def browser(program):
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture
def visit(browser, index):
    """Opens the page at a place. No script may fail, and nothing be loaded from elsewhere."""
    faults = []

    def opened(place, width=1280, **access):
        url = str(stack.enter_context(served(index, **access)).base_url)
        page = stack.enter_context(
            browser.new_context(viewport={"width": width, "height": 800})
        ).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        page.goto(f"{url}/{place}")
        page.locator("main > :visible").first.wait_for()
        return page

    with ExitStack() as stack:
        yield opened
    assert faults == []


def script(path):
    """The text of a script from npm, which `make test` fetches."""
    if not (file := Path(sys.prefix, "node_modules", path)).exists():
        is_needed = os.environ.get("JOINABLE_TEST_SKIP_NOTHING")
        (pytest.fail if is_needed else pytest.skip)(f"make test fetches {path}, given npm.")
    return file.read_text(encoding="utf-8")


def assert_accessible(page):
    page.evaluate(f"() => {{ {script('axe-core/axe.min.js')} }}")
    found = page.evaluate("axe.run()")["violations"]
    serious = [one for one in found if one["impact"] in ("serious", "critical")]
    assert [(one["id"], [node["html"] for node in one["nodes"][:2]]) for one in serious] == []


def photograph(page, name):
    if folder := os.environ.get("JOINABLE_TEST_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")
