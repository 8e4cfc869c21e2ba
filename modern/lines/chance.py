"""Decides which lines are more than chance, at a stated rate of false peaks.

The noise's matches with a line form a Gaussian field, so the number of its extrema above any level
is known. Lines are ranked by their *score*, which is their squared significance plus twice the log
*odds* of their place: how much likelier than average the clear lines make a peak there. The odds
average to 1, so they move the threshold from place to place and leave the false peaks as many.
"""

from __future__ import annotations

import math

import numpy as np

from modern.lines.model import apart
from modern.types import Array

_TEACHERS = 400  # lines: the most that the odds are learned from

# Thresholds, empirical: simulations of known peaks guided them.
_FEW = 8  # lines: fewer say nothing of where peaks lie
_ANYWHERE = 0.1  # of the peaks: so many, and a few more, may lie anywhere along an axis
_REGION = 0.025  # of an axis: the σ with which a line makes its surroundings likelier
_COMPANY = 10  # lines: so many of the list offset false ones, for each further weak one in it


class Field:
    """Unit noise, matched with lines of r.m.s. `times` along axes that span `extents` in cycles."""

    def __init__(self, times: Array, extents: Array, signs: int) -> None:
        cells = np.maximum(math.sqrt(2 * math.pi) * times * extents, 0.5)
        # A tiny spectrum does not show its noise well enough for a lower threshold.
        self.cells = max(signs * float(cells.prod()) / math.sqrt(2 * math.pi), 50)
        self.dimensions = len(times)

    def expected(self, scores: Array) -> Array:
        """Return the number of extrema above squared levels, by their Euler characteristic."""
        z = np.sqrt(np.maximum(scores, 4))
        hermite = (1, z, z * z - 1, z * (z * z - 3))[self.dimensions - 1]
        return np.asarray(self.cells * hermite * np.exp(-z * z / 2))

    def level(self, count: float) -> float:
        """Return the squared level above which so many extrema are expected."""
        score = 20.0
        for _ in range(4):
            score = max(score + 2 * math.log(float(self.expected(np.array(score))) / count), 4)
        return score

    def cut(self, scores: Array, rate: float) -> float:
        """Return the least score to list, by Benjamini and Hochberg's rule.

        A lone weak line among strong ones is likely false whatever their number, and gains nothing.
        """
        ranked, listed = np.sort(scores)[::-1], np.arange(1, len(scores) + 1)
        weak = listed - np.searchsorted(-ranked, -4 * np.abs(ranked))
        allowed = rate * np.minimum(listed, 1 + _COMPANY * np.maximum(weak - 1, 0))
        passed = np.flatnonzero(self.expected(ranked) <= allowed)
        return min([self.level(rate), *ranked[passed[-1:]]])


def log_odds(places: Array, blur: Array, teachers: Array, spread: Array, extents: Array) -> Array:
    """Return twice the log odds of a peak at some places, from where the `teachers` lie.

    Both are rows (signed size, *frequencies), and `blur` and `spread` are their frequencies' σ. A
    teacher says nothing of its own place. Peaks favour one sign and some regions. Beyond 2D, they
    also share x and one more frequency, as those of one amide or methyl group do.
    """
    if len(teachers) < _FEW or not len(places):
        return np.zeros(len(places))
    step = 1 + len(teachers) // _TEACHERS
    teachers, spread = teachers[::step], spread[::step]
    fractions = np.ones(1)
    if teachers.shape[1] > 3:
        own = _densities(teachers, spread, teachers, spread, extents)
        fractions = np.full(own.shape[1], 1 / own.shape[1])
        for _ in range(8):  # expectation maximisation
            shares = own * fractions / (own @ fractions)[:, None]
            fractions = (shares.sum(0) + 2 * (np.arange(len(fractions)) == 0)) / (len(own) + 2)
    parts = range(0, len(places), 256)
    each = (
        _densities(places[k : k + 256], blur[k : k + 256], teachers, spread, extents) for k in parts
    )
    return np.asarray(2 * np.log(np.concatenate(list(each)) @ fractions))


def _densities(places: Array, blur: Array, teachers: Array, spread: Array, extents: Array) -> Array:
    """Return the odds (places, ways): of a peak on its own, and sharing x and each other axis."""
    away = (apart(places[:, None, 1:], teachers[:, 1:]) / extents).astype(np.float32)
    away = np.square(np.moveaxis(away, -1, 0), order="C")
    others = away.any(0)
    count, root = others.sum(1), math.sqrt(2 * math.pi)
    anywhere = _ANYWHERE + 3 / len(teachers)
    near = np.vecdot(np.exp(np.maximum(away * np.float32(-0.5 / _REGION**2), -30)), others)
    regions = anywhere + (1 - anywhere) * near / (count * root * _REGION)
    alike = np.vecdot((places[:, :1] * teachers[:, 0] > 0).astype(np.float32), others)
    sign = 2 * (alike + 1 + 0.02 * count) / (1.04 * count + 2)
    found = [sign * regions.prod(0)]
    if len(away) > 2:
        variances = np.square(blur.T[..., None]) + np.square(spread.T[:, None])
        variances = (variances / np.square(extents)[:, None, None]).astype(np.float32)
        same = np.exp(np.maximum(-0.5 * away / variances, -30)) / (root * np.sqrt(variances))
        others &= (away > 25 * variances).any(0)
        for k in range(1, len(away)):
            shared = np.vecdot(same[0] * same[k], others) / count
            found.append(sign * shared * np.delete(regions, (0, k), 0).prod(0))
    return np.column_stack(found)
