"""Measures the phases of a 1D spectrum from the baseline beside its signals.

Beside a signal, absorption falls as 1/x² and dispersion as 1/x. So the phase of a multiplet, or of
a crowd of them, is the one that leaves no step between its flanks. That holds for any line shape
and for either sign, and needs no single line to be resolved.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from modern.choices import phasing
from modern.choices.survey import Survey, power_of_two
from modern.processing.direct import smoothed
from modern.processing.regions import SIGNAL_SIGMAS, quiet_spread, runs, widened
from modern.processing.transform import Transform, falling, phase_ramp
from modern.types import Array, record

_MAX_REGIONS = 48

# Thresholds, empirical: simulated samples and single FIDs of the measured sets guided them.
_DETAIL = 6.0  # line widths: anything narrower is a signal, and is kept out of the flanks
_RANGE = 0.01  # of the strongest detail nearby: a weaker one does not extend a signal
_FLANK = 100  # points: the least width of a flank, which is some 30 line widths
_EDGE = 0.03  # of SW: each end is left out, since the digital filter distorts it
_COHERENT = 0.1  # of what is left beyond noise in the flanks: this much may pass for a phase error
_BROAD = 0.7  # radians: the error of a signal as wide as SW, whose flanks are no longer straight
_LEAST_ERROR = 0.3  # degrees: no signal's phase is taken to be more precise
_MAX_ERROR = 0.5  # radians: a signal with a larger error is left out
_USUAL_P1 = 60.0  # degrees: the prior's width in the last refinement
_SMALL_P1 = 15.0  # degrees: with a smaller p1, signals of both signs are believed...
_MOST_P1 = 1080  # degrees: ...and else one up to this is tried that gives them one sign...
_ALIKE = 0.995  # mean cosine: ...and this agreement
_WATER = 0.25  # ppm: a signal that reaches this near to water may be water, which has any phase


@record
class Signals:
    """The best correction of a 1D spectrum, modulo 180°, and the signals that it was fitted to."""

    p0: float
    p1: float
    error: float  # degrees r.m.s. at the signals
    fit: phasing.Phase
    sums: Array  # complex: that of each signal, before any correction

    def heights(self, p0: float, p1: float) -> Array:
        """Return the signed size of each signal after a correction."""
        return (self.sums * np.exp(1j * np.radians(p0 + p1 * self.fit.evidence.positions))).real

    def with_one_sign(self) -> Signals | None:
        """Return the correction with the least p1 that fits as well, and makes all signals alike.

        A few signals fix p1 only up to half a turn between them. None is returned if they already
        have one sign, or if they have both with a p1 near 0, which is hardly by chance.
        """
        signals = self.fit.evidence
        weights = 1 / (np.square(signals.errors) + 0.01)
        weights, signs = weights / weights.sum(), np.cos(np.angle(self.sums) - signals.phases)
        waves = np.exp(1j * signals.phases) * np.sign(signs)
        now = (waves * np.exp(1j * np.radians(self.p0 + self.p1 * signals.positions))).real
        if abs(now @ weights) > _ALIKE or (
            abs(self.p1) < _SMALL_P1 and np.abs(now) @ weights > _ALIKE
        ):
            return None
        slopes = np.arange(-_MOST_P1, _MOST_P1)
        means = np.exp(1j * np.radians(np.outer(slopes, signals.positions))) @ (waves * weights)
        fits = np.abs(means)
        is_top = (fits >= np.roll(fits, 1)) & (fits >= np.roll(fits, -1)) & (fits > _ALIKE)
        if not is_top.any():
            return None
        k = np.flatnonzero(is_top)[np.abs(slopes[is_top]).argmin()]
        return replace(self, p0=-float(np.angle(means[k], deg=True)), p1=float(slopes[k]))


def fit_flanks(survey: Survey, stored_p1: float, p1: float | None) -> Signals | None:
    """Fit the phases to the strongest FID of a survey. If `p1` is given, only p0 is fitted."""
    spectrum, detail = _matched(survey)
    size, noise = len(spectrum), quiet_spread(detail.real) or 1e-12
    power = smoothed(np.square(np.abs(detail), dtype=float), 2) / (2 * noise**2)
    regions = _regions(power, survey.near_water(survey.axis.transformed(size).ppm(), _WATER))
    # Weak lines and the near tails of strong ones count as noise, so no threshold cuts the flanks.
    weights = 1 / np.maximum(1, smoothed(power, 2) / 2)
    weights[: round(_EDGE * size)] = weights[size - round(_EDGE * size) :] = 0
    found, slope = None, stored_p1 if p1 is None else p1
    for _ in range(2):  # p1 turns a wide region within itself
        turned = spectrum * phase_ramp(size, 0, slope)
        rows = np.array([_of_region(turned / noise, power, weights, *r) for r in regions])
        rows = rows[rows[:, 2].real < _MAX_ERROR] if len(rows) else rows
        if not len(rows):
            break
        positions, phases, errors = rows[:, :3].real.T
        turn = np.radians(slope * positions)
        evidence = phasing.Evidence(positions, phases - turn, errors, np.ones(len(rows)))
        fit = phasing.fit_phase(evidence, phasing.direct_cases(stored_p1), p1)
        found = Signals(*_refined(fit, p1 is None), fit, rows[:, 3] * np.exp(-1j * turn))
        slope = found.p1
    return found


def _matched(survey: Survey) -> tuple[Array, Array]:
    """Return the spectrum of as much of the FID as holds signal, and its narrow details alone."""
    fid = np.fft.fft(np.fft.ifftshift(survey.strongest), norm="forward")

    def transformed(time: float, rise: float) -> Array:
        size = min(len(fid), power_of_two(math.ceil(4 * time)))
        steps = np.arange(size // 2) / time
        weights = np.exp(-np.square(steps)) * (1 - np.exp(-np.square(steps * rise)) if rise else 1)
        return Transform(weights.astype(np.float32), size, 0, 0, falling(size))(fid[: size // 2])

    def clarity(time: float) -> float:
        details = transformed(time, _DETAIL)
        kept = ~survey.near_water(survey.axis.transformed(len(details)).ppm(), _WATER)
        return float(np.abs(details * kept).max()) / (quiet_spread(details.real) or 1e-12)

    points = survey.experiment.direct.size
    times = [points / 2**k for k in range(12) if not k or points >= 32 * 2**k]
    time = min(2 * max(times, key=clarity), points)
    return transformed(time, 0), transformed(time, _DETAIL)


def _regions(power: Array, water: Array) -> list[tuple[int, int]]:
    """Return the start and stop of the strongest signals. Water counts only if it is alone."""
    block = max(len(power) // 256, 1)
    tops = power.reshape(-1, block).max(1)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(tops, 2), 5).max(1).repeat(block)
    found = runs(widened(power > np.maximum(SIGNAL_SIGMAS**2 / 2, _RANGE**2 * nearby), 6)).tolist()
    found = [(a, b) for a, b in found if not water[a:b].any()] or found
    return sorted(found, key=lambda region: -power[slice(*region)].max())[:_MAX_REGIONS]


def _of_region(
    spectrum: Array, power: Array, weights: Array, start: int, stop: int
) -> tuple[float, float, float, complex]:
    """Return a signal's position from 0 to 1, its phase, the error of that, and its complex sum."""
    reach = max(_FLANK, stop - start)
    points = np.arange(max(start - reach, 0), min(stop + reach, len(spectrum)))
    centre = np.average(np.arange(start, stop), weights=power[start:stop] ** 0.5)
    offsets, weight, values = (points - centre) / reach, weights[points], spectrum[points]
    if min(weight[offsets < 0].sum(), weight[offsets > 0].sum()) < 1e-4:
        return 0, 0, math.inf, 0
    # The tails of absorption, of this signal and its neighbours, follow from the details' sizes.
    kernel = 1 / (np.square(np.arange(1.0 - len(points), len(points))) + 4)
    length = power_of_two(2 * len(points))
    sizes = np.fft.rfft(np.maximum(power[points] ** 0.5 - 2, 0), length)
    tails = np.fft.irfft(sizes * np.fft.rfft(kernel, length))[len(points) - 1 :][: len(points)]
    root = weight[:, None] ** 0.5
    basis = np.linalg.qr(np.column_stack([np.ones(len(points)), offsets, tails]) * root)[0]
    parts = np.column_stack([values.real, values.imag]) * root
    parts -= basis @ (basis.T @ parts)
    (flat, steep), vectors = np.linalg.eigh(parts.T @ parts)
    excess = max(flat - weight.sum(), 0)
    # A point shares its noise with about three others.
    error = math.sqrt((3 + _COHERENT * excess) / max(steep - flat, 1e-12))
    error = math.hypot(error, _BROAD * (stop - start + _FLANK / 2) / len(spectrum))
    inside = spectrum[start:stop]
    line = np.linspace(inside[0], inside[-1], len(inside))
    phase = math.atan2(-vectors[0, 0], vectors[1, 0]) + math.pi / 2
    return centre / len(spectrum), phase, error, complex((inside - line).sum())


def _refined(fit: phasing.Phase, is_p1_free: bool) -> tuple[float, float, float]:
    """Refine a correction beyond its grid, ignoring outliers. Returns p0, p1 and their error."""
    signals = fit.evidence
    terms = np.column_stack([np.ones(len(signals.positions)), signals.positions])
    variances = np.square(np.degrees(signals.errors)) + _LEAST_ERROR**2
    start = best = np.array([fit.p0, fit.p1])
    prior = np.diag([0, 1 / _USUAL_P1**2 if is_p1_free else 1e6])
    for slack in (5, 3, 2, 1, 0.5, 0, 0, 0):  # degrees, until the good signals have been found
        residual = (np.degrees(signals.phases) + terms @ best + 90) % 180 - 90
        weights = 1 / (variances + slack**2 + np.square(residual) / 4)
        covariance = np.linalg.inv(terms.T * weights @ terms + prior)
        best = best - covariance @ (terms.T @ (weights * residual) + prior @ (best - start))
    strengths = 1 / (variances + 5**2)
    variance = np.average(((terms @ covariance) * terms).sum(1), weights=strengths)
    return float(best[0]), float(best[1]), math.sqrt(variance)
