"""Files and scripts of NMRPipe, SMILE, hmsIST, CCPN and peakipy."""

import warnings
from dataclasses import replace
from pathlib import Path

import nmrglue as ng
import numpy as np
import pytest
import spectrometer as lab
from interferograms import INDIRECT, error, simulate, write_nus

import modern
from modern import ModernError
from modern.cli import main
from modern.io.pipe import read_pipe
from modern.io.pipe_header import make_header
from modern.sampling import layout
from modern.types import Axis, Schedule


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hmsist(name, grid, count, components=slice(None)):
    """Three dimensions whatever the grid: real components, real increments, and the columns."""
    full, points = simulate(grid, 12), np.array(lab.random_points(grid, count))
    rows = layout.pick(full, Schedule(points, grid))[..., components]
    axes = [replace(axis, size=2) for axis in INDIRECT[::-1]]
    words = make_header([*axes, Axis(12, 600.0, 600.0, 8.0, "HN", "frequency", False)]).words
    words[[9, 24, 25, 26, 55, 51, 106]] = 3, 1, 3, 2, 1, 1, 1
    words[[99, 219, 15]] = rows.shape[::-1]
    Path(name).write_bytes(words.tobytes() + np.ascontiguousarray(rows).tobytes())
    np.savetxt("list", points, "%d")
    np.savetxt("flat", points.ravel(), "%d")
    np.savetxt("backwards", points[:, ::-1].ravel(), "%d")
    return full


@pytest.mark.parametrize("schedule", ["list", "flat"])
def test_hmsists_4d_data_has_three_dimensions(schedule):
    full = hmsist("a.nus", (8, 6, 7), 120)
    modern.reconstruct("a.nus", schedule, size=(8, 6, 7), method="ist", completed="b.ft1")
    dic, data = ng.pipe.read("b.ft1")
    assert (dic["FDDIMORDER"], dic["FDF4SW"]) == ([1, 3, 4, 2], 4800)
    rows = data.reshape(12, 14, 12, 2, 8).swapaxes(3, 4).reshape(12, 14, 12, 16)
    assert error(np.moveaxis(rows, 0, -1), full) < 0.1


def test_swapped_components_and_flat_lists():
    full = hmsist("plain.nus", (16, 12), 70)
    hmsist("swapped.nus", (16, 12), 70, [0, 2, 1, 3])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for k, words in enumerate(
            (
                "plain.nus --schedule list",
                "swapped.nus --schedule list --order zy",
                "plain.nus --schedule flat",
                "plain.nus --schedule backwards --reverse-columns",
            )
        ):
            assert main(f"reconstruct {words} --grid 16,12 -q -o {k}.ft1".split()) == 0
            np.testing.assert_array_equal(read_pipe(f"{k}.ft1").data, read_pipe("0.ft1").data)
        assert not modern.reconstruct("plain.nus", "list").warnings
    assert error(read_pipe("0.ft1").data, full) < 0.05
    with pytest.warns(modern.ModernWarning) as caught:
        modern.reconstruct("swapped.nus", "list")
    assert "--order zy" in str(caught[0].message)


def test_swapped_components_in_4d():
    full = hmsist("a.nus", (8, 6, 7), 120, [0, 4, 2, 6, 1, 5, 3, 7])
    settings = {"size": (8, 6, 7), "method": "ist"}
    assert (
        error(modern.reconstruct("a.nus", "list", recipe={"order": "azy"}, **settings).data, full)
        < 0.1
    )
    with pytest.warns(modern.ModernWarning) as caught:
        modern.reconstruct("a.nus", "list", **settings)
    assert "--order azy" in str(caught[0].message)


def test_a_stream_counts_as_one_file():
    write_nus("a.ft1", (8, 6), 8, 0.6)
    modern.reconstruct("a.ft1", "list", method="ist", completed="b%03d.ft1", spectrum="b.ft3")
    assert [ng.pipe.read(name)[0]["FDFILECOUNT"] for name in ("b.ft3", "b001.ft1")] == [1, 12]


def test_like_smile_the_signal_is_extended_and_windowed():
    write_nus("a.ft1", (16, 12), 8, 0.5)
    flags = "reconstruct a.ft1 --schedule list -q --first-point z=0.5 --method ist"
    assert main(f"{flags} --like smile -o b.ft1".split()) == 0
    assert main(f"{flags} --grid 24,18 -o c.ft1".split()) == 0
    y, z = (np.repeat(ng.proc_base.sp(np.ones(n), 0.5, 0.98, 1), 2) for n in (24, 18))
    y[:2] /= 2
    wanted = ng.pipe.read("c.ft1")[1] * z[:, None, None] * y[:, None]
    np.testing.assert_allclose(ng.pipe.read("b.ft1")[1], wanted, atol=1e-5)
    with pytest.raises(ModernError, match="--like"):
        modern.reconstruct("a.ft1", "list", recipe={"like": "smile"}, completed="2")


def test_the_table_has_the_widths_of_the_lines(tmp_path):
    folder = lab.bruker(tmp_path / "a", lab.peaks(2), ["states"], [48], noise=0.001)
    gauss = {"x": {"window": "gauss:22.28:90"}, "y": {"window": "gauss:12.73:120"}}
    result = modern.process(folder, gauss, save_peaks="a.tab")  # Gaussians of 90 and 120 Hz
    table = ng.pipe.read_table("a.tab")[2]
    np.testing.assert_allclose(table["XW_HZ"], 90, rtol=0.04)
    np.testing.assert_allclose(table["YW_HZ"], 120, rtol=0.04)
    np.testing.assert_allclose(table["XW"] * 3000 / 256, table["XW_HZ"], rtol=1e-3)
    assert table["VOL"].sum() == pytest.approx(result.data.sum(), rel=0.06)
    result.save(peaks="a.tab")  # its ASS column holds no assignments, which would protect it
