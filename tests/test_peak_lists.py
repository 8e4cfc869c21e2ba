"""Peak lists hold the known peaks of simulated spectra, and nothing of what surrounds them."""

from dataclasses import replace

import numpy as np
import pytest
import spectrometer as lab

import modern
from modern.disk import mapped
from modern.io.sources import open_input
from modern.lines import fitting
from modern.lines.observed import Listing
from modern.types import Axis, Dataset, Window
from modern.workflows.view import view


def spectrum(
    places, heights, grid, decay=1.5, t1=0.0, turn=0.0, magnitude=False, like=False, seed=0
):
    """Lines at `places` (in points), filled to twice `grid` under cos², over noise of 1.

    `t1` is the share by which each line's amplitude jitters from increment to increment, and
    `turn` the degrees by which x is out of phase.
    """
    rng, shape = np.random.default_rng(seed), [2 * n for n in grid]
    data, windows = np.zeros(shape, complex), []
    for n in grid:
        bell = np.sin(np.pi * np.linspace(0.5, 0.98, n)) ** 2
        windows.append(
            np.sin(np.pi * np.linspace(0, 1, n)) if magnitude else bell * np.r_[0.5, [1] * (n - 1)]
        )
    for place, height in zip(places, heights, strict=True):
        for k, (at, n, window) in enumerate(zip(place, grid, windows, strict=True)):
            envelope = window * np.exp(-decay * np.arange(n) / n)
            fid = envelope * np.exp(1j * np.pi * at * np.arange(n) / n) / envelope.sum()
            if k == 0:
                fid *= 1 + t1 * rng.standard_t(3, 2 * n).view(complex)
            line = np.fft.fft(fid, 2 * n) * np.exp(1j * np.radians(turn) * (k == len(grid) - 1))
            height = np.multiply.outer(height, line if magnitude else line.real)
        data += height
    noise = rng.normal(size=(*grid, 2)).view(complex)[..., 0]
    for k, window in enumerate(windows):
        noise = np.fft.fft(np.moveaxis(noise, k, -1) * window, shape[k])
        noise = np.moveaxis(noise, -1, k)
    data += noise / noise.real.std()
    mhz = [600.0 if like else 60.0 * (k + 1) for k in range(len(grid) - 1)] + [600.0]
    made = [Window("bell", (0, 1, 1) if magnitude else (0.5, 0.98, 2), n, 6000.0) for n in grid]
    axes = tuple(
        Axis(n, 6000.0, f, 5.0, "", "frequency", False, window=window)
        for n, f, window in zip(shape, mhz, made, strict=True)
    )
    values = np.abs(data) if magnitude else data.real
    return Dataset(values.astype(np.float32), axes)


def find_peaks(data, threshold=None, windows=True):
    axes = [axis if windows else replace(axis, window=None) for axis in data.axes]
    return fitting.fit_spectra([data.data], axes, None, Listing(threshold=threshold)).plane(0)


def scattered(rng, count, grid, apart=7):
    places = np.empty((0, len(grid)))
    while len(places) < count:
        place = rng.uniform(5, 2 * np.array(grid) - 5)
        if (np.abs(places - place).max(1) > apart).all():
            places = np.vstack([places, place])
    return places


def case(kind, seed):
    """The true places and heights, and how they are to be measured."""
    rng = np.random.default_rng(seed)
    grid = {"3d": (32, 32, 48), "4d": (12, 12, 12, 20)}.get(kind, (128, 256))
    places = scattered(rng, 30 if len(grid) != 4 else 10, grid, 7 if len(grid) == 2 else 5)
    heights = np.geomspace(3000, 10, len(places)) * rng.choice([1, 1, -1], len(places))
    settings = {"t1": 0.01, "turn": 8, "magnitude": kind == "magnitude"}
    if kind == "crowded":
        places, heights = scattered(rng, 250, (64, 100), 5) + 60, rng.uniform(9, 60, 250)
    elif kind == "multiplets":
        places = (scattered(rng, 12, (120, 240), 25)[:, None] + [[0, 0], [0, 6], [0, 12]]).reshape(
            -1, 2
        )
        heights = np.outer(heights[::2][:12], [0.6, 1, 0.6]).ravel()
    elif kind == "beside":
        strong = scattered(rng, 8, (110, 230), 45) + 10
        places = np.vstack([strong, np.add(strong, [0, 18]), np.add(strong, [14, 0])])
        heights, settings["t1"] = np.repeat([1000, 25, -25], 8), 0.002
    elif kind in ("noesy", "antiphase"):
        grid, shifts = (256, 256), np.linspace(20, 490, 14) + rng.uniform(-8, 8, 14)
        pairs = np.argwhere(
            (rng.random((14, 14)) < (0.5 if kind == "noesy" else 0.25)) | np.eye(14, dtype=bool)
        )
        places, settings = shifts[pairs], {"t1": 0.001, "turn": 2, "like": True}
        heights = np.where(pairs[:, 0] == pairs[:, 1], 10_000, rng.uniform(30, 200, len(pairs)))
        if kind == "antiphase":
            places = (places[:, None] + [[0, 0], [0, 6], [6, 0], [6, 6]]).reshape(-1, 2)
            heights = np.outer(np.minimum(heights, 500), [1, -1, -1, 1]).ravel()
    return places, heights, grid, settings


def score(kind, seed, windows):
    """The true peaks, those of them that are listed, and the rows that are none of them."""
    places, heights, grid, settings = case(kind, seed)
    data = spectrum(places, heights, grid, seed=seed, **settings)
    found = find_peaks(data, windows=windows)
    near = np.abs(found.points - places[:, None]).max(-1) < 1.5
    return len(places), near.any(1).sum(), (~near.any(0)).sum()


KINDS = ["ridges", "magnitude", "crowded", "multiplets", "beside", "noesy", "antiphase", "3d", "4d"]


@pytest.mark.parametrize("windows", [True, False], ids=["known window", "unknown window"])
@pytest.mark.parametrize("kind", KINDS)
def test_true_peaks_are_listed_and_next_to_nothing_else(kind, windows, request):
    if (kind, windows) == ("4d", True):
        reason = "two spikes of t1 noise along an axis of 12 increments are listed"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    true, listed, false = np.sum([score(kind, seed, windows) for seed in range(2)], 0)
    least = 0.85 if (kind, windows) == ("4d", False) else 0.93  # there, more is taken for misfit
    assert listed >= least * true and false <= 0.05 * true


@pytest.mark.parametrize("kind", ["ridges", "3d", "4d"])
def test_a_spectrum_on_disk_gives_the_same_list(kind, monkeypatch):
    places, heights, grid, settings = case(kind, 0)
    data = spectrum(places, heights, grid, **settings)
    lazy = Dataset(mapped.Lazy(data.data.shape, data.data.__getitem__), data.axes)
    monkeypatch.setattr(mapped, "BLOCK_BYTES", data.data.nbytes // 9)
    ours, theirs = (find_peaks(each) for each in (lazy, data))
    np.testing.assert_array_equal(ours.points, theirs.points)
    np.testing.assert_array_equal(ours.widths, theirs.widths)


def test_the_tails_of_an_unphased_3d_spectrum_are_no_peaks():
    places = np.array([[8, 10, 40], [24, 20, 90], [16, 28, 64]])
    found = find_peaks(spectrum(places, [3000, 2000, 1000], (16, 16, 64), turn=65))
    assert len(found) == 3
    np.testing.assert_allclose(found.points, places, atol=1)


def test_sidebands_go_but_a_faint_multiplet_in_the_same_row_stays():
    bands = [[60, 250 + k] for k in (-150, -75, 75, 150)]
    places = np.array([[60, 250], [180, 100], [180, 300], [180, 304], *bands])
    data = spectrum(places, [3000, 3000, 30, 30, 20, -30, 30, 20], (128, 256))
    found = find_peaks(data)
    assert sorted(found.points.round().tolist()) == sorted(places[:4].tolist())
    assert [len(find_peaks(data, level)) for level in (20, 40)] == [4, 2]


def test_peaks_among_the_water_stay():
    places = np.array([[60, 256], [90, 256], [150, 256], [200, 260], [10, 240]])
    data = spectrum(places, [300, -200, 250, 40, 100], (128, 256), t1=0.01)
    protons = (data.axes[0], replace(data.axes[1], label="1H"))
    assert len(find_peaks(replace(data, axes=protons))) == len(places)


def test_noise_and_the_smallest_spectra_list_nothing():
    for grid in ((1, 4), (2, 2, 8), (64, 64)):
        assert not len(find_peaks(spectrum([], [], grid)))


def test_a_bent_baseline_gives_no_peaks():
    places = np.array([[60, 250], [180, 100], [60, 60]])
    data = spectrum(places, [3000, 3000, 40], (128, 256))
    bend = np.polyval([-40, 10, 25, -10], np.linspace(-1, 1, 512)) / 3000
    data.data[:] += np.outer(data.data[:, 250], bend)
    found = find_peaks(data)
    assert sorted(found.points.round().tolist()) == sorted(places.tolist())


def test_a_multiplet_of_protons_is_one_row(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "POINTS", 1024)
    monkeypatch.setattr(lab, "RATE", 8)
    triplet = [(7 + k * 12 / 600, 115, height) for k, height in ((-1, 0.5), (0, 1), (1, 0.5))]
    table = np.array([*triplet, (7.08, 115, 0.6), (7.02, 122, 0.7), (9, 110, 0.8)])
    found = modern.process(lab.bruker(tmp_path, table, ["states"], [48])).peaks()
    np.testing.assert_allclose(found.ppm[:, 1], [7, 9, 7.02, 7.08], atol=0.003)


def test_a_peak_close_to_a_taller_one_on_the_diagonal_is_listed(tmp_path):
    table = np.array([(8.5, 120, 1), (8.5 - 0.066, 120 - 1.15, 0.45), (7, 110, 0.5)])
    found = modern.process(lab.bruker(tmp_path, table, ["states"], [64])).peaks()
    np.testing.assert_allclose(found.ppm[:, 1], table[[0, 2, 1], 0], atol=0.01)


def test_a_crowd_of_peaks_is_not_taken_for_a_few_broad_ones():
    rng = np.random.default_rng(0)
    places = scattered(rng, 70, (32, 50), 5) + np.array([90, 200])
    found = find_peaks(spectrum(places, rng.uniform(15, 60, 70), (128, 256), decay=3))
    assert (np.abs(found.points - places[:, None]).max(-1) < 1.5).any(1).sum() > 65


def test_a_shoulder_is_listed_with_its_own_height():
    places = np.array([[60, 250], [60, 253.5], [180, 100], [100, 400], [30, 30]])
    found = find_peaks(spectrum(places, [300, 90, 200, 150, 120], (128, 256), decay=3))
    np.testing.assert_allclose(found.points, places[[0, 2, 3, 4, 1]], atol=0.15)
    np.testing.assert_allclose(found.heights, [300, 200, 150, 120, 90], atol=6)


def test_short_axes_give_no_sidelobes_and_heights_between_the_points(tmp_path):
    table = lab.peaks(3, 12)
    folder = lab.bruker(tmp_path, table, ["states"] * 2, [10, 16], noise=0.002)
    found = modern.process(folder, {"x": {"size": lab.POINTS}}).peaks()
    np.testing.assert_allclose(found.heights / found.heights[0], table[:, -1], rtol=0.02)


def test_every_command_gives_one_list_whatever_the_method(tmp_path):
    folder = lab.bruker(tmp_path / "a", lab.peaks(2), ["states"], [64], lab.random_points([64], 24))
    first = modern.process(folder, output=tmp_path / "a.ft2").peaks()
    with open_input(tmp_path / "a.ft2") as source:
        viewed = view(source).peaks
    for other in viewed, modern.process(folder, method="ist").peaks():
        np.testing.assert_allclose(other.points, first.points, atol=0.01)
        assert (np.abs(other.heights - first.heights) < first.errors).all()
    np.testing.assert_allclose(modern.quantify(folder).peaks.ppm, first.ppm, atol=1e-3)


def test_the_rate_of_false_peaks_is_a_setting_that_the_recipe_keeps(tmp_path):
    folder = lab.bruker(tmp_path, lab.peaks(2), ["states"], [32])
    assert modern.process(folder).recipe["false_rate"] == 0.01
    assert modern.process(folder, false_rate=0.2).recipe["false_rate"] == 0.2
    with pytest.raises(modern.ModernError, match="false-rate"):
        modern.process(folder, false_rate=1)


def test_strips_of_columns_give_the_same_peaks(monkeypatch):
    places, heights, grid, _ = case("ridges", 0)
    data = spectrum(places, heights.clip(-300, 300), grid)
    whole = find_peaks(data)
    monkeypatch.setattr(fitting, "STRIP_VALUES", 256 * 180)
    parts = find_peaks(data)
    ours, theirs = (each.points[each.significance > 8] for each in (parts, whole))
    assert len(ours) == len(theirs) > 25
    assert np.abs(ours[:, None] - theirs).max(2).min(1).max() < 0.2
