"""The fit of lines, for what is not a raw folder. nmrglue makes the spectra."""

from pathlib import Path

import nmrglue as ng
import numpy as np
import pytest
import spectrometer as lab

import modern
from modern.io.pipe import read_pipe

SIZES, WIDTHS, MHZ, CARRIERS = (48, 128), np.array([1600.0, 2400]), (60.0, 600.0), (118.0, 8.0)
# In Hz from the carrier. The first two overlap, and the others are spread out.
HERTZ = np.array(
    [(300, 500), (330, 532)] + [(y, x) for y in (-500, -100) for x in range(-750, 751, 300)]
)
RATES, DELAYS = np.r_[20, 5, np.linspace(8, 16, 12)], np.array([0, 0.03, 0.08])
BELL = {"off": 0.45, "end": 0.98, "pow": 2, "c": 0.5}
WINDOWS = {"sp": BELL, "em": {"lb": 15, "c": 0.5}, "gm": {"g1": 10, "g2": 25, "c": 0.5}}
pipe = ng.pipe_proc


def fids(amplitudes, hertz=HERTZ, seed=0, noise=0.05):
    y, x = (
        np.exp(np.outer(np.arange(n) / width, 2j * np.pi * own - 60))
        for n, width, own in zip(SIZES, WIDTHS, np.transpose(hertz), strict=True)
    )
    data = (np.stack([y.real, y.imag], 1).reshape(2 * SIZES[0], -1) * amplitudes) @ x.T
    data += noise * np.random.default_rng(seed).normal(size=(*data.shape, 2)).view(complex)[..., 0]
    axes = ng.fileiobase.create_blank_udic(2)
    for k, label in enumerate(("15N", "1H")):
        axes[k] |= {"size": data.shape[k], "sw": WIDTHS[k], "obs": MHZ[k], "label": label}
        axes[k]["car"] = CARRIERS[k] * MHZ[k]
    return ng.pipe.create_dic(axes), data.astype(np.complex64)


def transformed(both, window):
    both = pipe.zf(*getattr(pipe, window)(*both, **WINDOWS[window]))
    return pipe.di(*pipe.ft(*both))


def interferogram(both, window="sp"):
    return pipe.ext(*transformed(both, window), x1=17, xn=240, sw=True)


def spectrum(both, window="sp"):
    return pipe.tp(*transformed(pipe.tp(*interferogram(both, window)), window))


@pytest.fixture(autouse=True)
def listed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("peaks", HERTZ / MHZ + CARRIERS, "%.4f")


def series(make, seed=0):
    for k, delay in enumerate(DELAYS, 1):
        ng.pipe.write(f"{k}.ft", *make(fids(np.exp(-delay * RATES), seed=seed + k)))


def assert_rates(table, source):
    found = table.columns
    scores = (found["rate"] - RATES) / found["rate_error"]
    assert np.abs(scores).max() < 3.5 and 0.5 < np.sqrt(np.square(scores).mean()) < 1.6
    assert found["rate_error"].max() < 0.6
    assert set(found["error_source"]) == {source} and set(found["fit"]) == {"good"}


@pytest.mark.parametrize("window", WINDOWS)
def test_spectra_are_fitted_with_the_window_of_their_header(window):
    series(lambda both: spectrum(both, window))
    table = modern.quantify("%d.ft", peaks="peaks", delays=DELAYS)
    assert_rates(table, "noise")
    assert not any("no window" in note for note in table.notes)
    alone = spectrum(fids(np.ones(1), [(0, 0)], noise=0), window)[1]
    for key, wanted in (("height_1", alone.max()), ("x_hz", 60 / np.pi), ("y_hz", 60 / np.pi)):
        assert np.median(table.columns[key]) == pytest.approx(
            wanted, rel=0.03 + 0.03 * (key[1] == "_")
        )
    assert np.median(table.columns["volume_1"]) == pytest.approx(alone.sum(), rel=0.03)


def test_without_a_window_the_rates_hold_and_a_note_says_so():
    def forgotten(both):
        header, data = spectrum(both)
        return header | {"FDF1APODCODE": 0.0, "FDF2APODCODE": 0.0}, data

    series(forgotten, seed=10)  # the noise of seed 0 happens to be half the usual
    table = modern.quantify("%d.ft", peaks="peaks", delays=DELAYS)
    assert_rates(table, "noise")
    assert any("no window is known for x, y" in note for note in table.notes)


def test_interferograms_and_their_results_are_fitted_at_the_measured_increments():
    kept = np.r_[0, 1, 2, 4, 5, 7, 10, 12, 15, 19, 22, 26, 31, 35, 41, 47]
    np.savetxt("nuslist", kept, "%d")

    def sampled(both):
        header, data = interferogram(both)
        return header, data * np.isin(np.arange(len(data)) // 2, kept)[:, None].astype("f4")

    series(sampled)
    table = modern.quantify(
        "%d.ft", None, {"method": "ist"}, peaks="peaks", delays=DELAYS, schedule="nuslist"
    )
    assert_rates(table, "fit")
    with pytest.warns(modern.ModernWarning):
        result = modern.series("%d.ft", "nuslist", {"method": "ist"})
    again = modern.quantify(result, peaks="peaks", delays=DELAYS)
    np.testing.assert_allclose(again.columns["rate"], table.columns["rate"], 1e-3)


def test_our_spectra_name_their_windows_as_nmrpipe_does():
    ng.pipe.write("a.fid", *fids(np.ones(len(HERTZ))))
    recipe = {"x": {"window": "exp:15", "ppm": [7, 9]}, "y": {"window": "bell:0.45:0.98:2"}}
    modern.process("a.fid", recipe, spectrum="a.ft2")
    ours, theirs = ng.pipe.read("a.ft2")[0], spectrum(fids(np.ones(len(HERTZ))))[0]
    for key in ("APOD", "APODCODE", "APODQ1", "APODQ2", "APODQ3"):
        assert ours[f"FDF1{key}"] == pytest.approx(theirs[f"FDF1{key}"])
    assert (ours["FDF2APODCODE"], ours["FDF2APODQ1"]) == (2, 15)
    made = read_pipe("a.ft2").axes[1].window
    assert made.points / made.width == pytest.approx(SIZES[1] / WIDTHS[1], rel=0.01)


def test_a_line_far_out_of_phase_is_marked_and_a_shoulder_is_split_off():
    hertz = np.vstack([HERTZ[0], HERTZ[3:], HERTZ[3] + [0, 30]])
    ng.pipe.write("a.ft", *spectrum(fids(np.r_[np.exp(1j), 1, np.exp(0.1j), [1] * 9, 0.3], hertz)))
    np.savetxt("peaks", hertz[:-1] / MHZ + CARRIERS, "%.4f")
    found = modern.quantify("a.ft", peaks="peaks").columns
    assert found["fit"] == ["bad", "split"] + ["good"] * 10
    misses = np.abs(found["volume"] - np.median(found["volume"]))
    assert (misses < 3.5 * found["volume_error"])[1:].all()


def test_a_titration_has_the_shifts_of_a_peak_beside_another():
    moves = np.outer([0, 1, 2], [0, 25])
    for k, move in enumerate(moves, 1):
        hertz = HERTZ + np.outer(np.arange(len(HERTZ)) == 1, move) + [0, 20] * (HERTZ[1] == HERTZ)
        ng.pipe.write(f"{k}.ft", *spectrum(fids(np.ones(len(HERTZ)), hertz, k)))
    Path("peaks").write_text("a 123 8.833\nb 123.5 8.92\n")
    found = modern.quantify("%d.ft", peaks="peaks", model="titration").columns
    np.testing.assert_allclose(found["x_change_3"] * MHZ[1], [0, 50], atol=0.6)
    np.testing.assert_allclose(found["height_1"], found["height_3"], 0.02)


def test_a_3d_spectrum_has_its_tops_and_its_volumes():
    table = lab.peaks(3)
    folder = lab.bruker(Path("1"), table, ["states"] * 2, [20, 14], delay=0.5)
    modern.process(folder, spectrum="a.ft3")
    tops = modern.process(
        folder, {"x": {"size": 768}, "y": {"size": 96}, "z": {"size": 64}}
    ).peaks()
    np.savetxt("a.csv", table[:, :-1], "%.4f", ",", header="x_ppm,y_ppm,z_ppm", comments="")
    found = modern.quantify("a.ft3", peaks="a.csv").columns
    np.testing.assert_allclose(found["height"], tops.heights[: len(table)], 0.03)
    np.testing.assert_allclose(found["volume"] / found["volume"][0], table[:, -1], 0.04)
    np.testing.assert_allclose(found["x_hz"], lab.RATE / np.pi, 0.1)
    assert np.isnan(found["z_hz"]).all()  # 14 increments end too early
