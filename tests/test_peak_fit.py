"""Fitted peaks have their true heights, and errors that hold."""

import numpy as np
import pytest
from scipy.special import voigt_profile

from modern.disk.system import blas
from modern.errors import ModernWarning, listening
from modern.lines import fit as fitting
from modern.lines.block import Measured
from modern.lines.fitting import warn_if_crowded
from modern.lines.shapes import Transformed, at_increments, fwhm_of

LENGTH = 128
X = Transformed(np.r_[0.5, np.ones(LENGTH - 1)], 2 * LENGTH)


@pytest.fixture(autouse=True)
def one_thread():
    with blas.one_thread():
        yield


def measured(lines, amplitudes, times, rng, bend=lambda t: 1):
    """Lorentzians, times `bend`, through the FFT of the FIDs; with noise of 1 in the spectra."""

    def wave(k, t):
        return np.exp(np.outer(2j * np.pi * lines[:, k, 0] - np.exp(lines[:, k, 1]), t)) * bend(t)

    x = np.fft.fft(wave(0, np.arange(LENGTH)) * X.weights, 2 * LENGTH).real
    parts = np.ones((len(lines), len(times), 1))
    for k, own in enumerate(times.T, 1):
        parts = np.einsum("kna,knb->knab", wave(k, own)[..., None].view(float), parts)
        parts = parts.reshape(len(lines), len(times), -1)
    x, parts = x[:, -np.arange(2 * LENGTH)], parts.reshape(len(lines), -1)
    values = np.einsum("pk,kn,kc->pnc", amplitudes, parts, x, optimize=True)
    return Measured(values + rng.normal(size=values.shape), times)


def drawn(rng, count, d):
    lines = np.zeros((count, 1 + d, 5))
    lines[..., 0] = rng.uniform(-0.9, -0.1, (count, 1 + d))
    lines[..., 1] = np.log(0.04) + rng.normal(0, 0.15, (count, 1 + d))
    return lines


def fitted(groups, start, others=()):
    copies, count = [Measured(own.values.copy(), own.times) for own in groups], start.shape[1]
    return fitting.fit_peaks(copies, [X], [X] * count, start, others, np.full(count, 0.02))


@pytest.mark.parametrize("shape", [(-0.3, 0.5), (0.4, -0.1), (0.2, 0)])
def test_the_derivatives_are_those_of_the_shapes(shape):
    rng = np.random.default_rng(0)
    lines, times = (
        drawn(rng, 3, 2) + np.array([0, 0, *shape, 0.1]),
        rng.integers(0, 20, (9, 2)) + 0.5,
    )

    def shapes(own):
        return X.shapes(own[:, 0], slice(9, 200), True), at_increments(own[:, 1:], times, True)

    exact = [*shapes(lines)[0][1:], *shapes(lines)[1][1:]]
    for k, step in enumerate(1e-6 * np.eye(15).reshape(15, 3, 5)):
        slope = (shapes(lines + step)[k > 4][0] - shapes(lines - step)[k > 4][0]) / 2e-6
        np.testing.assert_allclose(exact[k], slope, atol=1e-5 * np.abs(slope).max())


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_line_of_a_long_fid_is_voigts(share):
    size, rate = 2**16, 1e-3
    line, axis = (
        np.array([[-0.3, np.log(rate), share, 0, 0]]),
        Transformed(np.r_[0.5, [1] * 30000], size),
    )
    away = np.arange(19500, 19800) / size - 0.3
    scales = rate * np.sqrt(2 * share) / (2 * np.pi), rate * (1 - share) / (2 * np.pi)
    wanted = voigt_profile(away, *scales) / 2
    found = axis.shapes(line, slice(19500, 19800), False)[0, 0]
    np.testing.assert_allclose(found, wanted, atol=1e-3 * wanted.max())
    half = voigt_profile(fwhm_of(line) / 2, *scales) / voigt_profile(0, *scales)
    assert half == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("d", [1, 2])
def test_amplitudes_are_unbiased_and_their_errors_hold(d):
    rng = np.random.default_rng(d)
    lines = drawn(rng, 60, d)
    true = rng.uniform(0.2, 0.6, 60) * d**2 * np.array([1, 0.5, 0, -0.3, 0.7, 0.1])[:, None]
    schedules = [rng.integers(0, 48, (20, d)).astype(float) for _ in range(2)]
    groups = [
        measured(lines, own, times, rng)
        for own, times in zip(np.split(true, 2), schedules, strict=True)
    ]
    fit = fitted(groups, lines[..., 0] + rng.normal(0, 0.002, (60, 1 + d)))
    scores = (fit.amplitudes - true) / fit.total_errors
    assert 0.8 < scores.std() < 1.15
    assert (fit.amplitudes * true).sum() / np.square(true).sum() == pytest.approx(1, abs=0.02)
    assert fit.misfit.max() < 0.05 and not fit.split.any()


@pytest.mark.parametrize(
    "bend", [lambda t: np.exp(-np.square(0.04 * t)), lambda t: np.cos(np.pi * 0.008 * t)]
)
def test_gaussian_parts_and_unresolved_couplings_bias_neither_heights_nor_volumes(bend):
    rng = np.random.default_rng(0)
    lines, t = drawn(rng, 20, 1), np.arange(LENGTH)
    group = measured(lines, np.full((1, 20), 4), np.arange(0, 64.0, 2)[:, None], rng, bend)
    fit = fitted([group], lines[..., 0])
    tops = ((np.exp(-np.exp(lines[..., 1:2]) * t) * bend(t)) @ X.weights).prod(1)
    assert np.median(fit.amplitudes) == pytest.approx(4, rel=0.025)
    assert np.median(fit.amplitudes * fit.unit_heights / tops) == pytest.approx(4, rel=0.025)
    assert fit.misfit.max() < 0.02 and not fit.split.any()


def test_an_overlapped_peak_keeps_its_own_decay_whether_or_not_its_neighbour_was_seen():
    rng = np.random.default_rng(0)
    places = np.array([(-0.4, 0.2), (-0.384, 0.218), (-0.7, 0)])
    lines = np.stack([places, np.full((3, 2), -3.2), *[0 * places] * 3], -1)
    true = 3 * np.exp(-np.outer([0, 0.05, 0.1], [20, 5, 10]))
    times = np.sort(rng.permutation(64)[:24])[:, None] * 1.0
    draws = [[measured(lines, true, times, rng)] for _ in range(16)]
    for picked in (places, ()):
        fits = [fitted(groups, places[[0, 2]], picked) for groups in draws]
        misses = np.array([fit.amplitudes for fit in fits]) - true[:, [0, 2]]
        errors = np.array([fit.total_errors for fit in fits])
        assert np.abs(misses.mean(0) / true[:, [0, 2]]).max() < 0.01  # no bias
        assert errors.max() < 0.05 and np.abs(misses / errors).max() < 3.5
        assert np.sqrt(np.mean((misses / errors) ** 2)) == pytest.approx(1, abs=0.2)
        for fit in fits:
            assert fit.misfit.max() < 0.02 and list(fit.split) == [not len(picked), False]
        traces = np.mean([fit.traces for fit in fits], 0)
        np.testing.assert_allclose(traces[:, 1], traces[:, 0], atol=0.005 * traces.max())
    twice = fitted(draws[0], places[[0, 1, 2, 2]])
    assert list(twice.closeness > 0.9) == [False, False, True, True]


def test_too_many_lines_for_the_measured_values_are_warned_of():
    places = np.random.default_rng(0).uniform(0, 240, 2000)  # eight in each line width
    with pytest.warns(ModernWarning, match="errors may be twice their error bars"):
        warn_if_crowded(places[:50], places, 64)
    with listening(alone=True) as heard:
        warn_if_crowded(places[:50], places[:1000], 64)
    assert not heard
