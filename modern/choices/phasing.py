"""From the phases of single lines to p0 and p1, by Bayesian choice among the usual cases.

A line's phase counts modulo 180°, so peaks of either sign agree. Each is taken to scatter about
−(p0 + p1·place), or else to be an artefact. Pulse programs nearly always start an indirect
dimension at 0 or half a dwell, with a phase of 0° or 90° at the carrier: such a case is chosen
unless the lines speak against it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from modern.types import Array

_SCATTERS = np.radians([2.0, 6.0, 16.0])  # beyond each line's own error
_ARTEFACTS = 0.1
MOST_LINES = 96
_SOFTNESS = 0.02  # of the tallest point: below this, a trace counts as baseline


@dataclass(frozen=True)
class Case:
    """A prior: p1 is normal (or exact, if `spread` is 0), and p0 is free unless `square`."""

    weight: float
    p1: float
    spread: float = 0.0
    square: bool = False  # the phase at the carrier is a multiple of 90°


def direct_cases(stored: float) -> tuple[Case, ...]:
    """The priors for the direct dimension, given the p1 of the vendor's own processing."""
    return Case(0.2, 0), Case(0.5, 0, 25), Case(0.3, 0, 150), Case(0.7 * bool(stored), stored, 10)


def indirect_cases(stored: float) -> tuple[Case, ...]:
    """The priors for an indirect dimension, given the p1 that its parameters suggest."""
    half_dwell = abs(abs(stored) - 180) < 30
    starts = {0: 0.05, 180: 1.0, 360: 0.01} if half_dwell else {0: 1.0, 180: 0.2, 360: 0.01}
    cases = [Case(0.01, 90, 150), Case(0.3 * (stored not in (0, 180)), stored, 6)]
    for p1, weight in starts.items():
        cases += [
            Case(weight, p1, square=True),
            Case(0.15 * weight, p1),
            Case(0.1 * weight, p1, 25),
        ]
    return tuple(cases)


@dataclass(frozen=True)
class Phase:
    """The correction, in degrees, with what is left in doubt."""

    p0: float
    p1: float
    agreement: float  # mean cosine of twice the lines' remaining phases: 1 is perfect, 0 is chance
    rival: tuple[float, float] | None = None  # a quite different (p0, p1) that fits as well


def fit_phase(
    places: Array,
    phases: Array,
    errors: Array,
    resolution: float,
    cases: tuple[Case, ...],
    p0: float | None = None,
    p1: float | None = None,
) -> Phase:
    """The correction for lines at `places` (0 at the left edge, 1 at the right).

    Lines closer than `resolution` share their errors, so they count as one. A given p0 or p1 is
    kept.
    """
    best = np.argsort(errors, kind="stable")[:MOST_LINES]
    places, phases, errors = places[best], phases[best], errors[best]
    weights = 1 / (np.abs(places[:, None] - places) <= resolution).sum(1)
    zeros = np.arange(-90.0, 90)[:, None] if p0 is None else np.full((1, 1), p0)
    firsts = np.arange(-540.0, 541, 4)[None] if p1 is None else np.full((1, 1), p1)
    likelihood = _likelihood(zeros, firsts, places, phases, errors, weights)

    posteriors = []
    for case in cases:
        prior = np.ones(likelihood.shape)
        if p1 is None and case.spread:
            prior *= np.exp(-0.5 * ((firsts - case.p1) / case.spread) ** 2)
        elif p1 is None:
            prior *= firsts == case.p1
        if case.square:
            prior *= (zeros + firsts / 2) % 90 == 0
        posteriors.append(case.weight * likelihood * prior / (prior.sum() or 1))

    def mode(posterior: Array) -> tuple[float, float]:
        row, column = np.unravel_index(posterior.argmax(), posterior.shape)
        return float(zeros[row, 0]), float(firsts[0, column])

    zero, first = mode(max(posteriors, key=np.sum))
    total = np.sum(posteriors, 0)
    others = total * (np.abs(firsts - first) >= 90)
    rival = mode(others) if others.sum() > 0.05 * total.sum() else None
    trust = weights / (errors**2 + _SCATTERS[1] ** 2)
    left = phases + np.radians(zero + first * places)
    return Phase(zero, first, float(np.average(np.cos(2 * left), weights=trust)), rival)


def _likelihood(
    zeros: Array, firsts: Array, places: Array, phases: Array, errors: Array, weights: Array
) -> Array:
    """On the grid of (p0, p1), averaged over the unknown scatter, and scaled to at most 1."""
    logs = np.zeros((len(_SCATTERS), zeros.size, firsts.size), np.float32)
    for place, phase, error, weight in zip(places, phases, errors, weights, strict=True):
        left = (phase + np.radians(zeros + firsts * place)).astype(np.float32)
        closeness = np.cos(2 * left) - 1
        for log, scatter in zip(logs, _SCATTERS, strict=True):
            kappa = 1 / (4 * (error**2 + scatter**2))  # of a von Mises law in twice the phase
            peak = float((1 - _ARTEFACTS) * np.exp(kappa) / np.i0(kappa))
            density = peak * np.exp(np.maximum(float(kappa) * closeness, -30))
            log += float(weight) * np.log(density + _ARTEFACTS)
    return np.exp(logs.astype(float) - logs.max()).mean(0)


def trace_phase(trace: Array) -> float:
    """The phase, modulo π, of the peaks in a stretch of a complex spectrum.

    Absorption returns to the baseline quickly and dispersion slowly, so the real part is sparsest
    at the right phase, whatever the peaks' signs and multiplets. The phase at a peak's top would
    not do: its neighbours' dispersive tails turn it, one way on each side of a crowded region.
    """
    angles = np.radians(np.arange(0, 180, 2))
    real = (np.exp(-1j * angles)[:, None] * trace / (np.abs(trace).max() or 1)).real
    line = np.stack([np.ones(len(trace)), np.linspace(-1, 1, len(trace))], 1)
    weights = np.ones_like(real)
    for _ in range(4):  # a sloping baseline, under the same cost, takes up the distant peaks
        normal = (weights[:, None] * line.T) @ line + 1e-9 * np.eye(2)
        rest = real - np.linalg.solve(normal, ((weights * real) @ line)[..., None])[..., 0] @ line.T
        weights = np.hypot(rest, _SOFTNESS) ** -1.5
    return float(angles[np.sqrt(np.hypot(rest, _SOFTNESS)).sum(1).argmin()])
