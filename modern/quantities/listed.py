"""Locates the peaks that `quantify` measures: reads or picks them, and matches them to the axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from modern.analysis.integrals import BOX_WIDTHS
from modern.analysis.placing import Placed, column_order, find_maxima, inside, to_points
from modern.choices.values import checked, positive, several
from modern.errors import ModernError, note, warn
from modern.io.names import following
from modern.io.peak_lists import PeakList
from modern.io.peak_readers import read_lists
from modern.lines.observed import Listing, Observed
from modern.types import NAMES, Array, Axis, Dataset

# Thresholds, by judgement.
_LOST = 0.003  # probability: heights that noise gives more often are lost in it, as below 3σ
_BY_CHANCE = 0.2  # of the peaks: a list that meets more maxima is not that of another sample
_NOTED_OFFSET = 0.1  # FWHM: a list that was moved further gets a note
_MOVED_BOX = 0.25  # of a box's width: a list that is further off takes its boxes along


def picked(observed: Observed, name: str, listing: Listing) -> PeakList:
    """List the peaks of a series, as a user might have given them."""
    found = observed.fit(None, listing)
    if not len(found):
        raise ModernError(
            f"{name}: has 0 peaks above the threshold. Lower it, raise --false-rate, or give "
            "--peaks."
        )
    return PeakList(found.ppm, source=name, boxes=found.boxes, lines=found.lines)


def listed(path: str, spectrum: Dataset, stored: Sequence[int] = ()) -> PeakList:
    """Read a user's list, with its columns in the order of the axes. `stored` is `read_lists`'s."""
    axes, tables = spectrum.axes, read_lists(path, len(spectrum.axes), stored)
    table = tables[0] if len(tables) == 1 else _best_list(tables, spectrum)
    order = column_order(table.ppm, axes, spectrum.data)
    if order == sorted(order):
        return table
    note("list-order", f"{path}: its shifts are in another order, and were matched to the axes.")
    names = [following(name, order, axes) for name in table.names]
    return replace(table, ppm=table.ppm[:, order], boxes=table.boxes[:, order], names=names)


def _best_list(tables: Sequence[PeakList], spectrum: Dataset) -> PeakList:
    """Choose the list of a project that has the most assigned peaks on this spectrum's signal."""
    maxima, axes = find_maxima([spectrum.data]), spectrum.axes

    def met(table: PeakList, order: Sequence[int]) -> tuple[int, ...]:
        points = to_points(table.ppm[:, order], axes)
        kept = inside(points, axes)
        found = kept & maxima.has_signal(points)
        return found[np.array(table.names) != ""].sum(), found.sum(), kept.sum()

    orders = list(permutations(range(len(axes))))
    best = max(tables, key=lambda table: max(met(table, order) for order in orders))
    text = f"of {len(tables)} lists, it fits the spectrum best. For another, export that alone."
    note("list-chosen", f"{best.source}: was taken: {text}")
    return best


def within(table: PeakList, axes: tuple[Axis, ...]) -> tuple[PeakList, Array]:
    """Return the peaks inside the spectrum, each with a name, and their rows in the list."""
    table = replace(table, axes=axes, points=to_points(table.ppm, axes), names=table.labels)
    kept = inside(table.points, axes)
    ends = zip(NAMES, (axis.ppm() for axis in axes[::-1]), strict=False)
    ranges = ", ".join(f"{name} {ppm[-1]:.2f} to {ppm[0]:.2f}" for name, ppm in ends)
    if not kept.any():
        raise ModernError(
            f"{table.source}: every peak is outside the spectrum ({ranges} ppm). Give the peaks of "
            "this spectrum, or correct its referencing."
        )
    if not kept.all():
        note(
            "peaks-outside",
            f"{(~kept).sum()} of {len(kept)} peaks are outside the spectrum ({ranges} ppm), and "
            f"left empty: {_some(table.names, ~kept)}. None shows where it would be folded.",
        )
    return table.take(np.flatnonzero(kept)), np.flatnonzero(kept)


def placements(placed: Placed, table: PeakList, found: PeakList | None = None) -> list[str]:
    """Return the column that says what became of each peak, and note those that were not found.

    A fit sees weaker peaks than the spectrum shows, so it decides which are lost.
    """
    if (np.abs(placed.offset) > _NOTED_OFFSET * placed.widths).any():
        each = zip(NAMES, table.axes[::-1], placed.offset[::-1], strict=False)
        shifts = ", ".join(f"{-points * axis.step:+.3f} ppm in {n}" for n, axis, points in each)
        note("list-moved", f"{table.source}: was moved by {shifts}, to meet the peaks.")
    faint = lost = placed.lost
    if found and found.linewidths.size:
        lost = ~_detected(found) & ~placed.resolved & ~found.overlap
    for code, which, what in (
        ("shoulders", ~placed.resolved & ~faint & ~lost, "are unresolved shoulders"),
        ("peaks-lost", lost, "are lost in the noise"),
    ):
        if which.any():
            text = f"{which.sum()} of {len(table)} peaks {what}, and were measured at their listed"
            note(code, f"{text} positions: {_some(table.names, which)}.")
    if lost.mean() > 0.5 and placed.resolved.mean() < _BY_CHANCE:
        text = f"{table.source}: most peaks are lost. Check that it belongs to this spectrum."
        warn("wrong-list", text)
    return np.select([lost, placed.resolved, faint], ["lost", "top", "weak"], "shoulder").tolist()


def _detected(found: PeakList) -> Array:
    """Mark the peaks whose heights noise does not explain: in their best plane, or all together."""
    from scipy.special import chdtrc

    squares = np.square(found.heights / np.maximum(found.errors, 1e-100))
    best = len(squares) * chdtrc(1, squares.max(0))
    return np.asarray(np.minimum(best, chdtrc(len(squares), squares.sum(0))) < _LOST)


def _some(names: Sequence[str], which: Array) -> str:
    rows = np.flatnonzero(which)
    return ", ".join(names[k][:40] for k in rows[:6]) + " and others" * (len(rows) > 6)


def boxes_of(table: PeakList, box: Sequence[float] | None, placed: Placed) -> tuple[Array, Array]:
    """Return the widths of the boxes and their centres, in points."""
    box = None if box is None else checked("--box", box, several(positive))
    if box and len(box) != len(table.axes):
        raise ModernError(
            f"--box has {len(box)} widths for {len(table.axes)}D spectra. Give one for each "
            "dimension, the direct one first."
        )
    widths = np.where(np.isnan(table.boxes), box[::-1] if box else np.nan, table.boxes)
    widths = widths / [abs(axis.step) for axis in table.axes]
    # A user's box stays put unless the list is far off: a multiplet's maximum is not its centre.
    centres = table.points + placed.offset * (np.abs(placed.offset) > _MOVED_BOX * widths)
    default = np.isnan(widths)
    widths = np.where(default, BOX_WIDTHS * placed.widths, widths)
    return widths, np.where(default, placed.points, centres)
