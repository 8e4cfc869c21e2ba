"""One example as dense matrices, for the unrolled sparse-Bayes network.

Rows of the covariance are (sampled point, component). Each dimension's lag table holds the cosine
and sine transforms of the variances at the lags 0 to 2N.
"""

from __future__ import annotations

import itertools
import math
from functools import reduce

import numpy as np

from modern.inference.bayes_model import ABSORPTIVE, fine_grid, window
from modern.types import Array, Schedule


def waves(times: Array, size: int, quarter_turns: int = 0) -> Array:
    """(times, 2, size): cosine and sine of each fine frequency at the times."""
    angles = 2 * np.pi * np.outer(times, np.fft.fftfreq(size)) + quarter_turns * np.pi / 2
    return np.stack([np.cos(angles), np.sin(angles)], 1)


def geometry(schedule: Schedule, delay: tuple[float, ...]) -> dict[str, Array]:
    grid, fine, d = schedule.grid, fine_grid(schedule.grid), len(schedule.grid)
    points = schedule.points.repeat(2**d, 0)
    parts = np.tile(np.arange(2**d)[:, None] >> np.arange(d) & 1, (len(schedule), 1))
    result = {"times": (points + delay) / grid}

    lines = [
        np.stack([waves(np.arange(n) + first, size, turns) for turns in (0, 1)])
        for n, first, size in zip(grid, delay, fine, strict=True)
    ]
    result["atoms"] = np.stack(
        [
            reduce(
                lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
                [lines[j][phase >> j & 1, points[:, j], parts[:, j]] for j in range(d)],
            )
            for phase in range(2**d)
        ]
    )
    unsampled = ~schedule.mask()
    weights = np.ones(())
    for j, (n, first) in enumerate(zip(grid, delay, strict=True)):
        result[f"lines{j}"] = lines[j].reshape(2, 2 * n, -1)
        result[f"grid_times{j}"] = (np.arange(n) + first).repeat(2) / n
        result[f"spectrum{j}"] = result[f"lines{j}"][0].T * window(n, first).repeat(2)
        weights = np.multiply.outer(weights, window(n, first) ** 2)
    result["gap_noise"] = np.array((weights * unsampled).sum() + 1e-3 * weights.sum())
    result["gaps"] = reduce(lambda a, j: a.repeat(2, j), range(d), unsampled).astype(float)

    # cos a cos b = (cos(a − b) + cos(a + b)) / 2, and likewise for the other three products.
    rows, cells, signs = [], [], []
    entry, table = np.arange(len(points) ** 2), math.prod(2 * (2 * n + 1) for n in grid)
    for sums in itertools.product((0, 1), repeat=d):
        cell, sign = np.zeros((), int), np.ones(())
        for j, added in enumerate(sums):
            t, a, b = points[:, j], parts[:, j, None], parts[:, j]
            if added:
                lag, factor = t[:, None] + t + round(2 * delay[j]), 0.5 - (a & b)
            else:
                lag = t[:, None] - t
                factor = 0.5 * np.where(a == b, 1, (a - b) * np.sign(lag))
            cell, sign = (cell * (2 * grid[j] + 1) + np.abs(lag)) * 2 + (a ^ b), sign * factor
        for k in range(ABSORPTIVE + (not any(sums))):  # lines of any phase have no sum terms
            rows.append(k * len(entry) + entry)
            cells.append(k * table + cell.ravel())
            signs.append(sign.ravel() * (2**d if k == ABSORPTIVE else 1))
    result["pairs"] = np.stack([np.concatenate(rows), np.concatenate(cells)], 1)
    result["signs"] = np.concatenate(signs)
    return result
