"""Carries out a plan: direct dimension, reconstruction, indirect dimensions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from modern import layout
from modern.errors import ModernError
from modern.io.experiment import CHUNK, NAMES
from modern.method import StripMethod
from modern.processing import transform as standard
from modern.processing.automatic import Plan
from modern.processing.baseline import Baseline, notch_of
from modern.processing.direct import DirectTransform, region
from modern.processing.indirect import IndirectTransform, rotation, transform_slabs
from modern.reconstruction import reconstruct
from modern.registry import make_method
from modern.types import Array, Axis, Dataset

MAX_VALUES = 2**30  # in the spectrum, and in the completed interferogram: 4 GiB each

Progress = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Errors:
    """Standard deviations of the points of a spectrum."""

    noise: float  # thermal noise, carried through the sampling and the windows
    floors: Array  # (columns,): that, or near water the scatter that is left of it
    uncertainty: Array | None = None  # the method's, on the standard spectrum
    nearest: tuple[Array, ...] = ()  # for each indirect axis, our points' places in that
    factor: float = 1.0  # from the standard window to ours

    def at(self, points: Array) -> Array | None:
        """The method's error at indices (points, dimensions), if it gave one."""
        if self.uncertainty is None:
            return None
        index = [places[at] for places, at in zip(self.nearest, points.T, strict=False)]
        return self.factor * self.uncertainty[(*index, points[:, -1])]


class Pipeline:
    """The steps of a plan. Making one checks the sizes, and allocates nothing large."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        experiment, recipe = plan.experiment, plan.recipe
        self.direct = DirectTransform(
            experiment.direct, experiment.group_delay, recipe["x"], recipe.solvent
        )
        self.columns, x = region(self.direct.axis, recipe["x"].ppm, "x")
        self.baseline = None
        if recipe.baseline != "none":
            notch = notch_of(recipe.solvent, experiment.direct.width)
            self.baseline = Baseline(plan.empty, self.direct.axis.size, recipe.baseline, notch)
        named = zip(
            NAMES[1:], experiment.indirect, experiment.encodings, plan.schedule.grid, strict=False
        )
        self.indirect = [
            IndirectTransform(name, replace(axis, size=size), recipe[name], encoding.oversampling)
            for name, axis, encoding, size in named
        ]
        self.axes: tuple[Axis, ...] = (*(step.axis for step in self.indirect[::-1]), x)
        shapes = [step.size for step in self.indirect], [2 * n for n in plan.schedule.grid]
        if x.size * max(map(math.prod, shapes)) > MAX_VALUES:
            raise ModernError(
                f"{experiment.source}: {x.size} columns of {' x '.join(map(str, shapes[0]))} "
                f"points exceed the limit of {4 * MAX_VALUES // 2**30} GiB. Keep a narrower region "
                "with --ppm x=LOW:HIGH, or give a smaller --size or --grid."
            )

    def run(
        self, threads: int | None, uncertainty: bool, progress: Progress
    ) -> tuple[Dataset, float | None, Errors]:
        """The spectrum, the method's estimate of its relative error, and the error bars."""
        schedule, recipe = self.plan.schedule, self.plan.recipe
        sparse = schedule.density < 1
        first = 0.1 if sparse else 0.5
        parts = self.samples(_stage(progress, 0, first))
        spectrum = np.empty([axis.size for axis in self.axes], np.float32)
        if sparse:
            method = make_method(recipe.method, **recipe.options)
            absorptive = not any(recipe.each("magnitude").values())
            uncertainty = uncertainty and absorptive and isinstance(method, StripMethod)
        qualities, deviations = [], None
        for k, samples in enumerate(parts):
            start, end = (first + (1 - first) * n / len(parts) for n in (k, k + 1))
            middle = start + (end - start) * (0.9 if sparse else 0)
            if sparse:
                result = reconstruct(
                    samples.reshape(-1, samples.shape[-1]),
                    schedule,
                    method=recipe.method,
                    first_point=[step.delay for step in self.indirect],
                    phased=recipe.phased,
                    uncertainty=uncertainty,
                    options=recipe.options,
                    threads=threads,
                    progress=_stage(progress, start, middle),
                )
                rows, deviations = result.data, result.uncertainty
                qualities.append(result.quality)
            else:
                rows = layout.to_rows(layout.expand(samples.transpose(2, 0, 1), schedule))
            part = np.empty_like(spectrum) if k else spectrum
            transform_slabs(rows, self.indirect, part, _stage(progress, middle, end))
            if k:
                np.hypot(spectrum, part, out=spectrum)
        quality = max((value for value in qualities if value is not None), default=None)
        return Dataset(spectrum, self.axes), quality, self._errors(spectrum, deviations)

    def samples(self, progress: Progress) -> Array:
        """The measured increments, phased: (parts, increments, components, columns).

        The one part is the real one. For a magnitude in x, the imaginary one follows.
        """
        experiment = self.plan.experiment
        count, turn = len(experiment.schedule), rotation(self.indirect)
        parts = 2 if self.plan.recipe["x"].magnitude else 1
        samples = np.empty((parts, count, len(turn), self.axes[-1].size), np.float32)
        step = max(1, CHUNK // (len(turn) * self.direct.axis.size))
        for start in range(0, count, step):
            chosen = np.arange(start, min(start + step, count))
            spectra = self.direct(experiment.read(chosen))
            for target, part in zip(samples, (spectra.real, spectra.imag), strict=False):
                part = self.baseline(part) if self.baseline else part
                target[chosen] = turn @ np.ascontiguousarray(part[..., self.columns])
            progress((chosen[-1] + 1) / count)
        return samples

    def wiggles(self) -> tuple[Array, ...]:
        """For each axis, how tall a truncated line's sidelobes can be, by distance in points."""
        steps = [(step.weights, step.size) for step in self.indirect[::-1]]
        envelopes = []
        for weights, size in (*steps, (self.direct.weights, self.direct.axis.size)):
            if len(weights) == 1:  # transformed elsewhere, with a window that is not known
                weights = standard.window(size // 2)
            shape = np.abs(np.fft.rfft(weights, size))
            if not any(self.plan.recipe.each("magnitude").values()):
                shape = np.abs(np.fft.rfft(_from_time_zero(weights), size).real)
            envelopes.append(np.maximum.accumulate(shape[::-1])[::-1] / (shape[0] or 1))
        return tuple(envelopes)

    def _errors(self, spectrum: Array, deviations: Array | None) -> Errors:
        schedule = self.plan.schedule
        # The noise of a height measured from the sampled points alone. The baseline of a
        # reconstruction is smoother than that, and would promise too much.
        weights = [step.weights.astype(float) for step in self.indirect]
        sampled = np.prod([w[at] for w, at in zip(weights, schedule.index, strict=True)], 0)
        gain = math.prod(w.sum() for w in weights) * np.linalg.norm(sampled) / (sampled.sum() or 1)
        noise = float(self.plan.noise * np.linalg.norm(self.direct.weights) * gain)
        # A reconstruction turns the ridge of water into a row of spikes, which a median misses.
        shifts, water = self.axes[-1].ppm(), self.plan.water
        floors = np.full(len(shifts), noise)
        for column in np.flatnonzero(
            (shifts >= water.min(initial=np.inf)) & (shifts <= water.max(initial=-np.inf))
        ):
            floors[column] = max(noise, 0.8 * spectrum[..., column].std(dtype=float))
        if deviations is None:
            return Errors(noise, floors)
        factor, nearest = 1.0, []
        for step, length in zip(self.indirect[::-1], deviations.shape, strict=False):
            usual = standard.window(len(step.weights), step.delay)
            factor *= float(np.linalg.norm(step.weights) / np.linalg.norm(usual))
            places = (step.kept - step.size // 2) * length / step.size + length // 2
            nearest.append(np.rint(places).astype(int) % length)
        return Errors(noise, floors, deviations, tuple(nearest), factor)


def _from_time_zero(weights: Array) -> Array:
    """A window without the flat stretch of a filter delay, and with its first point halved."""
    weights = weights[max(int(np.argmax(weights != weights[0])) - 1, 0) :].copy()
    weights[0] = weights[:2].max() / 2
    return weights


def _stage(progress: Progress, start: float, end: float) -> Progress:
    return lambda done: progress(float(start + (end - start) * done))
