"""How quickly the viewer answers, on a 2048 x 1024 spectrum with 2,000 labelled peaks.

    python benchmarks/workbench.py [SCREENSHOT.png]

It runs `modern view` and Chromium without a GPU. An action's time is the processor time of the
page's main thread until the picture is drawn, so other work on the machine matters little.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import expect, sync_playwright

from modern.io.pipe import write_pipe
from modern.types import Axis, Dataset

PEAKS, REPEATS = 2000, 9
FRAME = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def write_inputs(folder: Path) -> None:
    rng = np.random.default_rng(0)
    axes = (
        Axis(1024, 3200, 81, 118, "15N", "frequency", False),
        Axis(2048, 4800, 800, 8.3, "1H", "frequency", False),
    )
    ppm = rng.normal((118, 8.3), (7, 1.0), (PEAKS, 2)).clip((100, 5.6), (136, 11))
    y, x = (np.exp(-(((a.ppm() - ppm[:, [k]]) / a.step / 3) ** 2)) for k, a in enumerate(axes))
    data = (y.T * rng.lognormal(4, 0.5, PEAKS)) @ x + rng.normal(size=(1024, 2048))
    write_pipe(folder / "large.ft2", Dataset(data.astype("f4"), axes))
    rows = (f"A{k}N-H {n:.3f} {h:.3f}\n" for k, (n, h) in enumerate(ppm, 1))
    (folder / "large.list").write_text("Assignment w1 w2\n" + "".join(rows))


def measure(address: str, picture: str | None) -> None:
    with sync_playwright() as playwright:
        program = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy() -> float:
            page.evaluate(FRAME)
            metrics = devtools.send("Performance.getMetrics")["metrics"]
            return next(own["value"] for own in metrics if own["name"] == "TaskDuration")

        def report(name: str, action, repeats: int = REPEATS) -> None:
            times = []
            for k in range(repeats):
                before = busy()
                action(k)
                times.append(busy() - before)
            print(f"{name:34}{1000 * np.median(times):6.0f} ms")
            expect(page.locator(".peaks")).not_to_contain_text("…", timeout=60_000)  # the fit
            page.wait_for_timeout(400)

        def edit(k: int) -> None:
            with page.expect_response("**/edits?*"):
                page.keyboard.press("Shift+ArrowLeft")

        page.goto(address)
        expect(page.locator(".readout")).to_contain_text("ppm", timeout=60_000)
        print(f"{'loading the page':34}{1000 * busy():6.0f} ms")
        if picture:
            page.screenshot(path=picture)
        page.locator("canvas").focus()
        report("next peak", lambda k: page.keyboard.press("n"))
        report("moving a peak, and storing it", edit)
        report("new contours: level", lambda k: page.keyboard.press("]["[k % 2]))
        report("new contours: zoom", lambda k: page.keyboard.press("+-"[k % 2]))
        page.mouse.move(700, 500)
        page.mouse.down()
        report("a step of a drag", lambda k: page.mouse.move(710 + 10 * k, 500))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name))
        words = "view large.ft2 --peaks large.list --no-browser --data data"
        began, command = time.monotonic(), [sys.executable, "-m", "modern", *words.split()]
        with subprocess.Popen(command, cwd=name, stderr=subprocess.PIPE, text=True) as server:
            try:
                line = next(line for line in server.stderr if "http" in line)
                print(f"{'start of the command (wall clock)':34}{time.monotonic() - began:6.1f} s")
                measure(re.search(r"http\S+", line)[0], next(iter(sys.argv[1:]), None))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
