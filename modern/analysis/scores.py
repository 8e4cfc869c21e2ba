"""Scores how well a spectrum agrees with its fully sampled reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from modern.analysis.peaks import highest_nearby, local_extrema, nearest_extrema, vertex_offsets
from modern.errors import ModernError
from modern.processing.noise import noise_levels
from modern.types import Array, Axis

# Thresholds, by definition: they are part of what the scores mean (docs/methods/scores.md).
SIGNAL = 8.0  # σ of the noise: a higher point of the reference is signal...
_DYNAMIC_RANGE = 500  # ratio to the highest peak: ...unless it is as weak as the window's sidelobes


@dataclass(frozen=True)
class Scores:
    """The scores. A correlation is None for under three peaks, or if all heights are equal."""

    peaks: int
    r2: float | None  # squared correlation of the heights at the reference's peaks
    weak_r2: float | None  # the same for the weaker half of them
    slope: float  # of result against reference, through 0: correlations are blind to it
    weak_error: float  # median relative error of the weaker half
    error: float  # relative L2 error over the reference's signal
    false_peaks: int
    missed_peaks: int

    def record(self) -> dict[str, float | None]:
        """Return the scores as data that JSON can hold."""
        return {"version": 1, **asdict(self)}

    def __str__(self) -> str:
        r2, weak_r2 = ("undefined" if r is None else f"{r:.4f}" for r in (self.r2, self.weak_r2))
        rows = {
            "peaks in the reference": str(self.peaks),
            "R2 of heights, all peaks": r2,
            "R2 of heights, weak peaks": weak_r2,
            "slope of heights": f"{self.slope:.3f}",
            "median error, weak peaks": f"{self.weak_error:.1%}",
            "relative error, signal": f"{self.error:.1%}",
            "false peaks": str(self.false_peaks),
            "missed peaks": str(self.missed_peaks),
        }
        return "\n".join(f"{name:27}{value:>9}" for name, value in rows.items())


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scores, and the peaks behind them as indices (peaks, dimensions)."""

    scores: Scores
    level: Array  # (columns,): what counts as signal
    peaks: Array
    true_heights: Array  # made positive, so that peaks of both signs do not flatter a correlation
    found_heights: Array  # times the sign of the true ones
    false: Array
    missed: Array


def signal_level(spectrum: Array, threshold: float = SIGNAL) -> Array:
    """Return, for each column, the magnitude above which a point is signal."""
    return np.maximum(threshold * noise_levels(spectrum), np.abs(spectrum).max() / _DYNAMIC_RANGE)


def compare(reference: Array, result: Array, threshold: float = SIGNAL) -> Comparison:
    """Score a real spectrum against one of the same shape and scale.

    A peak of one spectrum is absent from the other if that has nothing of the same sign and half
    the signal level within one point. Absent from the reference it is false, and otherwise missed.
    """
    if reference.shape != result.shape:
        raise ModernError(
            f"the spectra have shapes {reference.shape} and {result.shape}: process both alike."
        )
    level = signal_level(reference, threshold)
    peaks = local_extrema(reference, level)
    if not len(peaks):
        raise ModernError(
            f"the reference has no peak above {threshold:g} times its noise. "
            "Check that it is the fully sampled one, or lower --signal."
        )
    at = tuple(peaks.T)
    true = np.abs(reference[at]).astype(float)
    found = (result[at] * np.sign(reference[at])).astype(float)
    weak = true <= np.median(true)
    signal = np.abs(reference) > level
    wanted = reference[signal].astype(float)
    false = _absent(local_extrema(result, level), result, reference, level)
    missed = _absent(peaks, reference, result, level)
    scores = Scores(
        peaks=len(peaks),
        r2=_r2(true, found),
        weak_r2=_r2(true[weak], found[weak]),
        slope=float(true @ found / (true @ true)),
        weak_error=float(np.median(np.abs(found[weak] / true[weak] - 1))),
        error=float(np.linalg.norm(result[signal] - wanted) / np.linalg.norm(wanted)),
        false_peaks=len(false),
        missed_peaks=len(missed),
    )
    return Comparison(scores, level, peaks, true, found, false, missed)


def frequency_errors(reference: Array, result: Array, peaks: Array, axes: Sequence[Axis]) -> Array:
    """Return how far each peak's maximum has moved in the indirect dimensions, in Hz.

    Peaks for which the result has no maximum of the same sign within two points are left out.
    """
    maxima, found = nearest_extrema(result, peaks, 2)
    found &= result[tuple(maxima.T)] * np.sign(reference[tuple(peaks.T)]) > 0
    moves = maxima + vertex_offsets(result, maxima) - peaks - vertex_offsets(reference, peaks)
    hertz = moves[found] * [axis.width / axis.size for axis in axes]
    return np.linalg.norm(hertz[:, :-1], axis=1)


def _absent(peaks: Array, spectrum: Array, other: Array, level: Array) -> Array:
    """Return those peaks of `spectrum` at which `other` has under half the signal level."""
    at = tuple(peaks.T)
    nearby = np.where(spectrum[at] > 0, highest_nearby(other, 1)[at], highest_nearby(-other, 1)[at])
    return peaks[nearby < level[peaks[:, -1]] / 2]


def _r2(true: Array, found: Array) -> float | None:
    """Return the squared correlation, or 0 if it is negative, as for an inverted spectrum."""
    if len(true) < 3 or not np.ptp(true) or not np.ptp(found):
        return None
    return max(0.0, float(np.corrcoef(true, found)[0, 1])) ** 2
