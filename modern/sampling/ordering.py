"""An order of acquisition in which every beginning of the list is a good schedule by itself."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.sampling.design import DEFAULT_DECAY, acquisition_order
from modern.types import Array, Schedule

_FIRMNESS = 4.0  # more would space the points regularly, which aliases; less leaves long gaps
_CANDIDATES = 1024
_SPREAD = 4096  # points, beyond which chance alone spreads them well enough
_RESOLVED = 2 / 3  # of a dimension; the usual window has 0.4% of its power left there


def progressive(
    schedule: Schedule,
    kind: str,
    seed: int,
    decay: Sequence[float] = (DEFAULT_DECAY,),
    level: Sequence[int] = (),
) -> Array:
    """Order the points: the earliest, and then always one from a gap that is wide for its time.

    Gaps should grow with time as those of this `kind` of schedule do, but not along the `level`
    dimensions.
    """
    points = acquisition_order(schedule)
    rng, (count, dimensions) = np.random.default_rng([seed, 2]), points.shape
    falling = [k for k in range(dimensions) if k not in level]
    longest = sum(schedule.grid[k] - 1 for k in falling)
    sine = np.sin(np.pi / 2 * (points[:, falling].sum(1) + 0.5) / (longest + 1))
    depth = (points / schedule.grid * np.array(decay)).sum(1) * (kind == "exponential")

    def gaps(which: Array, taken: int) -> Array:
        """Return the logarithm of the wanted gap."""
        if kind != "poisson":
            return depth[which]
        return np.log1p(2 * (math.prod(schedule.grid) / taken - 1) * sine[which])

    order, left = [int(points.sum(1).argmin())], np.arange(count)
    left = np.delete(left, order)
    while len(left) and len(order) < _SPREAD:
        # Candidates are drawn afresh for each sixteenth, so that a long list costs little.
        keys = rng.gumbel(size=len(left)) - gaps(left, len(order))
        pool = left[np.sort(np.argsort(-keys)[:_CANDIDATES])]
        squares = sum(
            np.subtract.outer(points[pool, k], points[order, k]) ** 2 for k in range(dimensions)
        )
        nearest, wanted = np.min(squares, 1), gaps(pool, len(order)) / dimensions
        for _ in range(min(len(pool), 1 + len(order) // 16)):
            with np.errstate(divide="ignore"):
                scores = _FIRMNESS * (np.log(nearest) / 2 - wanted) + rng.gumbel(size=len(pool))
            order.append(int(pool[scores.argmax()]))
            nearest = np.minimum(nearest, np.square(points[pool] - points[order[-1]]).sum(1))
        left = np.setdiff1d(left, order, assume_unique=True)
    rest = left[np.argsort(gaps(left, len(order)) - rng.gumbel(size=len(left)))]
    return points[np.append(order, rest).astype(int)]


def resolved_at(points: Array) -> int:
    """Count the points of a list until it comes near its longest time in every dimension."""
    return int((points >= _RESOLVED * points.max(0)).argmax(0).max()) + 1
