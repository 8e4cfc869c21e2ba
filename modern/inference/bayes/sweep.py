"""The rounds of the sparse-Bayes solver and of BayesNet, as sweeps of c/rule.c over a strip."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import accumulate

import numpy as np

from modern.errors import ModernError
from modern.inference.bayes import model
from modern.inference.bayes.model import ABSORPTIVE, DICTIONARIES, DILATIONS
from modern.inference.bayes.rows import line_stride
from modern.inference.bayes.systems import SINGLE_RANGE, Prior, Systems, equal_runs, in_batches
from modern.inference.bayes.wavefront import advance, under_way
from modern.inference.checkpoint import Weights
from modern.inference.kernels import Struct, aligned_zeros, call
from modern.method import Workers
from modern.processing.noise import noise_gains
from modern.processing.transform import standard_spectra
from modern.types import Array, Fids

_POOL, _EVIDENCE = 3, 19  # as in c/rule.c
_REACHES = [distance for _, distance in DILATIONS]
_TASK_POINTS = 16_000  # of the fine grid in one task: enough to hide the cost of handing it out
_SHRINKS = (1, 4, 16, 64)  # of the hidden values; beyond, rounding would begin to matter

Stage = tuple[int, Callable[[int, int], object]]  # how far it reads to either side, and its work


def _ring_lengths(chunk: int, threads: int) -> list[int]:
    busy = chunk * under_way(threads)
    return [busy + _POOL + sum(_REACHES) + 1, *(busy + 2 * reach for reach in _REACHES)]


def footprint(shape: tuple[int, ...], threads: int, channels: int) -> tuple[int, int]:
    """Return the bytes that a strip needs at any width, and for each of its columns."""
    size, hidden = math.prod(shape), _hidden_size(shape, channels)
    evidence, *rings = _ring_lengths(in_batches(_TASK_POINTS, shape), threads)
    fixed = (evidence * _EVIDENCE + threads * 56 + 20) * size + sum(rings) * hidden
    return 4 * fixed, 4 * (hidden + 14 * size)


def _hidden_size(shape: tuple[int, ...], channels: int) -> int:
    return channels // 2 * line_stride(shape[-1]) * math.prod(shape[:-1])


class _Saturated(Exception):
    """A hidden value did not fit in the kernels' 16 bits."""


def fit_strip(
    systems: Systems,
    weights: Weights,
    workers: Workers,
    report: Callable[[float], object] = float,
) -> Strip:
    """Run all the rounds and the last solve, again in coarser steps if the network needs them."""
    for shrink in _SHRINKS:
        with suppress(_Saturated):
            strip = Strip(systems, workers, model.channels_of(weights), shrink)
            strip.run(weights, report)
            return strip
        del strip
    raise ModernError(
        "the network's values grow without bound. Give other --weights, or use --method bayes."
    )


class Strip:
    """Neighbouring columns, in units of the noise, and the prior that is being fitted to them."""

    # What `run` leaves.
    last: Weights  # of the last solve
    used: Array  # the fraction of its rows that each column's lines took up before that
    fids: Fids
    heights: Array  # with a network, the standard spectrum on the fine grid
    errors: Array | None  # and its variance

    def __init__(self, systems: Systems, workers: Workers, channels: int, shrink: int) -> None:
        self.systems, self.workers, self.channels, self.shrink = systems, workers, channels, shrink
        self.fine = fine = systems.fine
        self.columns = columns = len(systems.samples)
        self.power = np.square(systems.samples, dtype=float).mean((1, 2)).astype("f4") + 0.1
        self.noise = 1 + model.INSTABILITY * self.power
        self.variance = aligned_zeros(columns, DICTIONARIES, fine.size)
        fractions = model.starting_fractions(len(fine.shape)) / fine.size
        self.variance[...] = np.outer(self.power, fractions).astype(np.float32)[..., None]
        self.mean = aligned_zeros(columns, ABSORPTIVE, fine.size)
        self.fit, self.votes = np.zeros((columns, 2), "f4"), np.zeros(columns, "f4")
        self.groups = np.ones(columns, int)

        self.chunk = min(
            in_batches(_TASK_POINTS, fine.shape), -(-columns // under_way(workers.threads))
        )
        hidden = _hidden_size(fine.shape, channels)
        lengths = [min(n, columns) for n in (*_ring_lengths(self.chunk, workers.threads), columns)]
        sizes = [_EVIDENCE * fine.size] + 4 * [hidden]
        rings = [Struct(aligned_zeros(n, k), n, k) for n, k in zip(lengths, sizes, strict=True)]
        maps = fine.maps(line_stride(fine.shape[-1]), channels)
        arrays = self.power, self.variance, self.mean, self.noise, self.fit
        numbers = columns, len(systems.schedule), shrink, SINGLE_RANGE
        self.state = Struct(maps, *numbers, *arrays, *rings)

    def run(self, weights: Weights, report: Callable[[float], object]) -> None:
        rounds = len(weights["width"]) - 1
        for r in range(rounds):
            self._refine(model.round_weights(weights, r), (r + 0.5) / rounds)
            report((r + 1) / (rounds + 1))
        self.last, self.used = model.round_weights(weights, rounds), self.fit[:, 1] / self.groups
        self.fids, self.errors = self._finish(self.last)

    def prior(self) -> Prior:
        """Return the fitted prior for other signals, which its mean can serve only as variance."""
        variance = self.variance.copy()
        variance[:, :ABSORPTIVE] += np.square(self.mean)
        return Prior(variance, np.arange(self.columns), self.noise, self.used.astype(np.float32))

    def _refine(self, w: Weights, stage: float) -> None:
        """Run one round: solve, then update the prior and the noise. `stage` runs from 0 to 1."""
        self._sweep([self._solver(w, stage), *self._corrector(w)])
        change = w["noise_step"] * np.log(self.fit[:, 0] + 1e-3) + 0.5 * self.votes
        self.noise[:] = self.noise * np.exp(np.clip(change, -3, 3)) + 1e-8 * self.power

    def _finish(self, w: Weights) -> tuple[Fids, Array | None]:
        systems, fine, with_errors = self.systems, self.fine, self.channels > 0
        schedule = systems.schedule
        everywhere = systems.everywhere.struct(systems.rates(w), pairs=False)
        fids = np.empty((self.columns, *schedule.grid, 2 ** len(fine.shape)), np.float32)
        heights = aligned_zeros(self.columns * with_errors, *fine.shape)
        self.heights = np.empty_like(heights)
        gap_noise = self.noise * np.float32(noise_gains(schedule, fine.delay)[1])

        def solve(first: int, last: int, rows: Struct, y: Array) -> None:
            values = np.empty((last - first, systems.everywhere.order), np.float32)
            call("stage_solve", self.state, first, last, rows, y, everywhere, values)
            fids[first:last] = systems.to_fids(values)
            if with_errors:
                spectra = standard_spectra(fids[first:last], fine.delay, fine.shape)
                self.heights[first:last] = spectra
                heights[first:last] = (spectra.T / np.sqrt(gap_noise[first:last])).T

        if not with_errors:
            self._sweep([self._solver(w, 1, solve)])
            return fids, None
        factors = np.empty((self.columns, 2, *fine.shape), np.float32)
        self._sweep([self._solver(w, 1, solve), *self._corrector(w, heights, factors)])

        def combine(first: int, last: int) -> None:
            scale = np.exp(np.clip(2 * factors[first:last], -15, 15))
            relative = scale[:, 0] + heights[first:last] ** 2 * np.float32(np.exp(-5)) * scale[:, 1]
            heights[first:last] = (relative.T * gap_noise[first:last]).T

        self._sweep([(0, combine)])
        return fids, heights

    def _solver(self, w: Weights, stage: float, solve: Callable[..., None] | None = None) -> Stage:
        self.groups[:] = self.systems.groups(stage, self.fit[:, 1] / self.groups)
        tables = {g: self.systems.tables(g, w) for g in set(self.groups.tolist())}

        def work(first: int, last: int) -> None:
            for start, stop in equal_runs(self.groups, first, last):
                rows, y = tables[self.groups[start]]
                if solve:
                    solve(start, stop, rows, y[start:stop])
                else:
                    call("stage_solve", self.state, start, stop, rows, y[start:stop], None, None)

        return 0, work

    def _corrector(
        self, w: Weights, heights: Array | None = None, factors: Array | None = None
    ) -> list[Stage]:
        def kernel(name: str, *arguments: Array | int | None) -> Callable[[int, int], object]:
            fixed = Struct(*arguments)  # which looks up their addresses once

            def work(first: int, last: int) -> None:
                if call(name, self.state, first, last, *fixed.words.tolist()):
                    raise _Saturated

            return work

        pool = np.exp(w["pool"], dtype=np.float32)
        if not self.channels:
            enter = kernel("stage_enter", pool, None, None, None)
            return [(_POOL, enter), (0, kernel("stage_leave", None, None, self.votes, None))]

        # ReLU layers pass a factor on unchanged, so it need only be put in and taken out again.
        w = w | {name: w[name] / self.shrink for name in ("enter", "enter_column", "layers_bias")}
        bias = np.zeros((4, self.columns, self.channels), np.float32)
        means = np.zeros_like(bias[0])
        bias[1:] = w["layers_bias"][:, None]
        entry = np.ascontiguousarray(np.hstack([w["enter"], w["recall"]]).T)
        layers = np.ascontiguousarray(w["layers"].swapaxes(1, 2))

        enter = kernel("stage_enter", pool, entry, bias[0], heights)
        convolve = [
            kernel("stage_layer", k, *dilation, layers[k], bias[1 + k], None if k else means)
            for k, dilation in enumerate(DILATIONS)
        ]

        def enter_columns(first: int, last: int) -> None:
            bias[0, first:last] = _row_by_row(self._describe(slice(first, last)), w["enter_column"])
            enter(first, last)

        def layer(k: int, first: int, last: int) -> None:
            if k == 1:
                bias[2, first:last] += _row_by_row(means[first:last], w["summary"])
            convolve[k](first, last)
            if k == len(DILATIONS) - 1:
                leave(first, last)

        exit_weights = np.ascontiguousarray(w["leave"].T * self.shrink), w["leave_bias"]
        leave = kernel("stage_leave", *exit_weights, self.votes, factors)
        return [(_POOL, enter_columns), *((r, partial(layer, k)) for k, r in enumerate(_REACHES))]

    def _describe(self, part: slice) -> Array:
        """Return what the network is told about each column as a whole."""
        noise, (misfit, freedom) = self.noise[part], self.fit[part].T
        told = np.ones((len(noise), model.COLUMN_FEATURES))
        told[:, 1] = 0.5 * np.log(misfit + 1e-3)
        told[:, 2] = 2 * freedom - 1
        told[:, 3] = 0.3 * np.log(noise)
        told[:, 4] = 0.2 * np.log(self.power[part] / noise)
        told[:, 5:] = 0.5 * self.systems.setting
        told[:, 8] = 0.5 * np.log(self.groups[part])
        return told

    def _sweep(self, stages: list[Stage]) -> None:
        """Pass over the columns a chunk at a time, each stage trailing the one that feeds it."""
        lags = list(accumulate(reach for reach, _ in stages))

        def work(chunk: int, stage: int) -> None:
            front = chunk * self.chunk - lags[stage]
            first, last = max(front, 0), min(front + self.chunk, self.columns)
            if first < last:
                stages[stage][1](first, last)

        advance(self.workers, work, -(-(self.columns + lags[-1]) // self.chunk), len(stages))


def _row_by_row(rows: Array, matrix: Array) -> Array:
    """rows @ matrix.T, rounded alike however many rows there are, and so for any thread count."""
    return (rows[:, None] * matrix).sum(-1)
