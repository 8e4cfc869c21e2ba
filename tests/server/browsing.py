"""Driving Chromium. With $MODERN_SCREENSHOTS set to a folder, pictures are left there."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import expect, sync_playwright
from serving import lacking

PATIENCE = 1000 * int(os.environ.get("MODERN_PATIENCE", 240))  # ms
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 375, "height": 740}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
MARKUP = "<img src=x onerror=alert(1)>"


@contextmanager
def launched():
    program = os.environ.get("MODERN_CHROMIUM") or shutil.which("chromium") or lacking("Chromium")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET, timeout=PATIENCE)


@contextmanager
def pages_of(chromium, url):
    """Yields a function that opens one. Afterwards, nothing may have failed or gone elsewhere."""
    faults, contexts = [], []

    def note_console(message):
        if message.type == "error" and not re.search("status of 4|ERR_FAILED", message.text):
            faults.append(message.text)

    def new_page(address, viewport=LAPTOP):
        contexts.append(chromium.new_context(viewport=viewport, has_touch=viewport is PHONE))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda sent: url in sent.url or faults.append(sent.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", note_console)
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        return page

    yield new_page
    for context in contexts:
        context.close()
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def look(page, name):
    """No page may be wider than the screen."""
    width = page.viewport_size["width"]
    if folder := os.environ.get("MODERN_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def download(page, link):
    with page.expect_download() as started:
        page.get_by_role("link", name=link, exact=True).click()
    return Path(started.value.path()).read_bytes()


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def readout(page, at=None):
    """The two shifts that the viewer shows for a share of its canvas, or for the crosshair."""
    if at:
        page.mouse.move(*spot(page, *at))
    else:
        page.mouse.move(0, 0)
    text = page.locator(".readout").inner_text()
    return np.array(re.findall(r" (-?\d+\.\d+)(?:,| ppm)", text), float)


def spot(page, across, down):
    box = page.locator("canvas").first.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, start, end):
    page.mouse.move(*spot(page, *start))
    page.mouse.down()
    page.mouse.move(*spot(page, *end), steps=3)
    page.mouse.up()
    settle(page)


def drop(page, *paths):
    """As from a file manager, which Playwright alone cannot imitate."""
    zone, devtools = page.locator(".drop").bounding_box(), page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        event = {"type": kind, "x": zone["x"] + 20, "y": zone["y"] + 20, "data": data}
        devtools.send("Input.dispatchDragEvent", event)


def contour_pixels(page):
    settle(page)
    return page.locator("canvas").first.evaluate(
        """(canvas) => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          return data.filter((blue, at) => at % 4 === 2 && blue > data[at - 2] + 100).length;
        }"""
    )
