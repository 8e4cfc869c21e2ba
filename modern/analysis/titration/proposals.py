"""Proposes tracks through the peaks of a titration's planes, and scores them.

In fast exchange all peaks move along straight lines, and by the same fraction of their way in
each plane: that plane's *progress*. So two peaks of different planes predict all the others.
Positions are in line widths (FWHM), and scores are log likelihood ratios against stray peaks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from modern.types import Array

_KEY_PLANES = 7  # the most planes whose peaks propose tracks
_PARTNERS = 24  # the most peaks of another plane with which one peak proposes a track
_TRIED = 3  # the nearest peaks that are tried at each predicted position
_RIVALS = 12  # the most proposals that are kept for each peak
_FREEDOM = 3  # of the t distributions: real peaks often miss the ideal

# Thresholds, tuned on benchmarks/titrations.py and checked on a measured titration.
REACH = 16.0  # FWHM: the longest track
_TYPICAL_MOVE = 0.3  # FWHM: the scale of the Cauchy distribution of the tracks' lengths
_FAR_MOVE = 2.0  # FWHM: a peak that moves so far is halfway to being a far mover
_WOBBLE = 0.06  # FWHM: the σ of a position beyond its noise, from overlap and the line's shape
_CURVATURE = 0.025  # of a track's length: the σ of a position across it
_STRAY = 0.1  # of the peaks of a plane: these are expected to belong to no track
_HEIGHT_SCATTER = (0.2, 0.5)  # log ratio: the σ of the heights of a still peak, and of a far mover
_COVERED = 0.8  # FWHM: a peak this near a higher one may be hidden in it
_HIDDEN = 0.7  # score: the cost of a plane in which a peak is hidden...
_MISSING = (2.5, 1.0)  # score: ...and in which a still peak, or a far mover, is gone
_LISTED = (4.0, 9.0)  # σ: a peak is hardly ever listed below the one, and surely above the other
_UNLIKELY = -3.0  # score: a worse proposal is dropped


@dataclass(frozen=True, eq=False)
class Sightings:
    """The peaks of one plane."""

    positions: Array  # (peaks, dimensions)
    errors: Array  # (peaks,): the σ of each position
    heights: Array  # with their signs, in units of the plane's noise


@dataclass(frozen=True, eq=False)
class Conditions:
    """What all the peaks of each plane share."""

    progress: Array  # (planes,): from 0 in the first plane to 1 in the last
    drift: Array  # (planes, dimensions): from the first plane
    gains: Array  # (planes,): a typical peak's height over the noise
    scatter: float  # the σ of a peak's own progress
    broadening: float = 0.0  # by exchange; see `dimming`

    def dimming(self, lengths: Array) -> Array:
        """Return the factors (tracks, planes) by which exchange lowers peaks that move so far."""
        mixing = np.maximum(self.progress * (1 - self.progress), 0)
        return np.asarray(1 + self.broadening * np.square(lengths)[:, None] * mixing)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Straight paths through the planes, without the drift. Arrays are (tracks, planes, …)."""

    peaks: Array  # the number of its peak in each plane, counted through all planes, or -1
    positions: Array  # that peak's, or else the predicted one
    gone: Array  # where it should be plain to see, and is not
    scores: Array  # (tracks,)

    @classmethod
    def joined(cls, parts: Sequence[Tracks]) -> Tracks:
        each = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, each))

    @property
    def seen(self) -> Array:
        return np.asarray(self.peaks >= 0)

    @property
    def moves(self) -> Array:
        return np.asarray(self.positions[:, -1] - self.positions[:, 0])

    def take(self, rows: Array) -> Tracks:
        return Tracks(*(values[rows] for values in vars(self).values()))


class Scene:
    """The peaks of all planes, numbered through, without the drift and on one scale of heights."""

    def __init__(self, planes: Sequence[Sightings], conditions: Conditions) -> None:
        self.conditions, self.best = conditions, int(conditions.gains.argmax())
        each = [p.positions - drift for p, drift in zip(planes, conditions.drift, strict=True)]
        self.trees, self.positions = [KDTree(points) for points in each], np.vstack(each)
        self.plane = np.repeat(np.arange(len(planes)), [len(points) for points in each])
        self.firsts = np.searchsorted(self.plane, range(len(planes)))
        self.signal = np.concatenate([plane.heights for plane in planes])
        self.heights = self.signal / conditions.gains[self.plane]
        self.variances = np.square(np.concatenate([p.errors for p in planes])) + _WOBBLE**2
        volume = np.maximum(np.ptp(self.positions, axis=0), 2 * REACH).prod()
        self.stray = math.log(_STRAY * max(len(each[self.best]), 20) / volume)

    def proposals(self) -> Tracks:
        """Return the likely tracks through pairs of peaks of the key planes, the best first."""
        progress, found = self.conditions.progress, []
        spread = np.linspace(0, len(progress) - 1, _KEY_PLANES).round().astype(int)
        keys = sorted({self.best, *np.argsort(progress, kind="stable")[spread].tolist()})
        for a, b in itertools.combinations(keys, 2):
            reach = REACH * abs(progress[b] - progress[a]) + 1
            near = self.trees[b].query(self.trees[a].data, _PARTNERS, distance_upper_bound=reach)[1]
            own, rank = np.nonzero(near < self.trees[b].n)
            found.append(
                self._through(a, own + self.firsts[a], b, near[own, rank] + self.firsts[b])
            )
        return _fittest(Tracks.joined(found))

    def alone(self, taken: Array) -> Tracks:
        """Return a track that stands still for each peak that is not `taken`."""
        left = np.setdiff1d(np.arange(len(self.heights)), taken)
        own = self.plane[left, None] == np.arange(len(self.trees))
        positions = np.repeat(self.positions[left, None], len(self.trees), 1)
        plain = np.abs(self.heights[left, None]) * self.conditions.gains > _LISTED[1]
        bare = np.transpose([tree.query(self.positions[left])[0] > _COVERED for tree in self.trees])
        return Tracks(np.where(own, left[:, None], -1), positions, plain & bare, 0.0 * left)

    def _through(self, a: int, first: Array, b: int, second: Array) -> Tracks:
        """Propose a track through each pair of peaks of planes a and b, and its likely variants."""
        progress, ends = self.conditions.progress, np.column_stack([first, second])
        span = progress[b] - progress[a]
        span = math.copysign(max(abs(span), self.conditions.scatter), span)
        step = self.positions[second] - self.positions[first]
        shares, noise = (progress - progress[a]) / span, self.variances[ends].mean(1)
        moves, lengths = step / span, np.linalg.norm(step / span, axis=1)
        predicted = self.positions[first, None] + shares[:, None] * step[:, None]
        dimming = self.conditions.dimming(lengths)
        low, high = (self.heights[ends] * dimming[:, [a, b]]).T
        heights = low[:, None] * np.abs(high / low)[:, None] ** shares.clip(0, 1) / dimming

        variance = (_TYPICAL_MOVE * span) ** 2 + 2 * noise
        scores = _log_t(np.square(step).sum(1) / variance, step.shape[1], 1)
        scores -= step.shape[1] / 2 * np.log(variance) + self.stray
        scores += self._height_score(second, low / dimming[:, b], lengths)
        peaks, gone = np.full(heights.shape, -1), np.zeros(heights.shape, bool)
        gains = np.zeros(heights.shape)  # of a plane's peak, over seeing none there
        peaks[:, [a, b]] = ends
        for k in (k for k in range(len(progress)) if k not in (a, b)):
            lever = shares[k] ** 2 + (1 - shares[k]) ** 2  # on the errors of the two peaks
            near, each, covered = self._sought(
                k, predicted[:, k], heights[:, k], moves, noise, lever
            )
            plain = np.interp(np.abs(heights[:, k]) * self.conditions.gains[k], _LISTED, (0.1, 1))
            unseen = -plain * np.where(covered, _HIDDEN, _by_length(lengths, _MISSING))
            gains[:, k], gone[:, k] = np.maximum(each - unseen, 0), (plain == 1) & ~covered
            peaks[:, k] = np.where(each > unseen, near, -1)
            scores += unseen + gains[:, k]

        found = [Tracks(peaks, predicted, gone, scores).take(likely := scores > _UNLIKELY)]
        # A peak that a track would claim may be another's, in which its own is hidden.
        for k, gain in enumerate(gains[likely].T):
            variant = found[0].take(gain > 0)
            variant.peaks[:, k] = -1
            found.append(replace(variant, scores=variant.scores - gain[gain > 0]))
        tracks = Tracks.joined(found)
        positions = np.where(tracks.seen[..., None], self.positions[tracks.peaks], tracks.positions)
        return replace(tracks, positions=positions, gone=tracks.gone & ~tracks.seen)

    def _sought(
        self, k: int, positions: Array, heights: Array, moves: Array, noise: Array, lever: float
    ) -> tuple[Array, Array, Array]:
        """Look in plane k for predicted peaks.

        Returns the likeliest peak for each, its score, and whether a higher one covers the place.
        """
        distances, near = self.trees[k].query(positions, _TRIED)
        near = np.where(np.isfinite(distances), near + self.firsts[k], 0)
        misses, lengths = self.positions[near] - positions[:, None], np.linalg.norm(moves, axis=1)
        common, squares = self.variances[near] + lever * noise[:, None], lengths[:, None] ** 2
        across = common + lever * _CURVATURE**2 * squares
        along = common + lever * self.conditions.scatter**2 * squares
        ahead = np.square((misses * moves[:, None]).sum(2)) / (squares + 1e-12)
        misfits = ahead / along + np.maximum(np.square(distances) - ahead, 0) / across
        scores = _log_t(misfits, moves.shape[1]) - self.stray
        scores -= np.log(along * across ** (moves.shape[1] - 1)) / 2
        scores += self._height_score(near, heights[:, None], lengths[:, None])
        covered = (distances < _COVERED) & (self.heights[near] / heights[:, None] > 1)
        return near[np.arange(len(near)), scores.argmax(1)], scores.max(1), covered.any(1)

    def _height_score(self, peaks: Array, expected: Array, lengths: Array) -> Array:
        """Compare the heights of peaks with those expected. Stray ones scatter by a factor of e."""
        ratios = self.heights[peaks] / expected
        variance = _by_length(lengths, _HEIGHT_SCATTER) ** 2 + 2 / self.signal[peaks] ** 2
        score = _log_t(np.log(np.abs(ratios)) ** 2 / variance, 1) - np.log(variance) / 2
        return np.where(ratios > 0, score + math.log(2 * math.pi * math.e) / 2, -np.inf)


def _by_length(lengths: Array, values: tuple[float, float]) -> Array:
    """Interpolate between the value for a still peak and that for a far mover."""
    return np.interp(lengths / (lengths + _FAR_MOVE), (0, 1), values)


def _log_t(squares: Array, dimensions: int, freedom: int = _FREEDOM) -> Array:
    """Return the log density of a t distribution of unit scale, at these squared distances."""
    power = (freedom + dimensions) / 2
    scale = math.lgamma(power) - math.lgamma(freedom / 2)
    scale -= dimensions / 2 * math.log(freedom * math.pi)
    return np.asarray(scale - power * np.log1p(squares / freedom))


def _fittest(tracks: Tracks) -> Tracks:
    """Return each different proposal once, the best first, if it is among the best of some peak."""
    order = np.argsort(-tracks.scores, kind="stable")[: (tracks.scores > _UNLIKELY).sum()]
    order = order[np.sort(np.unique(tracks.peaks[order], axis=0, return_index=True)[1])]
    kept = np.zeros(len(order), bool)
    for peaks in tracks.peaks[order].T:
        by_peak = np.argsort(peaks, kind="stable")
        ranks = np.arange(len(peaks)) - np.searchsorted(peaks[by_peak], peaks[by_peak])
        kept[by_peak] |= (ranks < _RIVALS) & (peaks[by_peak] >= 0)
    return tracks.take(order[kept])
