"""`modern process` on measured data, against the vendors' own spectra. `-s` prints the figures."""

import re
import shutil
import warnings
from functools import cache

import nmrglue as ng
import numpy as np
import pytest
import spectrometer as lab
from scipy.ndimage import maximum_filter
from scipy.signal import hilbert

import modern
from modern.io.bruker import read_experiment
from modern.io.experiment import Hints

WITH_2RR = [
    "hsqc13c-cyclosporin",
    "sofast15n-ubq",
    "trosy15n-trxl2",
    "nus-hsqc13c-cheminfo",
    "nus-cosy-qf-cheminfo",
]
INDANONE = "varian/indanone-hsqc/indanone_hsqc_{}.fid"


def missed(value, reason):
    """A target that is not met yet."""
    return pytest.param(value, marks=pytest.mark.xfail(strict=True, reason=reason))


@cache
def processed(path):
    return modern.process(path)


def scaled(result):
    return result.spectrum.data, [axis.ppm() for axis in result.spectrum.axes]


def topspin(folder):
    with warnings.catch_warnings(action="ignore"):
        dic, data = ng.bruker.read_pdata(str(folder / "pdata/1"), read_acqus=False)
    procs = [dic["proc2s"], dic["procs"]]
    return data, [p["OFFSET"] - np.arange(p["SI"]) * p["SW_p"] / p["SF"] / p["SI"] for p in procs]


def agreement(ours, reference, count=30, water=False, apart=7):
    """For the reference's tallest peaks: distances in points of the coarser spectrum to our
    nearest extremum, whether the signs agree up to a common one, and the heights' correlation."""
    (data, scales), (true, true_scales) = ours, reference
    size = np.abs(true) * ~(water & (np.abs(true_scales[-1] - 4.7) < 0.6))
    tops = np.argwhere((size == maximum_filter(size, apart)) & (size > 0.05 * size.max()))
    tops = tops[np.argsort(-size[tuple(tops.T)])[:count]]
    least = 0.3 * np.abs(data[..., ~(water & (np.abs(scales[-1] - 4.7) < 0.6))]).max()
    least *= size[tuple(tops[-1])] / size.max()
    own = np.argwhere((abs(data) == maximum_filter(abs(data), 3)) & (abs(data) > least))
    offsets = [
        (a[own[:, k]] - b[tops[:, [k]]]) / max(a[0] - a[1], b[0] - b[1])
        for k, (a, b) in enumerate(zip(scales, true_scales, strict=True))
    ]
    distances = np.abs(offsets).max(0)
    heights, expected = data[tuple(own[distances.argmin(1)].T)], true[tuple(tops.T)]
    heights = heights * np.sign(heights @ expected)
    return distances.min(1), (heights * expected > 0).all(), np.corrcoef(heights, expected)[0, 1]


def assert_agrees(name, ours, reference, **options):
    distances, signs, correlation = agreement(ours, reference, **options)
    print(f"\n{name}: {len(distances)} peaks, {distances.max():.2f} points, r = {correlation:.4f}")
    assert distances.max() <= 1.01, np.sort(distances)[-5:]
    assert signs
    assert correlation >= 0.95
    data, scales = ours
    for wrong in (data[::-1], np.roll(data, len(data) // 2, 0)):  # mirrored, and half-shifted
        assert np.median(agreement((wrong, scales), reference, **options)[0]) > 1.5


@pytest.mark.parametrize("name", WITH_2RR)
def test_agrees_with_topspin(shared, name):
    folder = shared / "data/bruker" / name
    # TopSpin predicted the COSY on to twice its increments, which changes a magnitude's heights.
    result = modern.process(folder, {"y": {"grid": 2048}}) if "qf" in name else processed(folder)
    assert_agrees(name, scaled(result), topspin(folder), water="15n" in name)


def test_varian_agrees_with_its_owners_spectrum(shared):
    folder = shared / "data/varian/polb-hsqc"
    dic, data = ng.sparky.read(str(folder / "nhsqc.ucsf"))
    tops = np.argwhere(data == maximum_filter(data, 7))
    tops = tops[np.argsort(-data[tuple(tops.T)])[:30]]
    theirs = np.stack([ng.sparky.make_uc(dic, data, k).ppm_scale()[tops[:, k]] for k in (0, 1)], 1)
    # That one is a TROSY of the same sample: other heights, and lines half a coupling away.
    theirs += 46 / np.array([-60.75, 599.6])
    ours = processed(folder / "nhsqc.fid").peaks().ppm
    assert (np.abs(ours - theirs[:, None]) < (0.2, 0.02)).all(2).any(1).all()


@pytest.mark.parametrize("apart", [9, missed(7, "a shoulder lies two points off")])
def test_varian_nus_agrees_with_its_twin(shared, apart):
    nus, full = (processed(shared / "data" / INDANONE.format(kind)) for kind in ("nus", "std"))
    assert_agrees("indanone", scaled(nus), scaled(full), apart=apart)


@pytest.mark.parametrize(
    ("path", "shifts"),
    [  # (x, y) of peaks that the molecule must have
        ("jeol/hsqc13c", [(6.8, 115), (4.05, 66)]),
        (INDANONE.format("std"), [(1.0, 11), (7.6, 134)]),
        ("varian/polb-hsqc", [(8.66, 108.9), (9.67, 130.6)]),  # its TROSY peaks, moved by J/2
        ("bruker/hoesy-stopped-early", [(7.05, -63.3), (7.24, -63.3)]),
        ("bruker/hoesy-tppi", [(-63.32, 7.1)]),
        ("bruker/noesy-fnmode0-tppi", [(0.9, 0.9), (4.15, 4.15)]),
        ("bruker/noesy-gramicidin", [(0.8, 0.8), (7.25, 7.25)]),
        ("bruker/nus-hsqc15n-ubq", [(8.05, 102.5), (6.1, 120.3)]),  # ubiquitin's G47 and I36
        ("bruker/hsqc15n-ubq", [(8.05, 102.5), (6.1, 120.3)]),
    ],
)
def test_known_peaks(shared, path, shifts):
    result = processed(shared / "data" / path)
    peaks = result.peaks()
    reach = [0.15, abs(np.ptp(result.spectrum.axes[0].ppm())) / 40]
    for shift in shifts:
        near = (np.abs(peaks.ppm[:, ::-1] - shift) < reach).all(1)
        assert near.any() and peaks.heights[near][0] > 0, shift
    if "hsqc15n" in path:  # mostly amides, not spikes of the water ridge
        assert (peaks.ppm[:, 1] < 5.5).mean() < 0.2


def test_next_to_nothing_is_listed_from_the_water(shared):
    for name in ("hsqc15n-ubq", "nus-hsqc15n-ubq"):
        assert (processed(shared / "data/bruker" / name).peaks().ppm[:, 1] < 5.5).sum() < 10


@pytest.mark.parametrize("name", ["hsqc15n-ubq", "nus-hsqc15n-ubq"])
def test_ubiquitins_a46_is_listed(shared, name):
    found = processed(shared / "data/bruker" / name).peaks().ppm
    assert (np.abs(found - (133, 8.95)) < (1, 0.15)).all(1).any()


def has_the_right_sense(name, y, x):
    """Whether the strongest peaks lie where chemistry puts them."""
    if name == "hmbc-float64":  # a methoxy group couples to its aromatic carbon
        return 145 < y[0] < 160 and 3.6 < x[0] < 4
    if name == "hsqc13c-dna-bigendian":  # the strongest are C6 and C8; adenine's C2 is above 150
        return np.median(y[:6]) < 143
    if name == "hoesy-tppi":  # a CF3 group's neighbours are aromatic
        return 6.5 < y[0] < 8
    return np.corrcoef(y, x)[0, 1] > 0.15  # on a diagonal, and in a bond, both shifts rise together


def test_every_raw_set_needs_no_flags(shared):
    found = [
        path if path.suffix else path.parent
        for vendor, name in (("bruker", "ser"), ("varian", "fid"), ("jeol", "*.jdf"))
        for path in (shared / "data" / vendor).rglob(name)
    ]
    assert len(found) >= 21
    for path in found:
        result = processed(path)
        assert result.spectrum.data.max() > 10 * result.noise, path
        assert "no common phase" not in " ".join(result.notes), path
        axis, ppm = result.axes[0], result.peaks().ppm
        y, x = (ppm[ppm[:, 1] > 6] if "N" in axis.label else ppm)[:80].T
        if path.name != "hoesy-stopped-early":  # its one shift in y is the carrier's
            assert has_the_right_sense(path.name, y, x), path
            assert not has_the_right_sense(path.name, 2 * axis.centre - y, x), path


@pytest.fixture(scope="module")
def hnco(shared):
    """Ubiquitin's HNCO as phased, complex FIDs (z, its part, y, its part, x), and its spectrum."""
    _, rows = ng.pipe.read(str(shared / "data/nmrpipe/ubq-hnco-3d/spec%03d.ft1"))
    rows = (hilbert(rows[..., 60:188], axis=-1) * np.exp(1j * np.radians(134))).real
    rows = rows.reshape(51, 2, 39, 2, -1) * (-1.0) ** np.arange(51)[:, None, None, None, None]
    rows = np.stack([rows[:, :, :, 1], -rows[:, :, :, 0]], 3)  # p0 = -90 in y
    return np.fft.fft(np.fft.ifftshift(hilbert(rows, axis=-1), -1))[..., :64]


def hnco_spectrum(fids, sizes):
    data = fids
    for axis, size in zip((4, 2, 0), sizes[::-1], strict=True):
        if axis < 4:
            data = data.take(0, axis + 1) + 1j * data.take(1, axis + 1)
        data = ng.proc_base.sp(np.moveaxis(data, axis, -1), 0.5, 0.98, 2)
        data[..., 0] /= 2
        data = np.moveaxis(
            ng.proc_base.fft_positive(ng.proc_base.zf_size(data, size)).real, -1, axis
        )
    return data


def edit(path, **values):
    text = path.read_text("latin-1")
    for name, value in values.items():
        text = re.sub(rf"(##\${name}=).*", rf"\1 {value}", text)
    path.write_text(text, "latin-1")


def hnco_points(path, grid):
    """The part of a real schedule that the measured grid holds."""
    points = np.loadtxt(path, int)
    return points[(points < grid).all(1)]


def assert_hnco(name, path, fids, centres):
    result = modern.process(path, {"x": {"ppm": "all", "size": 128}, "solvent": "none"})
    data, scales = scaled(result)
    grid = result.description["grid"]
    true = hnco_spectrum(fids[: grid[1], :, : grid[0]], data.shape)
    np.testing.assert_allclose([s[len(s) // 2] for s in scales], centres, atol=0.01)
    assert_agrees(name, (data, scales), (true, scales))


@pytest.mark.parametrize(
    ("name", "aqseq"), [("camera-hnco", 0), ("camera-hnco", 1), ("papua-3d", 0)]
)
def test_hnco_in_real_bruker_parameters(shared, tmp_path, hnco, name, aqseq):
    folder = tmp_path / name
    shutil.copytree(shared / "data/schedules/bruker" / name, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    points = hnco_points(folder / "nuslist", (39, 51))
    np.savetxt(folder / "nuslist", points, "%d")
    picked = hnco[points[:, 1], :, points[:, 0]] * (-1.0) ** points[:, 1, None, None, None]
    cos, sin = picked[:, :, 0], picked[:, :, 1]
    fids = np.stack([cos - 1j * sin, cos + 1j * sin], 1 if aqseq else 2).reshape(-1, 64)
    fids = fids * np.exp(1j) * 2**28 / np.abs(fids).max()
    fids[:, 0] /= 2  # as a digital filter leaves it
    big_endian = "BYTORDA= 1" in (folder / "acqus").read_text("latin-1")
    lab.write_ser(folder, np.pad(fids, [(0, 0), (8, 0)]), ">i4" if big_endian else "<i4")
    edit(folder / "acqus", TD=144, GRPDLY=8, AQSEQ=aqseq)
    if name == "papua-3d":
        edit(folder / "acqu3s", TD=len(points))
    else:
        edit(folder / "acqu2s", TD=4 * len(points), NusTD=78)
        edit(folder / "acqu3s", NusTD=102)
    # With no pdata, the carrier is on water, and the other nuclei follow by the ratios for DSS.
    acqus = ng.bruker.read_jcamp(str(folder / "acqus"), encoding="latin-1")
    zero = acqus["SFO1"] / (1 + (7.83 - acqus["TE"] / 96.9) * 1e-6)
    ratios = {"SFO2": 0.251449530, "SFO3": 0.101329118, "SFO1": 1}
    centres = [(acqus[key] / (zero * ratio) - 1) * 1e6 for key, ratio in ratios.items()]
    assert_hnco(f"{name}, AQSEQ {aqseq}", folder, hnco, centres)


@pytest.mark.parametrize("array", ["phase,phase2", "phase2,phase"])
def test_hnco_in_real_varian_parameters(shared, tmp_path, hnco, array):
    stem = shared / "data/schedules/varian/varian-ubq-noesy3d"
    text = stem.with_suffix(".procpar").read_text("latin-1").replace("phase,phase2", array)
    (tmp_path / "procpar").write_text(re.sub(r"(?m)^(ni .*\n1) 70", r"\1 39", text))
    points = hnco_points(stem.with_suffix(".sampling.sch"), (39, 26))
    np.savetxt(tmp_path / "sampling.sch", points, "%d")
    picked = hnco[points[:, 1], :, points[:, 0]] * [[1], [-1]]  # States in y
    cos, sin = picked[:, 0], picked[:, 1]
    fids = np.stack([cos + 1j * sin, -cos + 1j * sin], 2 if array == "phase,phase2" else 1)
    lab.write_fid(tmp_path / "fid", fids.reshape(-1, 64))
    assert_hnco(f"Varian {array}", tmp_path, hnco, (118.584, 4.630, 4.630))


def test_real_4d_parameters(shared, tmp_path):
    for path in (shared / "data/schedules/bruker/camera-noesy").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    shutil.copyfile(tmp_path / "acqu3s", tmp_path / "acqu4s")
    edit(tmp_path / "acqus", TD=16, GRPDLY=1)
    np.ones((20912, 256), "<i4").tofile(tmp_path / "ser")
    experiment = read_experiment(tmp_path, Hints())
    assert experiment.schedule.grid == (65, 65, 65)  # the list reaches NusTD / 2
    assert experiment.rows.shape == (2614, 8)


def test_water_that_grows_along_the_fid_is_no_echo(shared, tmp_path):
    folder = shared / "data/nmrpipe/fln5-methyl-series"
    modern.make_schedule(170, density=0.25, seed=1, output=tmp_path / "nuslist")
    x = modern.describe(folder, schedule=tmp_path / "nuslist")["recipe"]["x"]
    assert abs(x["p1"]) < 100
    assert abs((x["p0"] + 0.8 * x["p1"] - 93 + 90) % 180 - 90) < 15  # its owner's phase


def test_water_on_the_carrier_confirms_a_replaced_scale(shared):
    folder = shared / "data/varian/polb-hsqc/nhsqc.fid"
    for solvent, sure in ((None, True), ("none", False)):
        about = modern.describe(folder, solvent=solvent)
        assert [c["sure"] for c in about["choices"] if c["name"] == "shifts"] == [sure] * 2
        assert about["dimensions"][0]["centre_ppm"] == pytest.approx(4.774, abs=0.002)
