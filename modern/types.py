"""The values that pass between files, processing and methods.

Indirect dimensions are counted as in a schedule: the first is NMRPipe's Y, the second Z, the
third A. With d of them, an increment has 2^d real *components*; bit k of a component's number is
set where it is imaginary in dimension k.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar, dataclass_transform

import numpy as np

from modern.errors import ModernError

T = TypeVar("T")
Scalar = TypeVar("Scalar", bound=np.generic)
NDArray = np.ndarray[tuple[Any, ...], np.dtype[Scalar]]  # numpy.typing is slow to import
Array = NDArray[Any]
Samples = NDArray[np.float32]  # (columns, sampled points, components)
Fids = NDArray[np.float32]  # (columns, *grid, components)
Name = str | Path  # of a file or folder
Progress = Callable[
    [float], object
]  # takes the fraction done, from 0 to 1, and may raise to cancel

NAMES = "xyza"  # the direct dimension, then the indirect ones in the order of a schedule's columns
MAX_THREADS = 1024
MAX_PLANES = 1024
MAX_INDIRECT = 3
MAX_AXIS = 16384  # increments in one indirect dimension
MAX_GRID = 2**24  # increments in all of them


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def record(kind: type[T]) -> type[T]:
    """Make a dataclass that only mypy keeps frozen, which saves 1 ms each at start-up."""
    kind.__doc__ = kind.__doc__ or kind.__name__  # or `dataclass` would make one, slowly
    return dataclass(kind, eq=False, repr=False)


@record
class Choice:
    """How one thing was settled, of the whole experiment or of a dimension."""

    name: str  # a key of choices/log.py's SETTINGS
    dimension: str
    source: str  # user, parameters, stored (processing), data, others (spectra), root or default
    note: str = ""  # where it is unsure, or the data overruled a file
    sure: bool = True
    flag: str = ""  # that settles it

    @classmethod
    def unsure(cls, name: str, dimension: str, note: str) -> Choice:
        return cls(name, dimension, "default", note, False)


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

    @classmethod
    def whole(cls, grid: tuple[int, ...]) -> Schedule:
        """Return every point of a grid."""
        return cls(np.argwhere(np.ones(grid, bool)), grid)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def density(self) -> float:
        """The sampled fraction of the grid."""
        return len(self) / math.prod(self.grid)

    @property
    def index(self) -> tuple[Any, ...]:
        """The points as an index into an array shaped like the grid."""
        return tuple(self.points.T)

    def mask(self) -> NDArray[np.bool_]:
        """Return True at the sampled points of the grid."""
        mask = np.zeros(self.grid, bool)
        mask[self.index] = True
        return mask


@record
class Window:
    """How the FID behind a spectrum's axis was weighted, which sets the shape of its lines."""

    kind: str  # bell, exp or gauss, with its numbers as in a recipe
    numbers: tuple[float, ...]
    points: int  # of the FID
    width: float  # its whole spectral width in Hz, however the axis was cropped
    delay: float = 0.0  # the time of its first point, in dwells


@dataclass(frozen=True)
class Axis:
    """One dimension of a data set."""

    size: int  # complex points if `is_complex`, else real points
    width: float  # Hz, spanned by the `size` points of a spectrum; 1 / dwell in the time domain
    frequency: float  # MHz
    centre: float  # ppm at point size // 2 of the spectrum: the carrier, unless it was cropped
    label: str = ""
    domain: Literal["time", "frequency", "series"] = "time"
    is_complex: bool = True
    delay: float = 0.0  # time of the first point, in dwells
    values: tuple[float, ...] = ()  # that the planes of a series stand for, if they are known
    unit: str = ""  # of those
    # What the kind of a series implies, as plain data. `experiment` names the kind. `model`,
    # `period` and `gradient` are as in `quantify`, and `reference` is that plane's number, from 1.
    # `groups` marks the planes of each curve, in the unit `by`. `carrier` and `frequency` turn ppm
    # into offsets, and the gradients act on `nucleus`.
    implied: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    window: Window | None = field(default=None, compare=False, repr=False)  # if it is known

    @classmethod
    def series(cls, planes: int) -> Axis:
        return cls(planes, planes, 1.0, 0.0, "plane", "series", is_complex=False)

    def transformed(self, size: int) -> Axis:
        """Return the axis of a real spectrum of `size` points."""
        return replace(self, size=size, domain="frequency", is_complex=False, delay=0.0)

    @property
    def step(self) -> float:
        """The ppm from one point of a spectrum to the next."""
        return self.width / self.size / self.frequency

    def ppm(self) -> NDArray[np.float64]:
        """Return the shift of each point of a spectrum, falling from left to right."""
        offsets = (self.size // 2 - np.arange(self.size)) / self.size
        return self.centre + offsets * self.width / self.frequency


@dataclass(frozen=True, eq=False)
class Dataset:
    """Data with its axes, both in array order: (Y, X) or (Z, Y, X), the direct dimension last.

    A complex indirect axis interleaves its real and imaginary rows, as NMRPipe does. A complex
    direct axis makes `data` complex. A series axis comes first. `about` is what a stored spectrum
    says of how it was sampled and scaled.
    """

    data: Array
    axes: tuple[Axis, ...]
    about: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def planes(self) -> list[Dataset]:
        """Return the planes of a series. One spectrum is a single plane."""
        if self.axes[0].domain != "series":
            return [self]
        return [Dataset(self.data[k], self.axes[1:]) for k in range(self.axes[0].size)]


class Columns(Protocol):
    """Samples, (columns, sampled, components): an array, or something that reads them on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, key: Any, /) -> Samples: ...


@record
class Plane:
    """The measured increments of one spectrum, with the first dimension fastest."""

    samples: Columns
    schedule: Schedule


@record
class Interferogram:
    """What every method starts from: planes on one grid, whose direct dimension is transformed."""

    planes: tuple[Plane, ...]
    delay: tuple[float, ...]  # time of the first point in each dimension, in dwells: 0 or 0.5
    phased: bool = True  # whether the peaks are in absorption in the indirect dimensions
    series: Axis | None = None  # that counts the planes
