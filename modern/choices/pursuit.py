"""Fits the strongest lines of some columns to the sampled increments, with no assumed phase.

In the quadrant with signs s, a line is (a + b·t) exp Σ_k (2πi s_k f_k − r) t_k. This is a matching
pursuit: each round adds the maximum of the residual's spectrum to every column, and fits all a and
b again by least squares. b absorbs small errors in the frequencies and in the common decay rate r.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.processing.echo import quadrants
from modern.processing.transform import fast_length, mean_fft
from modern.types import Array, record

_DECAYS = (0.0, 1.5, 4.0, 10.0)  # the rates that are tried, times the acquisition time
_GRID_VALUES = 2**16  # that are transformed at a time, so that they stay in the cache

# Thresholds, empirical: the random experiments and the measured sets guided them.
_ABOVE_CHANCE = 6.0  # noise variances: a line must explain this much more than chance can
_DYNAMIC_RANGE = 0.01  # of the power of its column's first line: a weaker line is ignored
_RESOLVED = 1.5  # points, plus about a line width: a line nearer to a stronger one is its misfit
_RIDGE = 3.0  # times what chance explains: a line below this in a noisy column counts as weak


@record
class Lines:
    """The significant lines, strongest first. Arrays are (lines,) unless they say otherwise."""

    column: Array  # its index among the columns that were given
    frequency: Array  # (lines, dimensions): cycles per increment, from -0.5 to 0.5
    height: Array  # in units of the residual's noise
    power: Array  # the sum of squares that the line explains
    first: Array  # whether it is its column's strongest
    decay: float  # the common rate, times the acquisition time
    explained: Array  # (columns,): the fraction of a column's power in its first line
    prediction_errors: Array  # (columns, increments): squared, with that increment left out

    def __len__(self) -> int:
        return len(self.column)

    def strongest(self, count: int) -> Lines:
        """Keep only the first `count` lines."""
        names = "column", "frequency", "height", "power", "first"
        return replace(self, **{name: getattr(self, name)[:count] for name in names})


def find_lines(values: Array, points: Array, most: int, oversampling: Sequence[int]) -> Lines:
    """Fit up to `most` lines to each column of complex (increments, components, columns)."""
    (count, d), columns = points.shape, values.shape[-1]
    signs, mix = (part[::2] for part in quadrants(d))  # the others are their conjugates
    parts = np.stack([values.real, values.imag], -1)
    signals = np.einsum("qp,npcr->cqnr", mix, parts).astype(complex)
    span, times = points.max(0) + 1, points / (points.max(0) + 1)
    terms = np.column_stack([np.ones(count), times - times.mean(0)])
    search = _Search(points, signs, oversampling)

    def waves(frequency: Array, decay: float) -> Array:
        return search.waves(frequency) * np.exp(-decay * times.sum(1) / math.sqrt(d))

    residual, leverage, basis = signals, np.zeros(signals.shape[:3]), signals[..., :0]
    total = _power(signals) + 1e-300
    frequencies, powers, decay = [], [], _DECAYS[1]
    for k in range(max(1, min(most, count // (2 * terms.shape[1] + 1)))):
        frequency = search.maximum(residual * np.exp(-min(decay, 4) * times.mean(1))[:, None])
        if not k:
            tried = [waves(frequency, rate) for rate in _DECAYS]
            fits = [_power(w[:, :, None].conj() @ residual) / _power(w[..., None]) for w in tried]
            decay = _DECAYS[int(np.argmax([(fit / total).sum() for fit in fits]))]
        new = waves(frequency, decay)[..., None] * terms
        new = np.linalg.qr(new - basis @ (basis.conj().mT @ new))[0]
        explained = new.conj().mT @ residual
        residual, basis = residual - new @ explained, np.concatenate([basis, new], -1)
        leverage = leverage + np.square(np.abs(new)).sum(-1)
        frequencies.append(frequency)
        powers.append(_power(explained))

    power, frequency = np.array(powers).T, np.stack(frequencies, 1)
    noise = _power(residual) / (2 * len(signs) * max(count - basis.shape[-1], 1)) + 1e-12 * total
    # In pure noise, the best of N frequencies explains 2 ln N variances, and each parameter one.
    chance = 2 * math.log(span.prod()) + 2 * len(signs) * terms.shape[1] + _ABOVE_CHANCE
    significant = (power > chance * noise[:, None]) & (power > _DYNAMIC_RANGE * power[:, :1])
    for k in range(1, power.shape[1]):
        distance = np.abs((frequency[:, :k] - frequency[:, k, None] + 0.5) % 1 - 0.5) * span
        significant[:, k] &= (distance > _RESOLVED + decay / 4).any(-1).all(-1)
    column, rank = np.nonzero(significant)
    # A line that barely stands out of a solvent's ridge has much power, but is poor evidence.
    snr2, usual_noise = power / noise[:, None], np.median(noise[column]) if len(column) else 0.0
    weight = np.where(snr2 < _RIDGE * chance, np.minimum(power, snr2 * usual_noise), power)
    order = np.argsort(-weight[column, rank], kind="stable")
    at = column[order], rank[order]
    errors = (np.square(np.abs(residual)).sum(-1) / np.maximum(1 - leverage, 0.02)).sum(1)
    height = np.sqrt(snr2[at])
    fractions = power[:, 0] / total if columns else np.zeros(0)
    return Lines(at[0], frequency[at], height, weight[at], at[1] == 0, decay, fractions, errors)


def _power(values: Array) -> Array:
    flat = values.reshape(len(values), math.prod(values.shape[1:]))
    return np.vecdot(flat, flat).real


class _Search:
    """Finds the frequency at which all quadrants together have the most power."""

    def __init__(self, points: Array, signs: Array, oversampling: Sequence[int]) -> None:
        span = points.max(0) + 1
        fill = 4 if len(span) == 1 else 2 if span.prod() <= 2**13 else 1
        self.shape = tuple(fast_length(int(n), 4) for n in fill * span)
        self.times, self.signs, self.span = signs[:, None] * points, signs, span
        self.allowed = np.ones(self.shape, bool)
        frequencies = np.ix_(*map(np.fft.fftfreq, self.shape))
        for frequency, factor in zip(frequencies, oversampling, strict=True):
            self.allowed &= np.abs(frequency) <= 0.5 / factor

    def waves(self, frequency: Array) -> Array:
        """Return the undamped lines (columns, quadrants, increments) of each column's frequency."""
        found: Array = np.ones((), complex)
        for k, reach in enumerate(self.span):  # an exponential for each time, not each point
            table = np.exp(2j * np.pi * np.outer(frequency[:, k], np.arange(reach)))
            found = found * np.hstack([table, table[:, :0:-1].conj()])[:, self.times[..., k]]
        return found

    def _power_spectra(self, signs: Array, times: Array, signals: Array) -> Array:
        """Return the power (columns, *shape) of one quadrant's (columns, increments, parts)."""
        grid = np.zeros((2, len(signals), *self.shape), np.complex64)
        # A quadrant that runs backwards is moved to start at 0, which changes no power.
        grid[:, :, *(times + (signs < 0) * (self.span - 1)).T] = signals.transpose(2, 0, 1)
        for k in range(len(self.shape)):  # only the rows that hold anything so far
            mean_fft(grid[:, :, *[slice(None)] * (k + 1), *map(slice, self.span[k + 1 :])], 2 + k)
        squares = np.square(grid.view(np.float32), out=grid.view(np.float32))
        squares = squares[0] + squares[1]
        return squares[..., ::2] + squares[..., 1::2]

    def maximum(self, signals: Array) -> Array:
        """Search signals (columns, quadrants, increments, parts). Returns (columns, dimensions)."""
        found = [np.zeros(0, int)]
        step = max(1, _GRID_VALUES // (2 * math.prod(self.shape)))
        scaled = signals / (np.abs(signals).max(initial=0) or 1)
        for start in range(0, len(signals), step):
            some = scaled[start : start + step].swapaxes(0, 1)
            power = sum(map(self._power_spectra, self.signs, self.times, some))
            found.append((power * self.allowed).reshape(some.shape[1], -1).argmax(1))
        frequency = np.stack(np.unravel_index(np.concatenate(found), self.shape), 1) / self.shape
        for zoom in (0.5, 0.15):  # refine it to the vertex of a parabola along each axis
            for k, size in enumerate(self.shape):
                demodulated = scaled * self.waves(-frequency)[..., None]
                steps = np.multiply.outer([-zoom, 0, zoom], self.times[..., k] / size).swapaxes(
                    0, 1
                )
                sums = np.exp(-2j * np.pi * steps) @ demodulated
                low, middle, high = np.square(np.abs(sums)).sum((1, 3)).T
                curvature = np.minimum(low + high - 2 * middle, -1e-9 * middle - 1e-300)
                frequency[:, k] += np.clip((low - high) / (2 * curvature), -1.5, 1.5) * zoom / size
        return (frequency + 0.5) % 1 - 0.5
