"""Finds listed peaks whose shifts lie beyond an indirect dimension's spectral width.

Such a peak is aliased: it shows a whole number of widths away. If the first increment is at half a
dwell, each width also changes its sign.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from modern.analysis.placing import inside, place, to_points
from modern.errors import note
from modern.io.peak_lists import PeakList
from modern.types import Array, Axis

# Thresholds, by judgement.
_MOST_FOLDS = 3  # spectral widths: a shift that is further off belongs to another spectrum
_BY_CHANCE = 0.4  # of the shifts outside: if fewer fold onto signal, and...
_MANY = 8  # peaks: ...so many were tried, those are coincidences


@dataclass(frozen=True, eq=False)
class Folds:
    """How each peak of a list was folded into the spectrum."""

    shifts: Array  # (peaks, dimensions): the listed ppm, less those at which it shows
    signs: Array  # (peaks,): -1 if folding inverts it, and 0 if that is not known

    def unfolded(self, found: PeakList, rows: Array) -> PeakList:
        """Give the measured peaks of these rows their true shifts again."""
        shifts = self.shifts[rows]
        points = found.points - shifts / [axis.step for axis in found.axes]
        return replace(found, ppm=found.ppm + shifts, points=points)


def fold(
    table: PeakList, planes: Sequence[Array], axes: tuple[Axis, ...], floors: Sequence[Array] | None
) -> tuple[PeakList, Folds]:
    """Return the list with each outside peak at its aliased position, if there is signal there."""
    widths = np.array([(a.window.width if a.window else a.width) / a.frequency for a in axes])
    middles = np.array([axis.ppm()[[0, -1]].mean() for axis in axes])
    turns = np.rint((table.ppm - middles) / widths) * (np.arange(len(axes)) < len(axes) - 1)
    points = to_points(table.ppm - turns * widths, axes)
    kept = inside(points, axes) & (np.abs(turns).max(1) <= _MOST_FOLDS)
    tried = kept & turns.any(1)
    met = np.zeros(len(table), bool)
    if tried.any():
        placed = place(planes, points[kept], floors)
        # Without a window the axis may be cropped, so that its width is only a guess.
        is_sure = all(axis.window for axis in axes[:-1])
        met[kept] = tried[kept] & (~placed.lost if is_sure else placed.resolved)
    if tried.sum() >= _MANY and met.sum() < _BY_CHANCE * tried.sum():
        met[:] = False
    turns *= met[:, None]
    delays = np.array([axis.window.delay if axis.window else np.nan for axis in axes])
    halves = np.rint(np.where(turns != 0, 2 * delays * turns, 0)).sum(1)
    folds = Folds(turns * widths, np.nan_to_num(1 - 2 * (halves % 2)))
    if met.any():
        names = ", ".join(table.labels[k][:40] for k in np.flatnonzero(met)[:6])
        inverted = int(np.sum(folds.signs < 0))
        note(
            "folded",
            f"{met.sum()} peaks were found where they are folded"
            f"{f', which inverts {inverted} of them' * bool(inverted)}: {names}"
            f"{' and others' * bool(met.sum() > 6)}.",
        )
    return replace(table, ppm=table.ppm - folds.shifts), folds
