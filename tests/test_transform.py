import nmrglue as ng
import numpy as np
import pytest

from modern.processing import transform
from modern.processing.convention import Convention, correct_increments, correct_rows
from modern.processing.transform import spectrum, spectrum_axes
from modern.sampling.layout import pick
from modern.types import Axis, Schedule


def interleave(fid):
    return np.stack([fid.real, fid.imag], 1).reshape(-1, *fid.shape[1:])


@pytest.mark.parametrize("delay", [0, 0.5])
@pytest.mark.parametrize(("alt", "neg", "turn"), [(0, 0, 0), (1, 0, 0), (0, 1, 30), (1, 1, -90)])
def test_spectrum_is_the_nmrpipe_script(delay, alt, neg, turn):
    rng = np.random.default_rng(0)
    fid = (rng.normal(size=(16, 3)) + 1j * rng.normal(size=(16, 3))).astype(np.complex64)
    lines = ng.proc_base.sp(fid.T, off=0.5, end=0.98, pow=2)
    lines[:, 0] *= 0.5 + delay
    lines = (lines.conj() if neg else lines) * (-1) ** (alt * np.arange(16))
    lines = ng.proc_base.fft_positive(ng.proc_base.zf_size(lines, 32))
    wanted = ng.proc_base.ps(lines, p0=turn - 180 * delay, p1=360 * delay).real.T
    rows = correct_rows(interleave(fid), [Convention(bool(alt), bool(neg), turn)])
    np.testing.assert_allclose(spectrum(rows, delay), wanted, atol=1e-4)


@pytest.mark.parametrize("fill", [1, 2, 3])
def test_a_peak_lies_at_its_shift_with_delays_given_y_first(fill, monkeypatch):
    monkeypatch.setattr(transform, "_SLAB_VALUES", 1)
    axes = (Axis(9, 900, 100, 50), Axis(16, 800, 50, 120), Axis(2, 10, 500, 8, "", "frequency"))
    z = interleave(np.exp(2j * np.pi * (47 - 50) * 100 / 900 * np.arange(9)))
    y = interleave(np.exp(2j * np.pi * (125 - 120) * 50 / 800 * (np.arange(16) + 0.5)))
    found = spectrum(z[:, None, None] * y[:, None] * [1, 2], (0.5, 0), fill)
    at = np.unravel_index(found.argmax(), found.shape)
    shifts = [axis.ppm()[k] for axis, k in zip(spectrum_axes(axes, fill)[:2], at, strict=False)]
    assert shifts == pytest.approx([47, 125])
    assert found.max() == pytest.approx(
        2 * transform.window(9).sum() * transform.window(16, 0.5).sum()
    )


def test_conventions_act_alike_on_increments_and_rows_and_can_be_undone():
    rows = np.random.default_rng(0).normal(size=(6, 8, 10, 2)).astype(np.float32)
    conventions = [
        Convention(True, False, 20),
        Convention(False, True),
        Convention(True, True, -90),
    ]
    schedule = Schedule([[0, 0, 0], [3, 1, 2], [2, 3, 1]], (5, 4, 3))
    corrected = correct_rows(rows, conventions)
    values = correct_increments(
        pick(rows, schedule).transpose(1, 2, 0), schedule.points, conventions
    )
    np.testing.assert_allclose(values, pick(corrected, schedule).transpose(1, 2, 0), atol=1e-5)
    np.testing.assert_allclose(correct_rows(corrected, conventions, undo=True), rows, atol=1e-5)
