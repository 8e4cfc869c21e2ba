"""Relates peaks that lie near each other: those that overlap, and those that share a frequency."""

from __future__ import annotations

import math

import numpy as np

from modern.inference.peaks.lines import FREQUENCY, Peaks, Sampling
from modern.types import Array

# Thresholds, derived: the resolution of the sampled time is 2π in ω.
_RESOLUTION = 6.0  # ω: lines that are further apart are resolved

# Thresholds, empirical: simulated 3D and 4D spectra and the measured HNCO guided them.
_PARENT = 10.0  # strength over that of a clear peak: a stronger one supports weaker ones


def pairs_within(columns: Array, others: Array, radius: float | Array) -> tuple[Array, Array]:
    """Return the indices of all pairs from `columns` and `others` that lie within `radius`."""
    order = np.argsort(others, kind="stable")
    low = np.searchsorted(others[order], columns - radius)
    counts = np.searchsorted(others[order], columns + radius, "right") - low
    left = np.repeat(np.arange(len(columns)), counts)
    return left, order[np.arange(len(left)) + np.repeat(low + counts - np.cumsum(counts), counts)]


def distances(one: Array, other: Array, sampling: Sampling) -> Array:
    """Return the distances between frequencies (…, axes), allowing for folding."""
    half = np.pi * sampling.sizes
    return np.abs((one - other + half) % (2 * half) - half)


def overlaps(peaks: Peaks, sampling: Sampling, radius: float) -> tuple[Array, Array, Array]:
    """Find each peak that overlaps a stronger one within `radius` columns.

    Returns the indices of both, and the fraction of the weaker that the stronger cannot mimic.
    """
    omega = peaks.terms[..., FREQUENCY]
    one, other = pairs_within(peaks.middle, peaks.middle, radius)
    close = peaks.strength[other] > peaks.strength[one]
    one, other = one[close], other[close]
    close = distances(omega[one], omega[other], sampling).max(1) < _RESOLUTION
    one, other = one[close], other[close]
    cosine = np.vecdot(sampling.atoms(peaks.lines[one]), sampling.atoms(peaks.lines[other]))
    return one, other, 1 - cosine / peaks.norm[one] * cosine / peaks.norm[other]


class SharedFrequencies:
    """A prior that favours weak peaks at a stronger one's columns and one of its frequencies.

    The peaks of one amide or methyl group lie so, as in an HNCACB or a NOESY.
    """

    def __init__(self, sampling: Sampling, clear: float) -> None:
        self.sampling, self.clear = sampling, clear  # the strength above which a peak is certain
        self.fractions = np.full(sampling.axes, 0.1)  # of the peaks that share each axis' frequency
        self.profile_sigma = 1.5  # the typical profile's standard deviation in columns

    def learn(self, peaks: Peaks) -> None:
        """Estimate `fractions` from the clear peaks, by expectation maximisation."""
        sure = peaks[peaks.strength > self.clear]
        odds = self._odds(peaks, sure.middle, sure.terms[..., FREQUENCY], sure.strength)
        for _ in range(4):
            total = 1 - self.fractions.sum() + odds @ self.fractions
            self.fractions = ((odds * self.fractions / total[:, None]).sum(0) + 0.2) / (
                len(sure) + 4
            )

    def support(self, peaks: Peaks, columns: Array, frequencies: Array, strength: Array) -> Array:
        """Return twice the log odds that the stronger `peaks` lend to peaks at these positions."""
        odds = self._odds(peaks, columns, frequencies, strength)
        return 2 * np.log(1 - self.fractions.sum() + odds @ self.fractions)

    def _odds(self, peaks: Peaks, columns: Array, frequencies: Array, strength: Array) -> Array:
        """Return (positions, axes): each frequency's likelihood if shared, over that if random."""
        parents = np.flatnonzero(peaks.strength > self.clear + _PARENT)
        middle = peaks.middle[parents]
        one, parent = pairs_within(columns, middle, 2 * self.profile_sigma)
        stronger = peaks.strength[parents[parent]] > 1.01 * strength[one]
        one, parent = one[stronger], parent[stronger]
        offsets = (columns[one] - middle[parent]) / (0.4 + 0.4 * self.profile_sigma)
        near = np.exp(-0.5 * offsets**2)
        gaps = distances(
            frequencies[one], peaks.terms[parents[parent], :, FREQUENCY], self.sampling
        )
        spread = (0.15 + 5 / np.sqrt(strength[one] + 1))[:, None]
        density = np.exp(-0.5 * (gaps / spread) ** 2) * self.sampling.sizes / spread
        density *= (math.sqrt(2 * np.pi) * near * (gaps.max(1) > _RESOLUTION))[:, None]
        sums = np.stack([np.bincount(one, on_axis, len(columns)) for on_axis in density.T], 1)
        return sums / (np.bincount(one, near, len(columns)) + 0.3)[:, None]
