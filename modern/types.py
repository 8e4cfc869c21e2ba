"""The values that pass between files, processing and methods.

Indirect dimensions are counted as in a schedule: the first is NMRPipe's Y, the second Z, the
third A. With d of them, an increment has 2^d real *components*; bit k of a component's number is
set where it is imaginary in dimension k.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from modern.errors import ModernError

Array = NDArray[Any]
Samples = NDArray[np.float32]  # (columns, sampled points, components)
Fids = NDArray[np.float32]  # (columns, *grid, components)

MAX_INDIRECT = 3
MAX_AXIS = 16384  # increments in one indirect dimension
MAX_GRID = 2**24  # increments in all of them


def check_grid(grid: tuple[int, ...]) -> None:
    """Refuse a grid beyond the stated limits, before anything of its size is allocated."""
    if not 1 <= len(grid) <= MAX_INDIRECT:
        raise ModernError(f"{len(grid)} indirect dimensions: give 1 to {MAX_INDIRECT}.")
    if min(grid) < 1 or max(grid) > MAX_AXIS or math.prod(grid) > MAX_GRID:
        raise ModernError(
            f"a grid of {' x '.join(map(str, grid))} is outside the limits: give 1 to {MAX_AXIS} "
            f"increments in each dimension, and at most {MAX_GRID} in all."
        )


@dataclass(frozen=True, eq=False)
class Schedule:
    """The increments that were measured: `points` (sampled, dimensions), distinct and 0-based."""

    points: NDArray[np.int64]
    grid: tuple[int, ...]

    def __post_init__(self) -> None:
        grid = tuple(int(n) for n in self.grid)
        check_grid(grid)
        points = np.array(self.points)
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] != len(grid) or not len(points):
            raise ModernError(
                f"the schedule has shape {points.shape}: give one row for each sampled increment "
                f"and {len(grid)} column(s), one for each indirect dimension."
            )
        if points.dtype.kind not in "iuf" or (points != np.round(points)).any():
            raise ModernError("the schedule must hold whole numbers: give increments, not times.")
        outside = ((points < 0) | (points >= grid)).any(1)
        if outside.any():
            raise ModernError(
                f"schedule point {points[outside][0].tolist()} is outside the grid of "
                f"{' x '.join(map(str, grid))}: count increments from 0, or give a larger size."
            )
        points = points.astype(np.int64)
        if len(set(np.ravel_multi_index(tuple(points.T), grid).tolist())) < len(points):
            raise ModernError("the schedule repeats a point: average the repeats first.")
        points.flags.writeable = False
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "grid", grid)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def density(self) -> float:
        """The sampled share of the grid."""
        return len(self) / math.prod(self.grid)

    @property
    def index(self) -> tuple[Any, ...]:
        """The points as an index into an array shaped like the grid."""
        return tuple(self.points.T)

    def mask(self) -> NDArray[np.bool_]:
        """True at the sampled points of the grid."""
        mask = np.zeros(self.grid, bool)
        mask[self.index] = True
        return mask


@dataclass(frozen=True)
class Axis:
    """One dimension of a data set."""

    size: int  # complex points if `is_complex`, else real points
    width: float  # Hz, spanned by the `size` points of a spectrum; 1 / dwell in the time domain
    frequency: float  # MHz
    centre: float  # ppm at point size // 2 of the spectrum: the carrier, unless it was cropped
    label: str = ""
    domain: Literal["time", "frequency"] = "time"
    is_complex: bool = True
    delay: float = 0.0  # time of the first point, in dwells

    def ppm(self) -> NDArray[np.float64]:
        """The shift of each point of a spectrum, falling from left to right."""
        offsets = (self.size // 2 - np.arange(self.size)) / self.size
        return self.centre + offsets * self.width / self.frequency


@dataclass(frozen=True, eq=False)
class Dataset:
    """Data with its axes, both in array order: (Y, X) or (Z, Y, X), the direct dimension last.

    A complex indirect axis interleaves its real and imaginary rows, as NMRPipe does. A complex
    direct axis makes `data` complex.
    """

    data: Array
    axes: tuple[Axis, ...]
