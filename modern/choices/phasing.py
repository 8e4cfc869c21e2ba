"""Fits p0 and p1 to the phases of single lines, by a Bayesian choice among the usual cases.

A line's phase counts modulo 180°, so peaks of either sign agree. Each line either scatters about
−(p0 + p1·position), or is an artefact. Pulse programs mostly start an indirect dimension at 0 or
half a dwell, with a phase of 0° or 90° at the carrier. Such a case is chosen unless the lines
contradict it.
"""

from __future__ import annotations

import numpy as np

from modern.types import Array, record

_P1_GRID = np.arange(-720.0, 721, 2)  # degrees
_NEGLIGIBLE = 200.0  # a log likelihood that is lower than the best by more counts as this
_HARMONICS = 48  # Fourier terms of a line's log likelihood

# Thresholds, empirical: the random experiments and the measured sets guided them.
_SCATTERS = (1.5, 5.0, 14.0)  # degrees: the scatters of lines beyond their errors that are tried
_ARTEFACTS = 0.1  # probability: that a line is an artefact, with any phase
_ERROR_FLOOR = 0.15  # radians: lines with smaller errors count about equally in the agreement
_HALF_DWELL = 30.0  # degrees: a stored p1 this near ±180° says that the delay is half a dwell
_WRONG = 15.0  # degrees r.m.s. at the peaks: corrections that are further apart are different


@record
class Case:
    """One component of the prior: p1 is normally distributed, or exact if `spread` is 0."""

    weight: float
    p1: float
    spread: float = 0.0
    right_angle: bool = False  # the phase at the carrier is a multiple of 90°; else p0 is free


def direct_cases(stored: float) -> tuple[Case, ...]:
    """Return the empirical prior of the direct dimension, given the stored processing's p1."""
    return Case(0.3, 0), Case(0.5, 0, 25), Case(0.2, 0, 150), Case(0.7 * bool(stored), stored, 10)


def indirect_cases(stored: float) -> tuple[Case, ...]:
    """Return the empirical prior of an indirect dimension, given the p1 that its files suggest."""
    half_dwell = abs(abs(stored) - 180) < _HALF_DWELL
    starts = {0: 0.05, 180: 1.0, 360: 0.01} if half_dwell else {0: 1.0, 180: 0.2, 360: 0.01}
    cases = [Case(0.02, 90, 150), Case(0.3 * (stored not in (0, 180)), stored, 6)]
    for p1, weight in starts.items():
        cases += [
            Case(0.6 * weight, p1, right_angle=True),
            Case(0.4 * weight, p1),
            Case(0.1 * weight, p1, 25),
        ]
    return tuple(cases)


@record
class Evidence:
    """The measured phases of the lines in one dimension."""

    positions: Array  # 0 at the left edge, 1 at the right
    phases: Array  # radians
    errors: Array  # radians
    weights: Array  # lines at one position have the same error, and count for less

    def agreement(self, p0: float, p1: float) -> float:
        """Return the mean cosine of twice the residual phases: 1 is perfect, and 0 is chance."""
        residual = self.phases + np.radians(p0 + p1 * self.positions)
        precision = self.weights / (np.square(self.errors) + _ERROR_FLOOR**2)
        return float(np.average(np.cos(2 * residual), weights=precision))

    def distance(self, p0: Array | float, p1: Array | float) -> Array:
        """Return the r.m.s. degrees by which a change of p0 and p1 rotates the lines, mod 180°."""
        centre = np.average(self.positions, weights=self.weights)
        spread = np.average(np.square(self.positions - centre), weights=self.weights) ** 0.5
        return np.hypot((p0 + p1 * centre + 90) % 180 - 90, p1 * spread)


@record
class Phase:
    """The best phase correction in degrees, and the probability of every other one."""

    p0: float
    p1: float
    evidence: Evidence
    p1_grid: Array
    posterior: Array  # (p1_grid, each whole p0 from 0 to 179)

    @property
    def agreement(self) -> float:
        """How well the lines agree with the best correction."""
        return self.evidence.agreement(self.p0, self.p1)

    def _distances(self, p0: float, p1: float, rows: Array | slice = slice(None)) -> Array:
        return self.evidence.distance(np.arange(180) - p0, self.p1_grid[rows, None] - p1)

    def probability(self, p0: float, p1: float, within: float) -> float:
        """Return the probability that the true correction is `within` so many degrees of this."""
        rows = self.posterior.sum(1) > 1e-9
        return float(self.posterior[rows][self._distances(p0, p1, rows) <= within].sum())

    @property
    def confidence(self) -> float:
        """The probability that the best correction is not wrong."""
        return self.probability(self.p0, self.p1, _WRONG)

    @property
    def alternative(self) -> tuple[float, float]:
        """The most probable p0 and p1 among those that clearly differ from the best."""
        return _mode(self.posterior * (self._distances(self.p0, self.p1) > _WRONG), self.p1_grid)


def fit_phase(evidence: Evidence, cases: tuple[Case, ...], p1: float | None = None) -> Phase:
    """Return the best correction of the most probable case. If `p1` is given, only p0 is fitted."""
    p1_grid = _P1_GRID if p1 is None else np.full(1, p1)
    likelihood = _likelihood(evidence, p1_grid)
    right_angle = np.arange(180) % 90 == np.round(-p1_grid[:, None] / 2 - 0.25) % 90
    # Each case is a prior over p1, with any p0 or only those that make a right angle.
    priors = np.ones((len(cases), len(p1_grid)))
    kinds, masks = np.array([case.right_angle for case in cases], int), (True, right_angle)
    counts = np.array([np.full(len(p1_grid), 180), right_angle.sum(1)])
    for prior, case, kind in zip(priors, cases, kinds, strict=True):
        if p1 is None:
            prior[:] = np.exp(-0.5 * np.square((p1_grid - case.p1) / (case.spread or 0.1)))
        prior *= case.weight / (prior @ counts[kind] or 1)
    sums = np.array([likelihood.sum(1, where=mask) for mask in masks])
    k = int(np.argmax((priors * sums[kinds]).sum(1)))
    free, bound = (priors[kinds == kind].sum(0)[:, None] for kind in (0, 1))
    total = likelihood * (free + bound * right_angle)
    best = likelihood * priors[k][:, None] * masks[kinds[k]]
    return Phase(*_mode(best, p1_grid), evidence, p1_grid, total / total.sum())


def _mode(posterior: Array, p1_grid: Array) -> tuple[float, float]:
    row, column = np.unravel_index(posterior.argmax(), posterior.shape)
    return float((column + 90) % 180 - 90), float(p1_grid[row])


def _likelihood(lines: Evidence, p1_grid: Array) -> Array:
    """Return the likelihood of each (p1, p0), averaged over the scatters and scaled to 1."""
    kappa = 1 / (4 * (np.square(lines.errors) + np.square(np.radians(_SCATTERS))[:, None]))
    von_mises = np.exp(kappa[..., None] * (np.cos(np.radians(2 * np.arange(180))) - 1))
    logs = np.log((1 - _ARTEFACTS) * von_mises / von_mises.mean(-1, keepdims=True) + _ARTEFACTS)
    # Each line adds its curve, shifted along p0. For each Fourier term that is one matrix product.
    terms = np.fft.rfft(logs)[..., :_HARMONICS].real * lines.weights[:, None]
    step = np.exp(2j * (lines.phases[:, None] + np.radians(np.outer(lines.positions, p1_grid))))
    step, terms = step.astype(np.complex64), terms.astype(np.float32)
    sums = np.empty((_HARMONICS, len(kappa), 2 * len(p1_grid)), np.float32)
    shift = np.ones_like(step)
    for k in range(_HARMONICS):
        sums[k] = terms[..., k] @ shift.view(np.float32)
        shift *= step
    total = np.fft.irfft(np.moveaxis(sums.view(np.complex64), 0, -1), 180)
    total -= total.max()
    live = total.max((0, 2)) > -_NEGLIGIBLE
    found = np.full(total.shape[1:], np.exp(-_NEGLIGIBLE))
    found[live] = np.exp(np.maximum(total[:, live], -_NEGLIGIBLE), dtype=float).mean(0)
    return found
