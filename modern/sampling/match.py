"""Matches a schedule to the rows of NMRPipe data or of an array, or says why it does not fit.

*Expanded* data holds the whole grid, with zeros in the gaps. *Compact* data holds the components
of one increment after another, in the order of the schedule.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modern.errors import ModernError, warn
from modern.sampling.files import PointList
from modern.sampling.layout import expanded_rows, grouped_rows
from modern.types import Array, record

LAYOUTS = ("expanded", "compact")

# Thresholds, by judgement.
_MOST_EMPTY = 0.1  # of the listed increments: with more of them empty, the schedule is another's


@record
class Match:
    """The increments that were measured, and the rows that hold them."""

    entries: PointList  # counted from 0, in the order of acquisition
    rows: Array  # (entries, components): flat row numbers, with y's component varying fastest
    layout: str
    grid: tuple[int, ...]  # of expanded data; for compact data, as far as the entries reach


class Rows:
    """Which increments of a data set hold signal, if it is compact and if it is expanded.

    Args:
        filled: (…, z rows, y rows), True for each row that is not all zero.
        name: of the data, for messages.
        fids: the rows of one increment along y, z and a; two of each by default.
    """

    def __init__(self, filled: Array, name: str, fids: Sequence[int] = ()) -> None:
        self.name, self.lengths = name, filled.shape[::-1]
        self.fids = list(fids or [2] * filled.ndim)
        self.components = int(np.prod(self.fids))
        self.grid = tuple(n // k for n, k in zip(self.lengths, self.fids, strict=True))
        self.compact = self.expanded = np.zeros(0, bool)  # empty if the shape does not allow it
        if filled.size % self.components == 0:
            self.compact = np.asarray(filled.reshape(-1, self.components).any(1))
        if not np.mod(self.lengths, self.fids).any():
            split = filled.T.reshape(np.ravel([self.grid, self.fids], "F"))
            self.expanded = np.asarray(split.any(tuple(range(1, split.ndim, 2))))

    def match(
        self,
        entries: PointList,
        size: Sequence[int | None] = (),
        offset: int | None = None,
        count: int | None = None,
        layout: str | None = None,
        subset: bool = False,
    ) -> Match:
        """Find the rows of each entry of a schedule.

        Args:
            entries: the schedule as it was written.
            size: the grid to be filled, for the dimensions where the user has given it.
            offset: the number that the schedule counts from; recognised by default.
            count: use only this many entries. The data may then hold more.
            layout: `expanded` or `compact`; recognised by default.
            subset: the schedule may pick some of the increments of expanded data on purpose.
        """
        dimensions = len(self.fids)
        if entries.points.shape[1] == 1 < dimensions and len(entries) % dimensions == 0:
            folded = entries.folded(dimensions)  # istHMS and nusExpand.tcl ignore the line ends
            distinct = len(np.unique(folded.points, axis=0))
            if count or self.compact.sum() == len(folded) or self.expanded.sum() == distinct:
                entries = folded
        if entries.points.shape[1] != dimensions:
            raise ModernError(
                f"{entries.name}: has {entries.points.shape[1]} column(s), but {self.name} has "
                f"{dimensions} indirect dimension(s). Give one column for each, and convert the "
                "data with all of its dimensions."
            )
        if count and count > len(entries):
            raise ModernError(
                f"{entries.name}: has {len(entries)} entries, not {count}. Give a smaller --count."
            )
        # The whole list decides: its first few entries may well fit inside a compact file's rows.
        layout = layout or self._layout(entries)
        entries = entries.take(slice(count))
        if layout == "expanded":
            entries = self._expanded(entries, offset, bool(count), subset)
            first = np.unique(entries.distinct()[1], return_index=True)[1]
            entries = entries.take(np.sort(first))  # a converter has averaged any repeats
            rows = expanded_rows(entries.points, self.lengths, self.fids)
            return Match(entries, rows, layout, self.grid)
        measured = np.arange(len(entries)) if subset else self._compact(entries, bool(count))
        known = tuple(filter(None, size))
        entries = entries.from_zero(known if len(known) == dimensions else None, offset)
        rows = grouped_rows(len(entries), self.fids, range(dimensions))[measured]
        grid = tuple((entries.points.max(0) + 1).tolist())
        return Match(entries.take(measured), rows, layout, grid)

    def _layout(self, entries: PointList) -> str:
        points, compact = entries.points, self.compact
        if not self.expanded.size:
            return "compact"
        if (points.max(0) >= np.add(self.grid, points.min() > 0)).any():
            # Gaps mark an expanded file, whose mismatch with the schedule is then spelled out.
            return "expanded" if self._has_gaps(len(entries)) else "compact"
        if len(compact) != len(entries) or not self.expanded.all():
            return "expanded"
        cells = np.ravel_multi_index(tuple((points - points.min(0)).T), self.grid)
        if len(set(cells.tolist())) < len(entries):
            return "compact"  # repeats have made the list as long as the grid
        if len(self.grid) == 1 and (np.diff(cells) > 0).all():
            return "expanded"  # the two layouts are the same
        raise ModernError(
            f"{entries.name}: lists the whole grid, so the rows of {self.name} may be in its order "
            "or in the grid's. Pass --layout compact or --layout expanded."
        )

    def _has_gaps(self, listed: int) -> bool:
        """Tell whether too many increments before the last are empty for compact data."""
        empty = ~np.trim_zeros(self.compact, "b")
        return bool(empty.sum() > _MOST_EMPTY * len(empty) * (len(self.compact) == listed))

    def _compact(self, entries: PointList, cut: bool) -> Array:
        """Return the numbers of the entries that compact data holds."""
        name, held = self.name, len(np.trim_zeros(self.compact, "b"))
        if not self.compact.size:
            raise ModernError(
                f"{name}: its {np.prod(self.lengths)} rows are not whole increments of "
                f"{self.components} rows. Convert it again, with the complete increments only."
            )
        if self._has_gaps(len(entries)):
            raise ModernError(
                f"{name}: increment {self.compact.argmin() + 1} is empty, which compact data never "
                "is. Check the conversion; if the data is expanded, leave out --layout."
            )
        if len(entries) not in (held, len(self.compact)) and not (cut and held > len(entries)):
            cure = "Check that the schedule belongs to this data"
            if held < len(entries):
                cure += f"; if the run was stopped early, pass --count {held}"
            raise ModernError(
                f"{name}: holds {held} increments, but {entries.name} lists {len(entries)}, "
                f"reaching {_times(entries.points.max(0))}. {cure}."
            )
        if self.lengths[0] > self.components and np.prod(self.lengths[1:]) > self.components:
            raise ModernError(
                f"{name}: has {self.lengths[0]} rows along Y, so it is not compact, but "
                f"{entries.name} does not fit its grid either. Check the schedule and the "
                "conversion."
            )
        measured = np.flatnonzero(self.compact[: len(entries)])
        self._warn_if_stopped(len(measured), entries)
        return measured

    def _expanded(
        self, entries: PointList, offset: int | None, cut: bool, subset: bool
    ) -> PointList:
        """Return the entries that expanded data holds, counted from 0."""
        name, present = self.name, self.expanded
        if not present.size:
            raise ModernError(
                f"{name}: has an odd number of rows, so it is not expanded. Leave out --layout."
            )
        if subset or present.all():
            listed = entries.from_zero(self.grid, offset)
            held = present[tuple(listed.distinct()[0].T)]
            if len(held) < present.size and not subset:
                warn(
                    "fully-sampled",
                    f"{name}: is fully sampled. Only the {len(held)} of its {present.size} "
                    f"increments that {entries.name} lists are used.",
                )
            if held.mean() >= 1 - _MOST_EMPTY or held.sum() == present.sum():
                return listed
        for shift in (0, 1) if offset is None else (offset,):
            if count := self._measured(entries.points - shift):
                if shift and offset is None:
                    entries.warn_one_based(f"that matches the non-zero rows of {name}")
                self._warn_if_stopped(count, entries)
                return entries.take(slice(count)).from_zero(self.grid, shift)
        cure = ""
        for shift in (0, 1):
            if self._measured(entries.points - shift):
                cure = f"It fits with --offset {shift}"
            elif self._measured(entries.points[:, ::-1] - shift):
                cure = "Its columns fit in the opposite order: add or remove --reverse-columns"
        if not cure:
            listed = entries.from_zero(self.grid, offset or 0)  # names a point outside the grid
            cure = "Check that the schedule belongs to this data"
            if present[tuple(listed.points.T)].all():
                if cut:  # --count leaves out measured increments on purpose
                    return listed
                cure = "Check that the schedule is complete, and that no step wrote into the gaps"
        raise ModernError(
            f"{entries.name}: its {len(entries)} entries are not the {present.sum()} non-zero "
            f"increments of {name} (a grid of {_times(self.grid)}). {cure}."
        )

    def _measured(self, points: Array) -> int:
        """Return how many of the first points are exactly the non-zero increments, or else 0."""
        if ((points < 0) | (points >= self.grid)).any():
            return 0
        count = int(np.append(self.expanded[tuple(points.T)], False).argmin())
        listed = np.zeros(self.grid, bool)
        listed[tuple(points[:count].T)] = True
        return count if (listed == self.expanded).all() else 0

    def _warn_if_stopped(self, count: int, entries: PointList) -> None:
        if count < len(entries):
            warn(
                "stopped-run",
                f"{self.name}: only {count} of the {len(entries)} increments of {entries.name} "
                "hold data, as after a run that was stopped early. The others count as gaps.",
            )


def filled_rows(heights: Array, name: str) -> Array:
    """Return True for each row that holds signal, given the rows' largest magnitudes."""
    if not np.isfinite(heights).all():
        first = np.flatnonzero(~np.isfinite(heights))[0]
        raise ModernError(
            f"{name}: holds NaN or infinite values, first in row {first + 1}. "
            "Check the steps that made it, and its byte order."
        )
    if not heights.any():
        raise ModernError(f"{name}: holds only zeros. Check the steps that made it.")
    return heights > 0


def _times(sizes: Array | tuple[int, ...]) -> str:
    return " x ".join(map(str, sizes))
