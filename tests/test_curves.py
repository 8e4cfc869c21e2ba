"""The models of a series, its exports and its report, against simulated truth."""

from dataclasses import replace
from pathlib import Path

import nmrglue as ng
import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit
from test_assignments import AXES, drawn

from modern import ModernError, quantify
from modern.analysis.quantities import fit_decays
from modern.cli import main
from modern.errors import ModernWarning
from modern.io.pipe import write_pipe
from modern.quantities.curves import choose_model
from modern.types import Axis, Dataset

POINTS = np.array([[24.0, 28], [54, 128], [104, 200]])
RATES = np.array([5.0, 10, 20])
ERROR = 1 / (1.5 * np.sqrt(np.pi))  # of a Gaussian's height, by least squares in white noise of 1


def model_of(model, delays, series, planes, **more):
    return choose_model({"model": model, "delays": delays, **more}, series, ["a"] * planes)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Writes planes with these shares of a height of 1000, and returns their table."""
    monkeypatch.chdir(tmp_path)

    def run(shares, names=("A2N-H", "G3N-H", "K4N-H"), points=(POINTS,) * 20, **named):
        for k, (own, at) in enumerate(zip(shares, points, strict=False), 1):
            write_pipe(f"p{k}.ft2", Dataset(drawn(at, 1000 * np.array(own), k), AXES))
        ppm = [130.8, 9.28] - points[0] * [0.2, 0.01]
        rows = (f"{name} {y:.3f} {x:.3f}\n" for name, (y, x) in zip(names, ppm, strict=False))
        Path("peaks").write_text("".join(rows))
        return quantify("p%d.ft2", peaks="peaks", **named)

    return run


@pytest.mark.parametrize(("model", "depth"), [("inversion", 1.9), ("saturation", 1)])
def test_recoveries(run, model, depth):
    t = np.array([0.02, 0.05, 0.1, 0.2, 0.6])
    table = run(1 - depth * np.exp(-np.outer(t, RATES)), model=model, delays=t)
    np.testing.assert_allclose(table.columns["rate"], RATES, 0.01)


def test_the_errors_of_a_saturation_recovery_are_those_of_scipy():
    t, sigma = np.array([0.05, 0.1, 0.3, 0.5, 1]), np.full(5, 0.02)
    y = 2 * (1 - np.exp(-4 * t)) + [0.01, -0.01, 0, 0.01, -0.01]
    best, covariance = curve_fit(lambda t, a, r: a - a * np.exp(-r * t), t, y, (2, 4), sigma, True)
    fit = fit_decays(t, y[:, None], sigma[:, None], rising=True)
    np.testing.assert_allclose(np.r_[fit.amplitudes, fit.rates], best, 1e-4)
    errors = np.r_[fit.amplitude_errors, fit.rate_errors]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), 1e-3)


def test_counts_need_the_length_of_a_loop(run):
    Path("vclist").write_text("0\n2\n8\n")
    shares = np.exp(-np.outer([0, 0.034, 0.136], RATES))
    table = run(shares, delays="vclist", loop="17000000n")
    np.testing.assert_allclose(table.columns["rate"], RATES, 0.01)
    assert "p2.ft2 = 0.034 s" in table.notes[0]
    with pytest.raises(ModernError, match="--loop"):
        run(shares, delays="vclist")


def test_values_come_from_the_series_unless_they_are_given():
    times = replace(Axis.series(2), values=(0, 2), unit="s")
    counts = replace(times, unit="count")
    assert model_of(None, None, times, 2).name == "decay"
    assert model_of(None, [0, 5], times, 2).values.tolist() == [0, 5]
    assert model_of(None, None, counts, 2) is None
    assert model_of(None, None, counts, 2, loop=0.01).values.tolist() == [0, 0.02]
    with pytest.raises(ModernError, match="are in s"):
        model_of("cest", None, times, 2)


def test_planes_in_a_shells_order_are_noticed(run):
    run(np.exp(-np.outer(np.arange(11) / 50, RATES)))
    with pytest.warns(ModernWarning):
        table = quantify(["p10.ft2", "p11.ft2", "p8.ft2", "p9.ft2"], delays=[0, 0.02, 0.04, 0.06])
    assert "numerical order" in table.warnings[0] and "negative" in table.warnings[1]


def test_ratios_of_either_sign_and_with_repeats(run):
    noe = [0.8, -0.5, 0]
    columns = run([[1] * 3, noe], model="ratio").columns
    np.testing.assert_allclose(columns["ratio"], noe, atol=0.005)
    np.testing.assert_allclose(columns["ratio_error"], ERROR * np.hypot(1, noe) / 1000, 0.3)
    columns = run([noe, [1] * 3] * 2, model="ratio", delays="1,0,1,0").columns
    np.testing.assert_allclose(columns["ratio"], noe, atol=0.005)


def test_diffusion(run):
    tesla, true = np.array([0.02, 0.15, 0.3, 0.45]), np.array([1e-10, 2e-10, 3e-10])
    b = (2 * np.pi * 42.577e6 * tesla * 0.002) ** 2 * (0.1 - 0.002 / 3)
    named = {"delays": 100 * tesla, "gradient": "2ms", "period": 0.1}
    table = run(np.exp(-np.outer(b, true)), model="diffusion", **named)
    np.testing.assert_allclose(table.columns["diffusion"], true, 0.01)


def test_a_dispersion_and_the_files_for_chemex_and_relax(run):
    shares = np.exp(-0.04 * np.array([RATES + 12, 0 * RATES, RATES + 4, RATES]))
    names = ("A2N-H", "../<b>", "../<B>")
    named = {"delays": "2,0,10,40", "period": "40ms", "chemex": "c", "relax": "r"}
    columns = run(shares, names, model="cpmg", report="r.html", **named).columns
    np.testing.assert_allclose(columns["r2eff_3"], RATES + 4, atol=0.2)
    np.testing.assert_allclose(columns["rex"], 12, atol=0.3)
    assert len(list(Path("c").glob("*.out"))) == 3
    wanted = np.column_stack([[2, 0, 10, 40], 1000 * shares[:, 0], [ERROR] * 4])
    np.testing.assert_allclose(np.loadtxt("c/A2N-H.out"), wanted, 0.004, 0.1)
    rows = np.loadtxt("r/plane002.list", skiprows=2, usecols=(1, 2, 3))
    np.testing.assert_allclose(rows, [[126, 9, 1000], [120, 8, 1000], [110, 7.28, 1000]], 0.004)
    assert "plane003.list,250," in Path("r/planes.csv").read_text()
    table = ng.pipe.read_table("r/series.tab")[2]
    assert table["ASS"].tolist() == [b"A2N-H", b"?-?", b"?-?"]
    np.testing.assert_allclose(table["VOL"] * table["Z_A2"], 1000 * shares[2], 0.004)
    np.testing.assert_allclose([table["Y_AXIS"], table["X_AXIS"]], POINTS.T + 1, atol=0.02)
    page = Path("r.html").read_text("utf-8")
    assert page.count("<svg") == 6 and "../&lt;B&gt;" in page


def test_cest_profiles_from_a_frequency_list(run):
    Path("fq1list").write_text("bf ppm\n-1000\n117\n120\n")
    shares = [[1, 1, 1], [0.5, 0.1, 0.6], [0.2, 0.5, 0.6]]
    columns = run(shares, model="cest", delays="fq1list", chemex="c").columns
    np.testing.assert_allclose([columns["ratio_2"], columns["ratio_3"]], shares[1:], atol=0.005)
    np.testing.assert_allclose(np.loadtxt("c/G3N-H.out")[:, 0], [-67080, -60, 120], atol=0.01)
    columns = run(shares, model="cest", delays="-900,-60,120").columns
    np.testing.assert_allclose(columns["ratio_2"], shares[1], atol=0.005)


def test_a_titration_follows_a_peak_past_an_unlisted_one_and_finds_kd(run):
    ligand = np.array([0, 20, 45, 80, 130, 250, 600])

    def free(total):
        return brentq(lambda x: x + 100 * x / (30 + x) - total, -1, 1000)

    bound = np.array([free(total) / (30 + free(total)) for total in ligand])
    start = np.vstack([POINTS, [[29, 43]]])
    ways = np.array([[0, 30], [-8, 6], [0, 0], [0, 0]])
    points = start + bound[:, None, None] * ways
    named = {"delays": ligand, "protein": 100, "report": "r.html"}
    table = run(np.ones((7, 4)), points=points, model="titration", **named)
    np.testing.assert_allclose(table.columns["kd"], [30, 30, np.nan], 0.03)
    np.testing.assert_allclose(table.columns["y_change_7"], [0, 1.6 * bound[-1], 0], atol=0.01)
    limits = [0.3, np.hypot(0.06, 0.14 * 1.6), np.nan]
    np.testing.assert_allclose(table.columns["shift_change_bound"], limits, 0.01)
    np.testing.assert_allclose(table.columns["height_5"], 1000, 0.02)
    np.testing.assert_allclose(table.columns["kd_shared"], 30, 0.03)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model decay", "Add --delays"),
        ("--model t1", "give one of decay"),
        ("--model cpmg --delays 0,2", "--period"),
        ("--model cpmg --delays 1,2 --period 40ms", "reference plane"),
        ("--model cest --delays 2e4,3e4", "reference plane"),
        ("--model cest --delays 1Hz,2ppm", "one unit"),
        ("--model ratio --delays 1,2", "mark each reference"),
        ("--model ratio --chemex c", "not ratio"),
        ("--model titration --protein 5", "Add --delays"),
        ("--delays 0,1 --protein 5", "is for --model titration"),
        ("--delays 0,1 --loop 0", "positive"),
        ("--delays 0,1 --report p1.ft2", "would replace the input"),
        ("--delays 0,1 --chemex c --relax p1.ft2", "cannot be written"),
        ("--report r.html", "are for curves"),
    ],
)
def test_refusals_leave_nothing_behind(run, capsys, words, message):
    run([[1] * 3, [0.5] * 3])
    assert main(["quantify", "p%d.ft2", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["p1.ft2", "p2.ft2", "peaks"]


def test_bruker_lists_mean_the_same_when_they_are_named(run):
    Path("vplist").write_text("0\n20000 ; in microseconds\n40m\n")
    Path("fq1list").write_text("bf hz\n7000\n7100\n7200\n")
    assert model_of(None, "vplist", None, 3).values.tolist() == [0, 0.02, 0.04]
    with pytest.raises(ModernError, match="Hz from BF"):
        model_of("cest", "fq1list", None, 3)
