"""Titrations, from Gaussian peaks that are drawn at known places."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit
from test_curves import AXES

import modern
from modern.analysis.titration.binding import fit_binding
from modern.io.pipe import write_pipe
from modern.types import Dataset

LIGAND = np.array([0, 20, 45, 90, 200, 600.0])
STEPS, ORIGIN = np.array([0.2, 0.01]), np.array([130.8, 9.28])
STILL = np.array([(y, x) for y in (12, 116) for x in range(20, 240, 24)], float)


def bound(kd, ligand=LIGAND, protein=50):
    free = [brentq(lambda x, t=t: x + protein * x / (kd + x) - t, 0, t + 1) for t in ligand]
    return np.array(free) / (kd + np.array(free))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Draws peaks (planes, peaks, 2) beside 20 that stand still, and lists them in one plane."""
    monkeypatch.chdir(tmp_path)

    def run(points, heights=1.0, drift=0.0, listed=0, gains=1.0, **named):
        heights = np.broadcast_to(heights, points.shape[:2])
        drift, gains = np.broadcast_to(drift, (6, 2)), np.broadcast_to(gains, 6)
        for k in range(6):
            at = np.vstack([points[k], STILL]) + drift[k]
            y, x = (np.arange(axis.size) - on[:, None] for axis, on in zip(AXES, at.T, strict=True))
            sizes = 60 * gains[k] * np.r_[heights[k], np.ones(len(STILL))]
            plane = np.einsum("k,ky,kx->yx", sizes, np.exp(-(y**2) / 4.5), np.exp(-(x**2) / 4.5))
            plane += np.random.default_rng(k).normal(size=plane.shape)
            write_pipe(f"p{k + 1}.ft2", Dataset(plane.astype(np.float32), AXES))
        ppm = ORIGIN - (points[listed or 0] + drift[listed or 0]) * STEPS
        Path("list").write_text("".join(f"A{k}N-H {y} {x}\n" for k, (y, x) in enumerate(ppm, 1)))
        known = {"delays": LIGAND, "protein": 50, "peaks": None if listed is None else "list"}
        return modern.quantify("p%d.ft2", model="titration", **known | named)

    return run


START = np.array([[40, 30], [60, 30], [40, 100], [90, 90], [50, 200], [80, 150.0]])
WAYS = np.array([[20, 24], [-20, 24], [0, 14], [-6, -10], [5, -20], [0, 0]])


def moving(kd=30.0):
    return START + bound(kd)[:, None, None] * WAYS


def test_drift_is_removed_from_the_shifts_and_from_the_kd(run):
    drift = np.outer([0, 1, 0.4, -0.5, 0.3, 0.8], [0.5, 1.5])
    table = run(moving(), drift=drift, report="r.html", output="k.csv")
    found = table.columns
    assert found["track"] == ["followed"] * 6  # the first two cross
    np.testing.assert_allclose(found["x_change_6"], -0.01 * WAYS[:, 1] * bound(30)[-1], atol=0.002)
    np.testing.assert_allclose(table.shifts.drift, -drift * STEPS, atol=0.01)
    assert found["kd_shared"][0] == pytest.approx(30, abs=3 * found["kd_shared_error"][0])
    assert found["kd_shared_error"][0] < 1
    assert "drift" in [note.code for note in table.notes]
    page = Path("r.html").read_text()
    assert page.index("Kd = ") < page.index("The tracks") < page.index("A1N-H")
    assert "kd_shared" in Path("k.short.csv").read_text()


def test_peaks_too_weak_for_the_first_plane_are_followed_from_the_others(run):
    found = run(moving(), gains=[0.02, 0.3, 0.6, 1, 1, 1]).columns
    true = np.linalg.norm(WAYS * STEPS * [0.14, 1], axis=1) * bound(30)[-1]
    np.testing.assert_allclose(found["shift_change"], true, atol=0.02)


def test_a_list_of_the_last_plane_is_followed_back(run):
    table = run(moving(), listed=5)
    np.testing.assert_allclose(table.columns["x_ppm"], 9.28 - 0.01 * START[:, 1], atol=0.002)
    assert "list-plane" in [note.code for note in table.notes]


def test_a_peak_that_vanishes_does_not_jump_to_a_taller_neighbour(run):
    points = np.concatenate([moving(), np.tile([[[100, 200], [104, 200]]], (6, 1, 1))], 1)
    heights = np.ones((6, 8))
    heights[-1, 6], heights[:, 7] = 0, 9
    found = run(points, heights).columns
    assert found["track"][6:] == ["vanished", "followed"]
    assert np.isnan(found["shift_change"][6])
    assert found["shift_change"][7] < 0.002


def test_slow_exchange_is_marked_and_gives_no_kd(run):
    points, share = np.tile([[[60, 60], [66, 80.0]]], (6, 1, 1)), bound(1.0)
    table = run(points, np.column_stack([1 - share, share]), listed=None)
    assert sorted(table.columns["track"]) == ["followed"] * 20 + ["slow exchange"] * 2
    assert np.isnan(table.columns["kd_shared"]).all()


def test_the_user_leads_a_track_through_planes_in_which_it_is_gone(run):
    heights = np.ones((6, 6))
    heights[1:5, 4] = 0
    assert run(moving(), heights).columns["track"][4] == "vanished"
    y, x = ORIGIN - moving()[-1, 4] * STEPS
    Path("ends.csv").write_text(f"name,plane,x_ppm,y_ppm\nA5N-H,6,{x + 0.004},{y}\n")
    found = run(moving(), heights, tracks="ends.csv").columns
    assert found["track"][4] == "corrected"
    assert found["x_change_6"][4] == pytest.approx(0.2 * bound(30)[-1], abs=0.002)


@pytest.mark.parametrize(
    ("row", "message"),
    [("B1,6,8,120", "not in the table"), ("A1N-H,7,8,120", "1 to 6"), ("A1N-H,6,8,140", "outside")],
)
def test_wrong_corrections_are_refused(run, row, message):
    Path("ends.csv").write_text(f"name,plane,x_ppm,y_ppm\n{row}\n")
    with pytest.raises(modern.ModernError, match=message):
        run(moving(), tracks="ends.csv")


def shifts_of(kds, seed=0):
    fractions = np.column_stack([bound(kd) for kd in kds])[..., None]
    shifts = 0.1 * fractions + np.random.default_rng(seed).normal(0, 0.001, fractions.shape)
    return shifts, np.full(shifts.shape, 0.001)


def test_one_peaks_kd_and_its_error_are_those_of_scipy():
    shifts, errors = shifts_of([30])
    best, covariance = curve_fit(
        lambda _, free, size, kd: free + size * bound(kd),
        *(LIGAND, shifts.ravel(), (0, 0.1, 30), errors.ravel(), True),
    )
    fit = fit_binding(LIGAND, np.array([50.0]), shifts, errors)
    assert fit.constants[0] == pytest.approx(best[2], rel=1e-3)
    assert fit.constant_errors[0] == pytest.approx(covariance[2, 2] ** 0.5, rel=0.02)


def test_the_shared_error_includes_the_scatter_between_peaks():
    kds = 30 * np.exp(np.linspace(-0.5, 0.5, 9))
    shared = fit_binding(LIGAND, np.array([50.0]), *shifts_of(kds)).shared
    assert shared.error / shared.constant == pytest.approx(np.log(kds).std(ddof=1) / 3, rel=0.2)


@pytest.mark.parametrize("kd", [1e-3, 1e6])
def test_binding_that_is_too_tight_or_too_weak_gives_a_bound(kd):
    shifts, errors = shifts_of([kd] * 5)
    shifts += 0.1 * LIGAND[:, None, None] / 600 * (kd > 1)
    shared = fit_binding(LIGAND, np.array([50.0]), shifts, errors).shared
    assert np.isnan(shared.constant)
    assert kd < shared.below < 1 if kd < 1 else 3000 < shared.above < kd


@pytest.mark.skipif("MODERN_SHARED" not in os.environ, reason="needs the measured data")
def test_a_measured_kd_is_that_of_independent_fits():
    folder = Path(os.environ["MODERN_SHARED"], "data/bruker/titration15n-fir")
    table = modern.quantify(
        [folder / name for name in ("1", "4", "8", "11")],
        model="titration",
        delays=[0, 24.01, 75.79, 200.06],
        protein=[41, 40.02, 37.89, 32.8],
    )
    assert table.columns["kd_shared"][0] == pytest.approx(26.5, abs=1.5)
    np.testing.assert_allclose(table.shifts.drift[1:, 1], [0.0071, 0.0033, 0.0023], atol=0.0015)
