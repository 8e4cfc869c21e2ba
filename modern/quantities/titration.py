"""Follows the peaks of a titration: lists each plane, links the lists, and fits the tracks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from modern.analysis.placing import Placed, inside, to_points, to_ppm
from modern.analysis.titration import following
from modern.analysis.titration.following import Followed
from modern.analysis.titration.proposals import Sightings
from modern.analysis.titration.tracking import Linked, link
from modern.errors import ModernError, listening, note
from modern.io.peak_lists import PeakList
from modern.lines.observed import Listing
from modern.quantities import listed, measuring
from modern.quantities.models.titration import Shifts, Titration
from modern.quantities.planes import Spectra
from modern.types import NAMES, Array, Dataset, Name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Thresholds, tuned on benchmarks/titrations.py and checked on a measured titration.
_FALSE_RATE = 0.05  # of each plane's list: the tracks weed out what noise has made
_PRECISION = 0.02  # FWHM: neighbours and a line's true shape leave this error in any position
_PRESENT = 1.5  # σ: a peak of the user's list is taken to be there if it is higher
_UNLISTED = 0.8  # FWHM: a peak that is further from all of the user's is another
_MEASURED = 4.0  # σ: a lower peak that was not listed has no position of its own
_STRAYED = 1.0  # FWHM: a fit that ends further from the track has found another peak
_NOTED_DRIFT = 0.03  # FWHM: a larger drift gets a note


@dataclass(frozen=True, eq=False)
class Course:
    """The tracks of all the peaks of a titration, listed by the user or not."""

    data: Spectra
    model: Titration
    lists: list[PeakList]  # of each plane
    widths: Array  # the typical FWHM in points, which is the tracks' unit
    corrections: PeakList | None  # where the user has put some peaks

    @classmethod
    def of(
        cls, data: Spectra, model: Titration, listing: Listing, corrections: Name | None
    ) -> Course:
        """List the peaks of each plane, and read the user's corrections."""
        if len(data.planes) < 2:
            raise ModernError("--model titration needs several planes. Name one for each step.")
        marked = None
        if corrections is not None:
            marked = listed.listed(
                str(corrections), Dataset(data.planes[-1], data.axes), data.stored
            )
        listing = replace(listing, false_rate=listing.false_rate or _FALSE_RATE)
        with listening(alone=True):  # the fit along the tracks says the same
            lists = [
                data.only(k).observed.fit(None, listing).plane(0) for k in range(len(data.planes))
            ]
        if not any(map(len, lists)):
            raise ModernError(f"{data.sources[0]}: has no peaks. Check the spectra, or the region.")
        widths = np.median(np.vstack([peaks.widths for peaks in lists]), 0)
        return cls(data, model, lists, widths, marked)

    @cached_property
    def linked(self) -> Linked:
        widths = self.widths
        planes = [
            Sightings(p.points / widths, (p.point_errors / widths).mean(1), _over_noise(p))
            for p in self.lists
        ]
        return link(planes, self.model.courses(len(planes)))

    def _knowing(self, points: Array, plane: int) -> Course:
        """Add what the user's list knows of its plane: weak peaks, and those that share a line."""
        with listening(alone=True):
            given = self.data.only(plane).observed.fit(points).plane(0)
        given = given.take(np.flatnonzero(np.abs(given.heights) > _PRESENT * given.errors))
        found, lists = self.lists[plane], list(self.lists)
        apart = KDTree(given.points / self.widths).query(found.points / self.widths)[0]
        rest = found.take(np.flatnonzero(apart > _UNLISTED))
        keys = ("ppm", "points", "point_errors", "heights", "errors")
        both: dict[str, Any] = {k: np.r_[getattr(given, k), getattr(rest, k)] for k in keys}
        lists[plane] = PeakList(**both)
        return replace(self, lists=lists)

    def picked(self) -> PeakList:
        """List every track, where it lies in the first plane."""
        points = self._inside(following.all_followed(self.linked).positions[0] * self.widths)
        ppm = to_ppm(points, self.data.axes)
        return PeakList(
            ppm, source=self.data.sources[0], boxes=ppm * np.nan, lines=np.ones(len(ppm))
        )

    def follow(
        self, table: PeakList, box: Sequence[float] | None
    ) -> tuple[PeakList, Placed, Shifts]:
        """Measure a list's peaks in each plane, where their tracks lie.

        Returns them with the positions of the first plane, how they were placed, and their shifts.
        """
        if table.lines.size:  # they are the tracks themselves
            return self._measured(
                table, following.all_followed(self.linked), 0, 0 * self.widths, box
            )
        plane, offset = following.plane_of_list(self.linked, table.points / self.widths)
        if plane:
            text = f"its peaks lie where plane {plane + 1} has them, and are followed from there."
            note("list-plane", f"{table.source}: {text}")
        moved = (offset + self.linked.conditions.drift[plane]) * self.widths
        course = self._knowing(self._inside(table.points + moved), plane)
        own = (table.points + moved) / self.widths - course.linked.conditions.drift[plane]
        followed = following.follow_list(course.linked, own, plane)
        return course._measured(table, followed, plane, moved, box)

    def _inside(self, points: Array) -> Array:
        return np.asarray(points.clip(0, [axis.size - 1 for axis in self.data.axes]))

    def _measured(
        self,
        table: PeakList,
        followed: Followed,
        plane: int,
        offset: Array,
        box: Sequence[float] | None,
    ) -> tuple[PeakList, Placed, Shifts]:
        """Correct the tracks, and fit along them. The list lies in `plane`, but for `offset`."""
        drift = self.linked.conditions.drift
        if self.corrections is not None:
            marks = _marks(self.corrections, table, len(drift)) / self.widths - drift[:, None]
            followed = following.corrected(self.linked, followed, marks, plane)
        self._note_drift()

        points = self._inside((followed.positions + drift[:, None]) * self.widths)
        lost = followed.fates == "lost"
        placed = Placed(points[0], offset, lost, followed.seen[plane], self.widths)
        found, each = measuring.measure_moving(self.data, table, placed, points, box)
        return found, placed, self._shifts(followed, each)

    def overlay(self, shifts: Shifts, table: PeakList) -> Callable[[], Figure] | None:
        """Return what draws the tracks over the planes' contours, unless they are 1D."""

        def draw() -> Figure:
            from modern.reports.tracks import tracks_figure

            planes = [Dataset(plane, self.data.axes) for plane in self.data.planes]
            values = range(1, len(planes) + 1) if self.model.values is None else self.model.x
            tracks, labels = shifts.ppm + shifts.drift[:, None], [f"{x:g}" for x in values]
            return tracks_figure(planes, labels, tracks, table.names, shifts.fates)

        return draw if len(self.widths) > 1 else None

    def _shifts(self, followed: Followed, each: Sequence[PeakList]) -> Shifts:
        """Take the fitted positions where the data settles them, and convert them to ppm."""
        conditions, axes = self.linked.conditions, self.data.axes
        positions, measured = followed.positions, followed.seen
        errors = np.full(positions.shape, 3 * _PRECISION)
        if each[0].point_errors.size:  # boxes have none
            clear = np.array([(p.significance > _MEASURED) & ~p.overlap for p in each])
            measured = measured | (clear & ~followed.gone & measured.any(0))
            fitted = np.array([p.points for p in each]) / self.widths - conditions.drift[:, None]
            measured = measured & (np.linalg.norm(fitted - positions, axis=2) < _STRAYED)
            positions = np.where(measured[..., None], fitted, positions)
            errors = np.hypot([p.point_errors / self.widths for p in each], _PRECISION)
        errors = np.where(measured[..., None], errors, np.inf)
        ends, end_errors = following.at_the_ends(positions, errors, conditions.progress)
        steps = self.widths * [-axis.step for axis in axes]
        return Shifts(
            to_ppm(positions * self.widths, axes),
            errors * np.abs(steps),
            (ends[1] - ends[0]) * steps,
            np.hypot(*end_errors) * np.abs(steps),
            conditions.drift * steps,
            followed.fates.tolist(),
        )

    def _note_drift(self) -> None:
        drift, each = self.linked.conditions.drift, []
        for name, k in zip(NAMES, reversed(range(len(self.widths))), strict=False):
            if np.abs(drift[:, k]).max() > _NOTED_DRIFT:
                ppm = -drift[1:, k] * self.widths[k] * self.data.axes[k].step
                each.append(f"{', '.join(f'{shift:+.4f}' for shift in ppm)} ppm in {name}")
        if each:
            text = (
                f"from the first plane, all peaks drift by {' and '.join(each)}. That was removed."
            )
            note("drift", text)


def _over_noise(peaks: PeakList) -> Array:
    """Return the heights in units of their usual error."""
    return peaks.heights / np.median(peaks.errors) if len(peaks) else peaks.heights


def _marks(corrections: PeakList, table: PeakList, planes: int) -> Array:
    """Return the points at which the user has put peaks: (planes, peaks, dimensions), or NaN."""
    source, rows = corrections.source, {name: k for k, name in enumerate(table.names)}
    marks = np.full((planes, *table.points.shape), np.nan)
    points, numbers = to_points(corrections.ppm, table.axes), {str(k + 1): k for k in range(planes)}
    each = zip(corrections.labels, corrections.planes, points, strict=True)
    for name, plane, point in each:
        if table.names.count(name) != 1:
            problem = "is not in" if name not in rows else "names several peaks of"
            raise ModernError(f"{source}: {name[:40]} {problem} the table. Correct the name.")
        if plane and plane not in numbers:
            raise ModernError(
                f"{source}: {name[:40]} has plane {plane[:20]!r}. Give 1 to {planes}."
            )
        if not inside(point, table.axes):
            raise ModernError(f"{source}: {name[:40]} is outside the spectrum. Correct its shifts.")
        marks[numbers.get(plane, -1), rows[name]] = point
    return marks
