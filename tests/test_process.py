"""Simulated raw data comes back with its true shifts, signs and heights."""

import json
import zipfile
from dataclasses import replace

import h5py
import nmrglue as ng
import numpy as np
import pytest
import scipy.io
import spectrometer as lab
from spectrometer import assert_peaks

import modern
from modern import ModernError
from modern.io.pipe import write_pipe
from modern.sampling.design import make_schedule
from modern.synthetic.folders import write_example
from modern.synthetic.protein import simulate_hsqc
from modern.types import Dataset

TWO, THREE = lab.peaks(2), lab.peaks(3)
MIXED = ["echo-antiecho", "states-tppi"]


def notes(result):
    return " ".join(result.notes)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("mode", lab.CODES)
def test_every_quadrature(tmp_path, mode, sparse):
    size = 96 if mode == "tppi" else 48
    points = lab.random_points([size], size // 2) if sparse else None
    result = modern.process(lab.bruker(tmp_path, TWO, [mode], [size], points))
    assert_peaks(result, TWO, magnitude=mode == "qf")


@pytest.mark.parametrize(
    ("delay", "phase"), [(0, 0), (0.5, 0), (0, 90), (0.5, 35), (1, 0), (0.2, 0)]
)
def test_phases_are_found(tmp_path, delay, phase):
    points = lab.random_points([48], 24)
    lab.bruker(tmp_path, TWO, ["states"], [48], points, delay=delay, phase=phase)
    result = modern.process(tmp_path)
    x, y = result.recipe["x"], result.recipe["y"]
    places = np.array([0.1, 0.9])
    # NMRPipe's convention: the filter's delay is removed with the left edge as the pivot.
    assert np.abs((x["p0"] + x["p1"] * places + 50 - 180 * 12.25 + 90) % 180 - 90).max() < 5
    left = y["p0"] + y["p1"] * places + phase + 360 * delay * (0.5 - places)
    assert np.abs((left + 90) % 180 - 90).max() < 3
    assert_peaks(result, TWO)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_3d_in_both_orders(tmp_path, order, sparse):
    points = lab.random_points([20, 14], 70) if sparse else None
    assert_peaks(modern.process(lab.bruker(tmp_path, THREE, MIXED, [20, 14], points, order)), THREE)


def test_the_data_overrules_a_wrong_aqseq(tmp_path):
    points = lab.random_points([16, 16], 70)
    lab.bruker(tmp_path, THREE, MIXED, [16, 16], points, [0, 1], acqus={"AQSEQ": 1})
    result = modern.process(tmp_path)
    assert_peaks(result, THREE)
    assert "--order yz" in notes(result)


def test_4d(tmp_path):
    table, grid = lab.peaks(4, 5), [10, 8, 6]
    lab.bruker(tmp_path, table, [*MIXED, "states"], grid, lab.random_points(grid, 90))
    sizes = {name: {"size": 32} for name in "yza"} | {"x": {"size": 256}}
    assert_peaks(modern.process(tmp_path, sizes), table)


@pytest.mark.parametrize("dtype", [">i4", "<f8", ">f8"])
def test_byte_orders_and_floats(tmp_path, dtype):
    plain = modern.process(lab.bruker(tmp_path / "a", TWO, ["states"], [32]))
    other = modern.process(lab.bruker(tmp_path / "b", TWO, ["states"], [32], dtype=dtype))
    assert np.array_equal(plain.spectrum.data, other.spectrum.data)


def test_repeats_are_averaged(tmp_path):
    points = lab.random_points([48], 24)
    once = lab.bruker(tmp_path / "a", TWO, ["states-tppi"], [48], points, noise=0)
    twice = lab.bruker(tmp_path / "b", TWO, ["states-tppi"], [48], points + points[3:4], noise=0)
    ser = np.memmap(twice / "ser", "<i4", "r+").reshape(25, -1)
    ser[3] *= 2
    ser[24] = ser[3] * 0 + 1  # their mean is the true FID, to rounding
    ser.flush()
    first = modern.process(once)
    second = modern.process(twice, first.recipe)
    assert second.description["repeats"] == 1
    top = first.spectrum.data.max()
    np.testing.assert_allclose(second.spectrum.data, first.spectrum.data, atol=2e-3 * top)


@pytest.mark.parametrize("how", ["zeros", "short"])
@pytest.mark.parametrize("sparse", [False, True])
def test_stopped_runs(tmp_path, how, sparse):
    lab.bruker(tmp_path, TWO, ["states"], [48], lab.random_points([48], 36) if sparse else None)
    ser = (tmp_path / "ser").read_bytes()
    (tmp_path / "ser").write_bytes(ser[: 57 * 1024].ljust(len(ser) * (how == "zeros"), b"\0"))
    result = modern.process(tmp_path)
    assert result.description["sampled"] == 28
    assert "stopped" in notes(result)
    assert_peaks(result, TWO)


@pytest.mark.parametrize("entries", [20, 32])
def test_a_stale_nuslist_is_ignored(tmp_path, entries):
    lab.bruker(tmp_path, TWO, ["states"], [32])
    (tmp_path / "nuslist").write_text(
        "\n".join(str(n) for (n,) in lab.random_points([96], entries))
    )
    result = modern.process(tmp_path)
    assert_peaks(result, TWO)
    assert "--sampling" in notes(result)


def test_nus_without_its_flag(tmp_path):
    lab.bruker(tmp_path, TWO, ["states"], [48], lab.random_points([48], 24), acqus={"FnTYPE": 0})
    assert_peaks(modern.process(tmp_path), TWO)


def test_reverse_is_honoured(tmp_path):
    mirrored = TWO.copy()
    mirrored[:, 1] = 2 * 118 - TWO[:, 1]
    lab.bruker(tmp_path, mirrored, ["echo-antiecho"], [32])
    assert_peaks(modern.process(tmp_path, {"y": {"mirror": True}}), TWO)
    lab.write_parameters(tmp_path / "pdata/1/proc2s", SF=60.8, REVERSE="yes")
    assert_peaks(modern.process(tmp_path), TWO)


def test_a_backward_diagonal_is_mirrored(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "CHANNELS", lab.CHANNELS[:1] * 2)
    diagonal = TWO[:, [0, 0, 2]]
    lab.bruker(tmp_path, diagonal * [1, -1, 1] + [0, 16, 0], ["states"], [48])
    result = modern.process(tmp_path)
    assert_peaks(result, diagonal)
    assert "--mirror y=no" in notes(result)


@pytest.mark.parametrize("sparse", [False, True])
def test_varian_and_jeol(tmp_path, sparse):
    grid, points = (64, lab.random_points([64], 32)) if sparse else (32, None)
    assert_peaks(modern.process(lab.varian(tmp_path / "a.fid", TWO, grid, points)), TWO)
    assert_peaks(modern.process(lab.jeol(tmp_path / "a.jdf", TWO, grid, points)), TWO)


AXES = {
    name: {"frequency": mhz, "carrier": carrier, "width": width}
    for name, (_, mhz, carrier, width) in zip("xy", lab.CHANNELS, strict=False)
}


def plain_fids(size=48):
    return lab.acquire(TWO, ["states"], lab.nested(["states"], [size], [0]), filtered=False)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "h5"])
def test_arrays_with_a_mask(tmp_path, suffix):
    mask = np.zeros(48)
    mask[np.ravel(lab.random_points([48], 24))] = 1
    fids, path, schedule = plain_fids(), tmp_path / f"a.{suffix}", None
    fids[np.repeat(mask, 2) == 0] = 7  # whatever is in the gaps must not matter
    if suffix == "npy":
        np.save(path, fids)
        np.save(schedule := tmp_path / "mask.npy", mask)
    elif suffix == "npz":
        np.savez(path, fid=fids, mask=mask)
    elif suffix == "mat":
        scipy.io.savemat(path, {"fid": fids.T, "Mask": mask, "note": "text"})
    else:
        with h5py.File(path, "w") as file:
            file["run/fid"], file["run/mask"] = fids, mask
    assert_peaks(modern.process(path, AXES, schedule=schedule), TWO)


@pytest.mark.parametrize("layout", ["full", "compact", "expanded"])
def test_nmrpipe_fids(tmp_path, layout):
    fids, points = plain_fids(), np.ravel(lab.random_points([48], 24))
    rows = (2 * points[:, None] + [0, 1]).ravel()
    if layout == "expanded":
        fids[np.setdiff1d(np.arange(96), rows)] = 0
    lab.pipe_file(tmp_path / "a.fid", fids[rows] if layout == "compact" else fids, lab.CHANNELS)
    np.savetxt(tmp_path / "list", points, "%d")
    schedule = tmp_path / "list" if layout == "compact" else None
    result = modern.process(tmp_path / "a.fid", schedule=schedule)
    assert_peaks(result, TWO)
    if schedule:
        with pytest.raises(ModernError, match="--schedule"):
            modern.process(tmp_path / "a.fid", result.recipe)


def test_the_spectrum_is_nmrpipes(tmp_path):
    fids = plain_fids().astype("c8")
    np.save(tmp_path / "a.npy", fids)
    phases = {"x": {"p0": 31, "p1": -20, "size": 256}, "y": {"p0": -90, "p1": 180, "size": 128}}
    ours = modern.process(tmp_path / "a.npy", phases | {"baseline": "none"}).spectrum.data
    base = ng.proc_base

    def transform(data, p0, p1, size, first):
        data = base.sp(data, 0.5, 0.98, 2)
        data[:, 0] *= first
        return base.ps(base.fft_positive(base.zf_size(data, size)), p0, p1).real

    rows = transform(fids, 31, -20, 256, 0.5).T
    theirs = transform(rows[:, ::2] + 1j * rows[:, 1::2], -90, 180, 128, 1).T
    np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


def test_a_zip_equals_its_folder(tmp_path):
    folder = lab.bruker(tmp_path / "3", TWO, ["states"], [32])
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in filter(lambda path: path.is_file(), folder.rglob("*")):
            for number in "34":
                archive.write(path, f"run/{number}/{path.relative_to(folder)}")
        archive.writestr("__MACOSX/run/3/._ser", "x")
    with pytest.raises(ModernError, match=r"a\.zip: holds 2 experiments.*a\.zip/run/3"):
        modern.process(tmp_path / "a.zip")
    zipped = modern.process(tmp_path / "a.zip/run/4")
    assert np.array_equal(zipped.spectrum.data, modern.process(folder / "ser").spectrum.data)


def test_regions_keep_their_shifts_and_values(tmp_path):
    whole = modern.process(lab.bruker(tmp_path, TWO, ["tppi"], [64]))
    recipe = json.loads(json.dumps(whole.recipe))
    recipe["x"]["ppm"], recipe["y"]["ppm"] = [7.03, 9], [110, 125.2]
    part = modern.process(tmp_path, recipe).spectrum
    kept = []
    for axis, own, name in zip(whole.spectrum.axes, part.axes, "yx", strict=True):
        kept.append((axis.ppm() >= recipe[name]["ppm"][0]) & (axis.ppm() <= recipe[name]["ppm"][1]))
        np.testing.assert_allclose(own.ppm(), axis.ppm()[kept[-1]], atol=1e-9)
    np.testing.assert_allclose(part.data, whole.spectrum.data[np.ix_(*kept)], atol=10)


def test_error_bars_match_the_scatter_of_heights(tmp_path):
    noisy = modern.process(lab.bruker(tmp_path / "a", TWO, ["states"], [48], noise=0.1))
    clean = modern.process(lab.bruker(tmp_path / "b", TWO, ["states"], [48], noise=0), noisy.recipe)
    scatter = (noisy.spectrum.data - clean.spectrum.data).std()
    assert noisy.noise == pytest.approx(scatter, rel=0.2)
    assert len(noisy.peaks()) == len(TWO)
    heights = np.abs(clean.peaks().heights)
    assert (heights[len(TWO) :] < 0.005 * heights[0]).all()  # the window's sidelobes reach 2.7%


def test_data_without_noise_lists_its_peaks_alone(tmp_path):
    clean = modern.process(lab.bruker(tmp_path, TWO, ["states"], [48], noise=0))
    assert len(clean.peaks()) == len(TWO)


def test_noise_alone_is_said_to_have_no_phase(tmp_path):
    about = modern.describe(lab.bruker(tmp_path, TWO * [1, 1, 0], ["states"], [32]))
    assert any("--p0" in note for note in about["notes"])


def test_the_example_gives_its_peaks_and_reports_progress(tmp_path):
    truth, seen = write_example(tmp_path / "hsqc"), []
    result = modern.process(tmp_path / "hsqc", {"x": {"ppm": [6, 11]}}, progress=seen.append)
    misses = np.abs((result.peaks().ppm[:, ::-1] - truth[:, None, :2]) / [0.02, 0.15]).max(-1)
    assert (misses.min(1) < 1).mean() > 0.9
    assert (misses.min(0) < 1).mean() > 0.9
    assert result.recipe["solvent"] != "none"
    assert seen == sorted(seen) and seen[-1] == pytest.approx(1)


def test_a_phased_strip_without_imaginaries_keeps_its_phase(tmp_path):
    full = simulate_hsqc()
    shifts = full.axes[1].ppm()
    (kept,) = np.nonzero((shifts > 8.6) & (shifts < 9.3))
    width, centre = full.axes[1].width * len(kept) / len(shifts), shifts[kept[len(kept) // 2]]
    strip = replace(full.axes[1], size=len(kept), width=width, centre=centre)
    rows = full.data[:, kept] * make_schedule((128,), 32).mask().repeat(2)[:, None]
    write_pipe(tmp_path / "strip.ft1", Dataset(rows, (full.axes[0], strip)))
    recipe = modern.process(tmp_path / "strip.ft1").recipe
    assert (recipe["x"]["p0"], recipe["x"]["p1"]) == (0, 0)
