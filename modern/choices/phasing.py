"""From the phases of single lines to p0 and p1, by Bayesian choice among the usual cases.

A line's phase counts modulo 180°, so peaks of either sign agree. Each is taken to scatter about
−(p0 + p1·place), or else to be an artefact. Pulse programs mostly start an indirect dimension at 0
or half a dwell, with a phase of 0° or 90° at the carrier: such a case is chosen unless the lines
speak against it.
"""

from __future__ import annotations

import numpy as np

from modern.types import Array, record

_SCATTERS = np.radians([1.5, 5.0, 14.0])  # beyond each line's own error
_ARTEFACTS = 0.1
_FIRSTS = np.arange(-720.0, 721, 2)
_HARMONICS = 48
WRONG = 15.0  # degrees at the peaks


@record
class Case:
    """A prior: p1 is normal (or exact, if `spread` is 0), and p0 is free unless `square`."""

    weight: float
    p1: float
    spread: float = 0.0
    square: bool = False  # the phase at the carrier is a multiple of 90°


def direct_cases(stored: float) -> tuple[Case, ...]:
    """The priors for the direct dimension, given the p1 of the stored processing."""
    return Case(0.3, 0), Case(0.5, 0, 25), Case(0.2, 0, 150), Case(0.7 * bool(stored), stored, 10)


def indirect_cases(stored: float) -> tuple[Case, ...]:
    """The priors for an indirect dimension, given the p1 that its files suggest."""
    half_dwell = abs(abs(stored) - 180) < 30
    starts = {0: 0.05, 180: 1.0, 360: 0.01} if half_dwell else {0: 1.0, 180: 0.2, 360: 0.01}
    cases = [Case(0.02, 90, 150), Case(0.3 * (stored not in (0, 180)), stored, 6)]
    for p1, weight in starts.items():
        cases += [
            Case(0.6 * weight, p1, square=True),
            Case(0.4 * weight, p1),
            Case(0.1 * weight, p1, 25),
        ]
    return tuple(cases)


@record
class Evidence:
    """The lines of one dimension."""

    places: Array  # 0 at the left edge, 1 at the right
    phases: Array  # radians
    errors: Array
    weights: Array  # lines that share their errors count as one

    def left(self, p0: float, p1: float) -> Array:
        return self.phases + np.radians(p0 + p1 * self.places)

    @property
    def precision(self) -> Array:
        return self.weights / (np.square(self.errors) + 0.15**2)

    def agreement(self, p0: float, p1: float) -> float:
        """The mean cosine of twice the remaining phases: 1 is perfect, and 0 is chance."""
        return float(np.average(np.cos(2 * self.left(p0, p1)), weights=self.precision))

    def distance(self, p0: Array | float, p1: Array | float) -> Array:
        """By how many degrees such a change turns the lines, as r.m.s. All may change sign."""
        centre = np.average(self.places, weights=self.weights)
        spread = np.average(np.square(self.places - centre), weights=self.weights) ** 0.5
        return np.hypot((p0 + p1 * centre + 90) % 180 - 90, p1 * spread)


@record
class Phase:
    """A correction in degrees, and how probable the others are."""

    p0: float
    p1: float
    evidence: Evidence
    firsts: Array
    posterior: Array  # (firsts, each whole p0 from 0 to 179)

    @property
    def agreement(self) -> float:
        return self.evidence.agreement(self.p0, self.p1)

    def _distances(self, p0: float, p1: float) -> Array:
        return self.evidence.distance(np.arange(180) - p0, self.firsts[:, None] - p1)

    def chance(self, p0: float, p1: float, within: float = WRONG) -> float:
        """That the true phases are this near to those."""
        return float(self.posterior[self._distances(p0, p1) <= within].sum())

    @property
    def rival(self) -> tuple[float, float]:
        """The most probable among the quite different corrections."""
        return _mode(self.posterior * (self._distances(self.p0, self.p1) > WRONG), self.firsts)


def fit_phase(evidence: Evidence, cases: tuple[Case, ...], p1: float | None = None) -> Phase:
    """A given p1 is kept."""
    firsts = _FIRSTS if p1 is None else np.full(1, p1)
    likelihood = _likelihood(evidence, firsts)
    square = np.abs((np.arange(180) + firsts[:, None] / 2 + 45.25) % 90 - 45) < 0.5
    posteriors = []
    for case in cases:
        prior = np.ones(len(firsts))
        if p1 is None:
            prior = np.exp(-0.5 * np.square((firsts - case.p1) / (case.spread or 0.1)))
        prior = prior[:, None] * (square if case.square else np.ones(180))
        posteriors.append(likelihood * prior * (case.weight / (prior.sum() or 1)))
    total = np.sum(posteriors, 0)
    return Phase(*_mode(max(posteriors, key=np.sum), firsts), evidence, firsts, total / total.sum())


def _mode(posterior: Array, firsts: Array) -> tuple[float, float]:
    row, column = np.unravel_index(posterior.argmax(), posterior.shape)
    return float((column + 90) % 180 - 90), float(firsts[row])


def _likelihood(lines: Evidence, firsts: Array) -> Array:
    """On the grid of (p1, p0), averaged over the unknown scatter, and scaled to at most 1."""
    kappa = 1 / (4 * (np.square(lines.errors) + np.square(_SCATTERS)[:, None]))
    bells = np.exp(kappa[..., None] * (np.cos(np.radians(2 * np.arange(180))) - 1))  # von Mises
    logs = np.log((1 - _ARTEFACTS) * bells / bells.mean(-1, keepdims=True) + _ARTEFACTS)
    # Each line adds its own curve, moved along p0: in Fourier terms, one product does it all.
    terms = np.fft.rfft(logs)[..., :_HARMONICS].real * lines.weights[:, None]
    turn = np.exp(2j * (lines.phases[:, None] + np.radians(np.outer(lines.places, firsts))))
    sums, moved = np.empty((len(kappa), len(firsts), _HARMONICS), complex), np.ones_like(turn)
    for k in range(_HARMONICS):
        sums[..., k] = terms[..., k] @ moved
        moved *= turn
    total = np.fft.irfft(sums, 180)
    return np.exp(np.maximum(total - total.max(), -200)).mean(0)
