"""Fitted peaks have their true heights, and errors that hold."""

import numpy as np
import pytest
from increments import HERTZ, points_of, sampled, schedule
from scipy.special import voigt_profile

from modern.disk.system import blas
from modern.errors import ModernWarning, listening
from modern.lines import fitting
from modern.lines.observed import Listing
from modern.lines.shapes import Transformed, envelopes, fwhm_of
from modern.lines.signal import Indirect, Signal
from modern.lines.strip import Strip

LENGTH = 128
WEIGHTS = np.r_[0.5, np.ones(LENGTH - 1)]


@pytest.fixture(autouse=True)
def one_thread():
    with blas.one_thread():
        yield


def drawn(rng, count, d):
    return rng.uniform(-0.4, 0.4, (count, 1 + d)), 0.04 * rng.lognormal(0, 0.15, (count, 1 + d))


def amplitudes_of(found):
    """The FIDs at time 0, and their errors: a volume is the sum of the spectrum's points."""
    area = np.prod([axis.size / 2 for axis in found.axes])
    return found.volumes / area, found.volume_errors / area


def strip_of(x, columns, indirect=()):
    points = np.zeros((1, 0), int) if not indirect else np.arange(len(indirect[0].weights))[:, None]
    values = np.zeros((columns, len(points), 2 ** len(indirect)), np.float32)
    nothing = np.zeros((0, columns)), (), (), np.zeros(1), np.ones(1)
    return Strip(Signal([values], [points], x, indirect, *nothing), slice(0, columns))


@pytest.mark.parametrize("shape", [(-0.2, 0.5), (0.4, -0.1), (0.2, 0), (0, 2.5)])
def test_the_kernels_shapes_and_derivatives_are_those_of_the_formula(shape):
    line, times = np.array([-0.3012, np.log(0.04), *shape, 0.1]), np.arange(LENGTH)

    def fid(terms):
        return envelopes(terms[None], times)[0] * np.exp(
            2j * np.pi * terms[0] * times + 1j * terms[4]
        )

    x = Transformed(WEIGHTS, 2 * LENGTH)
    strip, terms = strip_of(x, 256, (Indirect(np.ones(LENGTH), 0.0),)), np.array([[line, line]])
    wanted = np.fft.ifft(fid(line) * WEIGHTS, 256, norm="forward").real
    np.testing.assert_allclose(strip.shapes(terms, np.zeros(1), 256)[0], wanted, atol=2e-3)
    np.testing.assert_allclose(
        strip.atoms(terms, 0)[0], np.r_[fid(line).real, fid(line).imag], atol=1e-5
    )
    line[0] = 0.002
    slopes = [
        (fid(line + step) - fid(line - step)).real @ WEIGHTS / 2e-6 for step in 1e-6 * np.eye(5)
    ]
    np.testing.assert_allclose(x.heights(line[None])[0], [fid(line).real @ WEIGHTS, *slopes], 2e-3)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_line_of_a_long_fid_is_voigts(share):
    size, rate = 2**16, 1e-3
    line = np.array([[-0.3, np.log(rate), share, 0, 0]])
    away = np.arange(19500, 19800) / size - 0.3
    scales = rate * np.sqrt(2 * share) / (2 * np.pi), rate * (1 - share) / (2 * np.pi)
    wanted = voigt_profile(away, *scales) / 2
    strip = strip_of(Transformed(np.r_[0.5, [1] * 30000], size), 20000)
    found = strip.shapes(line[None], np.array([19500]), 300)[0]
    np.testing.assert_allclose(found, wanted, atol=1e-3 * wanted.max())
    half = voigt_profile(fwhm_of(line) / 2, *scales) / voigt_profile(0, *scales)
    assert half == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("d", [1, 2])
def test_amplitudes_are_unbiased_and_their_errors_hold(d):
    rng, lengths = np.random.default_rng(d), [LENGTH, *[48] * d]
    cycles, rates = drawn(rng, 60, d)
    true = rng.uniform(0.2, 0.6, 60) * d**2 * np.array([1, 0.5, 0, -0.3, 0.7, 0.1])[:, None]
    schedules = [schedule(lengths[1:], 20, rng) for _ in range(2)] * 3
    data = sampled(cycles, rates, true, schedules, lengths, rng)
    found = fitting.fit_increments(
        data, points_of(cycles + rng.normal(0, 0.002, cycles.shape), lengths)
    )
    amplitudes, errors = amplitudes_of(found)
    assert 0.8 < ((amplitudes - true) / errors).std() < 1.15
    assert (amplitudes * true).sum() / np.square(true).sum() == pytest.approx(1, abs=0.02)
    assert not found.bad.any() and not found.split.any()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_list_has_true_positions_widths_and_heights_within_their_errors(d):
    rng, lengths = np.random.default_rng(d), [2 * LENGTH, *[(96, 48, 12)[d - 1]] * d]
    cycles, rates = drawn(rng, 60, d)
    cycles[:, 0] = np.linspace(-0.45, 0.45, 60)
    rates *= [0.5, *[(1, 1, 3)[d - 1]] * d]
    true = rng.uniform(0.2, 0.6, 60) * rng.choice([-1, 1], 60) * (0.7, 1.5, 1.5)[d - 1]
    schedules = [schedule(lengths[1:], 40 * d, rng)]
    found = fitting.fit_increments(sampled(cycles, rates, [true], schedules, lengths, rng)).plane(0)
    points = points_of(cycles, lengths)
    rows = np.abs(found.points[:, None] - points).max(2).argmin(0)
    assert len(set(rows)) == 60 and len(found) <= 61
    found = found.take(rows)
    tops = [
        np.exp(-np.outer(r, range(n))).sum(1) - 0.5 for r, n in zip(rates.T, lengths, strict=True)
    ]
    for misses in (
        (found.points - points) / found.point_errors,
        (found.heights - true * np.prod(tops, 0)) / found.errors,
        (found.linewidths - rates[:, ::-1] * HERTZ / np.pi) / found.linewidth_errors,
    ):
        assert np.isfinite(misses).mean() > 0.4
        assert 0.65 < np.sqrt(np.nanmean(misses**2)) < 1.3 and abs(np.nanmean(misses)) < 0.4


def test_noise_is_listed_at_the_stated_rate():
    rng, lengths = np.random.default_rng(0), [LENGTH, 48]
    false = listed = 0
    for _ in range(12):
        cycles, rates = drawn(rng, 40, 1)
        true, schedules = rng.uniform(0.05, 0.2, (1, 40)), [schedule([48], 30, rng)]
        data = sampled(cycles, rates, true, schedules, lengths, rng)
        found = fitting.fit_increments(data, None, Listing(false_rate=0.1))
        apart = np.abs(found.points[:, None] - points_of(cycles, lengths)) / [2, 4]
        false, listed = false + (apart.max(2).min(1) > 1).sum(), listed + len(found)
    assert listed > 200 and 0.03 < false / listed < 0.14


@pytest.mark.parametrize(
    "bend", [lambda t: np.exp(-np.square(0.04 * t)), lambda t: np.cos(np.pi * 0.008 * t)]
)
def test_gaussian_parts_and_unresolved_couplings_bias_neither_heights_nor_volumes(bend):
    rng, t, lengths = np.random.default_rng(0), np.arange(LENGTH), [LENGTH, LENGTH]
    cycles, rates = drawn(rng, 20, 1)
    data = sampled(
        cycles, rates, np.full((1, 20), 4), [schedule([64], 32, rng)], lengths, rng, bend
    )
    found = fitting.fit_increments(data, points_of(cycles, lengths))
    tops = ((np.exp(-rates[..., None] * t) * bend(t)) @ WEIGHTS).prod(1)
    assert np.median(amplitudes_of(found)[0]) == pytest.approx(4, rel=0.025)
    assert np.median(found.heights / tops) == pytest.approx(4, rel=0.025)
    assert not found.bad.any() and not found.split.any()


def test_an_overlapped_peak_keeps_its_own_decay_whether_or_not_its_neighbour_was_given():
    rng, lengths = np.random.default_rng(0), [LENGTH, 64]
    cycles = np.array([(0.1, 0.2), (0.116, 0.218), (-0.2, 0)])
    true, points = 3 * np.exp(-np.outer([0, 0.05, 0.1], [20, 5, 10])), points_of(cycles, lengths)
    schedules = [schedule([64], 24, rng)] * 3
    draws = [
        sampled(cycles, np.full((3, 2), 0.04), true, schedules, lengths, rng) for _ in range(12)
    ]
    for given in ([0, 2, 1], [0, 2]):
        fits = [fitting.fit_increments(data, points[given]) for data in draws]
        amplitudes, errors = np.moveaxis([amplitudes_of(fit) for fit in fits], 1, 0)[..., :2]
        misses = amplitudes - true[:, [0, 2]]
        assert np.abs(misses.mean(0) / true[:, [0, 2]]).max() < 0.015  # no bias
        assert errors.max() < 0.06 and np.abs(misses / errors).max() < 3.5
        assert np.sqrt(np.mean((misses / errors) ** 2)) == pytest.approx(1, abs=0.3)
        assert all(list(fit.split[:2]) == [len(given) == 2, False] for fit in fits)
        traces = np.mean(
            [fit.traces[1] for fit in fits if fit.traces.shape == fits[0].traces.shape], 0
        )
        np.testing.assert_allclose(traces[1], traces[0], atol=0.01 * traces.max())
    twice = fitting.fit_increments(draws[0], points[[0, 1, 2, 2]])
    assert list(twice.overlap) == [False, False, True, True]


def test_too_many_lines_for_the_measured_values_are_warned_of():
    places = np.random.default_rng(0).uniform(0, 240, 2000)  # eight in each line width
    with pytest.warns(ModernWarning, match="errors may be twice their error bars"):
        fitting.warn_if_crowded(places[:50], places, 64)
    with listening(alone=True) as heard:
        fitting.warn_if_crowded(places[:50], places[:1000], 64)
    assert not heard
