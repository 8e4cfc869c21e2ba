"""Carries a peak list and its referencing from one run of an experiment to another.

Shifts are (peaks, dimensions), x first, on the scale that the run gave its spectrum.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from modern.analysis.placing import inside, to_points
from modern.types import Array, Dataset

About = Mapping[str, Any]  # the description of a run

# Thresholds, by judgement.
_ON_SIGNAL = 5.0  # times the noise: a listed position with more is taken to be on a peak
_SAME_PEAK = 2.0  # points: another phase moves a maximum by less


def carried_offsets(offsets: Sequence[float], before: About, after: About) -> list[float]:
    """Return the referencing that keeps the shifts which the user gave, whatever the carrier."""
    each = zip(offsets, before["dimensions"], after["dimensions"], strict=False)
    return [own and own + (old["centre_ppm"] - new["centre_ppm"]) for own, old, new in each]


def carried_shifts(
    ppm: Array, names: str, before: About, after: About, spectrum: Dataset, noise: float
) -> Array:
    """Return where the peaks of a list lie in the `spectrum` of the later run.

    Another carrier, sense or sign alternation moves the signals along an axis. A list that was made
    on them moves along. One that had the true shifts all the time, such as imported assignments,
    stays. The spectrum tells which it is. `names` are the dimensions that the list has.
    """
    every = [facts["name"] for facts in after["dimensions"]]
    moved = np.stack(
        [_moved(ppm[:, k], every.index(name), before, after) for k, name in enumerate(names)], 1
    )
    if np.array_equal(moved, ppm):
        return ppm
    shown = [k for k, name in enumerate(every[::-1]) if name in names]
    axes = [spectrum.axes[k] for k in shown]

    def on_signal(shifts: Array) -> tuple[int, float]:
        points = to_points(shifts[:, ::-1], axes)
        grid = np.rint(points[inside(points, axes)]).astype(int).clip(0, [a.size - 1 for a in axes])
        lines = np.abs(np.moveaxis(spectrum.data, shown, range(len(shown)))[tuple(grid.T)])
        heights = lines.max(tuple(range(1, lines.ndim)), initial=0)
        return int((heights > _ON_SIGNAL * noise).sum()), float(heights.sum())

    return moved if on_signal(moved) >= on_signal(ppm) else ppm


def onto_picked(ppm: Array, rows: Sequence[int], picked: Array, spectrum: Dataset) -> Array:
    """Move the `rows` that an earlier run had picked to where this one picked the same peaks."""
    if not len(rows) or not len(picked):
        return ppm
    steps, ppm = [axis.step for axis in spectrum.axes[::-1]], ppm.copy()
    apart, nearest = KDTree(picked / steps).query(ppm / steps)
    _, closest = KDTree(ppm / steps).query(picked[nearest] / steps)
    same = np.intersect1d(
        rows, np.flatnonzero((apart < _SAME_PEAK) & (closest == np.arange(len(ppm))))
    )
    ppm[same] = picked[nearest[same]]
    return ppm


def _moved(ppm: Array, k: int, before: About, after: About) -> Array:
    """Return the later shifts of the signals that had these in dimension `k`."""
    old, new = before["dimensions"][k], after["dimensions"][k]
    mirrors = [bool(run["recipe"].get(old["name"], {}).get("mirror")) for run in (before, after)]
    scales = [(d["centre_ppm"], d["width_hz"] / d["frequency_mhz"]) for d in (old, new)]
    alternate = {old["mode"], new["mode"]} == {"states", "states-tppi"}
    if mirrors[0] == mirrors[1] and np.allclose(scales[0], scales[1], 0, 1e-7) and not alternate:
        return ppm
    cycles = (ppm - scales[0][0]) / scales[0][1] * (1 if mirrors[0] == mirrors[1] else -1)
    if alternate:
        cycles = cycles - np.copysign(0.5, cycles)
    return np.round(scales[1][0] + cycles * scales[1][1], 6)
