"""Integrates 1D spectra over regions: the user's, or one for each group of overlapping signals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modern.choices.plan import Plan
from modern.choices.values import checked, regions
from modern.errors import ModernError
from modern.io.nuclei import is_aqueous, nucleus, water_shift
from modern.io.solvents import solvent_named
from modern.io.tables import format_csv
from modern.processing.direct import region, smoothed
from modern.processing.regions import curvature, quiet_spread
from modern.types import Array, Axis, Dataset

Regions = str | Sequence[str | Sequence[float]]

_BESIDE = {"1H": 0.03, "13C": 0.3}  # ppm, by which a known signal may miss its place

# Thresholds, from chemistry and the shape of a Lorentzian line.
_COUPLING = 20.0  # Hz: ¹H lines that are nearer belong to one multiplet...
_OTHER_COUPLING = 10.0  # Hz: ...and so for other nuclei, which are mostly decoupled
_SATELLITE = 0.01  # of the highest point nearby: a lower line, as a ¹³C satellite, has no region
_NEARBY = 10  # half couplings: 100 Hz in ¹H, for so far away lie the satellites
_VALLEY = 0.05  # of the lower of two signals: they are apart if the spectrum falls to this...
_CRESTS = 3.5  # σ: ...but for noise, whose crests reach so high
_EDGE = 0.02  # of SW: each end has no regions, since the digital filter distorts it
_TAILS = 32.0  # line widths: beyond so many on each side, 1% of a line's area is left
_LEAST = 0.003  # of the largest area, the solvent's aside: a smaller one is not listed
_MAJOR = 0.07  # of the largest area, the solvent's aside: a smaller one is not taken for the unit
_ALIKE = 1.35  # times the least of the others: the unit is the median of the areas up to this
_SIGMAS = 5.0  # σ: a lower line starts no region, and a smaller area is not listed


@dataclass(frozen=True, eq=False)
class Integrals:
    """The integrals of a 1D spectrum, from left to right. Those of a series have the planes first.

    Attributes:
        ranges: (regions, 2): the higher and the lower shift of each, in ppm.
        areas: the sum of the heights in each, times the Hz from one point to the next.
        errors: one standard deviation of each area, from the noise. Phase and baseline add to it.
        unit: the area that counts as 1.
        remarks: for each, any solvent, water or standard that may lie in it.
    """

    ranges: Array
    areas: Array
    errors: Array
    unit: float
    remarks: list[str]

    def __len__(self) -> int:
        return len(self.ranges)

    @property
    def relative(self) -> Array:
        """The areas over the `unit`."""
        return self.areas / self.unit

    def csv(self) -> str:
        """Return the table that `--save-integrals` writes."""
        columns: dict[str, Any] = {"from_ppm": self.ranges[:, 0], "to_ppm": self.ranges[:, 1]}
        for name, unit in (("relative", self.unit), ("area", 1)):
            for k, areas in enumerate(np.atleast_2d(self.areas), 1):
                key = f"{name}_{k}" if self.areas.ndim > 1 else name
                columns |= {key: areas / unit, f"{key}_error": self.errors / abs(unit)}
        columns["may_hold"] = self.remarks
        return format_csv(list(columns), zip(*columns.values(), strict=True))


def integrate(spectrum: Dataset, plan: Plan, given: Regions | None) -> Integrals:
    """Integrate a 1D spectrum or a series that was made by this plan."""
    weights, details, size = plan.direct.weights, plan.acquired.details, plan.direct.size
    known = np.zeros(1, bool) if plan.empty is None else plan.empty
    empty = known[np.arange(size) * len(known) // size][plan.columns[0]]
    axis, planes = spectrum.axes[-1], np.atleast_2d(np.asarray(spectrum.data, float))
    lead, step = planes[np.abs(planes).sum(1).argmax()], axis.width / axis.size
    asked = [] if given is None else sorted(checked("--integrate", given, regions), reverse=True)
    noise, correlation = _noise(lead, axis, weights)
    parts = [_within(axis, *each[:2]) for each in asked] or _regions(lead, axis, noise, empty)
    shifts = axis.ppm()
    ranges = np.array([shifts[[p.start, p.stop - 1]] for p in parts]).reshape(-1, 2)
    areas = step * np.array([planes[:, p].sum(1) for p in parts]).reshape(-1, len(planes)).T
    counts = (part.stop - part.start for part in parts)
    variances = [2 * correlation[:n] @ np.arange(n, 0, -1) - n for n in counts]
    errors = step * noise * np.sqrt(np.maximum(variances, 0))
    remarks = [_known_in(lead, axis, part, details) for part in parts]
    sizes = step * np.array([lead[part].sum() for part in parts])
    own = np.abs(sizes) * [not text for text in remarks] if not all(remarks) else np.abs(sizes)
    counted = [size / each[2] for size, each in zip(sizes, asked, strict=False) if each[2:]]
    major = own[own >= _MAJOR * own.max(initial=0)]
    least = np.median(major[major <= _ALIKE * major.min()]) if len(major) else 1.0
    unit = float(counted[0] if counted else least) or 1.0
    kept = np.abs(sizes) > np.maximum(_SIGMAS * errors, _LEAST * own.max(initial=0))
    rows = np.flatnonzero(kept | bool(asked))
    areas = areas[:, rows] if spectrum.data.ndim > 1 else areas[0, rows]
    return Integrals(ranges[rows], areas, errors[rows], unit, [remarks[k] for k in rows])


def _within(axis: Axis, low: float, high: float) -> slice:
    shifts = axis.ppm()
    if low < shifts[-1] - axis.step or high > shifts[0] + axis.step or high - low < 2 * axis.step:
        raise ModernError(
            f"--integrate {low:g}:{high:g}: give a range of several points within the spectrum, "
            f"which spans {shifts[-1]:.2f} to {shifts[0]:.2f} ppm."
        )
    return region(axis, (low, high), "x")[0]


def _regions(spectrum: Array, axis: Axis, noise: float, empty: Array) -> list[slice]:
    """Return a region for each multiplet or crowd of them, with its tails if there is room."""
    sizes, step = np.abs(spectrum), axis.width / axis.size
    hertz = _COUPLING if nucleus(axis.label) == "1H" else _OTHER_COUPLING
    coupling = round(hertz / step / 2) + 1
    found = []
    for start, stop in _groups(sizes, coupling, noise):
        top = start + int(sizes[start:stop].argmax())
        if empty[top] or not _EDGE < top / len(sizes) < 1 - _EDGE:
            continue
        width = min(np.argmax(side < sizes[top] / 2) for side in (sizes[top:], sizes[top::-1]))
        lines = start + np.flatnonzero(sizes[start:stop] > max(sizes[top] / 10, _SIGMAS * noise))
        reach = min(round(2 * _TAILS * (width - 0.5)), max(6 * coupling, 12 * width))
        # Noise hides the width of a weak and broad signal, but not where it meets the baseline.
        level = smoothed(spectrum[start:stop] / spectrum[top], (lines[-1] - lines[0]) // 8 + 1)
        feet = start + np.flatnonzero(np.r_[True, level[1:-1] < _SATELLITE, True])
        first = min(lines[0] - reach, feet[feet <= lines[0]].max())
        last = max(lines[-1] + reach, feet[feet >= lines[-1]].min())
        found.append(slice(int(max(first, start)), int(min(last + 1, stop))))
    return found


def _groups(sizes: Array, coupling: int, noise: float) -> list[tuple[int, int]]:
    """Cut a spectrum where it nearly returns to the baseline, and return the parts with signal."""
    starts = np.arange(0, len(sizes), coupling)
    blocks = np.maximum.reduceat(sizes, starts)
    level = np.maximum(blocks[:-1], blocks[1:])  # which bridges the lines of a multiplet
    nearby = sliding_window_view(np.pad(level, _NEARBY), 2 * _NEARBY + 1).max(1)
    is_signal = level > np.maximum(_SIGMAS * noise, _SATELLITE * nearby)
    cuts, tops = [0], list[int]()
    for k in np.flatnonzero(is_signal).tolist():
        valley = tops[-1] + int(level[tops[-1] : k].argmin()) if tops else 0
        lower = min(level[k], level[tops[-1]]) if tops else 0.0
        is_deep = level[valley] < _VALLEY * lower + _CRESTS * noise
        if not tops or (is_deep and lower - level[valley] > _CRESTS * noise):
            cuts += [valley + 1] * bool(tops)
            tops.append(k)
        elif level[k] > level[tops[-1]]:
            tops[-1] = k
    edges = [*starts[cuts].tolist(), len(sizes)]
    return [(edges[k], edges[k + 1]) for k in range(len(tops))]


def _noise(spectrum: Array, axis: Axis, weights: Array) -> tuple[float, Array]:
    """Return the σ of a point, and the correlation that the window gives points k apart."""
    whole = round(axis.size * axis.window.width / axis.width) if axis.window else axis.size
    correlation = np.fft.fft(np.square(weights, dtype=float), whole).real
    correlation /= correlation[0]
    # `curvature` takes from each point the mean of those two points away.
    gain = 1.5 - 2 * correlation[2] + correlation[4 % whole] / 2
    return quiet_spread(curvature(spectrum, 0)) / max(gain, 1e-12) ** 0.5, correlation


def _known_in(spectrum: Array, axis: Axis, part: slice, details: Mapping[str, str]) -> str:
    """Name the signals that are not the compound's, and that would lie among a region's lines."""
    text, label = details.get("solvent", ""), nucleus(axis.label)
    solvent, known = solvent_named(text), list[tuple[str, float, float]]()
    beside = _BESIDE.get(label, 0)
    if solvent:
        known += [("solvent", signal.ppm, beside) for signal in solvent.signals(label)]
    if label == "1H" and (solvent or is_aqueous(text)):
        known.append(("water", solvent.water if solvent else water_shift(None), 3 * beside))
    known.append(("DSS" if is_aqueous(text) else "TMS", 0.0, beside))
    sizes = np.abs(spectrum[part])
    lines = axis.ppm()[part][sizes >= 3 * _SATELLITE * sizes.max()]
    found = (name for name, ppm, near in known if np.abs(lines - ppm).min() < near)
    return ", ".join(dict.fromkeys(found))
