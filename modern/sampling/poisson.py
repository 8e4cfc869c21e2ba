"""Poisson-gap schedules (Hyberts, Takeuchi and Wagner 2010), for any number of dimensions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.errors import ModernError
from modern.types import Array, Schedule, check_grid

_ATTEMPTS = 60


def checked_total(grid: tuple[int, ...], count: int) -> int:
    """Return the number of a grid's increments, of which `count` are to be taken."""
    check_grid(grid)
    total = math.prod(grid)
    if not 1 <= count <= total:
        raise ModernError(f"cannot take {count} of {total} increments: ask for 1 to {total}.")
    return total


def poisson_gap(
    grid: tuple[int, ...], count: int, rng: np.random.Generator, level: Sequence[int] = ()
) -> Schedule:
    """Draw exactly `count` points, with the first increment, and gaps that grow along the grid.

    A gap is Poisson-distributed with mean L·sin θ, where θ rises from 0 to π/2 with the sum of the
    indices, other than those of the `level` dimensions. L is adjusted until the count is met.
    """
    total = checked_total(grid, count)
    path = _threads(grid, rng)
    depth = np.delete(np.unravel_index(path, grid), list(level), 0).sum(0)
    sine = np.sin(np.pi / 2 * (depth + 0.5) / (depth.max() + 1)).tolist()
    scale = 2 * (total / count - 1)
    best: list[int] = []
    for _ in range(_ATTEMPTS):
        taken, at = [], 0
        while at < total:
            taken.append(at)
            at += 1 + rng.poisson(scale * sine[at])
        if len(taken) >= count and (not best or len(taken) < len(best)):
            best = taken
        if count <= len(taken) <= count + count // 50:
            break
        scale *= (len(taken) / count) ** 0.5
    # Long schedules rarely hit the count exactly: drop the few points too many at random.
    rest = rng.permutation((best or list(range(total)))[1:])[: count - 1]
    cells = np.sort(path[np.append(rest, 0).astype(int)])
    return Schedule(np.stack(np.unravel_index(cells, grid), 1), grid)


def _threads(grid: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Order all the cells from the origin outwards, along threads that follow each axis in turn.

    A cell lies on a thread along the axis in which it is furthest from the origin.
    """
    if len(grid) == 1:
        return np.arange(grid[0])
    cells = np.indices(grid).reshape(len(grid), -1)
    reach = (cells + 0.5) / np.array(grid)[:, None]
    axis = reach.argmax(0)
    across = np.where(np.arange(len(grid))[:, None] == axis, 0, cells)
    thread = np.ravel_multi_index(tuple(across), grid) * len(grid) + axis
    order = rng.permutation(thread.max() + 1) + 1.0
    order[thread[0]] = 0
    return np.lexsort((cells.sum(0), order[thread]))
