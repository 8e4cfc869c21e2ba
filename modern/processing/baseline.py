"""Corrects the baseline of x, by a fit in each row to the columns that are signal-free in all rows.

The baseline is a polynomial. After a solvent filter it also has a dispersive tail on both sides of
the carrier, which any error in the filter's first points leaves.
"""

from __future__ import annotations

import numpy as np

from modern.errors import ModernError
from modern.processing import windows
from modern.processing.direct import smoothed, solvent_basis
from modern.types import Array, Axis, record

_EDGE = 0.04  # of SW at each end is not fitted, since the digital filter distorts it
_MAX_LEVERAGE = 0.1  # the most variance that the baseline may have, in units of the noise's
_MAX_GROWTH = 1.25  # the factor by which the correction may raise the power of any stretch
_NOTCHES = 4  # the half width of the solvent's region, in half widths of its filter
_FAR_TAILS = 1.5  # times their size beside the lines, where the lines' own width inflates the model
_USUAL_ORDER = 3  # the highest that is chosen, and the least that a fit allows for
_COLUMNS_PER_TERM = 48  # the fewest, or a baseline could not be told from a line
_IN_REGION = 0.01  # of a filtered signal's power: with less in the kept columns, it is ignored


@record
class Removed:
    """What was taken out of each row of x, along with any part of the lines that looked like it."""

    order: int = 0  # of the baseline's polynomial
    solvent: float = 0.0  # the filter's half width in Hz
    carrier: float = 0.0  # ppm, on which the filter is centred


def unknown_terms(x: Axis, removed: Removed) -> Array:
    """Return orthonormal curves (terms, columns) whose amounts in each row of x are unknown.

    They span the baseline, and all that a solvent filter takes. A fit that leaves them free is
    not biased by either, nor by their correction. A part of the spectral width needs fewer terms.
    """
    fraction = x.width / x.window.width if x.window else 1.0
    count = 1 + round(max(removed.order, _USUAL_ORDER) * fraction)
    count = min(count, x.size // _COLUMNS_PER_TERM)
    terms = [np.polynomial.legendre.legvander(2 * _offsets(x.size), count)[:, :count]]
    if removed.solvent:
        hertz = (x.ppm() - removed.carrier) * x.frequency
        terms += [_dispersive_tail(hertz, removed.solvent)[:, None]] * (count > 1)
        terms.append(_filtered(x, hertz, removed.solvent))
    curves = np.hstack(terms)
    vectors, sizes, _ = np.linalg.svd(curves / np.linalg.norm(curves, axis=0), False)
    return np.ascontiguousarray(vectors[:, sizes > 1e-3].T)


def _filtered(x: Axis, hertz: Array, half_width: float) -> Array:
    """Return the spectra (columns, terms) that a solvent filter removes, at these offsets."""
    if not (made := x.window) or np.abs(hertz).min() > _NOTCHES * half_width:
        return np.empty((x.size, 0))
    fids = solvent_basis(Axis(made.points, made.width, x.frequency, 0.0), 0.0, half_width)
    fids = np.linalg.qr(fids.real * windows.weights_of(made)[:, None])[0]
    size = round(x.size * made.width / x.width)
    first = np.exp(-2j * np.pi * hertz[0] / made.width * np.arange(made.points))
    spectra = np.fft.ifft(fids * first[:, None], size, 0, "ortho")[: x.size]
    vectors, sizes, _ = np.linalg.svd(np.hstack([spectra.real, spectra.imag]), False)
    return np.asarray(vectors[:, 2 * np.square(sizes) > _IN_REGION])


def _dispersive_tail(offsets: Array, notch: float) -> Array:
    """Return 1/offset, without its pole."""
    return offsets**3 / (offsets**4 + (2 * notch) ** 4)


def notch_of(solvent: float | str | None, width: float) -> float:
    """Return the half width of a solvent filter as a fraction of SW, or 0 if there is none."""
    return solvent / width if isinstance(solvent, int | float) else 0.0


def _offsets(size: int) -> Array:
    return (np.arange(size) - size // 2) / size


def baseline_shapes(size: int, order: int, notch: float) -> Array:
    """Return the functions (size, terms) of which a baseline is a linear combination."""
    offsets = _offsets(size)
    shapes = np.polynomial.legendre.legvander(2 * offsets, order)
    if notch:
        tail = _dispersive_tail(offsets, notch)
        shapes = np.column_stack([shapes, tail / tail.std()])
    return shapes


def empty_columns(rows: Array, notch: float) -> Array:
    """Mark the columns of real spectra (rows, columns) that hold only baseline and noise."""
    size = rows.shape[1]
    radius = max(size // 256, 1)
    distance = np.abs(_offsets(size))
    inner = (distance < 0.5 - _EDGE) & (distance >= min(_NOTCHES * notch, 0.2))
    shapes = baseline_shapes(size, 3, notch).astype(np.float32)
    residual = rows - np.roll(rows, 2 * radius, 1)  # differences have no baseline
    for _ in range(4):
        power = smoothed(np.einsum("ij,ij->j", residual, residual, dtype=float), radius)
        has_signal = power > 1.5 * np.percentile(power[inner], 20)
        empty = inner & (smoothed(has_signal.astype(float), radius) < 1e-9)
        if empty.sum() < 16:
            return np.zeros(size, bool)
        residual = rows - (rows[:, empty] @ np.linalg.pinv(shapes[empty], 1e-3).T) @ shapes.T
    return empty


def safe_order(rows: Array, empty: Array, notch: float) -> int | str:
    """Choose the baseline's order for real spectra, from 3 down, or return "none".

    The signal-free columns must determine the polynomial wherever there may be peaks, and
    subtracting it must not add signal to any stretch of the spectra, even at their edges.
    """
    size = len(empty)
    outside = np.abs(_offsets(size)) >= min(3 * _NOTCHES * notch, 0.3)
    stretches = [part for part in np.array_split(np.flatnonzero(outside), 48) if len(part)]
    before = np.einsum("ij,ij->j", rows, rows, dtype=float)
    for order in range(_USUAL_ORDER, -1, -1) if empty.any() else ():
        shapes = baseline_shapes(size, order, notch)
        covariance = np.linalg.pinv(shapes[empty].T @ shapes[empty], 1e-14)
        if ((shapes @ covariance) * shapes).sum(1)[outside].max() >= _MAX_LEVERAGE:
            continue
        residual = Baseline(empty, size, order, notch)(rows)
        after = np.einsum("ij,ij->j", residual, residual, dtype=float)
        if all(after[part].sum() <= _MAX_GROWTH * before[part].sum() for part in stretches):
            return order
    return "none"


def tail_width(rows: Array, empty: Array, notch: float, order: int) -> float:
    """Return the FWHM in columns of the Lorentzians whose tails the empty columns show, or 0."""
    lines, plain = _with_lines(empty, notch), Baseline(empty, len(empty), order, notch)
    rest = plain(rows).astype(float)
    powers = (np.square(values).mean(0) for values in (rest, rest - np.roll(rest, 1, 1)))
    heights, slopes = (max((p[lines] - p[empty].mean()).sum(), 0) for p in powers)
    seen = np.sqrt(2 * heights / slopes) if slopes else 0.0  # the lines' own, apodized
    if not 1 < seen < len(empty) / 8:
        return 0.0
    tails = plain(_tails(rest * lines, seen / 2))[:, empty]
    share = np.vdot(tails, rest[:, empty]) / (np.vdot(tails, tails) or 1)
    return _FAR_TAILS * float(np.clip(share * seen / 2, 0, seen))


def _with_lines(empty: Array, notch: float) -> Array:
    distance = np.abs(_offsets(len(empty)))
    return ~empty & (distance < 0.5 - _EDGE) & (distance >= _NOTCHES * notch)


def _tails(rows: Array, fwhm: float) -> Array:
    """Convolve rows with a Lorentzian of unit area, which gives the tails of their lines."""
    size = rows.shape[-1]
    line = fwhm / (2 * np.pi) / (np.square(np.fft.fftfreq(size, 1 / size)) + fwhm**2 / 4)
    return np.fft.irfft(np.fft.rfft(rows) * np.fft.rfft(line), size)


class Baseline:
    """Subtracts from each row the curve that fits its signal-free columns.

    Those still hold the tails of the row's lines, which are lost in the noise of one row but add
    up over all. With `tails`, their FWHM as a fraction of SW, they are not taken for baseline.
    """

    def __init__(self, empty: Array, size: int, order: int, notch: float, tails: float = 0) -> None:
        empty = empty[np.arange(size) * len(empty) // size]
        if empty.sum() <= order + 2:
            raise ModernError("no empty region defines a baseline. Pass --baseline none.")
        shapes, fit = baseline_shapes(size, order, notch), np.zeros((order + 1 + bool(notch), size))
        fit[:, empty] = np.linalg.pinv(shapes[empty])
        if tails:
            fit -= _tails(fit, tails * size) * _with_lines(empty, notch)
            fit = np.linalg.pinv(fit @ shapes) @ fit  # so that a baseline alone is still removed
        self.fit, self.shapes = fit.T.astype(np.float32), shapes.T.astype(np.float32)

    def __call__(self, spectra: Array) -> Array:
        return spectra - (spectra @ self.fit) @ self.shapes
