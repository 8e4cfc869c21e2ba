"""Heights, volumes, rates, concentrations and distances, against closed forms and SciPy."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

from modern.analysis.integrals import integrate
from modern.analysis.quantities import concentrations, fit_decays
from modern.cli import main
from modern.io.peak_readers import read_peaks
from modern.io.pipe import write_pipe
from modern.io.tables import format_csv
from modern.io.values import read_values
from modern.processing.transform import spectrum
from modern.types import Axis, Dataset

AXES = (
    Axis(100, 1000.0, 100.0, 50.0, "13C", "frequency", False),  # 0.1 ppm a point
    Axis(120, 720.0, 600.0, 3.0, "1H", "frequency", False),  # 0.01 ppm a point
)
POINTS = np.array([[20.3, 30.0], [50.0, 60.4], [80.2, 90.2], [25.0, 95.0]])
PPM = [55.0, 3.6] - POINTS * [0.1, 0.01]
SIGMAS = np.array([1.5, 1.5, 2.0, 1.2])


def drawn(volumes, seed=0, noise=1e-3):
    squares = np.square(np.indices((100, 120)).transpose(1, 2, 0)[:, :, None] - POINTS).sum(-1)
    peaks = np.exp(-squares / (2 * SIGMAS**2)) / (2 * np.pi * SIGMAS**2)
    return peaks @ volumes + noise * np.random.default_rng(seed).normal(size=(100, 120))


@pytest.fixture
def quantify(tmp_path, monkeypatch, capsys):
    """Writes planes with these volumes and a peak list, and returns the command's columns."""
    monkeypatch.chdir(tmp_path)

    def run(volumes, words, names="abcd", status=0, **columns):
        for k, own in enumerate(volumes, 1):
            write_pipe(f"p{k}.ft2", Dataset(drawn(np.array(own, float), k), AXES))
        columns = {"name": names, "y_ppm": PPM[:, 0], "x_ppm": PPM[:, 1], **columns}
        with open("peaks.csv", "w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
        assert main(["quantify", "p%d.ft2", *words.split()]) == status
        out, err = capsys.readouterr()
        if status:
            (line,) = err.splitlines()
            return line
        heading, *rows = csv.reader(io.StringIO(out))
        return dict(zip(heading, np.array(rows).T, strict=True))

    return run


def close(texts, wanted, rtol=0.01):
    np.testing.assert_allclose([float(text or "nan") for text in texts], wanted, rtol)


def test_heights_volumes_and_shifts_of_gaussians(quantify):
    volumes = np.array([400, -300, 200, 20])
    found = quantify([volumes], "")
    assert list(found["overlap"]) == ["no"] * 4
    close(found["volume"], volumes)
    close(found["height"], volumes / (2 * np.pi * SIGMAS**2))
    close(found["y_ppm"], PPM[:, 0], 1e-4)
    close(found["x_ppm"], PPM[:, 1], 1e-4)
    close(found["height_error"], [1e-3] * 4, 0.6)


def test_boxes_that_meet_count_no_point_twice():
    plane = drawn(np.array([1.0, 2, 3, 4]), noise=0)
    found = integrate([plane], AXES, POINTS, np.full((4, 2), 70.0))
    assert found.overlap.all()
    np.testing.assert_allclose(found.volumes[0], [1, 2, 3, 4], 1e-5)


def test_volume_errors_allow_for_correlated_noise():
    noise = np.random.default_rng(0).normal(size=(400, 400))
    plane = spectrum(spectrum(noise, 0.0).T, 0.0)
    points = np.argwhere(np.ones((19, 19))) * 20.0 + 20
    found = integrate([plane], AXES, points, np.full(points.shape, 9.0))
    assert np.median(found.volume_errors) == pytest.approx(found.volumes.std(), rel=0.25)


@pytest.mark.parametrize("plateau", [False, True])
def test_fits_and_errors_are_those_of_scipy(plateau):
    t, rng = np.array([0.01, 0.03, 0.03, 0.08, 0.15, 0.3, 0.6]), np.random.default_rng(1)
    sigma = rng.uniform(0.01, 0.03, len(t))

    def model(t, a, r, c=0):
        return a * np.exp(-r * t) + c

    for true in ([2, 9, 1], [-2, 4, 1], [1, 25, -0.2]):
        true = true[: 2 + plateau]
        y = model(t, *true) + sigma * rng.normal(size=len(t))
        best, covariance = curve_fit(model, t, y, true, sigma, absolute_sigma=True)
        fit = fit_decays(t, y[:, None], sigma[:, None], plateau)
        errors = np.sqrt(np.diag(covariance))
        np.testing.assert_allclose(np.r_[fit.amplitudes, fit.rates], best[:2], 1e-4)
        np.testing.assert_allclose(np.r_[fit.amplitude_errors, fit.rate_errors], errors[:2], 1e-3)
        assert fit.plateaus[0] == pytest.approx(best[-1] * plateau, abs=1e-4)


@pytest.mark.parametrize("understated", [1, 1.5])
def test_errors_of_rates_cover_as_they_should_and_grow_for_a_wrong_curve(understated):
    t, rng = np.linspace(0, 0.2, 6), np.random.default_rng(0)
    values = np.exp(-10 * t)[:, None] + understated * 0.01 * rng.normal(size=(6, 3000))
    values[3, 0] += 0.3
    fit = fit_decays(t, values, np.full(values.shape, 0.01))
    assert np.mean(np.abs(fit.rates - 10) < 2 * fit.rate_errors) == pytest.approx(0.954, abs=0.012)
    assert fit.rate_errors[0] > 5 * np.median(fit.rate_errors)


def test_rates_with_units_scans_and_a_peak_that_is_absent(quantify):
    Path("vdlist").write_text("# delays\r\n100m\r\n\r\n0\r\n50000u\r\n")
    rates, scans = np.array([5, 12, 30, 1]), np.array([[2], [1], [1]])
    volumes = [100, -80, 50, 0] * np.exp(-np.outer([0.1, 0, 0.05], rates)) * scans
    for words in ("--delays vdlist", "--delays 0.1s,0,50ms --use volume"):
        found = quantify(volumes, f"--peaks peaks.csv --scale 2,1,1 {words}")
        close(found["rate"], [5, 12, 30, np.nan])


def test_concentrations_count_protons_and_add_forms(quantify):
    amounts, protons = np.array([100, 100, 150, 250]), np.array([3, 1, 1, 2])
    volumes = amounts * protons * np.array([0.4, 0.5, 0.45, 0.6]) ** np.arange(1, 4)[:, None]
    more = {"compound": ["Val", "val", "glc", "glc"], "form": ["", "", "a", "b"]}
    found = quantify(volumes, "--peaks peaks.csv --hsqc0 val=2", protons=protons, **more)
    close(found["concentration"], [2, 2, 8, 8])
    close(found["attenuation"], [0.4, 0.5, 0.45, 0.6])
    close(found["time_zero"], amounts * protons)
    backwards = quantify(
        volumes[::-1], "--peaks peaks.csv --hsqc0 val", status=1, protons=protons, **more
    )
    assert "grow" in backwards


def test_distances_average_both_sides_and_refuse_the_wrong_sign(quantify):
    volumes = [-660, -620, -30, 40]
    found = quantify([volumes], "--peaks peaks.csv --noe r=1.76", "rrab", protons=[1, 1, 3, 1])
    close(found["distance"], [1.76, 1.76, 3.52, np.nan])
    close(found["distance_error"][:3], [0, 0, 3.52 * 20 / 640 / 6], 0.1)


def test_an_average_weighs_by_noise_until_the_scatter_exceeds_it():
    def mean(values, errors):
        names, none = ["a", "a", "unit"], [""] * 3
        return concentrations(np.r_[values, 1], np.r_[errors, 0], names, none, "unit")["a"]

    assert mean([10, 11], [1, 2]) == pytest.approx((10.2, 0.8**0.5))
    assert mean([10, 20], [0.01, 0.02]) == pytest.approx((15, 5), rel=1e-3)


def test_error_bars_of_the_method_are_used(quantify):
    write_pipe("bars", Dataset(np.full((100, 120), 0.25, "f4"), AXES))
    found = quantify([[100] * 4], "--peaks peaks.csv --uncertainty bars")
    errors = found["height_error"].astype(float)  # which include those of the shapes
    assert (errors >= 0.25).all() and (errors < 0.5).all()
    assert quantify([[100] * 4], "--peaks peaks.csv")["height_error"].astype(float).max() < 0.1
    assert found["error_source"][0] == "method"


def test_a_pseudo_3d_file_is_a_series_and_the_output_is_a_peak_list(quantify, capsys):
    volumes = np.array([[100.0, 90, 80, 70], [50, 9, 8, 7]])
    wanted = quantify(volumes, "--peaks peaks.csv")
    data = np.array([drawn(own, k) for k, own in enumerate(volumes, 1)])
    write_pipe("stack", Dataset(data, (Axis(2, 2, 1, 0, is_complex=False), *AXES)))
    assert main(["quantify", "stack", "--peaks", "peaks.csv", "-o", "a.csv"]) == 0
    assert main(["quantify", "stack", "--peaks", "a.csv", "-o", "b.csv"]) == 0
    for name in ("a.csv", "b.csv"):
        rows = list(csv.DictReader(io.StringIO(Path(name).read_text())))
        close([row["volume_2"] for row in rows], wanted["volume_2"].astype(float), 2e-3)


def test_names_stay_text(quantify):
    names = ["=1+1", '-A,"x"', "@b", "c;=2"]
    found = quantify([[100] * 4], "--peaks peaks.csv", names)
    assert list(found["name"]) == ["'=1+1", '\'-A,"x"', "'@b", "c;'=2"]
    assert format_csv(["a", "b", "c"], [[-1.5, np.nan, "x\ry"]]) == "a,b,c\n-1.5,,x y\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,x_ppm,y_ppm\nGé,8.25,119.5\n", "utf-8-sig"),
        ("My peaks\r\n\r\nY ppm;Name;X (ppm)\r\n119,5;Gé;8,25\r\n;;\r\n", "latin-1"),
        ('# note\n"name"\t"x_ppm"\t"y_ppm"\n"Gé"\t 8.25 \t1.195E2\n# end', "utf-16"),
        ("  Assignment  w1  w2  Data Height\n\n  Gé  119.500  8.250  1e6\n", "utf-8"),
        ("REMARK a\nVARS INDEX X_PPM Y_PPM ASS\nFORMAT %5d %f %f %s\n\n1 8.25 119.5 Gé\n", "utf-8"),
    ],
)
def test_peak_lists_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "list").write_bytes(text.encode(encoding))
    table = read_peaks(str(tmp_path / "list"), 2)
    assert (table.names, table.ppm.tolist()) == (["Gé"], [[119.5, 8.25]])


def test_the_measured_delay_list(shared):
    delays, _ = read_values(str(shared / "data/nmrpipe/fln5-methyl-series/vdlist"), True)
    assert delays == pytest.approx([0.0011, 0.05, 0.1, 0.15])


@pytest.mark.parametrize(
    ("words", "columns", "message"),
    [
        ("--delays 0,1,2", {}, "3 entries for 2 plane"),
        ("--delays 1,1", {}, "2 different delays"),
        ("--delays 0,1 --plateau", {}, "3 different delays"),
        ("--delays 0,5min", {}, "is no delay"),
        ("--hsqc0 val", {}, "need assigned peaks"),
        ("--peaks peaks.csv --hsqc0 val", {}, "Add a column compound"),
        ("--peaks peaks.csv --noe a=2", {}, "takes one spectrum"),
        ("--peaks peaks.csv", {"x_ppm": [9, 9, 9, 50]}, "every peak is outside"),
        ("--peaks peaks.csv", {"x_ppm": [3, "nan", 3, 3]}, "line 3: x_ppm"),
        ("--peaks peaks.csv", {"protons": [1, 1, 0, 1]}, "line 4: protons"),
        ("--peaks peaks.csv", {"z_ppm": [1] * 4}, "more dimensions"),
        ("--peaks peaks.csv -o peaks.csv", {}, "would replace the input"),
        ("--uncertainty p1.ft2 p2.ft2", {}, "negative values"),
        ("--threshold 1e9", {}, "has 0 peaks"),
        ("--box 1", {}, "1 widths for 2D"),
    ],
)
def test_refusals(quantify, words, columns, message):
    assert message in quantify([[100] * 4, [50] * 4], words, status=1, **columns)
