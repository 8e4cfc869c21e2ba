"""The baseline of the direct dimension, fitted in each row to the columns that are empty in all.

It is a polynomial. After a solvent filter it also has the dispersive tail that any error in the
filter's first points leaves on both sides of the carrier.
"""

from __future__ import annotations

import numpy as np

from modern.errors import ModernError
from modern.processing.direct import smoothed
from modern.types import Array

_EDGE = 0.04  # of the width at each end, where the digital filter bends the baseline
_MAX_LEVERAGE = 0.1  # the baseline's variance at any point, in units of the noise's
_MAX_GROWTH = 1.25  # of the power in any stretch
_NOTCHES = 4  # the half width of the solvent's own region, in those of its filter


def notch_of(solvent: float | str | None, width: float) -> float:
    """The half width of a solvent filter as a share of the spectral width; 0 for none."""
    return solvent / width if isinstance(solvent, int | float) else 0.0


def _offsets(size: int) -> Array:
    return (np.arange(size) - size // 2) / size


def _shapes(size: int, order: int, notch: float) -> Array:
    offsets = _offsets(size)
    shapes = np.polynomial.legendre.legvander(2 * offsets, order)
    if notch:
        tail = offsets**3 / (offsets**4 + (2 * notch) ** 4)  # 1/offset, without its pole
        shapes = np.column_stack([shapes, tail / tail.std()])
    return shapes


def empty_columns(rows: Array, notch: float) -> Array:
    """True for the columns of real spectra (rows, columns) that hold only baseline and noise."""
    size = rows.shape[1]
    reach = max(size // 256, 1)
    distance = np.abs(_offsets(size))
    inner = (distance < 0.5 - _EDGE) & (distance >= min(_NOTCHES * notch, 0.2))
    shapes = _shapes(size, 3, notch).astype(np.float32)
    rest = rows - np.roll(rows, 2 * reach, 1)  # blind to the baseline, for a start
    for _ in range(4):
        power = smoothed(np.einsum("ij,ij->j", rest, rest, dtype=float), reach)
        loud = power > 1.5 * np.percentile(power[inner], 20)
        empty = inner & (smoothed(loud.astype(float), reach) < 1e-9)
        if empty.sum() < 16:
            return np.zeros(size, bool)
        rest = rows - (rows[:, empty] @ np.linalg.pinv(shapes[empty], 1e-3).T) @ shapes.T
    return empty


def safe_order(rows: Array, empty: Array, notch: float) -> int | str:
    """The highest order, up to 3, that the empty columns pin down wherever there may be peaks,
    and that adds signal to no stretch of these real spectra, be it at their very edge."""
    size = len(empty)
    outside = np.abs(_offsets(size)) >= min(3 * _NOTCHES * notch, 0.3)
    stretches = [part for part in np.array_split(np.flatnonzero(outside), 48) if len(part)]
    before = np.einsum("ij,ij->j", rows, rows, dtype=float)
    for order in (3, 2, 1, 0) if empty.any() else ():
        shapes = _shapes(size, order, notch)
        spread = np.linalg.pinv(shapes[empty].T @ shapes[empty], 1e-14)
        if ((shapes @ spread) * shapes).sum(1)[outside].max() >= _MAX_LEVERAGE:
            continue
        rest = Baseline(empty, size, order, notch)(rows)
        after = np.einsum("ij,ij->j", rest, rest, dtype=float)
        if all(after[part].sum() <= _MAX_GROWTH * before[part].sum() for part in stretches):
            return order
    return "none"


class Baseline:
    """Subtracts from each row the curve that fits its empty columns."""

    def __init__(self, empty: Array, size: int, order: int, notch: float) -> None:
        self.empty = empty[np.arange(size) * len(empty) // size]
        if self.empty.sum() <= order + 2:
            raise ModernError("no empty region defines a baseline. Pass --baseline none.")
        shapes = _shapes(size, order, notch)
        self.fit = np.linalg.pinv(shapes[self.empty]).T.astype(np.float32)
        self.shapes = shapes.T.astype(np.float32)

    def __call__(self, spectra: Array) -> Array:
        return spectra - (spectra[..., self.empty] @ self.fit) @ self.shapes
