"""The first lines of a very thin experiment, from a convex fit of all roots at once.

With a few dozen values in a column, the highest extremum is often the sum of several sidelobes,
and a greedy search goes astray. Least absolute heights do not depend on any order.
"""

from __future__ import annotations

import math

import numpy as np

from modern.lines.roots import along_x
from modern.lines.shapes import FREQUENCY
from modern.lines.strip import Strip
from modern.types import Array

MAX_VALUES = 2**23  # of all the atoms together
_STEPS = (150, 70, 70)  # of each round

# Thresholds, empirical: simulated proteins and the measured HNCO guided them.
_PENALTY = 0.02  # of the usual root's best match: the weight of the heights
_OTHER_SIGN = 4.0  # times that: the most for the rarer sign
_LEAST = 0.25  # of the usual root's strongest peak: lower ones are left to the search


def seeds(strip: Strip, terms: Array, axis: int, size: int, shares: Array) -> tuple[Array, Array]:
    """Return the roots and the frequencies along the free `axis` of the peaks, the largest first.

    `terms` are lines at the roots, and `shares` their sizes up to 1. `size` places are tried.
    """
    tried = np.repeat(terms[:, None], size, 1)
    tried[:, :, axis, FREQUENCY] = cycles = np.arange(size) / size - 0.5
    atoms = strip.atoms(tried.reshape(-1, *terms.shape[1:]), 0).reshape(len(terms), size, -1)
    atoms /= np.linalg.norm(atoms, axis=2, keepdims=True)
    shapes = along_x(strip, terms)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    gram, rows = shapes @ shapes.T, shapes @ strip.residuals[0]

    def matches(values: Array) -> Array:
        return np.asarray((atoms @ values[..., None])[..., 0])

    def normal(heights: Array) -> Array:
        return matches(gram @ (heights[:, None] @ atoms)[:, 0])

    given = matches(rows)
    vector = np.abs(given)
    for _ in range(12):
        vector = normal(vector / np.linalg.norm(vector))
    step = 0.9 / float(np.linalg.norm(vector))
    usual = _PENALTY * np.median(np.abs(given).max(1)) / np.sqrt(shares)[:, None]
    heights, weights = np.zeros_like(given), np.ones((2, *given.shape))
    for count in _STEPS:  # FISTA, whose weights then favour what it has found
        (above, below), ahead, pace = (step * usual * weights).astype(np.float32), heights, 1.0
        for _ in range(count):
            moved = ahead + np.float32(step) * (given - normal(ahead))
            new, faster = moved - moved.clip(-below, above), (1 + math.hypot(1, 2 * pace)) / 2
            ahead, heights, pace = (
                new + np.float32((pace - 1) / faster) * (new - heights),
                new,
                faster,
            )
        near = np.sum([np.roll(heights, k, 1) * (1 - abs(k) / 5) for k in range(-4, 5)], 0)
        tops = np.abs(near).max(1)
        typical = np.median(tops[shares > 0.5]) + 1e-30
        signed = np.maximum([near, -near], 0)
        power = np.square(signed).sum((1, 2)) + 1e-30
        rarity = np.sqrt(power.max() / power).clip(max=_OTHER_SIGN)[:, None, None]
        weights = 2 * rarity / (1 + 6 * signed / typical)
    size_of = np.abs(near)
    found = (size_of >= np.roll(size_of, 1, 1)) & (size_of > np.roll(size_of, -1, 1))
    root, at = np.nonzero(found & (size_of > _LEAST * typical))
    order = np.argsort(-size_of[root, at], kind="stable")
    return root[order], cycles[at[order]]
