"""Measures the heights and volumes of peaks: by a fit of their lines, or by summing boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modern.analysis.integrals import integrate
from modern.analysis.placing import Placed
from modern.analysis.titration import Tracks
from modern.errors import note
from modern.io.peak_lists import PeakList
from modern.lines import fitting
from modern.quantities import listed
from modern.quantities.planes import Spectra
from modern.types import NAMES, Array

MEASURES = ("heights", "errors", "volumes", "volume_errors")


def measure(
    data: Spectra,
    table: PeakList,
    placed: Placed,
    tracks: Tracks | None,
    box: Sequence[float] | None,
) -> tuple[PeakList, Tracks | None]:
    """Measure the placed peaks in every plane.

    They are fitted unless they are given boxes. Peaks that move along `tracks` are
    measured in each plane by itself, and the tracks are returned through their fitted positions.
    """
    boxes, centres = listed.boxes_of(table, box, placed)
    fitted = box is None and np.isnan(table.boxes).all() and _can_fit(data)

    def at(part: Spectra, points: Array, middles: Array) -> PeakList:
        if not fitted:
            rest = part.errors, middles, part.error_gain
            return integrate(part.planes, part.axes, points, boxes, *rest)
        return part.observed.fit(points)

    if tracks is None:
        found = at(data, placed.points, centres)
    else:
        each = [
            at(data.only(k), p, centres + p - tracks.points[0]) for k, p in enumerate(tracks.points)
        ]
        joined: dict[str, Any] = {
            key: np.vstack([getattr(p, key) for p in each]) for key in MEASURES
        }
        joined |= {
            key: np.any([getattr(p, key) for p in each], 0) for key in ("overlap", "bad", "split")
        }
        found, positions = replace(each[0], **joined), [plane.points for plane in each]
        tracks = replace(tracks, points=np.where(tracks.found[..., None], positions, tracks.points))
    if fitted:
        _note_troubles(found)
    return found, tracks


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


def _note_troubles(found: PeakList) -> None:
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


def remarks(found: PeakList, states: Sequence[str]) -> list[list[str]]:
    """Return the words that stand beside each peak's curve, in the report and in the browser."""
    flags = {"overlap": found.overlap}
    flags |= {"bad fit": found.bad, "split": found.split & ~found.bad} if found.bad.size else {}
    return [
        [state] * (state != "top") + [word for word in flags if flags[word][k]]
        for k, state in enumerate(states)
    ]
