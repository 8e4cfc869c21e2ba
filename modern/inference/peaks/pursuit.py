"""Finds the peaks of a strip, in rounds that add the residual's maxima and fit all peaks again.

A peak's *strength* is its squared signal-to-noise ratio. The highest of N points of pure noise has
a strength of about 2 ln N, which is called *chance*. A *margin* is how far a peak must exceed that.
"""

from __future__ import annotations

import math

import numpy as np

from modern.inference.peaks import neighbours
from modern.inference.peaks.doublets import reconsider
from modern.inference.peaks.extras import Tails, Tilts
from modern.inference.peaks.lines import FREQUENCY, PHASE, Peaks
from modern.inference.peaks.priors import Priors
from modern.inference.peaks.search import Search
from modern.inference.peaks.strip import Strip, filtered, gaussian_filter
from modern.types import Array

_WIDTHS = np.array([0, 0.7, 1, 1.4, 2, 2.8])  # columns: the σ of the smoothings that are tried

# Thresholds, empirical: simulated 3D and 4D spectra and the measured HNCO guided them.
FINAL_MARGIN = 6.0  # strength over chance: a peak needs this in the last rounds, and 0 before
_MARGINAL = -5.0  # strength over chance: weaker maxima are not even shown to the network
_MAX_SUPPORT = 7.0  # strength: the most that a shared frequency may make up for
_FOR_PRIORS = 8.0  # strength over chance: stronger peaks teach the priors
_CLEAR = 10.0  # strength over chance: stronger peaks show how often frequencies are shared
_CERTAIN = 11.0  # strength over chance in a whole strip: a fit to noise alone seldom reaches this
_MAX_ROUNDS = 36  # rounds: the search ends after so many
_LAST_ROUNDS = 3  # rounds: so many follow with the final margin
_NEW_PEAKS = 0.02  # of the peaks: the search goes on while their number grows by more...
_NOISE_FALL = 0.15  # log variance: ...or any column's residual falls by more
_SIDELOBE = 5.2  # of the highest maximum, times √points: lower ones may be its sidelobes...
_SIDELOBE_RANGE = (0.35, 0.85)  # of the highest maximum: ...within these bounds
_SAME_FREQUENCY = 9.0  # ω: maxima that are nearer belong to one peak...
_SAME_COLUMN = 0.42  # of a profile's radius: ...if their columns are this near too


class Pursuit:
    """The peaks of one strip, and the state of the search for them."""

    def __init__(self, strip: Strip, priors: Priors, radius: int) -> None:
        """A peak's profile extends `radius` columns to either side."""
        self.strip, self.priors, self.radius = strip, priors, radius
        self.sampling = sampling = strip.sampling
        self.chance = 2 * math.log(math.prod(sampling.sizes.tolist()))
        self.search = Search(sampling)
        self.shared = neighbours.SharedFrequencies(sampling, self.chance + _CLEAR)
        self.tails, self.tilts = Tails(strip, radius), Tilts(strip)
        self.peaks = self._new_peaks(np.empty((0, 3 + sampling.axes)))
        self.width = 1.0  # of the smoothing along the columns

    def run(self) -> None:
        """Search until two rounds change little, and then keep only the peaks that are clear."""
        self.strip.estimate_noise()
        unchanged = number = 0
        while unchanged < 2 and number < _MAX_ROUNDS:
            unchanged = 0 if self._round(number, 0.0) else unchanged + 1
            number += 1
            if number == 2 and self._is_like_noise():  # both sets of columns have been searched
                self._prune(FINAL_MARGIN)
                self._sweep(2)
                return
        for last in range(number, number + _LAST_ROUNDS):
            self._round(last, FINAL_MARGIN)
        self._sweep(2)

    def _is_like_noise(self) -> bool:
        """Tell whether chance could give all the peaks. Nothing then hides others from a search."""
        certain = self.chance + 2 * math.log(self.strip.columns) + _CERTAIN
        return bool(self.peaks.strength.max(initial=0) < certain)

    def add_marginal(self) -> None:
        """Also fit the maxima that may be noise. The other peaks and the noise stay as they are."""
        self._add(self._candidates(np.arange(self.strip.columns), _MARGINAL))
        self.strip.sweep(self.peaks, only=self.peaks.strength < self.chance + FINAL_MARGIN)
        self.peaks = self.peaks[self.peaks.profile.any(1)]

    def degrees_used(self) -> Array:
        """Return the degrees of freedom that the peaks take from each column."""
        peaks, (_, first, second, *_) = self.peaks, self.strip.correlation
        for_lines = (1 - peaks.variance * peaks.precision)[..., PHASE:].clip(0, 1).sum((1, 2))
        power = np.square(peaks.profile, dtype=float)
        fractions = power / (power.sum(1, keepdims=True) + 1e-30) * (1 + 1.5 * first + second)
        degrees = np.sqrt(peaks.gain) + for_lines[:, None] * fractions
        columns = peaks.columns.clip(0, self.strip.columns - 1)
        return np.bincount(columns.ravel(), degrees.ravel(), self.strip.columns)

    def unique(self) -> tuple[Array, Array, Array]:
        """Return the fraction of each peak that no stronger one can mimic.

        The pairs that overlap come with it, as the indices of the weaker and the stronger peaks.
        """
        weaker, stronger, distinct = neighbours.overlaps(self.peaks, self.sampling, self.radius / 3)
        unique = np.ones(len(self.peaks))
        np.minimum.at(unique, weaker, distinct)
        return unique, weaker, stronger

    def support(self) -> Array:
        """Return the strength that each peak gains by sharing a frequency with stronger ones."""
        peaks = self.peaks
        frequencies = peaks.terms[..., FREQUENCY]
        return self.shared.support(peaks, peaks.middle, frequencies, peaks.strength)

    def _round(self, number: int, margin: float) -> bool:
        """Add, fit and prune peaks once. Returns whether that changed much."""
        strip, count, noise = self.strip, len(self.peaks), self.strip.noise.copy()
        strip.estimate_correlation()
        strip.smoothing[:] = gaussian_filter(self.width, strip.correlation)
        # Smoothed columns are so alike that the odd and the even ones can take turns.
        stride = 2 if self.width >= _WIDTHS[1] and strip.columns > 4 else 1
        self._add(self._candidates(np.arange(number % stride, strip.columns, stride), margin))
        self._sweep(1)
        if self.priors.couplings.any():
            reconsider(self.peaks, strip, self.priors)
        self._prune(margin)
        self._learn()
        if number >= 2:
            self.tails.fit(self.peaks)
        if number >= 1:
            self.tilts.fit(self.peaks)
        self._sweep(1)
        strip.workers.report(0.9 - 0.9 * 0.85 ** (number + 1))
        grew = len(self.peaks) > (1 + _NEW_PEAKS) * count
        return grew or np.log(noise / strip.noise).max() > _NOISE_FALL

    def _sweep(self, times: int) -> None:
        for _ in range(times):
            self.priors.apply(self.peaks)
            self.strip.sweep(self.peaks)
            self.strip.estimate_noise(self.degrees_used())

    def _candidates(self, columns: Array, margin: float) -> Array:
        """Return the maxima that may be peaks, as rows (column, height, *ω, is a doublet)."""
        floor = math.sqrt(max(self.chance + margin - _MAX_SUPPORT, 0.5 * self.chance))
        # Maxima that may be sidelobes wait for a later round, when the highest has been removed.
        sidelobe = np.clip(_SIDELOBE / math.sqrt(len(self.sampling.points)), *_SIDELOBE_RANGE)
        found = []
        for coupled in (False, True)[: 1 + self.priors.couplings.any()]:
            phases = self.priors.phases(self.search.frequencies)
            self.search.match(self.priors.envelopes(coupled), phases)
            maxima = self.search.maxima(self.strip, columns, floor, float(sidelobe))
            found.append(np.column_stack([maxima, np.full(len(maxima), coupled)]))
        maxima = np.concatenate(found)
        strength = maxima[:, 1] ** 2
        support = self.shared.support(self.peaks, maxima[:, 0], maxima[:, 2:-1], strength)
        maxima = maxima[strength + support > self.chance + margin]
        # One peak gives a maximum in each of several columns. Only the highest is kept.
        column, omega = maxima[:, 0], maxima[:, 2:-1]
        rank = np.argsort(np.argsort(maxima[:, 1] ** 2 * self.strip.noise[column.astype(int)]))
        one, other = neighbours.pairs_within(column, column, _SAME_COLUMN * self.radius)
        one, other = (k[rank[other] > rank[one]] for k in (one, other))
        same = neighbours.distances(omega[one], omega[other], self.sampling) < _SAME_FREQUENCY
        return np.delete(maxima, one[same.all(1)], 0)

    def _new_peaks(self, maxima: Array) -> Peaks:
        terms = self.priors.typical(maxima[:, 2:-1], maxima[:, -1:])
        new = Peaks.new(self.sampling, maxima[:, 0] - self.radius, terms, 2 * self.radius + 1)
        new.strength[:] = maxima[:, 1] ** 2
        return new

    def _add(self, maxima: Array) -> None:
        self.peaks += self._new_peaks(maxima)
        self.priors.apply(self.peaks)
        self.strip.sweep(self.peaks, only=self.peaks.norm == 0)

    def _prune(self, margin: float) -> None:
        """Drop the peaks that are explained by chance, or by a stronger peak that overlaps them."""
        peaks, (unique, weaker, stronger) = self.peaks, self.unique()
        dropped = peaks.strength * unique + self.support() < self.chance + margin
        dropped |= ~peaks.profile.any(1)
        to_refit = np.zeros(len(peaks), bool)
        to_refit[stronger[dropped[weaker]]] = True
        self.peaks = peaks[~dropped]
        self.strip.subtract(-peaks[dropped].terms_in(self.strip.columns))
        self.strip.sweep(self.peaks, only=to_refit[~dropped])
        self.strip.estimate_noise(self.degrees_used())

    def _learn(self) -> None:
        """Fit the priors and the smoothing to about a hundred of the stronger half of the peaks."""
        peaks = self.peaks
        order = np.argsort(-peaks.strength)[: 1 + len(peaks) // 2]
        order = order[peaks.strength[order] > self.chance + _FOR_PRIORS]
        if not len(order):
            return
        clear = peaks[order[:: 1 + len(order) // 96]]
        self.priors.learn(clear)
        shapes = clear.profile / np.abs(clear.profile).max(1, keepdims=True)
        filters = (gaussian_filter(width, self.strip.correlation) for width in _WIDTHS)
        gains = np.array([np.abs(filtered(shapes, taps)).max(1).mean() for taps in filters])
        self.shared.profile_sigma = float(np.square(shapes).sum(1).mean()) / math.sqrt(math.pi)
        best = _WIDTHS[np.argmax(gains * 1.02 ** np.arange(len(gains)))]  # ties go to the wider
        self.width = max(best, 0.6 * min(self.shared.profile_sigma, 2))
        self.shared.learn(peaks)
