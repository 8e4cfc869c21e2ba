"""Cuts out of a spectrum what a figure shows: regions, planes, projections, tilted J spectra."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from modern.disk.mapped import column_groups
from modern.errors import ModernError
from modern.io.nuclei import nucleus
from modern.processing.direct import crop
from modern.types import NAMES, Array, Axis, Dataset

Span = tuple[float, float]  # the lower end, then the higher

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_LINE = 8.0  # times its column's median: a higher maximum of a J spectrum is no t1 noise
_WIDEST_J = 1000.0  # Hz: room for the quartet of a methyl ¹³C, twice over


def named_axes(spectrum: Dataset) -> dict[str, Axis]:
    """Return the axes by their names: x, y, z and a."""
    return dict(zip(NAMES, spectrum.axes[::-1], strict=False))


def axis_name(axis: Axis, otherwise: str = "") -> str:
    """Return the name of an axis as it is printed: `¹⁵N`."""
    return superscripted(nucleus(axis.label)) or otherwise


def superscripted(name: str) -> str:
    return name.translate(_SUPERSCRIPTS) if name[:1].isdigit() else name


def axis_title(axis: Axis, otherwise: str = "") -> str:
    """Return the name of an axis with its unit: `¹⁵N (ppm)`."""
    unit = axis.unit or ("points" if axis.frequency == 1 else "ppm")
    return f"{axis_name(axis, otherwise)} ({unit})"


def extent(axis: Axis) -> Span:
    shifts = axis.ppm()
    return float(shifts[-1]), float(shifts[0])


def occupied_range(used: Array) -> list[int]:
    """Return the first and last points to show."""
    found = np.flatnonzero(used if used.any() else ~used)
    margin = max((found[-1] - found[0]) // 16, len(used) // 50, 2)
    return [max(found[0] - margin, 0), min(found[-1] + margin, len(used) - 1)]


def points_within(axis: Axis, span: Span) -> tuple[slice, Axis]:
    """Return the points that cover a span, to one beyond each end, and the axis that they form."""
    last, first = ((extent(axis)[1] - np.array(span)) / axis.step).round(6)
    start = int(np.clip(np.floor(first), 0, axis.size - 1))
    return crop(axis, start, int(np.clip(np.ceil(last), start, axis.size - 1)) - start + 1)


def within(spectrum: Dataset, spans: Mapping[str, Span]) -> Dataset:
    """Return the part of a spectrum that covers these spans of its named dimensions."""
    if not spans:
        return spectrum
    parts, axes = [slice(None)] * len(spectrum.axes), list(spectrum.axes)
    for name, span in spans.items():
        k = -1 - NAMES.index(name)
        parts[k], axes[k] = points_within(axes[k], span)
    return Dataset(spectrum.data[tuple(parts)], tuple(axes))


def nearest(axis: Axis, shift: float) -> int | None:
    """Return the point of an axis at a shift, or None if the axis does not reach it."""
    point = round((extent(axis)[1] - shift) / axis.step)
    return point if 0 <= point < axis.size else None


def aligned(spectrum: Dataset, like: Dataset, name: str) -> Dataset:
    """Return a spectrum with its axes in the order of another's, going by their nuclei."""
    ours, theirs = ([nucleus(axis.label) for axis in one.axes] for one in (spectrum, like))
    if len(ours) != len(theirs):
        raise ModernError(
            f"{name}: is {len(ours)}D, and the first spectrum is {len(theirs)}D. Draw them apart."
        )

    def is_alike(a: Axis, b: Axis) -> bool:
        names = nucleus(a.label), nucleus(b.label)
        return names[0] == names[1] or not all(one[:1].isdigit() for one in names)

    def misfit(order: Sequence[int]) -> int:
        return sum(ours[k] != wanted for k, wanted in zip(order, theirs, strict=True))

    order = min(itertools.permutations(range(len(ours))), key=misfit)
    axes = tuple(spectrum.axes[k] for k in order)
    if not all(map(is_alike, axes, like.axes)):
        raise ModernError(
            f"{name}: is a spectrum of {', '.join(ours[::-1])}, and the first is one of "
            f"{', '.join(theirs[::-1])}. Draw them apart."
        )
    return (
        spectrum if order == tuple(sorted(order)) else Dataset(spectrum.data.transpose(order), axes)
    )


def skylines(data: Array, planes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Project onto each pair of axes: the highest values and the lowest, as (2, down, across).

    The data is read once, a few columns at a time.
    """
    if data.ndim <= 2:
        return [np.broadcast_to(data[(slice(None),) * data.ndim], (2, *data.shape))]
    pieces: list[list[Array]] = [[] for _ in planes]
    for _, part in column_groups(data):
        for found, plane in zip(pieces, planes, strict=True):
            others = tuple(k for k in range(data.ndim) if k not in plane)
            ends = np.stack([part.max(others), part.min(others)])
            if data.ndim - 1 not in plane and found:
                earlier = found.pop()
                ends = np.stack([np.maximum(earlier[0], ends[0]), np.minimum(earlier[1], ends[1])])
            found.append(ends)
    return [np.concatenate(found, -1) for found in pieces]


def is_j_spectrum(spectrum: Dataset, experiment: str) -> bool:
    """Tell whether a spectrum, from an experiment of this name, has couplings along y."""
    return experiment == "J-resolved" and _is_narrow(spectrum)


def _is_narrow(spectrum: Dataset) -> bool:
    y = spectrum.axes[0]
    return len(spectrum.axes) == 2 and y.domain != "series" and y.width <= _WIDEST_J


def with_couplings(spectrum: Dataset, name: str = "") -> Dataset:
    """Return a J spectrum whose y axis is in Hz, with 0 in the middle."""
    if not _is_narrow(spectrum):
        raise ModernError(
            f"{name}: is no 2D J spectrum, whose y spans less than {_WIDEST_J:g} Hz. "
            "Leave out --tilt."
        )
    y, x = spectrum.axes
    return Dataset(spectrum.data, (replace(y, frequency=1.0, centre=0.0, label="J", unit="Hz"), x))


def tilted(spectrum: Dataset) -> tuple[Dataset, float]:
    """Shear a spectrum from `with_couplings`, so that each multiplet stands at its shift.

    Its lines lie along a slope of 45°, either way as the sense of y may be, or stand upright if
    another program has tilted it. The right shear of these three leaves it symmetric about 0 Hz.
    Returns the spectrum, and the ppm by which a line moved for each Hz of y.
    """
    (y, x), data = spectrum.axes, np.asarray(spectrum.data)
    hertz, points = y.ppm(), np.arange(x.size)
    slope = max((0, 1 / x.frequency, -1 / x.frequency), key=_symmetry(np.abs(data), hertz / x.step))
    moves = slope * hertz / x.step
    rows = [np.interp(points + m, points, row, 0, 0) for m, row in zip(moves, data, strict=True)]
    return Dataset(np.array(rows, data.dtype), spectrum.axes), slope


def _symmetry(heights: Array, moves: Array) -> Callable[[float], float]:
    """Return a function that counts the lines which a shear would give a mirror image about 0 Hz.

    Each line counts once at most, or the wings of one tall singlet would decide. `moves` are the
    points by which a slope of 1 moves each row.
    """
    inner, (down, across) = heights[1:-1, 1:-1], heights.shape
    is_line = inner > _LINE * np.median(inner, 0)
    for i, j in itertools.product(range(3), repeat=2):
        is_line &= inner >= heights[i : down - 2 + i, j : across - 2 + j]
    rows, columns = np.argwhere(is_line).T + 1

    def count(slope: float) -> float:
        images = np.rint(columns - 2 * slope * moves[rows]).astype(int).clip(0, across - 1)
        ratios = heights[down // 2 * 2 - rows, images] / heights[rows, columns]
        return float(np.minimum(ratios, 1 / np.maximum(ratios, 1)).sum())

    return count
