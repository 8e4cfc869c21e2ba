"""The steps of editing a spectrum's peak list: import, finding a maximum, heights, and export.

Shifts are (peaks, dimensions), with the direct dimension last.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.peaks import nearest_extrema, on_grid, vertex_offsets
from modern.analysis.placing import inside, place, to_points, to_ppm
from modern.choices.recipe import Recipe
from modern.errors import ModernError, Remark, note
from modern.io import tables
from modern.io.peak_lists import FITTED, PeakList, fitted_columns, format_peaks
from modern.io.peak_readers import read_peaks
from modern.io.sources import open_input
from modern.lines.observed import Listing
from modern.pipeline.frame import workflow
from modern.pipeline.stored import load_stored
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


@workflow
def measured(path: Path, plane: int, ppm: Array) -> PeakList:
    """Fit the peaks at these shifts in one plane of a stored spectrum. Those outside it get NaN.

    They keep their shifts, though their lines are fitted where the data has them.
    """
    with open_input(path) as source:
        observed = load_stored(source, Recipe()).observed
        axes, points = observed.axes, to_points(ppm, observed.axes)
        rows = np.flatnonzero(inside(points, axes))
        listing = Listing(multiplets=len(axes) > 1 or len(observed.planes) > 1)
        found = observed.only(plane).fit(points[rows], listing).plane(0)
    values: dict[str, Any] = {}
    for key in FITTED:
        own = getattr(found, key)
        values[key] = np.full((len(points), *own.shape[1:]), np.nan)
        values[key][rows] = own
    return PeakList.at(axes, points, error_source="fit", **values)


def list_text(peaks: PeakList, suffix: str) -> str:
    """Write a list as .csv, .list or .tab. The last two cannot leave a height out, so it is 0."""
    if suffix == ".csv":
        shifts, more = [f"{name}_ppm" for name in NAMES[: len(peaks.axes)]], fitted_columns(peaks)
        columns = peaks.heights, peaks.errors, [peaks.error_source] * len(peaks)
        each = zip(peaks.names, peaks.ppm, *columns, *(v for _, v in more.values()), strict=True)
        return tables.format_csv(
            ["name", *shifts, "height", "error", "error_source", *more],
            ([name, *ppm[::-1], *rest] for name, ppm, *rest in each),
        )
    values: dict[str, Any] = {key: np.nan_to_num(getattr(peaks, key)) for key in FITTED}
    return format_peaks(replace(peaks, **values), suffix)
