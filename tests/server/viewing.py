"""Spectra with known peaks, a running `modern view`, and ways to read its page."""

import csv
import io
from contextlib import contextmanager

import httpx2
import numpy as np
from browsing import download, readout, settle
from playwright.sync_api import expect
from serving import Script, served

from modern.io.pipe import write_pipe
from modern.server.config import Config
from modern.server.database import open_database
from modern.server.local import open_files
from modern.server.store import Store
from modern.types import Axis, Dataset

H, N, C = (
    Axis(size, ppm * mhz, mhz, centre, label, "frequency", False)
    for size, ppm, mhz, centre, label in (
        (256, 4, 600, 8, "1H"),
        (96, 30, 60.8, 118, "15N"),
        (64, 60, 151, 45, "13C"),
    )
)
PEAKS = np.array([[8.803, 110.21, 100], [8.31, 121.4, 80], [7.52, 126.07, 60], [7.1, 114.5, 40]])
LIST = "Assignment w1 w2\nG2N-H 110.21 8.803\nA3N-H 121.4 8.31\n?-? 126.07 7.52\nK9N-H 140.0 8.0\n"


def lines(axes, peaks, seed=0):
    """Gaussians of a width of four points, at rows of (x, y, …, height)."""
    data = np.random.default_rng(seed).normal(0, 0.2, [axis.size for axis in axes])
    for *ppm, height in peaks:
        each = zip(axes, ppm[::-1], strict=True)
        shapes = np.ix_(*(2 ** -(((a.ppm() - at) / a.step / 2) ** 2) for a, at in each))
        data += height * np.prod(np.broadcast_arrays(*shapes), 0)
    return data.astype("f4")


def write(path, axes, peaks, seed=0):
    write_pipe(path, Dataset(lines(axes, peaks, seed), axes))
    return str(path)


class Desk:
    """A running `modern view`, and a way to open more files in it."""

    def __init__(self, folder, url, script):
        self.folder, self.url, self.script = folder, url, script
        self.store = Store(open_database(folder / "data"), Config(folder / "data"))

    def open(self, *paths, peaks=None, threshold=None, force=False):
        return open_files(self.store, list(map(str, paths)), peaks and str(peaks), threshold, force)

    def names(self, job):
        return [peak["name"] for peak in self.script.get(f"/jobs/{job}/edits")["edits"]["peaks"]]


@contextmanager
def desk_in(folder):
    (folder / "a.list").write_text(LIST)
    words = ["view", write(folder / "free.ft2", (N, H), PEAKS), f"--peaks={folder / 'a.list'}"]
    with (
        served(folder / "data", "--no-browser", command=words) as (_, url),
        httpx2.Client(base_url=url, timeout=240, trust_env=False) as http,
    ):
        made = Desk(folder, url, Script(http))
        yield made
        made.store.engine.dispose()


def saved(page):
    expect(page.locator(".grows [role=status]")).to_have_text("saved")
    settle(page)


def exported(page, name="peaks.csv"):
    page.get_by_role("tab", name="Export").click()
    return download(page, f"Export {name}")


def rows_of(data):
    return list(csv.DictReader(io.StringIO(data.decode())))


def numbers(rows, *columns):
    return np.array([[row[column] or "nan" for column in columns] for row in rows], float)


def pixel(page, ppm):
    """Where two shifts lie on the screen, by what the page reads out under the pointer."""
    box, shares = page.locator("canvas").first.bounding_box(), np.array([0.3, 0.7])
    shifts = np.array([readout(page, (share, share)) for share in shares]).T
    found = [
        np.polyval(np.polyfit(own, shares, 1), at) for own, at in zip(shifts, ppm, strict=True)
    ]
    return box["x"] + found[0] * box["width"], box["y"] + found[1] * box["height"]
