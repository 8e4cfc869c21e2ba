"""Matches the residual with a typical line at every position, and measures its noise meanwhile.

The residual is first filtered along x, at every few columns, which gives its *rows*. The transform
of a row is its *map*. Lines are normalised, so noise has the same σ in both.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce

import numpy as np

from modern.inference.kernels import call
from modern.lines.model import Model
from modern.lines.shapes import FREQUENCY, PHASE, envelopes
from modern.lines.strip import Group, filtered, second_differences
from modern.processing.transform import fast_length
from modern.types import Array

_SLAB = 2**20  # values of the maps that are made at once
_MOST = 2**15  # extrema in one slab
_FINENESS = (8, 6.5, 5)  # points of a map for each dwell of a line's r.m.s. time, by indirect axes
_MANY = 16  # increments: with so many, the search does without the first
_BY_FFT = 128  # increments: a longer axis is transformed by the FFT
_ROUNDING = 1e-6  # of the highest value: stands in for the noise of data that has none
_SIGMA_PER_TERCILE = 2.32  # of the magnitudes of Gaussian noise

# Thresholds, empirical: simulations of known peaks and the measured sets guided them.
_QUIET = 0.3  # of the rows: at least so many hold nothing but thermal noise
_EXCESS = 3.0  # σ of its variance: a row that is so much noisier has a noise level of its own
_MAX_SIDELOBE = 0.6  # of a line: higher sidelobes count as this, or nothing could be found
_SECOND_TEST = 0.5  # σ: so that a test of the single planes adds few false peaks to that of all
_BROADER = 3.0  # ratio: in 1D, a typical line meets at most so much more noise than a narrow one
_SPIKY = 1.2  # times its σ: what such a row's own noise counts as, since it comes in spikes


def extra_for(planes: int) -> float:
    """Return how much higher noise reaches in the root sum of squares of so many planes."""
    spread = 2 / (9 * planes)  # Wilson and Hilferty's approximation, at 5 σ
    return (
        math.sqrt(planes * (1 - spread + 5 * spread**0.5) ** 3) - 5 + _SECOND_TEST
        if planes > 1
        else 0.0
    )


class _Matcher:
    """Turns one group's rows into maps, one axis at a time."""

    def __init__(self, group: Group, fids: list[Array], model: Model, sizes: list[int]) -> None:
        self.count, self.sizes, axes = len(group.points), sizes, len(fids)
        at = [fid[index] for fid, index in zip(fids, group.points.T, strict=True)]
        weights = np.abs(reduce(np.multiply, at, np.ones(self.count))) ** 2
        # At time 0 all lines add up in phase, and so does whatever is left of their tails.
        self.origin = np.flatnonzero(~group.points.any(1) & (self.count >= _MANY))
        self.power = float(weights.sum())
        weights[self.origin] = 0
        self.norm = math.sqrt(weights.sum()) or 1.0
        self.weights = np.zeros((2**axes, group.residual.shape[2] >> axes), np.float32)
        self.weights[:, : self.count] = weights / self.norm**2 / 2**axes
        self.degrees = 1 / (float(np.square(self.weights).sum()) or 1)  # of a row's variance
        self.bases, self.factors, self.ramp, place, step = [], None, None, 0, 1
        for axis, fid, index, size in zip(
            model.strip.indirect, fids, group.points.T, sizes, strict=True
        ):
            cycles = np.arange(size) / size - 0.5
            if axes == 1 and _BY_FFT < index.max() < size // 2:
                self.factors = (fid.conj()[index] * (-1.0) ** index / self.norm).astype("c8")
                self.ramp = (
                    np.exp(-2j * np.pi * axis.delay * cycles).astype("c8") if axis.delay else None
                )
                place = index
                break
            used, inverse = np.unique(index, return_inverse=True)
            turns = np.outer(used + axis.delay, cycles)
            angles = (2 * np.pi * (turns - np.rint(turns)) + np.angle(fid[used, None])).astype("f4")
            scale = (np.abs(fid[used, None, None]) / self.norm ** (1 / axes)).astype("f4")
            self.bases.append(
                (np.stack([np.cos(angles), np.sin(angles)], 1) * scale).reshape(-1, size)
            )
            part = np.arange(2**axes)[:, None] >> len(self.bases) - 1 & 1
            place, step = place + (2 * inverse + part) * step, step * 2 * len(used)
        self.place, self.cells = place, step

    def __call__(self, rows: Array) -> Array:
        """Return the maps (rows, points), with the first axis fastest."""
        if not self.sizes:
            return rows
        values = rows.reshape(len(rows), len(self.weights), -1)[..., : self.count]
        if self.factors is not None:
            fids = np.zeros((len(rows), self.sizes[0] // 2 + 1), np.complex64)
            fids[:, self.place] = (values[:, 0] + 1j * values[:, 1]) * self.factors
            if self.ramp is not None:
                return (np.fft.fft(fids, self.sizes[0]) * self.ramp).real
            fids[:, 0] *= 2
            return np.fft.irfft(fids.conj(), self.sizes[0]) * np.float32(self.sizes[0] / 2)
        grid = np.zeros((len(rows), self.cells), np.float32)
        grid[:, self.place] = values
        found = grid.reshape(-1, len(self.bases[0])) @ self.bases[0]
        for k, basis in enumerate(self.bases[1:], 1):
            found = basis.T @ found.reshape(-1, len(basis), math.prod(self.sizes[:k]))
        return found.reshape(len(rows), -1)


class Search:
    """The rows of a strip, for the typical line as it is now.

    Attributes:
        thermal: (planes,): the σ of the noise in the quiet rows.
        variances: (planes, rows): of the residual, but for the lines' share of the noise.
        noise: (rows,): the σ of a map, t1 noise and the artefacts of sampling included.
        spiky: (rows,): the same, with an allowance for its spikes.
    """

    def __init__(self, model: Model, gain: float) -> None:
        """The noise is taken to be `gain` times what it seems."""
        self.model, self.strip, self.gain = model, (strip := model.strip), gain
        self.width, columns = model.width, model.width[0] * strip.x.size
        self.stride = max(min(int(columns / 1.8), strip.columns // 8), 1)
        self.radius = min(math.ceil(2.5 * columns), strip.reach - 1)
        line = model.usual(np.zeros((1, 1 + strip.axes)))
        taps = strip.shapes(line, np.array([-self.radius]), 2 * self.radius + 1)[0]
        self.norm = float(np.linalg.norm(taps))
        self.taps = taps / self.norm
        self.count = (strip.columns - 1) // self.stride + 1
        self.rows = [np.zeros((self.count, p.shape[1]), np.float32) for p in strip.residuals]

        fids, times = [], [np.linalg.norm(np.diff(self.taps)) * strip.x.size / (2 * np.pi)]
        points = np.concatenate([group.points for group in strip.groups])
        for axis, terms, index in zip(strip.indirect, model.typical[1:], points.T, strict=True):
            clock = np.arange(len(axis.weights)) + axis.delay
            fids.append(envelopes(terms[None], clock)[0] * axis.weights * np.exp(1j * terms[PHASE]))
            power = np.abs(fids[-1][index]) ** 2
            times.append(math.sqrt(power @ np.square(clock[index]) / (power.sum() or 1)))
        self.times = np.array(times)  # the r.m.s. time of a line's power, along each axis
        fineness = _FINENESS[strip.axes - 1]
        self.sizes = [fast_length(max(math.ceil(fineness * t), 8), 8) for t in times[1:]]
        self.matchers = [_Matcher(group, fids, model, self.sizes) for group in strip.groups]
        self.matcher = [
            m for m, g in zip(self.matchers, strip.groups, strict=True) for _ in g.residual
        ]
        self.degrees = np.array([matcher.degrees for matcher in self.matcher])
        self.distinct = sum(m.degrees for m in self.matchers)  # a repeated schedule adds none
        whole = math.prod(
            float(np.sum(np.abs(fid[: a.kept or None]) ** 2))
            for fid, a in zip(fids, strip.indirect, strict=True)
        )
        self.density = min(min(m.power for m in self.matchers) / (whole or 1), 1.0)

        planes = len(self.rows)
        self.raw, self.variances = np.zeros((2, planes, self.count))
        self.robust = np.zeros(self.count)  # the σ that the lowest third of each map gives
        self.thermal, self.least = np.ones(planes), _ROUNDING * strip.highest / strip.scales
        self.noise, self.spiky = np.ones((2, self.count))
        self.wet = np.zeros(self.count, bool)  # the rows in which water may lie
        self.excess = np.zeros(self.count, bool)
        self.pattern = np.full(planes, planes**-0.5)  # of the amplitudes that most lines have

    def bound(self, amplitudes: Array) -> None:
        """Take the noise in each plane for at least the size of a typical line of an amplitude."""
        sizes = amplitudes * self.norm * [matcher.norm for matcher in self.matcher]
        self.least = np.maximum(self.least, sizes / self.strip.scales)

    @cached_property
    def sidelobe(self) -> float:
        """The highest that a typical line's map gets away from the line, as a fraction of it."""
        if self.density > 0.95 or not self.sizes:
            return 0.0
        line = self.model.usual(np.zeros((1, 1 + self.strip.axes)))
        each = (match(self.strip.atoms(line, g))[0] for g, match in enumerate(self.matchers))
        spread = np.abs(sum(each)).reshape(self.sizes[::-1])  # type: ignore[union-attr]
        top = float(spread.max())
        near = (
            np.abs(np.arange(n) / n - 0.5) < 1.5 * w
            for n, w in zip(self.sizes, self.width[1:], strict=True)
        )
        spread[np.ix_(*list(near)[::-1])] = 0
        return min(float(spread.max()) / (top or 1), _MAX_SIDELOBE)

    @cached_property
    def lost(self) -> Array:
        """The fraction of a typical line in each row that could be baseline or solvent."""
        curves = np.ascontiguousarray(self.strip.baseline.T)
        parts = filtered(curves, self.taps, np.arange(self.count) * self.stride, self.stride)
        return np.asarray(np.square(parts[: self.count]).sum(1))

    def row_of(self, frequencies: Array) -> Array:
        """Return the rows that are nearest to these frequencies (…, dimensions)."""
        at = np.rint(-frequencies[..., 0] * (self.strip.x.size / self.stride))
        return np.asarray(at.clip(0, self.count - 1).astype(int))

    def update(self, wanted: Array) -> None:
        """Make the `wanted` rows afresh from the residual, and measure their noise."""
        for k, (residual, rows) in enumerate(zip(self.strip.residuals, self.rows, strict=True)):
            filtered(residual, self.taps, wanted * self.stride, self.stride, rows)
            rows.reshape(self.count, 2**self.strip.axes, -1)[..., self.matcher[k].origin] = 0
            some = rows if len(wanted) == len(rows) else rows[wanted]
            self.raw[k, wanted] = self.gain**2 * (np.square(some) @ self.matcher[k].weights.ravel())
        if not self.strip.axes:
            # A broader line meets more noise if a window is left, but its rows hold peaks too.
            least = self.strip.noise_of_traces()
            lag = math.ceil(self.radius / self.stride)
            seen = second_differences(np.array(self.rows)[:, :: max(lag, 1), 0])
            self.thermal = self.gain * np.clip(seen, least, _BROADER * least)
            self.variances[:] = np.square(self.thermal)[:, None]
        else:
            self.used = self._degrees_used() / self.degrees[:, None]
            left = 1 - self.used - self.lost * self.strip.weighted.any()
            self.variances = self.raw / np.maximum(left, 0.3)
            spread, quiet = 2 / (9 * self.degrees), int(_QUIET * self.count)
            low = np.partition(self.variances, quiet, 1)[:, quiet]
            level = (low / (1 - spread - 0.52 * np.sqrt(spread)) ** 3)[:, None]
            # The mean of the rows that are like that is more precise.
            usual = (
                np.abs(np.cbrt(self.variances / (level + 1e-100)) - 1)
                < 2.5 * np.sqrt(spread)[:, None]
            )
            self.thermal = np.sqrt(
                (np.vecdot(self.variances, usual) + level[:, 0]) / (usual.sum(1) + 1)
            )
        self.thermal = np.maximum(self.thermal, self.least)
        self._set_noise()

    def _degrees_used(self) -> Array:
        """Return the degrees of freedom that the lines have taken from each row."""
        counts = np.bincount(self.row_of(self.model.lines.frequencies), minlength=self.count)
        rows = self.width[0] * self.strip.x.size / self.stride
        reach = math.ceil(2 * rows)
        shares = 1 / (1 + np.square(np.arange(-reach, reach + 1) / rows)) ** 2
        each = 1 + 1.5 * self.strip.axes / len(self.rows)
        return np.asarray(each * np.convolve(counts, shares)[reach : reach + self.count])

    def _set_noise(self) -> None:
        thermal = math.sqrt(np.mean(np.square(self.thermal)))
        pooled = np.square(self.pattern) @ self.variances
        degrees = 1 / float(np.sum(self.pattern**4 / self.degrees))
        self.excess = pooled > thermal**2 * (1 + _EXCESS * math.sqrt(2 / degrees))
        self.noise[:] = self.spiky[:] = thermal
        if self.excess.any():
            # A few peaks raise the variance, but not the low values. Lines that were found in a
            # ridge took its highest spikes.
            left = np.maximum(1 - 2 * self.used.mean(0), 0.4)
            # What the model misses is alike in all planes, and adds up as a line does.
            alike = thermal**2 + (self.variances - np.square(self.thermal)[:, None]).sum(0)
            own = np.minimum(np.maximum(pooled, alike), np.square(1.15 * self.robust) / left)
            own = np.where(self.excess, np.maximum(own - thermal**2, 0), 0)
            self.noise = np.sqrt(thermal**2 + own)
            self.spiky = np.sqrt(thermal**2 + own * (_SPIKY + 5 / degrees) ** 2)

    def loud(self, count: int = 0) -> Array:
        """Return the rows with more than noise, or so many of the loudest, and those beside."""
        power = self.raw.sum(0) * ~self.wet
        marked = power >= np.sort(power)[-min(count, self.count)] if count else self.excess
        marked = marked | (not self.strip.axes)
        return np.flatnonzero(np.convolve(marked, np.ones(5))[2:-2])

    def combined(self, matches: Array, noise: Array | float) -> Array:
        """Return a line's signed size from its matches (planes, …), as if in a single plane.

        That is its match with the usual pattern, unless some planes alone speak more clearly.
        """
        if len(matches) == 1:
            return np.asarray(matches[0])
        usual = np.tensordot(self.pattern.astype(matches.dtype), matches, 1)
        any_way = np.sqrt(np.einsum("p...,p...->...", matches, matches))
        any_way -= extra_for(len(matches)) * noise
        return np.asarray(np.copysign(np.maximum(np.abs(usual), any_way), usual))

    def extrema(
        self,
        wanted: Array,
        over_thermal: float,
        over_noise: float,
        least: float,
        highest: bool = False,
    ) -> Array:
        """Return rows (size, *frequencies) for the maps' extrema in the `wanted` rows.

        They must exceed multiples of the thermal noise and of the row's own, and the size `least`.
        With `highest`, only those near the top of their rows are wanted.
        """
        area, axes = math.prod(self.sizes), self.strip.axes
        step, found = max(_SLAB // area // len(self.rows), 6), [np.empty((0, 2 + axes))]
        room, thermal = np.empty((_MOST, 2 + axes)), math.sqrt(np.mean(np.square(self.thermal)))
        for start in range(0, len(wanted) - 2, step):
            rows = wanted[start : start + step + 2]
            each = [match(own[rows]) for match, own in zip(self.matcher, self.rows, strict=True)]
            noise = self.noise[rows]
            if (excess := np.flatnonzero(self.excess[rows])).size:
                parts = [maps[excess, :: 1 + 2 * (area // 512)] for maps in each]
                some = np.sort(np.abs(np.tensordot(self.pattern.astype("f4"), parts, 1)), 1)
                self.robust[rows[excess]] = (
                    self.gain * _SIGMA_PER_TERCILE * some[:, some.shape[1] // 3]
                )
                self._set_noise()
                noise = self.noise[rows]
            maps = (
                self.combined(np.stack(each), noise[:, None].astype("f4")) if each[1:] else each[0]
            )
            levels = np.maximum(over_noise * noise, max(over_thermal * thermal, least))
            if highest:
                levels = np.maximum(levels, 0.9 * np.abs(maps).max(1))
            levels[1:-1] *= rows[2:] - rows[:-2] == 2
            shape = np.array([len(rows), *self.sizes[::-1]], np.intp)
            maps, rough = np.ascontiguousarray(maps), (0.9 - 0.06 * axes) * levels.astype("f4")
            new = room[: call("map_extrema", maps, shape, axes, rough, room, _MOST)]
            row = np.rint(new[:, 1]).astype(int)
            columns = (rows[row] + new[:, 1] - row) * self.stride
            cycles = new[:, :1:-1] / self.sizes - 0.5
            new = np.column_stack([new[:, 0], -columns / self.strip.x.size, cycles])
            found.append(new[np.abs(new[:, 0]) > levels[row]])
        return np.concatenate(found)

    def probe(self, frequencies: Array) -> Array:
        """Return the residual's matches (planes, …) with typical lines at (…, dimensions)."""
        flat = frequencies.reshape(-1, frequencies.shape[-1])
        found, rows = np.empty((len(self.rows), len(flat))), self.row_of(flat)
        for g, group in enumerate(self.strip.groups):
            step = max(_SLAB // 8 // group.residual.shape[2], 1)
            for part in map(slice, range(0, len(flat), step), range(step, len(flat) + step, step)):
                atoms = self.strip.atoms(self.model.usual(flat[part]), g)
                for k in range(group.planes.start, group.planes.stop):
                    found[k, part] = (
                        np.vecdot(self.rows[k][rows[part]], atoms) / self.matcher[k].norm
                    )
        return found.reshape(len(found), *frequencies.shape[:-1])


def shadows(
    targets: Array, sources: Array, widths: Array, scale: float, floor: float = 0, least: float = 0
) -> Array:
    """Return the largest shadow, with its sign, that a larger source casts on each target.

    Both are rows (size, *frequencies). A shadow halves at `scale` times the source's `widths`, but
    along the indirect axes it stays above the fraction `floor`. One under `least` may be missed.
    """
    order, found = np.argsort(targets[:, 1 + FREQUENCY], kind="stable"), np.zeros(len(targets))
    table = np.hstack([sources, np.broadcast_to(widths, (len(sources), sources.shape[1] - 1))])
    law, axes = np.array([scale, floor, least + 1e-100]), sources.shape[1] - 2
    call("shadows", targets[order], len(targets), table, len(table), axes, law, found)
    found[order] = found.copy()
    return found
