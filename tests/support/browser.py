"""A real Chromium, and tabs that fail a test on any console error."""

import json
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from support.processes import wait_for
from support.quick import not_if_quick

MINUS = "\N{MINUS SIGN}"
NO_VALUE = "\N{EN DASH}"
NUMBER = re.compile(rf"{MINUS}?\d+(\.\d+)?")
PATIENCE_MS = 90_000
SCREENS = {"projector": (1920, 1080), "laptop": (1366, 768), "tablet": (820, 1180), "phone": (360, 740)}

_NAMES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_COLUMNS_WITH = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = Array(width).fill(false);
  for (let at = 0; at < data.length; at += 4) {
    const same = wanted.every((level, part) => Math.abs(data[at + part] - level) < 8);
    if (same && data[at + 3] > 120) found[(at / 4) % width] = true;
  }
  return found;
}"""


@contextmanager
def chromium():
    """Playwright runs an event loop in this thread until the block ends: keep it to one test module."""
    not_if_quick("a browser")
    found = next(filter(None, map(shutil.which, _NAMES)), None)
    if not found:
        pytest.skip("needs Chromium; ./run test says how to install it")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def tab(browser, url, screen="laptop", tolerated=(), script=None, **options):
    """A page in a browser of its own. Console errors must hold one of the texts in ``tolerated``.

    ``script`` runs before the page's own.
    """
    width, height = SCREENS[screen]
    touch = screen in ("phone", "tablet")
    with browser.new_context(
        viewport={"width": width, "height": height}, has_touch=touch, **options
    ) as context:
        context.set_default_timeout(PATIENCE_MS)
        if script:
            context.add_init_script(script)
        page, errors = context.new_page(), []
        page.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
        page.on("pageerror", lambda error: errors.append(f"{error}\n{error.stack}"))
        page.goto(url)
        try:
            yield page
        finally:
            unexpected = [text for text in errors if not any(part in text for part in tolerated)]
            assert not unexpected, "\n".join(unexpected)


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def download(page, button, folder):
    """Press a button, and return the path of the file that it saves."""
    with page.expect_download() as started:
        press(page, button)
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def top_dialog(page):
    return page.get_by_role("dialog").last


def reading(scope, label):
    """The number shown under ``label``."""
    return scope.locator(f'[data-reading="{label}"] dd')


def number_in(locator):
    """Wait until a number is shown, and return it."""
    found = wait_for(lambda: NUMBER.search(locator.inner_text()), "a number")
    return float(found[0].replace(MINUS, "-"))


def columns_with(canvas, colour):
    """For each column of a canvas's pixels, whether it holds a colour of the theme, such as ``accent``."""
    return canvas.evaluate(_COLUMNS_WITH, colour)


def received(page):
    """Reload the page; the list returned then grows by every message that it receives."""
    messages = []
    page.on("websocket", lambda ws: ws.on("framereceived", lambda text: messages.append(json.loads(text))))
    page.reload()
    return messages
