"""Peaks fitted to measured increments have their true heights, and errors that hold."""

import numpy as np
import pytest

from modern.lines import fit as fitting
from modern.lines.shapes import direct_shapes, indirect_shapes

LENGTH = 128
CYCLES = 0.5 - np.arange(2 * LENGTH) / (2 * LENGTH)


def measured(lines, amplitudes, times, rng):
    """Through the FFT of the FIDs, with noise of 1 in the spectra."""
    x = np.exp(np.outer(2j * np.pi * lines[:, 0] - np.exp(lines[:, 1]), np.arange(LENGTH)))
    x[:, 0] /= 2
    x = np.fft.fft(x, 2 * LENGTH).real[:, np.rint(CYCLES * 2 * LENGTH).astype(int)]
    parts = np.ones((len(lines), len(times), 1))
    for k, own in enumerate(times.T):
        wave = np.exp(np.outer(2j * np.pi * lines[:, 2 * k + 2] - np.exp(lines[:, 2 * k + 3]), own))
        parts = np.einsum("kna,knb->knab", np.stack([wave.real, wave.imag], -1), parts)
        parts = parts.reshape(len(lines), len(times), -1)
    values = np.einsum("pk,kn,kc->pnc", amplitudes, parts.reshape(len(lines), -1), x, optimize=True)
    return fitting.Measured(values + rng.normal(size=values.shape), times)


def drawn(rng, count, d):
    lines = np.empty((count, 2 + 2 * d))
    lines[:, ::2] = rng.uniform(-0.4, 0.4, (count, 1 + d))
    lines[:, 1::2] = np.log(0.04) + rng.normal(0, 0.15, (count, 1 + d))
    return lines


def test_the_derivatives_are_those_of_the_shapes():
    rng = np.random.default_rng(0)
    lines, times = drawn(rng, 3, 2), rng.integers(0, 20, (9, 2)) + 0.5

    def shapes(own):
        return direct_shapes(own, CYCLES, 100), indirect_shapes(own, times)

    exact = [*shapes(lines)[0][1:], *shapes(lines)[1][1:]]
    for k, step in enumerate(1e-6 * np.eye(6)):
        slope = (shapes(lines + step)[k > 1][0] - shapes(lines - step)[k > 1][0]) / 2e-6
        np.testing.assert_allclose(exact[k], slope, atol=1e-5 * np.abs(slope).max())


@pytest.mark.parametrize(("d", "block"), [(1, 200), (1, 16), (2, 200)])
def test_amplitudes_are_unbiased_and_their_errors_hold(monkeypatch, d, block):
    monkeypatch.setattr(fitting, "_BLOCK", block)
    rng = np.random.default_rng(d)
    lines = drawn(rng, 60, d)
    true = rng.uniform(0.2, 0.6, 60) * d**2 * np.array([1, 0.5, 0, -0.3, 0.7, 0.1])[:, None]
    schedules = [rng.integers(0, 48, (20, d)).astype(float) for _ in range(2)]
    groups = [
        measured(lines, own, times, rng)
        for own, times in zip(np.split(true, 2), schedules, strict=True)
    ]
    start = lines[:, ::2] + rng.normal(0, 0.002, (60, 1 + d))
    fit = fitting.fit_peaks(groups, CYCLES, LENGTH, start, start[:0])
    scores = (fit.amplitudes - true) / fit.total_errors
    assert 0.8 < scores.std() < 1.15
    assert (fit.amplitudes * true).sum() / np.square(true).sum() == pytest.approx(1, abs=0.02)
    assert fit.misfit.max() < 0.05


def test_an_overlapped_peak_keeps_its_own_decay_and_a_missing_neighbour_shows():
    rng = np.random.default_rng(0)
    lines = np.array([(0.1, -3.2, 0.2, -3.2), (0.116, -3.2, 0.218, -3.2), (-0.2, -3.2, 0, -3.2)])
    true = 3 * np.exp(-np.outer([0, 0.05, 0.1], [20, 5, 10]))
    groups = [measured(lines, true, np.sort(rng.permutation(64)[:24])[:, None] * 1.0, rng)]
    listed, picked = lines[[0, 2], ::2], lines[:, ::2]
    fit = fitting.fit_peaks(groups, CYCLES, LENGTH, listed, picked)
    assert (np.abs(fit.amplitudes - true[:, [0, 2, 1]]) < 3.5 * fit.total_errors).all()
    assert fit.total_errors.max() < 0.05
    assert fit.misfit.max() < 0.02
    np.testing.assert_allclose(fit.traces[:, 1], fit.traces[:, 0], atol=0.02 * fit.traces.max())
    assert fitting.fit_peaks(groups, CYCLES, LENGTH, listed, picked[:0]).misfit[0] > 0.02
    twice = fitting.fit_peaks(groups, CYCLES, LENGTH, picked[[0, 1, 2, 2]], picked[:0])
    assert list(twice.closeness > 0.9) == [False, False, True, True]
