"""A finished spectrum leads back to its measured increments, wherever it has been."""

import shutil
from dataclasses import replace

import nmrglue as ng
import numpy as np
import pytest
import spectrometer as lab
import truth_samples

import modern
from modern.choices.recipe import Recipe
from modern.cli import main
from modern.io import memo
from modern.io.sources import open_input
from modern.io.spectra import write_spectrum
from modern.pipeline.stored import load_stored
from modern.types import Axis, Dataset

RECIPE = {"y": {"p0": -90, "p1": 180, "mirror": False}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Five planes of 18 peaks, the last two with twice the scans, that drift by 0.3 FWHM."""
    path = tmp_path_factory.mktemp("series")
    sample = truth_samples.relaxation(np.random.default_rng(1), count=2)
    sample.write(path)
    return path, sample


@pytest.fixture(scope="module")
def result(folder):
    return modern.process(folder[0] / "0", RECIPE)


def stored(path):
    with open_input(path) as source:
        return load_stored(source, Recipe())


def assert_holds_the_increments(path, result, factor=1):
    found, true = stored(path).sampled.data.planes[0], result.sampled.data.planes[0]
    assert np.array_equal(found.schedule.points, true.schedule.points)
    assert np.abs(found.samples[:] / factor - true.samples[:]).max() < 0.01 * true.samples[:].std()


@pytest.mark.parametrize("name", ["a.ft2", "a.ucsf", "pdata/1"])
def test_a_spectrum_without_its_recipe_holds_its_increments(result, name, tmp_path):
    (tmp_path / "pdata").mkdir()
    result.save(tmp_path / name)
    for recipe in tmp_path.rglob("*.toml"):
        recipe.unlink()
    assert_holds_the_increments(tmp_path / name, result)
    found = stored(tmp_path / name)
    assert found.intact and found.about["scans"] == "8" and found.removed.solvent > 0
    assert found.noise == pytest.approx(result.noise, rel=0.15)


@pytest.mark.parametrize("name", ["a.ft2", "a.ucsf"])
@pytest.mark.parametrize("method", ["bayesnet", "ist"])
def test_a_spectrum_that_says_nothing_shows_its_schedule_by_its_noise(
    folder, name, method, tmp_path
):
    """As earlier versions wrote it, with a window only in NMRPipe's header."""
    result = modern.process(folder[0] / "0", RECIPE, method=method)
    axes = tuple(a if name == "a.ft2" else replace(a, window=None) for a in result.spectrum.axes)
    write_spectrum(tmp_path / name, Dataset(result.data, axes))
    assert_holds_the_increments(tmp_path / name, result)


def test_scaling_by_another_program_is_harmless_and_smoothing_is_noticed(result, tmp_path):
    result.save(tmp_path / "a.ft2")
    dic, data = ng.pipe.read(str(tmp_path / "a.ft2"))
    ng.pipe.write(str(tmp_path / "a.ft2"), dic, 3 * data, overwrite=True)
    assert not stored(tmp_path / "a.ft2").intact
    assert_holds_the_increments(tmp_path / "a.ft2", result, 3)
    smooth = (data + np.roll(data, 1, 0) + np.roll(data, -1, 0)) / 3
    ng.pipe.write(str(tmp_path / "a.ft2"), dic, smooth, overwrite=True)
    assert stored(tmp_path / "a.ft2").sampled is None
    assert stored(tmp_path / "a.ft2").error_gain > 1.5


def test_planes_that_a_user_has_scaled_are_not_scaled_again(folder, tmp_path):
    names = [str(tmp_path / f"{k}.ft2") for k in "04"]
    for k, name, scans in zip("04", names, (8, 16), strict=True):
        modern.process(folder[0] / k, RECIPE, output=name)
        dic, data = ng.pipe.read(name)
        ng.pipe.write(name, dic, data / scans, overwrite=True)
    table = modern.quantify(names, peaks=folder[0] / "peaks.csv")
    assert "scale" not in table.recipe["quantify"]


def test_the_recipe_of_other_data_is_ignored(folder, result, tmp_path):
    modern.process(folder[0] / "4", RECIPE, output=tmp_path / "b.ft2")
    result.save(tmp_path / "a.ft2")
    shutil.copy(tmp_path / "b.ft2.toml", tmp_path / "a.ft2.toml")
    assert [stored(tmp_path / name).about["scans"] for name in ("a.ft2", "b.ft2")] == ["8", "16"]


def test_an_increment_that_the_window_wiped_out_is_left_out(tmp_path):
    path = lab.bruker(tmp_path / "1", lab.peaks(2), ["states"], (32,))
    result = modern.process(path, {"y": {"window": "bell:0.5:1:2"}})
    result.save(tmp_path / "a.ft2")
    found, true = stored(tmp_path / "a.ft2").sampled.data.planes[0], result.sampled.data.planes[0]
    assert len(found.schedule) == len(true.schedule) - 1
    assert np.allclose(
        found.samples[:, 1:-1], true.samples[:, 1:-2], atol=1e-3 * true.samples.max()
    )


def test_a_first_order_phase_is_undone(folder, tmp_path):
    result = modern.process(folder[0] / "0", {"y": {"p0": -80, "p1": 160, "mirror": False}})
    result.save(tmp_path / "a.ft2")
    assert_holds_the_increments(tmp_path / "a.ft2", result)


@pytest.mark.parametrize("name", ["s.ft3", "s.ucsf"])
def test_a_series_that_is_written_again_keeps_its_values(name, tmp_path):
    series = replace(
        Axis.series(3), values=(0.008, 0.128, 0.032), unit="s", implied={"period": 0.04}
    )
    axes = (series, *(Axis(8, 800.0, 60.0, 5.0, n).transformed(8) for n in ("15N", "1H")))
    write_spectrum(tmp_path / name, Dataset(np.ones((3, 8, 8), "f4"), axes))
    found = stored(tmp_path / name).spectrum.axes[0]
    assert (found.values, found.unit, found.implied) == (series.values, "s", {"period": 0.04})


def test_a_memo_keeps_what_fits_and_ignores_what_is_damaged():
    axes, digits = [Axis(8, 1.0, 1.0, 0.0)], np.random.default_rng(0).bytes(300).hex()
    assert memo.unpack(memo.pack({"scans": 8, "schedule": digits}, axes, 99)) == {"scans": 8}
    packed = memo.pack({"scans": 8}, axes, 99)
    assert memo.unpack(b"M\x02" + packed[2:]) == memo.unpack(packed[:9] + b"x" + packed[10:]) == {}
    spectrum = Dataset(np.ones(8), (axes[0].transformed(8),))
    for windows in ([["bell", [0.5], "x", 1, 0]], [["bell", [0.5], 4, float("nan"), 0]], [3], "a"):
        assert memo.with_facts(spectrum, {"windows": windows}).axes[0].window is None
    assert memo.parse_schedules("zz", (8,), 1) is None


def test_a_completed_interferogram_remembers_its_signs(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modern.process(folder[0] / "0", RECIPE, completed="plain.ft1")
    dic, rows = ng.pipe.read("plain.ft1")
    kept = np.loadtxt(folder[0] / "0/nuslist", int)
    signs = (-1.0) ** np.arange(len(rows) // 2) * np.isin(range(len(rows) // 2), kept)
    ng.pipe.write("nus.ft1", dic, (rows * np.outer(signs, [1, -1]).reshape(-1, 1)).astype("f4"))
    given = {"y": {"mode": "states-tppi", "mirror": True}}
    modern.reconstruct("nus.ft1", folder[0] / "0/nuslist", recipe=given, output="done.ft1")
    ours, plain = (
        stored(name).sampled.data.planes[0].samples for name in ("done.ft1", "plain.ft1")
    )
    assert len(ours[0]) == len(kept) and np.allclose(ours, plain, atol=1e-4 * plain.max())


def rates(folder, given, **keywords):
    path, sample = folder
    table = modern.quantify(given, peaks=path / "peaks.csv", delays=sample.delays, **keywords)
    true = [peak["rate"] for peak in sample.peaks if peak["name"]]
    return table, (table.columns["rate"] - true) / table.columns["rate_error"]


def test_planes_that_were_processed_each_in_its_own_way_give_the_true_rates(folder, tmp_path):
    """They differ in scans, sign, window, region and phase, and they drift."""
    first = modern.process(folder[0] / "0", RECIPE).recipe["x"]["p0"]
    each = [
        {},
        {"p0": first + 180},
        {"window": "gauss:0:25"},
        {"ppm": [5.5, 11]},
        {"p0": first + 25},
    ]
    for k, x in enumerate(each):
        modern.process(folder[0] / str(k), RECIPE | {"x": x}, output=tmp_path / f"{k}.ucsf")
    table, misses = rates(folder, [tmp_path / f"{k}.ucsf" for k in range(5)])
    assert {"rescaled", "inverted", "drift", "folded"} <= {note.code for note in table.notes}
    assert np.sqrt(np.square(misses).mean()) < 1.5 and set(table.columns["error_source"]) == {"fit"}


def test_planes_in_numbered_files_keep_their_delays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "t2", "--relaxation"]) == 0
    result = modern.process("t2", ppm=(8, 8.6), output="p%03d.ft2")
    table = modern.quantify("p%03d.ft2", peaks="t2/assigned.list")
    assert np.allclose(sorted(table.curves.x), sorted(result.axes[0].values))


def test_a_drift_is_not_made_up(folder):
    """Equal planes with different amounts of each peak."""
    sample = replace(folder[1], drift=0.0)
    names = sample.write(folder[0] / "still")
    table, misses = rates(folder, [folder[0] / "still" / name for name in names], recipe=RECIPE)
    assert "drift" not in {note.code for note in table.notes} and np.abs(misses).max() < 4


def test_a_folded_peak_keeps_its_shift_and_shows_its_sign(folder, result):
    path, sample = folder
    columns = modern.quantify(result, peaks=path / "peaks.csv").columns
    listed = [k for k, peak in enumerate(sample.peaks) if peak["name"]]
    (k,) = (k for k, name in enumerate(columns["name"]) if name.startswith("folded"))
    true = sample.truth([1024, 256])["height"][listed[k]]
    assert true < 0 and columns["height"][k] == pytest.approx(true, rel=0.06)
    assert columns["y_ppm"][k] == pytest.approx(sample.peaks[listed[k]]["ppm"][1], abs=0.05)


def test_a_completed_bruker_folder_is_fitted_at_its_measured_increments(folder, result, tmp_path):
    modern.process(folder[0] / "0", RECIPE, completed=f"{tmp_path}/11/")
    given = tmp_path / "11", None, tmp_path / "11/pdata/1/recipe.toml"
    ours, true = (
        modern.quantify(*g, peaks=folder[0] / "peaks.csv").columns for g in (given, [result])
    )
    relative = [np.median(each["height_error"] / np.abs(each["height"])) for each in (ours, true)]
    assert relative[0] == pytest.approx(relative[1], rel=0.25)


def test_topspins_own_spectra_get_the_scans_of_their_experiments(folder, tmp_path):
    names = []
    for k in "04":
        shutil.copytree(folder[0] / k, tmp_path / k)
        spectrum = modern.process(tmp_path / k, RECIPE).spectrum
        names.append(tmp_path / k / "pdata/2")
        write_spectrum(names[-1], spectrum)
        write_spectrum(tmp_path / f"{k}.ft2", spectrum)
    peaks = folder[0] / "peaks.csv"
    assert modern.quantify(names, peaks=peaks).recipe["quantify"]["scale"] == [1, 2]
    notes = modern.quantify([tmp_path / "0.ft2", tmp_path / "4.ft2"], peaks=peaks).notes
    assert "as 1,1.4," in next(note for note in notes if note.code == "unequal-noise")
