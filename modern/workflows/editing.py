"""The steps of editing a spectrum's peak list: import, finding a maximum, heights, and export.

Shifts are (peaks, dimensions), with the direct dimension last.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from modern.analysis.peaks import heights_between, nearest_extrema, on_grid, vertex_offsets
from modern.analysis.placing import inside, place, to_points, to_ppm
from modern.analysis.traces import profile
from modern.errors import ModernError, Remark, note
from modern.io import tables
from modern.io.peak_lists import PeakList, format_peaks
from modern.io.peak_readers import read_peaks
from modern.pipeline.frame import workflow
from modern.processing.noise import noise_levels
from modern.quantities import listed
from modern.quantities.folding import fold
from modern.types import NAMES, Array, Dataset

MAX_SEARCHED = 2**25  # points of a spectrum whose extrema are all found for one import
_REACH = 3  # points within which a click means an extremum


@dataclass(frozen=True, eq=False)
class Imported:
    axes: str  # the letters of the dimensions that the list has, x first
    peaks: PeakList
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)


def referenced(spectrum: Dataset, offsets: Sequence[float]) -> Dataset:
    """Return the spectrum with these ppm added to the shifts of x, y and so on."""
    axes = list(spectrum.axes)
    for k, offset in enumerate(offsets, 1):
        axes[-k] = replace(axes[-k], centre=axes[-k].centre + offset)
    return replace(spectrum, axes=tuple(axes))


@workflow
def import_list(path: str, spectrum: Dataset, onto_maxima: bool = False) -> Imported:
    """Read any list that `quantify` reads; or for the strips of a 3D spectrum, a 2D one."""
    axes = spectrum.axes
    large = spectrum.data.size > MAX_SEARCHED
    try:
        # With no signal to go by, only the ranges of the axes decide the order of the shifts.
        evidence = Dataset(np.zeros((2,) * len(axes)), axes) if large else spectrum
        table = listed.listed(path, evidence)
        if not large:
            table = fold(table, [spectrum.data], axes, None)[0]
        within, rows = listed.within(table, axes)
    except ModernError as error:
        if len(axes) != 3:
            raise
        return _roots(path, spectrum, error)
    ppm = table.ppm.copy()
    if onto_maxima:
        if large:
            raise ModernError(
                f"{path}: the spectrum has over {MAX_SEARCHED:,} points, too many to search for "
                "maxima here. Import the list as it is."
            )
        placed = place([spectrum.data], within.points)
        listed.placements(placed, within)
        ppm[rows] = to_ppm(placed.points, axes)
    return Imported(NAMES[: len(axes)], replace(table, ppm=ppm))


def _roots(path: str, spectrum: Dataset, refusal: ModernError) -> Imported:
    """Match a 2D list to x and the indirect dimension whose range holds most of it."""
    try:
        table = read_peaks(path, 2)
    except ModernError:
        raise refusal from None

    def held(trial: tuple[int, list[int]]) -> int:
        axes = spectrum.axes[trial[0]], spectrum.axes[-1]
        return int(inside(to_points(table.ppm[:, trial[1]], axes), axes).sum())

    k, order = max(itertools.product((1, 0), ([0, 1], [1, 0])), key=held)
    if not held((k, order)):
        raise refusal
    name, table = NAMES[2 - k], replace(table, ppm=table.ppm[:, order])
    note("strips", f"{path}: is a 2D list. Its peaks are the positions of strips, in x and {name}.")
    if lost := len(table) - held((k, [0, 1])):
        note(
            "peaks-outside",
            f"{lost} of {len(table)} peaks are outside the spectrum, and have none.",
        )
    return Imported("x" + name, table)


def extremum_near(spectrum: Dataset, ppm: Array, free: Sequence[int]) -> tuple[Array, bool]:
    """Return the nearest extremum, or else the position itself, and whether one was found.

    Along the `free` axes, which a projection hides, the search starts where the signal is
    strongest.
    """
    data, points = spectrum.data, to_points(ppm, spectrum.axes)
    start = on_grid(points, data.shape)
    if free:
        line = data[tuple(slice(None) if k in free else at for k, at in enumerate(start))]
        start[sorted(free)] = points[sorted(free)] = np.unravel_index(
            np.abs(line).argmax(), line.shape
        )
    nearest, found = nearest_extrema(data, start[None], _REACH)
    if found[0]:
        points = (nearest + vertex_offsets(data, nearest))[0]
    return to_ppm(points, spectrum.axes), bool(found[0])


def noise_of(spectrum: Dataset, least: float) -> Array:
    """Return the noise in each column, as the picker takes it."""
    return np.maximum(noise_levels(spectrum.data), least)


def measured(spectrum: Dataset, names: list[str], ppm: Array, error_bars: Array) -> PeakList:
    """Measure the heights at the listed positions, with NaN outside the spectrum.

    `error_bars` are those of every point, or of each column.
    """
    data, points = spectrum.data, to_points(ppm, spectrum.axes)
    grid, kept = on_grid(points, data.shape), inside(points, spectrum.axes)
    values = (
        heights_between(data, grid, points - grid),
        error_bars[tuple(grid.T[-error_bars.ndim :])],
    )
    heights, errors = (np.where(kept, column, np.nan) for column in values)
    source = "method" if error_bars.ndim > 1 else "noise"
    return PeakList.at(
        spectrum.axes, points, heights=heights, errors=errors, error_source=source, names=names
    )


def list_text(spectrum: Dataset, peaks: PeakList, suffix: str) -> str:
    """Write a list as .csv, .list or .tab. The last two cannot leave a height out, so it is 0."""
    if suffix == ".csv":
        shifts = [f"{name}_ppm" for name in NAMES[: len(peaks.axes)]]
        each = zip(peaks.names, peaks.ppm, peaks.heights, peaks.errors, strict=True)
        return tables.format_csv(
            ["name", *shifts, "height", "error", "error_source"],
            ([name, *ppm[::-1], *rest, peaks.error_source] for name, ppm, *rest in each),
        )
    peaks = replace(peaks, heights=np.nan_to_num(peaks.heights), errors=np.nan_to_num(peaks.errors))
    if suffix == ".tab":
        data, grid = spectrum.data, on_grid(peaks.points, spectrum.data.shape)
        strongest, widths = grid[np.argsort(-np.abs(peaks.heights))[:15]], np.zeros(grid.shape)
        there = peaks.heights != 0
        for k in range(data.ndim * there.any()):
            widths[there, k] = profile(
                data, grid[there], strongest[: there.sum()], k, 1, False
            ).width
        peaks = replace(peaks, widths=widths)
    return format_peaks(peaks, suffix)
