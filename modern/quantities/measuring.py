"""Measures the heights and volumes of peaks: by a fit of their lines, or by summing boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modern.analysis.integrals import integrate
from modern.analysis.placing import Placed
from modern.errors import note
from modern.io.peak_lists import PeakList
from modern.lines import fitting
from modern.quantities import listed
from modern.quantities.planes import Spectra
from modern.types import NAMES, Array

MEASURES = ("heights", "errors", "volumes", "volume_errors")


def measure(
    data: Spectra, table: PeakList, placed: Placed, box: Sequence[float] | None
) -> PeakList:
    """Measure the placed peaks in every plane. They are fitted unless they are given boxes."""
    boxes, centres = listed.boxes_of(table, box, placed)
    if not _is_fitted(data, table, box):
        return _summed(data, placed.points, boxes, centres)
    found = _noted(data.observed.fit(placed.points))
    if data.slips is None:
        return found
    errors = np.hypot(found.errors, data.slips[:, None] * found.heights)
    of_volumes = np.hypot(found.volume_errors, data.slips[:, None] * found.volumes)
    return replace(found, errors=errors, volume_errors=of_volumes)


def measure_moving(
    data: Spectra, table: PeakList, placed: Placed, points: Array, box: Sequence[float] | None
) -> tuple[PeakList, list[PeakList]]:
    """Measure peaks in each plane by itself, at `points`: (planes, peaks, dimensions).

    Returns them with the first plane's positions and every plane's heights, and each plane's list.
    """
    boxes, centres = listed.boxes_of(table, box, placed)
    is_fitted, parts = _is_fitted(data, table, box), map(data.only, range(len(points)))
    each = [
        part.observed.fit(at) if is_fitted else _summed(part, at, boxes, centres + at - points[0])
        for part, at in zip(parts, points, strict=True)
    ]
    joined: dict[str, Any] = {key: np.vstack([getattr(p, key) for p in each]) for key in MEASURES}
    for flag in ("overlap", "bad", "split"):
        joined[flag] = np.any([getattr(plane, flag) for plane in each], 0)
    found = replace(each[0], **joined)
    return _noted(found) if is_fitted else found, each


def _is_fitted(data: Spectra, table: PeakList, box: Sequence[float] | None) -> bool:
    return box is None and bool(np.isnan(table.boxes).all()) and _can_fit(data)


def _summed(data: Spectra, points: Array, boxes: Array, centres: Array) -> PeakList:
    return integrate(data.planes, data.axes, points, boxes, data.errors, centres, data.error_gain)


def _can_fit(data: Spectra) -> bool:
    """Tell whether the lines have shapes that can be fitted, and note what limits them."""
    if data.sampled is None:
        if data.shapeless or min(plane.min() for plane in data.planes) >= 0:
            note("boxes", "boxes were summed: only lines that are phased to absorption are fitted.")
            return False
        if sum(plane.size for plane in data.planes) > fitting.MAX_VALUES:
            note(
                "boxes",
                f"boxes were summed: a fit takes up to {fitting.MAX_VALUES:,} values. Keep a "
                "narrower region with --ppm x=LOW:HIGH.",
            )
            return False
    each = zip(NAMES, data.axes[::-1], strict=False)
    if unknown := ", ".join(name for name, axis in each if not fitting.has_window(axis)):
        note("no-window", f"no window is known for {unknown}, so the fitted widths include it.")
    return True


def _noted(found: PeakList) -> PeakList:
    """Note the peaks that the fit had trouble with."""
    cure = "List every line, or sum their points with --box."
    if count := int(found.overlap.sum()):
        note("overlap", f"{count} peaks lie on top of another, and cannot be separated from it.")
    if count := int((found.split & ~found.bad).sum()):
        note(
            "split",
            f"{count} peaks are split: a line beside each, a neighbour or part of a multiplet, was "
            f"fitted too and is not in its volume. {cure}",
        )
    if count := int(found.bad.sum()):
        note(
            "bad-fit", f"{count} peaks fit badly: each may be a multiplet, or out of phase. {cure}"
        )
    return found


def remarks(found: PeakList, states: Sequence[str], fates: Sequence[str] | None) -> list[list[str]]:
    """Return the words that stand beside each peak's curve, in the report and in the browser.

    In a titration, the `fates` of the tracks say more than how the peaks were placed.
    """
    flags = {"overlap": found.overlap}
    flags |= {"bad fit": found.bad, "split": found.split & ~found.bad} if found.bad.size else {}
    return [
        [state] * (state not in ("top", "followed")) + [word for word in flags if flags[word][k]]
        for k, state in enumerate(fates or states)
    ]
