"""The one way from an interferogram, through a method, to a result and its files."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from modern.choices.plan import Plan
from modern.disk import mapped
from modern.disk.atomic import remove_leftovers
from modern.engine.job import Job
from modern.engine.run import Run
from modern.engine.series import Series
from modern.engine.slabs import Resources
from modern.engine.task import Output
from modern.errors import ModernError, tell
from modern.lines.sampled import Sampled
from modern.pipeline.frame import thread_count
from modern.pipeline.origin import Origin
from modern.pipeline.record import check_replay, method_record
from modern.pipeline.request import Request
from modern.pipeline.result import Result
from modern.pipeline.saving import check_files
from modern.processing.noise import height_gain
from modern.registry import has_error_bars, only_extends
from modern.types import Interferogram, Plane

MAX_RESULT = 16_000_000_000  # bytes of results that are returned in memory
_INSIST = "--max-error none gives the result all the same."


def complete(data: Interferogram, origin: Origin, request: Request) -> Result:
    """Run the method if there are gaps to fill, make the result, and write the requested files."""
    if not origin.plan.acquired.indirect:
        if request.main == "completed" and not request.spectrum:  # which is all that there is
            request = replace(request, spectrum=request.completed, completed=None)
        return _finished(_traces(data, origin, request), request)
    plan = replace(origin.plan, planes=tuple(plane.schedule for plane in data.planes))
    origin, recipe, keeping = replace(origin, plan=plan), plan.recipe, request.keeping
    paths, automatic = check_files(request, origin), request.main == "spectrum"
    _check_schedule(plan, data, origin.writer.like[0] is not None)
    if only_extends(recipe.method) and not plan.is_modelled:
        raise ModernError(
            f"{origin.source}: method {recipe.method} extends indirect dimensions, and none is to "
            f"grow. Give a --grid beyond its {','.join(map(str, plan.schedule.grid))} increments, "
            "or name no method."
        )
    deviation = bool(request.save_uncertainty) or (request.uncertainty and not automatic)
    if request.uncertainty:  # if there are any
        deviation |= plan.is_modelled and not plan.magnitude and has_error_bars(recipe.method)
    if deviation and plan.magnitude:
        raise ModernError(f"{origin.source}: a magnitude has no error bars. Do without.")
    if plan.is_modelled or not automatic:
        series = Series.plan(data, plan.method, deviation, plan.couplings)
    else:
        series = Series(tuple(Job(None, s, data.delay, True, 1.0, 0.0) for s in plan.planes))

    if origin.rooted and plan.is_modelled:
        series = Series((replace(series.jobs[0], known=origin.rooted.known(plan.schedule.grid)),))

    shown = request.spectrum or request.save_peaks or request.plot or request.report
    timed = request.completed or not (automatic or keeping)
    wanted = {"completed": timed, "spectrum": automatic or shown, "uncertainty": deviation}
    kinds = [kind for kind in wanted if wanted[kind]]
    grid, points = [2 * n for n in plan.schedule.grid[::-1]], [a.size for a in plan.axes[:-1]]
    like = None if data.series else origin.writer.like[0]
    order = (0, *(k + 1 for k in like.layout)) if like else None
    shapes = {
        kind: (len(data.planes), *(grid if kind == "completed" else points)) for kind in kinds
    }
    outputs = [Output(shapes[kind], origin.maker(kind), order) for kind in kinds]
    limits = Resources(recipe.memory, recipe.slab, thread_count(request.threads))
    reserved = math.prod(grid) + 2 * math.prod(points)
    run = Run(data, series, outputs, limits, reserved, deviation, keeping, request.progress)
    if run.size > MAX_RESULT and not keeping:
        raise ModernError(
            f"the result would exceed the limit of {MAX_RESULT / 1e9:.0f} GB in memory: give a "
            "smaller size or region, or name an output, which is then made on the disk."
        )
    with run:
        if run.on_disk:  # it holds the lock, so no other run is writing these
            remove_leftovers(paths)
        _work(run, request.scheduler)
        result = _finished(_checked(_result(run, origin, request, kinds), run.figures), request)
    if run.on_disk:
        return replace(result, sampled=None, _made={})
    return replace(result, sampled=Sampled.planned(_in_memory(data), plan.columns[1], plan))


def _in_memory(data: Interferogram) -> Interferogram:
    """Return a copy, which is smaller than the result and outlives the input."""
    planes = tuple(Plane(np.array(plane.samples[:]), plane.schedule) for plane in data.planes)
    return replace(data, planes=planes)


def _check_schedule(plan: Plan, data: Interferogram, is_converted: bool) -> None:
    """Refuse a schedule that does not fit the data. Expanded data has shown that by its gaps."""
    found = [remark for remark in plan.notes if remark.code == "schedule-misfit"]
    if plan.recipe.max_error == "none":
        return
    if is_converted and plan.recipe.layout == "compact":
        from modern.choices.misfit import interferogram_misfit

        found = interferogram_misfit(data.planes[0].samples, data.planes[0].schedule)
    if found:
        raise ModernError(f"{plan.acquired.source}: {found[0]} {_INSIST}")


def _checked(result: Result, figures: list[float]) -> Result:
    """Refuse a reconstruction that is all error, and name the likely cause.

    A series is judged by its best plane, since others may well have decayed into the noise.
    """
    plan, error = result.origin.plan, min(figures, default=0.0)
    most = plan.recipe.max_error or 1.0
    if most == "none" or error < most or all(s.density == 1 for s in plan.planes):
        return result
    unsure = " and ".join(choice.flag for choice in plan.choices if not choice.sure)
    cause = (
        "Check that the schedule belongs to this data, in its order of acquisition"
        f"{f', and check {unsure}' * bool(unsure)}. Else it has no signal, or too few increments."
    )
    raise ModernError(
        f"{result.origin.source}: the expected error is {error:.0%}, so the result would mean "
        f"nothing. {cause} {_INSIST}"
    )


def _finished(result: Result, request: Request) -> Result:
    if request.command != "quantify":  # which has a recipe of its own
        check_replay(result.origin.plan.recipe, result.recipe)
    result.write(request)
    return result


def _work(run: Run, scheduler: Any) -> None:
    if scheduler is None:
        run.locally()
        return
    from modern.engine.cluster import Cluster

    with Cluster(scheduler) if isinstance(scheduler, str) else nullcontext(scheduler) as cluster:
        cluster.complete(run)


def _result(run: Run, origin: Origin, request: Request, kinds: list[str]) -> Result:
    plan, series, job = origin.plan, run.data.series, run.series.jobs[0]
    quality, ran = run.quality(), {}
    if not all(each.is_complete for each in run.series.jobs):
        ran = method_record(plan.method.name, job.method, len(job.delay), run.blended())
        ran |= {"shared_prior": bool(run.series.groups)} if series else {}
        for remark in plan.method.remarks:
            if remark.is_warning:
                tell(remark)
    made = {kind: origin.joined(kind, run.result(k)) for k, kind in enumerate(kinds)}
    arrays: dict[str, Any] = {}
    for kind, values in () if run.on_disk else made.items():
        if isinstance(values, mapped.Lazy):  # the real and imaginary parts of x, side by side
            made[kind] = np.ascontiguousarray(values[(slice(None),) * values.ndim])
            values = np.asarray(made[kind]).view(np.complex64)
        arrays[kind] = values if series else values[0]
    level = job.level if plan.noise is None else plan.noise * np.linalg.norm(plan.direct.weights)
    return Result(
        arrays.get(request.main, np.empty(0, np.float32)),
        None if job.method is None else quality,
        arrays.get("uncertainty"),
        (*filter(None, [series]), *origin.writer_of(request.main).axes),
        float(level) * height_gain(job.schedule, [step.weights for step in plan.indirect]),
        resumed=(run.resumed, len(run.slabs)),
        faintest=run.faintest(),
        command=request.command,
        ran=ran,
        sampled=Sampled.planned(run.data, plan.columns[1], plan),
        _origin=origin,
        _made=made,
    )


def _traces(data: Interferogram, origin: Origin, request: Request) -> Result:
    """Make the result of 1D spectra, which need nothing but their direct transform."""
    plan, series = origin.plan, origin.plan.acquired.series
    if request.completed or request.save_uncertainty:
        raise ModernError(
            f"{origin.source}: is 1D, so there is nothing to complete. Ask only for the spectrum."
        )
    check_files(request, origin)
    values = np.asarray(origin.joined("spectrum", data.planes[0].samples[:][..., 0].T))
    return Result(
        values if series else values[0],
        axes=(*filter(None, [series]), *plan.axes),
        noise=float((plan.noise or 0) * np.linalg.norm(plan.direct.weights)),
        command=request.command,
        sampled=Sampled.planned(_in_memory(data), plan.columns[1], plan),
        _origin=origin,
        _made={"spectrum": values},
    )
