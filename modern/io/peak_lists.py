"""The one type for peaks, and its writers: CSV, Sparky's list, and NMRPipe's table."""

# `_empty` returns a dataclass field.
# ruff: noqa: RUF009

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.errors import ModernError
from modern.io.names import along, as_pseudoresidue, braced
from modern.io.tables import format_csv
from modern.types import NAMES, Array, Axis

MAX_PEAKS = 50_000
_BY_PLANE = ("heights", "errors", "volumes", "volume_errors")
_BY_AXIS = ("widths", "point_errors", "linewidths", "linewidth_errors")
FITTED = (*_BY_PLANE, *_BY_AXIS, "significance", "lines")  # the values that a fit gives a list


def _empty() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class PeakList:
    """Peaks: picked, read from a user's list, or measured. What is not known of them is empty.

    Coordinates are (peaks, dimensions), in the order of the spectrum's axes: the direct one last.

    Attributes:
        ppm: the chemical shifts.
        axes: of the spectrum in which the peaks lie.
        points: their positions on those axes, between the grid's points.
        heights, volumes: (peaks,) in one spectrum, or (planes, peaks) in a series.
        errors, volume_errors: one standard deviation of each.
        error_source: `fit`; or for sums over boxes, `method` or `noise`.
        widths: the FWHM in the spectrum, in points.
        names: empty for a peak that is not assigned.
        numbered: whether a name that is a bare number is that of a residue.
        source: the list's file, for messages.
        boxes: the widths in ppm of the boxes that are summed; NaN where there is none.
        protons, compounds, forms: a list's columns for concentrations and distances.
        planes: a list's column `plane`, for the corrections of a titration.
        overlap: True for a peak that cannot be separated from another.
        linewidths: the fitted FWHM in Hz, before any window that is known.
        bad, split: True where the fitted line misses the data, or needed a second line beside it.
        traces: (peaks, 2, points): each fitted line along x, and the data there.
        point_errors, linewidth_errors: one standard deviation of `points` and of `linewidths`.
        significance: how far each peak stands out of the noise, in standard deviations.
        lines: how many fitted lines each entry holds, such as those of a multiplet.
        roots: in a list made with a root, the number of each peak's from 1, or 0 if it has none.
        probability: in such a list, that a peak at a root is more than noise.
    """

    ppm: Array
    axes: tuple[Axis, ...] = ()
    points: Array = _empty()
    heights: Array = _empty()
    errors: Array = _empty()
    error_source: str = "noise"
    volumes: Array = _empty()
    volume_errors: Array = _empty()
    widths: Array = _empty()
    names: list[str] = field(default_factory=list)
    numbered: bool = False
    source: str = ""
    boxes: Array = _empty()
    protons: Array = _empty()
    compounds: list[str] = field(default_factory=list)
    forms: list[str] = field(default_factory=list)
    planes: list[str] = field(default_factory=list)
    overlap: Array = _empty()
    linewidths: Array = _empty()
    bad: Array = _empty()
    split: Array = _empty()
    traces: Array = _empty()
    point_errors: Array = _empty()
    linewidth_errors: Array = _empty()
    significance: Array = _empty()
    lines: Array = _empty()
    roots: Array = _empty()
    probability: Array = _empty()

    @classmethod
    def at(cls, axes: Sequence[Axis], points: Array, **known: Any) -> PeakList:
        """Make the list of the peaks at these points of a spectrum."""
        ppm = [axis.ppm()[0] for axis in axes] - points * [axis.step for axis in axes]
        return cls(ppm, tuple(axes), points, **known)

    @classmethod
    def none(cls, axes: Sequence[Axis], planes: int) -> PeakList:
        """Make the list of a fit that found no peaks in so many planes."""
        known: dict[str, Any] = dict.fromkeys(_BY_PLANE, np.empty((planes, 0)))
        known |= dict.fromkeys(_BY_AXIS, np.empty((0, len(axes))))
        return cls.at(axes, known["widths"], error_source="fit", **known)

    def __len__(self) -> int:
        return len(self.ppm)

    def plane(self, k: int) -> PeakList:
        """Return the list of one plane of a series."""
        values: dict[str, Any] = {key: getattr(self, key)[k] for key in _BY_PLANE}
        return replace(self, **values)

    @property
    def labels(self) -> list[str]:
        """The names, with its number from 1 for each peak that has none."""
        return [name or str(k) for k, name in enumerate(self.names or [""] * len(self), 1)]

    def take(self, rows: Array) -> PeakList:
        """Return some rows of a list that has no values for planes."""
        taken: dict[str, Any] = {
            key: [value[k] for k in rows] if isinstance(value, list) else value[rows]
            for key, value in vars(self).items()
            if isinstance(value, list | np.ndarray) and len(value)
        }
        return replace(self, **taken)


def fitted_columns(peaks: PeakList) -> dict[str, tuple[str, Array]]:
    """Return what a fit adds to shifts and heights: each column's name, format and values."""
    if not peaks.point_errors.ndim > 1:
        return {}
    found = {"volume": (".6e", peaks.volumes), "volume_error": (".2e", peaks.volume_errors)}
    by_axis = {
        "ppm_error": (".2g", peaks.point_errors * [abs(axis.step) for axis in peaks.axes]),
        "hz": (".4g", peaks.linewidths),
        "hz_error": (".2g", peaks.linewidth_errors),
    }
    for kind, (style, values) in by_axis.items():
        found |= {f"{n}_{kind}": (style, v) for n, v in zip(NAMES, values.T[::-1], strict=False)}
    found |= {"significance": (".1f", peaks.significance), "lines": (".0f", peaks.lines)}
    if len(peaks.roots):
        found |= {"root": (".0f", peaks.roots), "probability": (".3f", peaks.probability)}
    return found


def _csv(peaks: PeakList) -> list[str]:
    names, more = [f"{name}_ppm" for name in NAMES[: len(peaks.axes)]], fitted_columns(peaks)
    lines = [",".join(["peak", *names, "height", "error", "error_source", *more])]
    for k, (ppm, height, error) in enumerate(_rows(peaks)):
        shifts = ",".join(f"{shift:.4f}" for shift in ppm[::-1])
        rest = "".join("," if np.isnan(v[k]) else f",{v[k]:{style}}" for style, v in more.values())
        lines.append(f"{k + 1},{shifts},{height:.6e},{error:.2e},{peaks.error_source}{rest}")
    if len(peaks.roots):
        ends = format_csv(["", "name"], (["", braced(name)] for name in peaks.names)).splitlines()
        lines = [line + end for line, end in zip(lines, ends, strict=True)]
    return lines


def _sparky(peaks: PeakList) -> list[str]:
    count = len(peaks.axes)
    names = "".join(f"{f'w{k + 1}':>11}" for k in range(count))
    lines = [f"{'Assignment':>16}{names}{'Data Height':>15}  Note", ""]
    labels = _words(peaks, "-".join("?" * count))
    labels = list(map(as_pseudoresidue, labels)) if len(peaks.roots) else labels
    for label, (ppm, height, error) in zip(labels, _rows(peaks), strict=True):
        shifts = "".join(f" {shift:10.4f}" for shift in ppm)
        lines.append(f"{label:>16}{shifts}{height:15.6e}  +/-{error:.2e}")
    return lines


def _words(peaks: PeakList, unnamed: str) -> list[str]:
    """Return each name as one cell, which follows the columns and cannot start a comment."""
    names = (along(name, peaks.axes) for name in peaks.names or [""] * len(peaks))
    words = ("_".join(name.split()) or unnamed for name in names)
    return ["_" * word.startswith("#") + word for word in words]


def _pipe(peaks: PeakList) -> list[str]:
    names = NAMES[: len(peaks.axes)].upper()
    count, places = len(peaks), peaks.points + 1
    widths = peaks.widths if peaks.widths.size else np.zeros(places.shape)
    sizes, hertz, mhz = np.array([(a.size, a.width / a.size, a.frequency) for a in peaks.axes]).T
    columns: list[tuple[str, str, Array]] = [("INDEX", "%5d", np.arange(count) + 1)]
    for pattern, style, values in (
        ("{}_AXIS", "%9.3f", places),
        ("{}_PPM", "%9.4f", peaks.ppm),
        ("{}_HZ", "%10.3f", peaks.ppm * mhz),
        ("{}W", "%7.3f", widths),
        ("{}W_HZ", "%8.3f", widths * hertz),
        ("{}1", "%4d", np.maximum(np.floor(places - widths), 1)),
        ("{}3", "%4d", np.minimum(np.ceil(places + widths), sizes)),
    ):
        columns += [(pattern.format(n), style, values[:, -1 - k]) for k, n in enumerate(names)]
    columns += [
        ("HEIGHT", "%+e", peaks.heights),
        ("DHEIGHT", "%e", peaks.errors),
        ("VOL", "%+e", peaks.volumes if peaks.volumes.size else np.zeros(count)),
        ("TYPE", "%d", np.ones(count)),
        ("ASS", "%s", np.array(_words(peaks, "None"))),
        ("CLUSTID", "%5d", np.arange(count) + 1),
        ("MEMCNT", "%d", np.ones(count)),
    ]
    headings, formats, table = zip(*columns, strict=True)
    lines = [
        f"REMARK DHEIGHT is one standard deviation, from the {peaks.error_source}",
        "REMARK VOL is that of the fitted lines, with their tails",
        "",
        f"VARS   {' '.join(headings)}",
        f"FORMAT {' '.join(formats)}",
        "",
    ]
    return lines + [" ".join(formats) % row for row in zip(*table, strict=True)]


def _rows(peaks: PeakList) -> list[tuple[Array, float, float]]:
    return list(zip(peaks.ppm, peaks.heights, peaks.errors, strict=True))


_WRITERS = {".csv": _csv, ".list": _sparky, ".tab": _pipe}


def peak_format(path: str | Path) -> str:
    """Return the ending that chooses a list's format."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ModernError(
            f"{path}: is no name for a peak list. End it in .csv, .list (Sparky) or .tab (NMRPipe)."
        )
    return suffix


def format_peaks(peaks: PeakList, suffix: str) -> str:
    """Return the text of a list, in the format of a file with this ending."""
    return "\n".join(_WRITERS[suffix](peaks)) + "\n"
