"""Fitting a schedule file to the rows of an interferogram, or saying why it does not fit.

*Expanded* data holds the whole grid, with zeros in the gaps. *Compact* data holds the components
of one increment after another, in the order of the schedule.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modern.errors import ModernError, warn
from modern.sampling.files import PointList
from modern.sampling.layout import grid_of, to_columns
from modern.types import Array, Schedule, record

LAYOUTS = ("expanded", "compact")


@record
class Match:
    """What was measured."""

    schedule: Schedule  # sorted, on the grid that is to be filled
    layout: str
    place: Array  # each entry's point in the schedule


def match(
    rows: Array,
    entries: PointList,
    name: str,
    size: Sequence[int | None] = (),
    offset: int | None = None,
    count: int | None = None,
    layout: str | None = None,
) -> Match:
    """Find the measured increments in `rows`, (…, Z, Y, columns). `name` is for messages.

    `size` is the grid to be filled, where it is given.
    With `count`, only that many entries are used, and the data may hold more.
    """
    dimensions, filled = rows.ndim - 1, filled_rows(rows, name)
    if entries.points.shape[1] == 1 < dimensions and len(entries) % dimensions == 0:
        folded = entries.folded(dimensions)  # istHMS and nusExpand.tcl ignore the line ends
        if count or _holds(filled, folded):
            entries = folded
    if entries.points.shape[1] != dimensions:
        raise ModernError(
            f"{entries.name}: has {entries.points.shape[1]} column(s), but {name} has "
            f"{dimensions} indirect dimension(s). Give one column for each, and convert the data "
            "with all of its dimensions."
        )
    # The whole list decides: its first few entries may well fit inside a compact file's rows.
    layout = layout or _layout(filled, entries, name)
    entries = entries.first(count or len(entries))
    if layout == "compact":
        _check_compact(filled, entries, name, bool(count))
        known = [n for n in size if n]
        entries = entries.from_zero(tuple(known) if len(known) == dimensions else None, offset)
        own = tuple((entries.points.max(0) + 1).tolist())
    else:
        entries, own = _expanded(filled, entries, name, offset, bool(count)), grid_of(rows)
    grid = tuple(given or n for given, n in zip(size or own, own, strict=True))
    return Match(entries.from_zero(grid, 0).schedule(grid), layout, entries.distinct()[1])


def filled_rows(rows: Array, name: str) -> Array:
    """True for each row that is not all zero. NaNs, and data without any signal, are refused."""
    height = np.maximum(rows.max(-1), -rows.min(-1))
    if not np.isfinite(height).all():
        first = np.flatnonzero(~np.isfinite(height))[0]
        raise ModernError(
            f"{name}: holds NaN or infinite values, first in row {first + 1}. "
            "Check the steps that made it, and its byte order."
        )
    if not height.any():
        raise ModernError(f"{name}: holds only zeros. Check the steps that made it.")
    return height > 0


def filled_increments(filled: Array) -> Array:
    """From the rows that hold data to the increments that do, shaped like the grid."""
    return to_columns(filled[..., None])[0].any(-1)


def _in_order(filled: Array) -> Array:
    """Which increments hold data, if the rows are compact."""
    return np.asarray(filled.reshape(-1, 2**filled.ndim).any(1))


def _holds(filled: Array, entries: PointList) -> bool:
    """Whether as many increments hold data as the list has, in either layout."""
    if filled.size % 2**filled.ndim:
        return False
    if _in_order(filled).sum() == len(entries):
        return True
    even = not any(n % 2 for n in filled.shape)
    return even and filled_increments(filled).sum() == len(np.unique(entries.points, axis=0))


def _layout(filled: Array, entries: PointList, name: str) -> str:
    held = filled.size / 2**filled.ndim
    grid = [n // 2 for n in filled.shape[::-1]]
    on_grid = (entries.points.max(0) < np.add(grid, entries.points.min() > 0)).all()
    if any(n % 2 for n in filled.shape) or not on_grid:
        # Gaps mark an expanded file, whose mismatch with the schedule is then spelled out.
        whole = filled.size % 2**filled.ndim == 0
        present = _in_order(filled) if whole else filled.ravel()
        gaps = not present[: present.sum()].all()
        return "expanded" if gaps and not any(n % 2 for n in filled.shape) else "compact"
    if held != len(entries) or not filled_increments(filled).all():
        return "expanded"
    cells = np.ravel_multi_index(tuple((entries.points - entries.points.min(0)).T), grid)
    if len(set(cells.tolist())) < len(entries):
        return "compact"  # repeats have made the list as long as the grid
    if filled.ndim == 1 and (np.diff(cells) > 0).all():
        return "expanded"  # the two layouts are the same
    raise ModernError(
        f"{entries.name}: lists the whole grid, so the rows of {name} may be in its order or in "
        "the grid's. Pass --layout compact or --layout expanded."
    )


def _check_compact(filled: Array, entries: PointList, name: str, cut: bool) -> None:
    components = 2**filled.ndim
    if filled.size % components:
        raise ModernError(
            f"{name}: its {filled.size} rows are not whole increments of {components} rows. "
            "Convert it again, with the complete increments only."
        )
    present = _in_order(filled)
    count = int(present.sum())
    if not present[:count].all():
        raise ModernError(
            f"{name}: increment {present.argmin() + 1} is empty, which compact data never is. "
            "Check the conversion; if the data is expanded, leave out --layout."
        )
    if count != len(entries) and not (cut and count > len(entries)):
        cure = "Check that the schedule belongs to this data"
        if count < len(entries):
            cure += f"; if the run was stopped early, pass --count {count}"
        raise ModernError(
            f"{name}: holds {count} increments, but {entries.name} lists {len(entries)}, reaching "
            f"{_times(entries.points.max(0))}. {cure}."
        )
    if filled.ndim > 1 and filled.shape[-1] not in (2, 4, 8)[: filled.ndim]:
        raise ModernError(
            f"{name}: has {filled.shape[-1]} rows along Y, so it is not compact, but "
            f"{entries.name} does not fit its grid either. Check the schedule and the conversion."
        )


def _expanded(
    filled: Array, entries: PointList, name: str, offset: int | None, cut: bool
) -> PointList:
    """The list counted from 0, once it is known to name the rows that hold data."""
    if any(n % 2 for n in filled.shape):
        raise ModernError(
            f"{name}: has an odd number of rows, so it is not expanded. Leave out --layout."
        )
    present = filled_increments(filled)
    if not present.all():
        if offset is None and _agrees(entries.points - 1, present):
            entries.warn_one_based(f"that matches the non-zero rows of {name}")
            offset = 1
        elif not _agrees(entries.points - (offset or 0), present):
            _check_agreement(entries, offset or 0, present, name, cut)
        offset = offset or 0
    entries = entries.from_zero(present.shape, offset)
    schedule = entries.schedule(present.shape)
    if present.all() and len(schedule) < present.size:
        warn(
            f"{name}: is fully sampled. Only the {len(schedule)} of its {present.size} increments "
            f"that {entries.name} lists are used."
        )
    return entries


def _listed(points: Array, grid: tuple[int, ...]) -> Array | None:
    if ((points < 0) | (points >= grid)).any():
        return None
    listed = np.zeros(grid, bool)
    listed[tuple(points.T)] = True
    return listed


def _agrees(points: Array, present: Array) -> bool:
    listed = _listed(points, present.shape)
    return listed is not None and bool((listed == present).all())


def _check_agreement(entries: PointList, offset: int, present: Array, name: str, cut: bool) -> None:
    """Refuse a schedule that differs from the non-zero rows, naming the flag that would fit."""
    points = entries.points - offset
    cure = None
    for shift in (0, 1):
        if _agrees(entries.points - shift, present):
            cure = f"It fits with --offset {shift}"
        elif _agrees(entries.points[:, ::-1] - shift, present):
            cure = "Its columns fit in the opposite order: add or remove --reverse-columns"
    if cure is None:
        entries.from_zero(present.shape, offset)  # names a point outside the grid
        measured = present[tuple(points.T)]
        count = int(measured.argmin()) if not measured.all() else len(points)
        if _agrees(points[:count], present):
            cure = f"If the run was stopped early, pass --count {count}"
        elif cut and measured.all():
            return  # --count leaves out measured increments on purpose
        elif measured.all():
            cure = "Check that the schedule is complete, and that no step wrote into the gaps"
    raise ModernError(
        f"{entries.name}: its {len(entries)} entries are not the {present.sum()} non-zero "
        f"increments of {name} (a grid of {_times(present.shape)}). "
        f"{cure or 'Check that the schedule belongs to this data'}."
    )


def _times(sizes: Array | tuple[int, ...]) -> str:
    return " x ".join(map(str, sizes))
