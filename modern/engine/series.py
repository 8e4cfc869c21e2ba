"""Reconstruction of a series of spectra whose heights are to be compared.

Planes with the same schedule are rotated to their principal components, which gathers the signal
that they share into the first few. The method fits a prior to each component that holds any, and
every plane is completed under the sum of those priors (shared_prior.py).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modern.engine import quality
from modern.engine.job import Job, Slab
from modern.engine.slabs import Limits, cut
from modern.engine.workers import Workers
from modern.errors import ModernError
from modern.inference.bayes.model import noise_gains
from modern.inference.bayes.shared import Fit, SharedPrior, at_samples
from modern.inference.spectra import standard_spectra
from modern.inference.survey import column_power, estimate_noise, prevailing_sign
from modern.io.planes import MAX_PLANES
from modern.registry import DEFAULT
from modern.sampling import layout
from modern.types import Array, Samples, Schedule
from modern.workflows.arrays import check_delay, check_threads, plan_job, read_samples
from modern.workflows.reconstruct import MAX_RESULT, Result, reconstruct

_SIGNAL = 8  # standard deviations of the noise above which a point counts for the quality figure
_TEST_POINTS = 2**20  # of the grid, at a time, in the search for signal


@dataclass(frozen=True, eq=False)
class _Group:
    """The planes that share a schedule, and their principal components that hold signal."""

    schedule: Schedule
    planes: list[int]
    loadings: Array  # (planes, components), with orthonormal columns
    components: Array  # (components, columns, sampled, 2^d), in units of the noise


def shares_prior(method: str | None) -> bool:
    """Whether a method can use what planes have in common. Others take each plane alone."""
    return (method or DEFAULT) in ("bayesnet", "bayes")


def reconstruct_series(
    planes: Sequence[Array],
    schedules: Sequence[Schedule],
    *,
    method: str | None = None,
    first_point: float | Sequence[float] = 0.0,
    phased: bool = True,
    separate: bool = False,
    uncertainty: bool = False,
    options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> list[Result]:
    """Like `reconstruct`, for real interferograms on one grid, each with its own schedule.

    With `separate`, the planes share nothing. Otherwise all get the quality figure of the series.
    """
    if not 1 <= len(planes) <= MAX_PLANES or len(schedules) != len(planes):
        raise ModernError(
            f"{len(planes)} planes and {len(schedules)} schedules: give 1 to {MAX_PLANES} planes, "
            "and a schedule for each."
        )
    read = [read_samples(*pair, None) for pair in zip(planes, schedules, strict=True)]
    samples, schedules = [pair[0] for pair in read], [pair[1] for pair in read]
    grid, columns = schedules[0].grid, len(samples[0])
    if any((schedule.grid, len(own)) != (grid, columns) for own, schedule in read):
        raise ModernError("the planes differ in their grid or their columns: process all alike.")
    shape = (len(planes), *(2 * n for n in grid[::-1]), columns)
    if 4 * math.prod(shape) * (1 + uncertainty) > MAX_RESULT:
        raise ModernError(
            f"the series would exceed {MAX_RESULT / 1e9:.0f} GB: extract a narrower region."
        )
    report = progress or float
    complete = all(schedule.density == 1 for schedule in schedules)
    if separate or complete or not shares_prior(method) or not any(map(np.any, samples)):
        return [
            reconstruct(
                plane,
                schedule,
                method=method,
                first_point=first_point,
                phased=phased,
                uncertainty=uncertainty,
                options=options,
                threads=threads,
                progress=lambda done, k=k: report((k + done) / len(planes)),  # type: ignore[misc]
            )
            for k, (plane, schedule) in enumerate(zip(planes, schedules, strict=True))
        ]

    delay = check_delay(first_point, len(grid))
    # Scans and gain may differ between planes. Each counts by its own signal to noise.
    noises = [estimate_noise(column_power(own)) or 1.0 for own in samples]
    groups = _groups(samples, noises, schedules, delay)
    lead = groups[0].components[0]
    job = plan_job(method, options, lead, groups[0].schedule, delay, phased, uncertainty)
    unit = job.scale * job.noise  # near 1, but the method is used to this estimate
    noises = [noise * unit for noise in noises]
    groups = [replace(group, components=group.components / unit) for group in groups]
    rows = np.empty(shape, np.float32)
    bars = np.empty(shape, np.float32) if uncertainty else None
    # For each column, the prior is kept until the planes are solved, and so is every fit.
    kept = 4 * math.prod(shape[1:-1]) * (16 + sum(len(group.components) for group in groups))
    slabs, most = cut(job, columns, kept, Limits())
    with Workers(min(check_threads(threads), most)) as workers:
        figure = _together(job, slabs, groups, samples, noises, workers, rows, bars, report)
    if not np.isfinite([rows.min(), rows.max()]).all():
        raise ModernError("the series gave values that are not finite: take each plane alone.")
    quality.warn_if_thin(figure, min(schedules, key=len))
    return [Result(own, figure, None if bars is None else bars[k]) for k, own in enumerate(rows)]


def _together(
    job: Job,
    slabs: list[Slab],
    groups: list[_Group],
    samples: list[Samples],
    noises: list[float],
    workers: Workers,
    rows: Array,
    bars: Array | None,
    report: Callable[[float], object],
) -> float | None:
    """Fill `rows` and `bars`, a slab of columns at a time, and return the quality figure."""
    steps, done = len(slabs) * sum(len(group.components) + 1 for group in groups), 0
    budgets = []
    for slab in slabs:
        shown, kept = slice(slab.first, slab.last), slice(slab.start, slab.stop)
        inner = slice(slab.start - slab.first, slab.stop - slab.first)
        prior = SharedPrior(job.survey, job.method.learned, job.schedule.grid, job.delay, workers)
        fits: list[list[Fit]] = [[] for _ in groups]
        for group, own in zip(groups, fits, strict=True):
            for component in group.components:
                own.append(prior.add(component[shown], group.schedule, bars is not None))
                report((done := done + 1) / steps)
        for group, own in zip(groups, fits, strict=True):
            schedule = group.schedule
            thermal = None if bars is None else prior.noise_variance(schedule)
            for k, weights in zip(group.planes, group.loadings, strict=True):
                measured = samples[k][shown]
                fids = prior.solve(measured / noises[k], schedule) * noises[k]
                fids[~measured.any((1, 2))] = 0
                fids[at_samples(schedule)] = measured
                rows[k, ..., kept] = layout.to_rows(fids[inner])
                if bars is not None and thermal is not None:
                    deviation = np.sqrt(_variance(thermal, weights, own)[inner]) * noises[k]
                    bars[k, ..., kept] = layout.to_spectrum_order(deviation)
            report((done := done + 1) / steps)
        if job.method.learned:
            budgets.append(_budget(fits[0][0], job.schedule, job.delay)[inner])
    return quality.from_budget(np.concatenate(budgets)) if budgets else None


def _groups(
    samples: list[Samples],
    noises: list[float],
    schedules: Sequence[Schedule],
    delay: tuple[float, ...],
) -> list[_Group]:
    """The strongest first."""
    members: dict[bytes, list[int]] = {}
    for k, schedule in enumerate(schedules):
        members.setdefault(schedule.points.tobytes(), []).append(k)
    groups = []
    for planes in members.values():
        schedule = schedules[planes[0]]
        stack = np.stack([samples[k] / noises[k] for k in planes]).astype(np.float32)
        flat = stack.reshape(len(planes), -1)
        products = np.einsum("pi,qi->pq", flat, flat, dtype=float)
        loadings: list[Array] = []
        components: list[Array] = []
        for vector in np.linalg.eigh(products)[1].T[::-1].astype(np.float32):
            component = np.tensordot(vector, stack, 1)
            if not components or _holds_signal(component, schedule, delay):
                strongest = np.argsort(-column_power(component))[:64]
                sign = prevailing_sign(component[strongest], schedule, delay)
                loadings.append(sign * vector)
                components.append(sign * component)
        groups.append(_Group(schedule, planes, np.stack(loadings, 1), np.stack(components)))
    return sorted(groups, key=lambda group: -column_power(group.components[0]).sum())


def _holds_signal(samples: Samples, schedule: Schedule, delay: tuple[float, ...]) -> bool:
    """Whether the zero-filled spectrum has a point that unit noise would not give."""
    size = tuple(2 * n for n in schedule.grid)
    chance = math.sqrt(2 * math.log(len(samples) * math.prod(size)))
    limit = (chance + 1) * math.sqrt(noise_gains(schedule, delay)[0])
    step = max(1, _TEST_POINTS // math.prod(size))
    parts = (layout.expand(samples[k : k + step], schedule) for k in range(0, len(samples), step))
    return any(np.abs(standard_spectra(part, delay, size)).max() > limit for part in parts)


def _variance(thermal: Array, weights: Array, fits: list[Fit]) -> Array:
    """A plane has all of the noise, and its share of what the method expects beyond that."""
    total = thermal.copy()
    for weight, fit in zip(weights, fits, strict=True):
        assert fit.variance is not None
        total += weight**2 * np.maximum(fit.variance - thermal, 0)
    return total


def _budget(fit: Fit, schedule: Schedule, delay: tuple[float, ...]) -> Array:
    """For each column, the squared error expected at the peaks, and their power."""
    assert fit.variance is not None
    power = np.square(standard_spectra(fit.fids, delay, fit.variance.shape[1:]))
    signal = power > _SIGNAL**2 * sum(noise_gains(schedule, delay))
    axes = tuple(range(1, power.ndim))
    return np.stack([a.sum(axes, float, where=signal) for a in (fit.variance, power)], 1)
