"""Carries out a plan: direct dimension, reconstruction, indirect dimensions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.automatic import Plan
from modern.disk import mapped
from modern.engine.job import Job
from modern.engine.run import Keeping, Run
from modern.engine.slabs import Limits
from modern.engine.task import Output, error_bars_of, rows_of
from modern.errors import ModernError
from modern.io.experiment import CHUNK, NAMES
from modern.method import Estimate, StripMethod
from modern.processing import transform as standard
from modern.processing.baseline import Baseline, notch_of
from modern.processing.direct import DirectTransform, region
from modern.processing.increments import Increments
from modern.processing.indirect import IndirectTransform, rotation, transform_rows
from modern.types import Array, Axis, Dataset
from modern.workflows.arrays import check_threads, plan_job

# In the spectrum, and in the completed interferogram: 256 GiB on disk, 4 GiB in memory
MAX_VALUES, MAX_IN_MEMORY = 2**36, 2**30

Progress = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Errors:
    """Standard deviations of the points of a spectrum."""

    noise: float  # thermal noise, carried through the sampling and the windows
    floors: Array  # (columns,): that, or near water the scatter that is left of it
    uncertainty: Array | mapped.Lazy | None = None  # the method's, on the standard spectrum
    nearest: tuple[Array, ...] = ()  # for each indirect axis, our points' places in that
    factor: float = 1.0  # from the standard window to ours

    def at(self, points: Array) -> Array | None:
        """The method's error at indices (points, dimensions), if it gave one."""
        if self.uncertainty is None:
            return None
        index = [places[at] for places, at in zip(self.nearest, points.T, strict=False)]
        found, column = np.empty(len(points), np.float32), points[:, -1]
        for own, values in mapped.column_groups(self.uncertainty):
            here = (column >= own.start) & (column < own.stop)
            found[here] = values[(*(at[here] for at in index), column[here] - own.start)]
        return self.factor * found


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
        self.parts = 2 if recipe["x"].magnitude else 1  # the imaginary one follows the real one
        self._check_size(MAX_VALUES)

    def _check_size(self, limit: int) -> None:
        sizes = [step.size for step in self.indirect]
        shapes, columns = (sizes, [2 * n for n in self.plan.schedule.grid]), self.axes[-1].size
        if columns * max(map(math.prod, shapes)) > limit:
            raise ModernError(
                f"{self.plan.experiment.source}: {columns} columns of "
                f"{' x '.join(map(str, sizes))} points exceed the limit of {4 * limit // 2**30} "
                "GiB. Keep a narrower region with --ppm x=LOW:HIGH, or give a smaller --size or "
                "--grid."
            )

    def run(
        self, threads: int | None, uncertainty: bool, progress: Progress
    ) -> tuple[Dataset, float | None, Errors]:
        """The spectrum in memory, the method's estimate of its relative error, and error bars."""
        self._check_size(MAX_IN_MEMORY)
        with self.start(Limits(threads=check_threads(threads)), uncertainty, progress) as run:
            run.locally()
            return self.finish(run)

    def start(
        self, limits: Limits, uncertainty: bool, progress: Progress, keeping: Keeping | None = None
    ) -> Run:
        """Transform the direct dimension, and return the run that does the rest slab by slab."""
        schedule, recipe = self.plan.schedule, self.plan.recipe
        sparse = schedule.density < 1
        first = 0.1 if sparse else 0.5
        rows = self._rows(_stage(progress, 0, first), keeping.folder.parent if keeping else None)
        samples = Increments.compact(rows, schedule, np.arange(len(schedule)))
        schedule = samples.schedule  # its points are in another order
        delay = tuple(step.delay for step in self.indirect)
        job = Job(None, schedule, delay, True, 1.0, 0.0)
        if sparse:
            phased = bool(recipe.phased)
            job = plan_job(recipe.method, recipe.options, samples, schedule, delay, phased, False)
        absorptive = not any(recipe.each("magnitude").values())
        bars = uncertainty and absorptive and isinstance(job.method, StripMethod)
        shape = tuple(axis.size for axis in self.axes[:-1])
        outputs = [Output(shape, partial(_spectrum, self.indirect))]
        if bars:
            outputs.append(Output(tuple(2 * n for n in schedule.grid[::-1]), error_bars_of))
        rest = _stage(progress, first, 1)
        return Run(job, samples, outputs, limits, deviation=bars, keeping=keeping, progress=rest)

    def finish(self, run: Run) -> tuple[Dataset, float | None, Errors]:
        """Like `run`, from a completed one. What it keeps on disk lasts as long as it does."""
        quality = run.quality()
        spectrum: Any = mapped.magnitude(run.result(0)) if self.parts == 2 else run.result(0)
        errors = self._errors(spectrum, run.result(1) if run.deviation else None)
        return Dataset(spectrum, self.axes), None if run.job.is_complete else quality, errors

    def samples(self, progress: Progress) -> Array:
        """The measured increments, phased: (parts, increments, components, columns)."""
        shape = len(self.plan.schedule), -1, self.parts, self.axes[-1].size
        return np.array(self._rows(progress, None).reshape(shape).transpose(2, 0, 1, 3), order="C")

    def _rows(self, progress: Progress, scratch: Path | None) -> Array:
        """The same as compact rows, with the parts side by side. Large ones go to `scratch`."""
        experiment = self.plan.experiment
        count, turn = len(experiment.schedule), rotation(self.indirect)
        step = max(1, CHUNK // (len(turn) * self.direct.axis.size))

        def blocks() -> Iterator[Array]:
            for start in range(0, count, step):
                chosen = np.arange(start, min(start + step, count))
                spectra = self.direct(experiment.read(chosen))
                parts = [spectra.real, spectra.imag][: self.parts]
                parts = [self.baseline(part) if self.baseline else part for part in parts]
                yield turn @ np.concatenate([part[..., self.columns] for part in parts], -1)
                progress((chosen[-1] + 1) / count)

        return mapped.spool(blocks(), (count * len(turn), self.parts * self.axes[-1].size), scratch)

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

    def _errors(self, spectrum: Array, deviations: Array | mapped.Lazy | None) -> Errors:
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
        wet = (shifts >= water.min(initial=np.inf)) & (shifts <= water.max(initial=-np.inf))
        for own, values in mapped.column_groups(spectrum, wanted=wet):
            for k in np.flatnonzero(wet[own]):
                floors[own.start + k] = max(noise, 0.8 * values[..., k].std(dtype=float))
        if deviations is None:
            return Errors(noise, floors)
        factor, nearest = 1.0, []
        for step, length in zip(self.indirect[::-1], deviations.shape, strict=False):
            usual = standard.window(len(step.weights), step.delay)
            factor *= float(np.linalg.norm(step.weights) / np.linalg.norm(usual))
            places = (step.kept - step.size // 2) * length / step.size + length // 2
            nearest.append(np.rint(places).astype(int) % length)
        return Errors(noise, floors, deviations, tuple(nearest), factor)


def _spectrum(transforms: list[IndirectTransform], found: Estimate) -> Array:
    return transform_rows(rows_of(found), transforms)


def _from_time_zero(weights: Array) -> Array:
    """A window without the flat stretch of a filter delay, and with its first point halved."""
    weights = weights[max(int(np.argmax(weights != weights[0])) - 1, 0) :].copy()
    weights[0] = weights[:2].max() / 2
    return weights


def _stage(progress: Progress, start: float, end: float) -> Progress:
    return lambda done: progress(float(start + (end - start) * done))
