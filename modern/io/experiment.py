"""What every raw reader returns: axes, a schedule, and FIDs that are loaded on demand.

Decoded data follows NMRPipe: a line above the carrier goes as exp(+iωt) in the direct dimension,
and as the pair (cos ωt, sin ωt) in each indirect one.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.disk.mapped import BLOCK_BYTES, release
from modern.errors import ModernError, Remark
from modern.io.description import Description
from modern.sampling.files import read_points
from modern.types import NAMES, Array, Axis, Choice, Schedule, record

MAX_DIRECT = 2**18  # complex points in one FID
CHUNK = 2**18  # complex values that are loaded at a time, which then stay in the cache

# Thresholds, derived with a margin: a shift by one byte multiplies small values by 256.
_SHIFTED = 100.0  # times the first FIDs' level: a FID that is higher is out of step

# (cos, sin) from the FIDs of one increment
_MIXES: dict[str, list[list[complex]]] = {
    "states": [[1, 0], [0, 1]],
    "states-tppi": [[1, 0], [0, 1]],
    "echo-antiecho": [[1, 1], [1j, -1j]],
    "rance-kay": [[1, -1], [-1j, -1j]],
    "tppi": [[1], [0]],
    "qf": [[1], [-1j]],
    "series": [[1], [0]],
}
MODES = tuple(_MIXES)


class TooShort(ModernError):
    """Too little has been measured to be read, as at the start of a run."""


@record
class Interleaving:
    """Several spectra whose FIDs alternate."""

    count: int
    by_fid: bool  # they alternate after each FID, and not after each increment

    @classmethod
    def parse(cls, text: str | None) -> Interleaving | None:
        if text in (None, "none"):
            return None
        found = re.fullmatch(r"(\d{1,4})(:fid)?", text or "")
        if not found or int(found[1]) < 2:
            raise ValueError("give the number of spectra, as 2 or 2:fid, or none")
        return cls(int(found[1]), bool(found[2]))

    def __str__(self) -> str:
        return f"{self.count}{':fid' * self.by_fid}"

    def unit(self, fids: Sequence[int], sparse: bool) -> int:
        """Return the FIDs of one turn. Uniform data has those of y together, and NUS data all."""
        return 1 if self.by_fid else math.prod(fids if sparse else fids[:1])


@record
class StoredProcessing:
    """The owner's processing of a dimension, in NMRPipe's terms. It may be stale."""

    p0: float | None = None  # None where it was not phased
    p1: float = 0.0
    magnitude: bool = False
    window: str | None = None
    is_vague: bool = False  # it holds phases, but does not say that they were applied


@record
class Scale:
    """Where an axis has its ppm scale from.

    The `source` is "owner" if someone has referenced it; "lock" if the stored processing keeps the
    scale that the spectrometer derives from its lock; "parameters" for that scale where nothing is
    stored; and "none" if the files give no scale that can be believed.
    """

    source: str
    lock: float = 0.0  # MHz at 0 ppm on the spectrometer's own scale, if the files give it


@record
class Hints:
    """What the user knows better than the files. Mappings are keyed by y, z and a (and x)."""

    schedule: Path | None = None
    offset: int | None = None
    reverse_columns: bool = False
    count: int | None = None
    layout: str | None = None
    sampling: str | None = None  # "nus" or "uniform"
    order: str | None = None  # the indirect dimensions, fastest first
    variable: str | None = None
    modes: Mapping[str, str] = field(default_factory=dict)
    grid: Mapping[str, int] = field(default_factory=dict)
    domains: Mapping[str, str] = field(default_factory=dict)
    interleaving: Interleaving | None = None
    pdata: str | None = None  # the number of the stored processing


@record
class Encoding:
    """How one indirect dimension tells positive from negative frequencies."""

    mode: str
    mirror: bool = False
    matrix: tuple[tuple[complex, ...], ...] | None = None  # in place of the mode's own

    @property
    def fids(self) -> int:
        """The number of FIDs in each increment."""
        return len(_MIXES[self.mode][0])

    @property
    def oversampling(self) -> int:
        """The factor on SW. TPPI has half the dwell, and half of its spectrum is a mirror image."""
        return 2 if self.mode == "tppi" else 1

    def mixes(self, increments: Array) -> Array:
        """Return the matrices (increments, 2, FIDs) that give cos and sin."""
        mix = np.tile(np.array(self.matrix or _MIXES[self.mode], "c8"), (len(increments), 1, 1))
        if self.mode == "states-tppi":
            mix[increments % 2 == 1] *= -1
        elif self.mode == "tppi":
            mix[:, :, 0] = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])[increments % 4]
        if self.mirror:
            mix[:, 1] *= -1
        return mix


@dataclass(eq=False, repr=False, kw_only=True)
class Acquisition:
    """What is known of a data set, without the data."""

    source: str
    format: str
    direct: Axis
    indirect: tuple[Axis, ...]  # `size` counts the grid's increments
    encodings: tuple[Encoding, ...]
    group_delay: float = 0.0  # of the digital filter, in points
    details: Mapping[str, str] = field(default_factory=dict)  # title, solvent and the like
    files: tuple[Path, ...] = ()
    repeats: int = 0  # increments that were measured again
    series: Axis | None = None  # that counts the planes
    description: Description = field(default_factory=Description)
    recorded_alone: bool = False  # each FID is a 1D experiment, and no row of a larger one

    @property
    def names(self) -> str:
        """The letters of its dimensions."""
        return NAMES[: len(self.indirect) + 1]

    def alone(self) -> Acquisition:
        """Return a copy without what a subclass adds, and so without any open file."""
        return Acquisition(
            **{entry.name: getattr(self, entry.name) for entry in fields(Acquisition)}
        )


@dataclass(eq=False, repr=False, kw_only=True)
class Experiment(Acquisition):
    """A raw data set. Nothing of its bulk is in memory until `read` is called."""

    points: Array  # (acquired increments, dimensions), repeats included
    rows: Array  # (acquired increments, FIDs of each): their numbers, y varying fastest
    load: Callable[[Array], Array]  # FID numbers -> complex64 (FIDs, direct.size)
    planes: Array | None = None  # (acquired increments,): of each, in a series beyond 1D
    notes: tuple[Remark, ...] = ()  # what the user should know about this reading
    choices: tuple[Choice, ...] = ()  # those that the acquisition parameters do not settle
    stored: Mapping[str, StoredProcessing] = field(default_factory=dict)
    scales: Mapping[str, Scale] = field(default_factory=dict)  # of a spectrometer's own files
    celsius: float | None = None  # the sample's temperature
    stored_dc: bool = False  # whether the stored processing subtracts an offset
    unsigned: str = ""  # the dimensions whose files may not record sign alternation
    backwards: str = ""  # those that are mirrored, unless the user says otherwise
    # Other readings that the files allow: a sampling, an order, or a mode by its dimension
    alternatives: Mapping[str, str] = field(default_factory=dict)
    # Of a spectrometer's one spectrum: the points and the grid that it has once the run is over
    planned: Callable[[], tuple[Array, list[int]]] | None = None
    is_plan_stated: bool = True  # False if the files may only count what has been acquired so far
    schedule: Schedule = field(init=False)
    _slots: Array = field(init=False)

    def __post_init__(self) -> None:
        for name, axis in zip(NAMES, (self.direct, *self.indirect), strict=False):
            fine = 1e-3 < axis.width < 1e9 and 1e-3 < axis.frequency < 1e5
            if not (fine and abs(axis.centre) < 1e7):
                raise ModernError(
                    f"{self.source}: dimension {name} has a width of {axis.width:g} Hz at "
                    f"{axis.frequency:g} MHz around {axis.centre:g} ppm, which cannot be right. "
                    "Copy the parameters again."
                )
        if not 8 <= self.direct.size <= MAX_DIRECT:
            raise ModernError(
                f"{self.source}: has FIDs of {self.direct.size} points; 8 to {MAX_DIRECT} can be "
                "processed. Check the parameters."
            )
        if not 0 <= self.group_delay <= self.direct.size - 4:
            raise ModernError(
                f"{self.source}: a filter delay of {self.group_delay:g} points does not fit FIDs "
                f"of {self.direct.size}. Check the parameters, or pass --group-delay."
            )
        if not len(self.points):
            raise TooShort(
                f"{self.source}: holds no complete increment with signal. Copy the data again "
                "once the experiment has run."
            )
        distinct, slots = np.unique(self.points, axis=0, return_inverse=True)
        try:
            schedule = Schedule(distinct, tuple(axis.size for axis in self.indirect))
        except ModernError as error:
            raise ModernError(f"{self.source}: {error}") from None
        self.schedule = schedule
        self._slots = slots.ravel()
        self.repeats = len(self.points) - len(schedule) if self.planes is None else 0

    def within(self, schedule: Schedule) -> Experiment:
        """Return the experiment as if only the increments of this schedule had been measured."""
        kept = np.asarray((self.points < schedule.grid).all(1))
        kept[kept] = schedule.mask()[tuple(self.points[kept].T)]
        return self.only(kept)

    def only(self, kept: Array) -> Experiment:
        """Return the experiment with some of its acquired increments."""
        planes = None if self.planes is None else self.planes[kept]
        return replace(self, points=self.points[kept], rows=self.rows[kept], planes=planes)

    def each_plane(self) -> list[Experiment]:
        """Split a series into its planes. One spectrum, or a series of 1D ones, stays whole."""
        if self.planes is None or self.series is None:
            return [self]
        masks = (self.planes == k for k in range(self.series.size))
        return [replace(self, points=self.points[m], rows=self.rows[m], planes=None) for m in masks]

    @property
    def is_1d(self) -> bool:
        """Whether it is a 1D spectrum or a series of them, which its one indirect axis counts."""
        return self.encodings[0].mode == "series"

    def read(self, chosen: Array) -> Array:
        """Load increments by their rising numbers in `schedule`, as (chosen, components, direct).

        Repeats are averaged and the quadrature is decoded.
        """
        fids = np.empty((len(chosen), 2 ** len(self.encodings), self.direct.size), np.complex64)
        for part in in_blocks(fids):
            fids[part] = self._decoded(chosen[part])
        return fids

    def _decoded(self, chosen: Array) -> Array:
        is_chosen = np.zeros(len(self.schedule), bool)
        is_chosen[chosen] = True
        acquired = np.flatnonzero(is_chosen[self._slots])
        place = np.searchsorted(chosen, self._slots[acquired])
        with np.errstate(over="ignore", invalid="ignore"):
            raw = self.load(self.rows[acquired].ravel()).reshape(len(acquired), -1)
            sound = -1e25 < raw.view(np.float32).min() <= raw.view(np.float32).max() < 1e25
        if not sound:
            raise ModernError(
                f"{self.source}: holds values that are infinite, enormous or not numbers. Check "
                "that the parameters belong to this data, and copy both again."
            )
        fids = np.zeros((len(chosen), raw.shape[1]), np.complex64)
        if len(acquired) == len(chosen):
            fids[place] = raw
        else:
            np.add.at(fids, place, raw)
            fids /= np.bincount(place)[:, None]
        size = self.direct.size
        for k, encoding in enumerate(self.encodings):
            mix = encoding.mixes(self.schedule.points[chosen, k])
            fids = mix[:, None] @ fids.reshape(len(chosen), -1, encoding.fids, 2**k * size)
        return fids.reshape(len(chosen), -1, size)


def in_blocks(values: Array) -> list[slice]:
    """Cut the first axis of an array into parts of about `CHUNK` values."""
    step = max(CHUNK // math.prod(values.shape[1:]), 1)
    return [slice(start, start + step) for start in range(0, len(values), step)]


def stopped_early(
    used: int, planned: int, cause: str = "The run was stopped early"
) -> list[Remark]:
    """Return the note on a run that has fewer FIDs than were planned, if it has."""
    return [Remark("stopped-run", f"{cause}: {used} of {planned} FIDs are used.")] * (
        used < planned
    )


def check_cut(fids: Array, path: Path, size: int, each: int) -> list[Remark]:
    """Return the note on a file that ends within a FID, or refuse it if its FIDs are out of step.

    `fids` are its whole ones, of `each` bytes. A transfer in text mode also changes the length. It
    shifts the bytes of the later values, which then fill the whole range of their type.
    """
    if size and not size % each:
        return []
    with np.errstate(all="ignore"):
        some = np.abs(np.asarray([*fids[:4], *fids[:: -max(len(fids) // 32, 1)]], float))
        levels = np.percentile(some, 75, axis=1) if len(fids) else np.full(1, np.nan)
    is_random = fids.dtype.kind == "i" and levels.max() > np.iinfo(fids.dtype).max / 4
    if is_random or not levels.max() <= _SHIFTED * np.median(levels[:4]):
        raise ModernError(
            f"{path}: has the wrong length: {size:,} bytes are not a whole number of FIDs of "
            f"{each:,} bytes. Copy it again, in binary mode, with its own parameters."
        )
    return [Remark("cut-fid", f"{path.name} ends within a FID, which was left out.")]


def unknown_sense(name: str, cause: str) -> Choice:
    return Choice.unsure(
        "sense", name, f"{cause}: --mirror {name} reverses it, {name}=no keeps it."
    )


def listed_points(path: Path, hints: Hints) -> Array:
    """Read a schedule in the order of acquisition. A spectrometer's list counts from 0."""
    offset = hints.offset if hints.schedule else hints.offset or 0
    return read_points(path, hints.reverse_columns).from_zero(offset=offset).points


def loop_order(source: str, hints: Hints, usual: str) -> list[int]:
    """Return the indirect dimensions by number, from the fastest loop to the slowest."""
    order = hints.order or usual
    if sorted(order) != sorted(usual):
        raise ModernError(
            f"{source}: the order {order!r} does not fit its dimensions. Name each of them once, "
            f"the fastest first, as in --order {usual}."
        )
    return [NAMES.index(name) - 1 for name in order]


def recorded(fids: Array) -> Array:
    """Return True for each row of a (mapped) array that is not all zeros, reading little of it."""
    middle, found = fids.shape[1] // 4, np.zeros(len(fids), bool)
    step = max(BLOCK_BYTES // abs(fids.strides[0]), 1)
    with np.errstate(invalid="ignore"):
        for start in range(0, len(fids), step):
            part, seen = fids[start : start + step], found[start : start + step]
            seen[:] = (part[:, middle : middle + 16] != 0).any(1)
            for row in np.flatnonzero(~seen):
                seen[row] = part[row].any()
            release(part)
    return found


def complete(points: Array, rows: Array, present: Array) -> tuple[Array, Array]:
    """Drop the increments that were skipped or left unfinished.

    One FID of zeros is no gap: in simulated data, the first sine FID is exactly that.
    """
    kept = np.append(present, False)[np.minimum(rows, len(present))].any(1)
    kept &= rows.max(1, initial=0) <= np.flatnonzero(present).max(initial=-1)
    return points[kept], rows[kept]


def whole_planes(points: Array, rows: Array, slowest: int) -> tuple[Array, Array]:
    """Drop the unfinished last plane of a uniform run that was stopped."""
    if len(points):
        counts = np.bincount(points[:, slowest])
        finished = (counts[:-1] == counts[0]).all() and counts[-1] < counts[0]
        if finished:
            kept = points[:, slowest] < len(counts) - 1
            return points[kept], rows[kept]
    return points, rows


def grid_for(points: Array, declared: Sequence[int]) -> list[int]:
    """Return the declared grid where the points fill most of it, else as far as they reach."""
    reach = (points.max(0, initial=0) + 1).tolist()
    return [
        size if used <= size <= 1.5 * used else used
        for size, used in zip(declared, reach, strict=True)
    ]


def as_complex(pairs: Array, scale: float = 1.0) -> Array:
    """Convert interleaved real and imaginary values of any type to complex64."""
    with np.errstate(over="ignore", invalid="ignore"):  # `Experiment.read` refuses such values
        values = np.multiply(pairs, scale, dtype=np.float32, order="C", casting="unsafe")
    return values.view(np.complex64)


def one_fid(source: Path | str, direct: Axis, fid: Array, **known: Any) -> Experiment:
    """Make a 1D experiment from its complex FID. It is like a series of one, without the series."""
    rows = np.zeros((int(fid.any()), 1), np.int64)
    return Experiment(
        source=str(source),
        direct=direct,
        indirect=(Axis(1, 1.0, 1.0, 0.0),),
        encodings=(Encoding("series"),),
        points=rows,
        rows=rows,
        load=lambda numbers: fid[None][numbers],
        recorded_alone=True,
        **known,
    )
