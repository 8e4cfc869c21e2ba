"""Ways in which the vendors store ordinary data."""

import shutil
import struct

import numpy as np
import pytest
import scipy.io
import spectrometer as lab
from spectrometer import assert_peaks

import modern
from modern import ModernError

TWO, THREE = lab.peaks(2), lab.peaks(3)


def replace_in(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_bruker_full_points(tmp_path, order):
    modes, grid = ["states", "states-tppi"], [20, 14]
    points = sorted(np.ndindex(*grid), key=lambda point: point[order[1]])
    fids = lab.acquire(THREE, modes, lab.grouped(modes, points, order))
    lab.bruker_folder(tmp_path, fids, lab.CHANNELS, modes, grid, None, order, "<i4", {"FnTYPE": 1})
    assert_peaks(modern.process(tmp_path), THREE)


def test_a_schedule_in_vclist_is_named(tmp_path):
    points = lab.random_points([48], 24)
    lab.bruker(tmp_path, TWO, ["states"], [48], points, acqus={"FnTYPE": 0})
    (tmp_path / "nuslist").replace(tmp_path / "vclist")
    with pytest.raises(ModernError, match=r"--schedule \S*vclist"):
        modern.process(tmp_path)
    assert_peaks(modern.process(tmp_path, schedule=tmp_path / "vclist"), TWO)


def test_the_named_or_the_whole_pdata_gives_the_referencing(tmp_path):
    lab.bruker(tmp_path, TWO, ["states"], [32])
    shutil.copytree(tmp_path / "pdata/1", tmp_path / "pdata/2")
    lab.write_parameters(tmp_path / "pdata/1/procs", SF=600.001)
    assert_peaks(modern.process(tmp_path / "pdata/2"), TWO)
    (tmp_path / "pdata/1/proc2s").unlink()  # a projection
    assert_peaks(modern.process(tmp_path), TWO)


def test_a_far_referencing_is_named(tmp_path):
    lab.bruker(tmp_path, TWO, ["states"], [32])
    lab.write_parameters(tmp_path / "pdata/1/proc2s", SF=60.8 / 1.004)
    (note,) = modern.describe(tmp_path)["notes"]
    assert f"--carrier y={(1.000118 * 1.004 - 1) * 1e6:.3f}" in note


def test_a_nucleus_that_is_off(tmp_path, monkeypatch):
    lab.bruker(tmp_path / "1", TWO, ["states"], [32])
    replace_in(tmp_path / "1/acqu2s", "<15N>", "<off>")
    assert "--label y" in modern.describe(tmp_path / "1")["notes"][0]
    monkeypatch.setattr(lab, "CHANNELS", lab.CHANNELS[:1] * 2)
    lab.bruker(tmp_path / "2", TWO[:, [0, 0, 2]], ["states"], [32])
    replace_in(tmp_path / "2/acqu2s", "<1H>", "<off>")
    assert modern.describe(tmp_path / "2")["dimensions"][1]["label"] == "1H"


def test_varian_with_several_traces_in_a_block(tmp_path):
    folder = lab.varian(tmp_path / "a.fid", TWO, 32)
    plain, content = modern.process(folder), (folder / "fid").read_bytes()
    blocks = np.frombuffer(content, "u1", offset=32).reshape(64, -1)
    size = 8 * lab.POINTS
    head = struct.pack(">6i2Hi", 32, 2, 2 * lab.POINTS, 4, size, 2 * size + 28, 0, 0xC9, 1)
    (folder / "fid").write_bytes(head + np.hstack([blocks[::2], blocks[1::2, 28:]]).tobytes())
    assert np.array_equal(modern.process(folder).data, plain.data)


def test_varian_that_is_sparse_in_one_dimension(tmp_path):
    listed, modes = lab.random_points([24], 12), ["states", "states"]
    points = [[y, z] for z in range(14) for (y,) in listed]
    fids = lab.acquire(THREE, modes, lab.grouped(modes, points, [0, 1]), filtered=False)
    values = dict.fromkeys(("f1coef", "f2coef"), '"1 0 0 0 0 0 1 0"')
    values |= {"sampling": '"sparse"', "CSdensity": 50}
    folder = lab.varian_folder(tmp_path / "a.fid", fids, lab.CHANNELS[:3], [24, 14], None, **values)
    lab.write_list(folder / "sampling.sch", listed)
    partly = modern.process(folder)
    lab.write_list(folder / "sampling.sch", points)
    assert np.array_equal(partly.data, modern.process(folder).data)
    assert len(partly.schedule) == 12 * 14


def test_jeol_with_gradient_selection_and_widths_in_kilohertz(tmp_path):
    loops = [[(n, part)] for n in range(32) for part in (1, 0)]
    fids = lab.acquire(TWO, ["echo-antiecho"], loops, filtered=False)
    path = lab.jeol_file(tmp_path / "a.jdf", fids, lab.CHANNELS, None, kilo=True)
    assert_peaks(modern.process(path), TWO)
    assert_peaks(modern.process(path, {"y": {"mode": "echo-antiecho", "mirror": True}}), TWO)


def test_converted_magnitude_data_has_the_sense_of_its_raw_data(tmp_path):
    fids = lab.acquire(TWO, ["qf"], lab.nested(["qf"], [48], [0]), filtered=False)
    words = {"FDF1QUADFLAG": 1.0, "FD2DPHASE": 0.0, "FDF1TDSIZE": 48.0, "FDF1CENTER": 25.0}
    words["FDF1ORIG"] = 118 * 60.8 - 2000 * 23 / 48
    path = lab.pipe_file(tmp_path / "a.fid", fids, lab.CHANNELS, **words)
    assert_peaks(modern.process(path), TWO, magnitude=True)


def test_a_complex_spectrum_in_an_array_gives_its_magnitude(tmp_path):
    t = np.arange(64)
    fid = np.outer(np.exp((0.5j - 0.03) * t), np.exp((-1.2j - 0.03) * t))
    scipy.io.savemat(tmp_path / "a.mat", {"spectrum": np.fft.fftshift(np.fft.fft2(fid))})
    data = modern.process(tmp_path / "a.mat").data
    assert data.min() >= 0
    assert data.argmax() % 64 == 32 - round(1.2 / 2 / np.pi * 64)
