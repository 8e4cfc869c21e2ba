"""`process --root`, on simulated folders whose peaks are known."""

import csv
import shutil

import numpy as np
import pytest

import modern
from modern.cli import main
from modern.synthetic import folders
from modern.synthetic.backbone import SETUPS, write_project

pytestmark = pytest.mark.filterwarnings("ignore:the sampling is too thin")
SETUP = SETUPS["cbcaconh"]._replace(offsets=(0.09, -0.6, 0), points=110)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roots")
    return folder, write_project(folder, 3, 45, {"cbcaconh": SETUP}, 2.2)


def write_list(path, amides, rows):
    lines = (f"{amides['name'][k]}N-H {amides['N'][k]:.3f} {amides['H'][k]:.3f}" for k in rows)
    path.write_text("\n".join(["Assignment w1 w2", "", *lines, ""]))
    return path


def met(ppm, true, tolerance):
    """The true peaks that are listed, and the listed ones that are false."""
    near = np.abs(ppm[:, None] - true) / tolerance
    return (near < 1).all(2).any(0).sum(), (~(near < 2).all(2).any(1)).sum()


def true_peaks(amides):
    each = (np.column_stack([amides[a], amides["N"], amides["H"]]) for a in SETUP.heights)
    true = np.vstack(list(each))
    return true[np.isfinite(true[:, 0])]


@pytest.fixture(scope="module")
def both(project):
    folder, _ = project
    rooted = modern.process(folder / "cbcaconh", root=folder / "hsqc", uncertainty=True)
    settings = {key: value for key, value in rooted.recipe.items() if key not in ("root", "record")}
    return rooted, modern.process(folder / "cbcaconh", settings, uncertainty=True)


def test_a_root_lists_more_peaks_on_its_own_scales(project, both):
    true = true_peaks(project[1])
    (found, false), (alone, _) = (met(r.peaks().ppm, true, (0.5, 0.3, 0.03)) for r in both)
    assert found >= alone + 3
    assert found > 0.6 * len(true)
    assert false <= 2
    assert "chosen-shifts" in [note.code for note in both[0].notes]
    assert ["another spectrum" in modern.cite(result).text for result in both] == [True, False]


def test_the_spectrum_gains_and_its_error_bars_hold(project, both, tmp_path):
    write_project(tmp_path, 3, 45, {"cbcaconh": SETUP}, 0.02)  # the same, but for the noise
    settings = {key: value for key, value in both[1].recipe.items() if key != "record"}
    clean = modern.process(tmp_path / "cbcaconh", settings).data
    signal = clean > 0.05 * clean.max()
    rooted, alone = ((each.data - clean)[signal] for each in both)
    assert np.linalg.norm(rooted) < 0.95 * np.linalg.norm(alone)
    assert np.mean(np.abs(rooted) < 2 * both[0].uncertainty[signal]) > 0.85
    assert np.median(both[0].uncertainty) < np.median(both[1].uncertainty)


def test_a_list_names_the_peaks_and_those_without_a_root_are_marked(project, tmp_path):
    folder, amides = project
    backbone = np.flatnonzero(amides["kind"] != "side chain")
    left_out = backbone[np.argsort(-amides["size"][backbone])[:2]]
    root = write_list(tmp_path / "root.list", amides, np.setdiff1d(backbone, left_out))
    output, peaks = tmp_path / "a.ft3", tmp_path / "a.csv"
    words = ["process", str(folder / "cbcaconh"), "--save-peaks", str(peaks), "-q"]
    assert main([*words, "-o", str(output), "--root", str(root)]) == 0
    text = peaks.read_text()
    rows = list(csv.DictReader(text.splitlines()))
    for row in rows:
        away = np.hypot(amides["H"] - float(row["x_ppm"]), (amides["N"] - float(row["y_ppm"])) / 10)
        if float(row["significance"]) > 7 and np.sort(away)[1] > 0.05:
            k = away.argmin()
            is_listed = k in backbone and k not in left_out
            assert row["name"] == f"?-{amides['name'][k]}N-H" * bool(is_listed)
    assert sum(row["root"] == "0" for row in rows) >= 3
    # Its recipe repeats it, and may replace its list although that holds names.
    assert main([*words, "-o", str(tmp_path / "b.ft3"), "--recipe", f"{output}.toml"]) == 0
    assert peaks.read_text() == text
    assert (tmp_path / "b.ft3").read_bytes() == output.read_bytes()


def test_a_wrong_root_is_noticed_and_changes_nothing(project, tmp_path):
    folder, amides = project
    other = amides | {"N": np.roll(amides["N"], 7)}
    root = write_list(tmp_path / "other.list", other, range(len(amides["H"])))
    with pytest.warns(modern.ModernWarning, match="does not match"):
        result = modern.process(folder / "cbcaconh", root=root)
    assert np.array_equal(result.data, modern.process(folder / "cbcaconh").data)
    assert "another spectrum" not in modern.cite(result).text


def test_the_root_settles_a_mirrored_axis(project, tmp_path):
    folder, amides = project
    copy = shutil.copytree(folder / "cbcaconh", tmp_path / "mirrored")
    fids = np.fromfile(copy / "ser", "<i4").reshape(-1, 2, 1024)
    fids[:, ::-1].tofile(copy / "ser")  # echo for antiecho
    root = write_list(tmp_path / "root.list", amides, range(len(amides["H"])))
    ppm = modern.process(copy, root=root).peaks().ppm
    found, false = met(ppm, true_peaks(amides), (0.5, 0.3, 0.03))
    assert found > 0.55 * len(true_peaks(amides))
    assert false <= 2


@pytest.mark.parametrize("dimensions", [3, 4])
def test_a_methyl_noesy_takes_the_root_on_the_axis_of_its_own_carbon(tmp_path, dimensions):
    rng = np.random.default_rng(0)
    h, c = rng.uniform(-0.2, 1.4, 30), rng.uniform(11, 25, 30)
    own, other = np.r_[np.arange(30).repeat(3)], rng.integers(30, size=90)
    other[::3] = own[::3]
    true = np.column_stack([h[own], c[other], c[own], h[other]][:dimensions])
    heights = np.where(own == other, 1.0, 0.25)
    axes = [folders.axis_of("1H", 256, 6, 1.0), *[folders.axis_of("13C", 16, 18, 18)] * 2]
    axes += [folders.axis_of("1H", 8, 2.4, 0.6)] * (dimensions == 4)
    grid = tuple(axis.size for axis in axes[1:])
    points = modern.make_schedule(grid, count=120).schedule.points
    each = zip(axes[1:], true.T[1:], points.T, strict=True)
    signals = [folders.waves(axis, ppm, np.full(90, 12.0), at) for axis, ppm, at in each]
    weights = folders.in_quadrature(signals, points).reshape(-1, 90) * heights
    fids = weights @ folders.waves(axes[0], true[:, 0], np.full(90, 18.0), np.arange(256)).T
    fids[:, 0] /= 2
    fids += rng.normal(0, 1.5, (len(fids), 512)).view(complex)
    folders.write_folder(tmp_path / "noesy", axes, fids, points, {"GRPDLY": 0, "SOLVENT": "D2O"})
    rows = (f"V{k + 1}CG1-HG1 {c[k]:.3f} {h[k]:.3f}" for k in range(30))
    (tmp_path / "root.list").write_text("\n".join(["Assignment w1 w2", "", *rows, ""]))
    carriers = {name: axis.centre for name, axis in zip("xyza", axes, strict=False)}
    settings = {key: dict.fromkeys(carriers, 0) for key in ("p0", "p1")} | {"carrier": carriers}
    peaks = modern.process(tmp_path / "noesy", root=tmp_path / "root.list", **settings).peaks()
    found, false = met(peaks.ppm[:, ::-1], true, (0.03, 0.4, 0.4, 0.15)[:dimensions])
    assert found >= 82
    assert false <= 2
    assert all(name.endswith("CG1-?-HG1") or "CG1-?-V" in name for name in peaks.names if name)
