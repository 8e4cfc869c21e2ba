"""Rates of exchange from EXSY and ZZ-exchange series, against the Bloch-McConnell equations."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from test_assignments import AXES

from modern import quantify
from modern.analysis.exchange import Link, fit_network
from modern.errors import ModernWarning
from modern.io.pipe import write_pipe
from modern.types import Dataset

TIMES = np.array([0.01, 0.05, 0.1, 0.2, 0.4, 0.8])


def shares(rates, relaxation, t):
    """(source, target): what arrives of each site's magnetisation."""
    rates = np.array(rates, float)
    return expm(t * (rates - np.diag(rates.sum(1) + relaxation)))


@pytest.fixture
def series(tmp_path, monkeypatch):
    """Writes the planes of some systems. A site is (y, x, width, volume), in points."""
    monkeypatch.chdir(tmp_path)

    def line(size, centre, width):
        return np.exp(-0.5 * ((np.arange(size) - centre) / width) ** 2) / width

    def write(*systems):
        for plane, t in enumerate(TIMES, 1):
            data = np.random.default_rng(plane).normal(size=(128, 256))
            for sites, rates, relaxation in systems:
                for (i, j), share in np.ndenumerate(shares(rates, relaxation, t)):
                    (y, _, across, volume), (_, x, along, _) = sites[i], sites[j]
                    data += volume * share * np.outer(line(128, y, across), line(256, x, along))
            write_pipe(f"p{plane}.ft2", Dataset(data, AXES))

    return write


def listed(*rows):
    lines = (f"{name} {130.8 - 0.2 * y:.3f} {9.28 - 0.01 * x:.3f}\n" for name, y, x in rows)
    Path("peaks").write_text("".join(lines))
    return quantify("p%d.ft2", "k.csv", peaks="peaks", model="exsy", delays=TIMES, report="k.html")


PAIR = [(30, 40, 1.4, 6000), (50, 90, 2.2, 2000)], [[0, 2], [6, 0]], [1.2, 2.0]
CORNERS = ("G23N-H", 30, 40), ("G23bN-H", 50, 90), ("?-?", 30, 90), ("?-?", 50, 40)


def test_sites_of_unequal_widths_beside_a_peak_that_shares_a_shift(series):
    series(PAIR, ([(30, 200, 1.5, 4000)], [[0]], [1.0]))
    columns = listed(*CORNERS, ("?-?", 30, 200)).columns
    assert columns["from"] == ["", "", "G23N-H", "G23bN-H", ""]
    np.testing.assert_allclose(columns["k"], [np.nan, np.nan, 2, 6, np.nan], 0.02)
    np.testing.assert_allclose(columns["kex"][2:4], 8, 0.02)
    np.testing.assert_allclose(columns["r1"][:2], [1.2, 2], 0.05)
    assert len(Path("k.short.csv").read_text().splitlines()) == 3
    assert Path("k.html").read_text("utf-8").split("</h1>")[1].startswith('\n<p class="result">kex')


def test_one_cross_peak_gives_both_rates(series):
    series(PAIR)
    assert listed(*CORNERS[:3]).columns["kex"][2] == pytest.approx(8, 0.02)


def test_three_sites_in_a_row(series):
    sites = [(20, 30, 1.5, 8000), (60, 120, 1.5, 4000), (100, 210, 1.5, 6000)]
    series((sites, [[0, 2, 0], [4, 0, 3], [0, 2, 0]], [1, 1.5, 1]))
    pairs = [(i, j) for i in range(3) for j in range(3)]
    columns = listed(*(("?-?", sites[i][0], sites[j][1]) for i, j in pairs)).columns
    np.testing.assert_allclose(columns["k"][[1, 3, 5, 7]], [2, 4, 3, 2], 0.03)
    assert np.nan_to_num(np.abs(columns["k"][[2, 6]])).max() < 0.05


def test_peaks_that_only_decay_give_no_rate(series):
    series(PAIR)
    with pytest.warns(ModernWarning, match="no peak grows"):
        assert np.isnan(listed(*CORNERS[:2]).columns["k"]).all()


def test_error_bars_cover_the_errors():
    random, links = np.random.default_rng(0), [Link(2, 0, 1), Link(3, 1, 0)]
    clean = np.array([(shares(*PAIR[1:], t) * [[3], [1]]).ravel()[[0, 3, 1, 2]] for t in TIMES])
    errors, misses = np.full(clean.shape, 0.02), []
    for _ in range(60):
        values = clean * random.normal(1, 0.02, 4) + random.normal(0, errors)
        found = fit_network(links, TIMES, values, errors, np.full(4, 0.02))
        misses.append(
            (np.r_[found.rates[0], found.sums[0, 0]] - [2, 6, 8])
            / np.r_[found.rates[1], found.sums[1, 0]]
        )
    assert np.abs(np.mean(misses, 0)).max() < 0.4
    np.testing.assert_allclose(np.std(misses, 0), 1, 0.25)
