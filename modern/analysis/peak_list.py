"""Peak lists with heights and error bars, as CSV, for Sparky, or as an NMRPipe table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from modern.analysis.peaks import heights_between, noise_levels, pick_peaks, top_offsets
from modern.disk.mapped import column_groups, extremes
from modern.errors import ModernError
from modern.io.experiment import NAMES
from modern.types import Array, Axis, Dataset

THRESHOLD = 6.0  # times the noise
MAX_PEAKS = 50_000
_DYNAMIC_RANGE = 2000
_REACH = 2  # columns to either side that decide whether a point is a peak
_MAX_SOURCES = 2000  # of sidelobes


@dataclass(frozen=True, eq=False)
class PeakList:
    """Peaks, the tallest first. Coordinates are in the order of the spectrum's axes."""

    axes: tuple[Axis, ...]
    points: Array  # (peaks, dimensions), between the grid's points
    heights: Array
    errors: Array  # one standard deviation
    error_source: str  # "method" or "noise"

    def __len__(self) -> int:
        return len(self.heights)

    @property
    def ppm(self) -> Array:
        """The shifts, (peaks, dimensions)."""
        steps = np.array([axis.width / axis.size / axis.frequency for axis in self.axes])
        return np.array([axis.ppm()[0] for axis in self.axes]) - self.points * steps


def find_peaks(
    spectrum: Dataset,
    noise: Array,
    error_at: Callable[[Array], Array | None],
    wiggles: Sequence[Array],
    threshold: float = THRESHOLD,
) -> PeakList:
    """The extrema above `threshold` times their column's noise, which is at least `noise`.

    `wiggles` bounds, for each axis, the sidelobes that the window leaves around a peak.
    """
    data = spectrum.data
    levels = np.maximum(noise_levels(data), noise)
    floor = np.abs(extremes(data)).max() / _DYNAMIC_RANGE * min(threshold / THRESHOLD, 1)
    points, heights, offsets, tops = _extrema(data, np.maximum(threshold * levels, floor))
    real = _not_sidelobes(points, heights, 3 * levels[points[:, -1]], wiggles)
    points, places, tops = points[real], (points + offsets)[real], tops[real]
    errors = error_at(points)
    source = "noise" if errors is None else "method"
    if errors is None:
        errors = levels[points[:, -1]]
    order = np.argsort(-np.abs(tops), kind="stable")
    return PeakList(spectrum.axes, places[order], tops[order], errors[order], source)


def _extrema(data: Array, level: Array) -> list[Array]:
    """Their points, magnitudes, and the offsets and heights of their tops; the tallest first."""
    found = []
    for own, part in column_groups(data, _REACH):
        first = max(own.start - _REACH, 0)
        points = pick_peaks(part, level[first : first + part.shape[-1]])
        column = first + points[:, -1]
        # In the first and last columns, an extremum is a slope that was cut off.
        inside = (column >= max(own.start, 1)) & (column < min(own.stop, data.shape[-1] - 1))
        points = points[inside][:MAX_PEAKS]
        heights, offsets = np.abs(part[tuple(points.T)], dtype=float), top_offsets(part, points)
        tops = heights_between(part, points, offsets)
        points[:, -1] += first
        found.append((points, heights, offsets, tops))
    joined = [np.concatenate(values) for values in zip(*found, strict=True)]
    tallest = np.argsort(-joined[1], kind="stable")[:MAX_PEAKS]
    return [values[tallest] for values in joined]


def _not_sidelobes(points: Array, heights: Array, slack: Array, wiggles: Sequence[Array]) -> Array:
    real = np.ones(len(points), bool)
    for k in range(min(len(points), _MAX_SOURCES)):
        if real[k]:
            distances = np.maximum(
                np.abs(points[k + 1 :] - points[k]) - 1, 0
            ).T  # tops lie off the grid
            bounds = [w.take(at, mode="clip") for w, at in zip(wiggles, distances, strict=True)]
            # Within the main lobe an extremum is a peak of its own, as in a doublet.
            lobe = 1.3 * heights[k] * np.minimum(np.prod(bounds, 0), 0.2)
            real[k + 1 :] &= heights[k + 1 :] > lobe + np.minimum(slack[k + 1 :], lobe)
    return real


def _csv(peaks: PeakList) -> list[str]:
    names = [f"{name}_ppm" for name in NAMES[: len(peaks.axes)]]
    lines = [",".join(["peak", *names, "height", "error", "error_source"])]
    for k, (ppm, height, error) in enumerate(_rows(peaks), 1):
        shifts = ",".join(f"{shift:.4f}" for shift in ppm[::-1])
        lines.append(f"{k},{shifts},{height:.6e},{error:.2e},{peaks.error_source}")
    return lines


def _sparky(peaks: PeakList) -> list[str]:
    count = len(peaks.axes)
    names = "".join(f"{f'w{k + 1}':>11}" for k in range(count))
    lines = [f"{'Assignment':>16}{names}{'Data Height':>15}  Note", ""]
    for ppm, height, error in _rows(peaks):
        shifts = "".join(f"{shift:11.4f}" for shift in ppm)
        lines.append(f"{'-'.join('?' * count):>16}{shifts}{height:15.6e}  +/-{error:.2e}")
    return lines


def _pipe(peaks: PeakList) -> list[str]:
    names = NAMES[: len(peaks.axes)].upper()
    columns = [f"{name}_{kind}" for kind in ("AXIS", "PPM") for name in names]
    formats = ["%5d", *["%9.3f"] * len(names), *["%9.4f"] * len(names), "%+e", "%e"]
    lines = [
        f"REMARK DHEIGHT is one standard deviation, from the {peaks.error_source}",
        "",
        f"VARS   INDEX {' '.join(columns)} HEIGHT DHEIGHT",
        f"FORMAT {' '.join(formats)}",
        "",
    ]
    for k, (ppm, height, error) in enumerate(_rows(peaks)):
        values = (k + 1, *(peaks.points[k, ::-1] + 1), *ppm[::-1], height, error)
        lines.append(" ".join(formats) % values)
    return lines


def _rows(peaks: PeakList) -> list[tuple[Array, float, float]]:
    return list(zip(peaks.ppm, peaks.heights, peaks.errors, strict=True))


_WRITERS = {".csv": _csv, ".list": _sparky, ".tab": _pipe}


def peak_format(path: str | Path) -> str:
    """The ending that chooses a list's format."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ModernError(
            f"{path}: is no name for a peak list. End it in .csv, .list (Sparky) or .tab (NMRPipe)."
        )
    return suffix


def format_peaks(peaks: PeakList, suffix: str) -> str:
    """The text of a list, in the format of a file with this ending."""
    return "\n".join(_WRITERS[suffix](peaks)) + "\n"
