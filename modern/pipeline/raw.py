"""Loads a spectrometer's data: makes the automatic choices, and transforms the direct dimension."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.automatic import make_plan
from modern.choices.plan import Plan, water_notch
from modern.choices.recipe import Recipe
from modern.disk import mapped
from modern.disk.digest import digest_line
from modern.errors import ModernError, Remark, note, warn
from modern.io.experiment import CHUNK, Experiment, Hints
from modern.io.sources import Input
from modern.io.spectra import Writer
from modern.pipeline.frame import stage
from modern.pipeline.inputs import Loaded, for_each, joined
from modern.pipeline.origin import RECEIVER, Origin
from modern.processing.baseline import Baseline
from modern.processing.convention import Convention
from modern.processing.increments import Increments
from modern.types import Array, Interferogram, Name, Plane, Progress, Schedule

MAX_VALUES = 2**36  # in the spectrum, and in the completed interferogram: 256 GiB


def planned(
    source: Input, recipe: Recipe, schedule: Name | Schedule | None
) -> tuple[Experiment, Plan]:
    """Read an experiment and settle its plan. A `Schedule` keeps only those of its increments."""
    if isinstance(schedule, Schedule):
        experiment, plan = make_plan(
            lambda hints: source.experiment(hints).within(schedule), recipe
        )
    else:
        experiment, plan = make_plan(
            source.experiment, recipe, Path(schedule) if schedule else None
        )
    sizes, columns = [step.size for step in plan.indirect], plan.axes[-1].size
    if columns * max(math.prod(sizes), math.prod(2 * n for n in plan.schedule.grid)) > MAX_VALUES:
        raise ModernError(
            f"{experiment.source}: {columns} columns of {' x '.join(map(str, sizes))} points "
            f"exceed the limit of {4 * MAX_VALUES // 2**30} GiB. Keep a narrower region with "
            "--ppm x=LOW:HIGH, or give a smaller --size or --grid."
        )
    return experiment, plan


def each_planned(
    inputs: Sequence[Input], recipe: Recipe, schedules: Sequence[Any] | None
) -> Iterator[tuple[Experiment, Origin]]:
    """Plan one experiment, or one for each plane. The first settles the phases and the region."""
    if len(inputs) > 1 and not schedules and inputs[0].is_1d:
        yield _planned_as_rows(inputs, recipe)
        return
    skip, scale = recipe.skip, 0.0
    for source, schedule in zip(inputs, for_each(schedules, len(inputs)), strict=True):
        experiment, plan = planned(source, recipe, schedule)
        if len(inputs) > 1:
            plan = _as_one_of_several(plan, skip)
            scale = scale or scale_of(experiment.details)
            experiment = _rescaled(experiment, scale / scale_of(experiment.details), recipe)
        if experiment.recorded_alone and len(inputs) > 1:
            raise ModernError(f"{source.name}: is 1D. Give like spectra, and no --schedule.")
        if experiment.series and len(inputs) > 1:
            raise ModernError(f"{source.name}: is a series by itself. Give it alone.")
        recipe, series = plan.recipe, plan.acquired.series
        count = series.size if series else 1
        writer = Writer(plan.time_axes, series, [None] * count)
        listed = (
            [schedule.points] if isinstance(schedule, Schedule) else [schedule] * bool(schedule)
        )
        digests = (
            source.digest(experiment.files),
            *(digest_line(p if p is schedule else "schedule", [p]) for p in listed),
        )
        files = *experiment.files, recipe.file, *(p for p in listed if p is schedule)
        yield experiment, Origin(plan, writer, [()] * count, files, digests)


def _planned_as_rows(inputs: Sequence[Input], recipe: Recipe) -> tuple[Experiment, Origin]:
    """Plan 1D experiments as one series, on the scale of the first one's scans and gain."""
    from modern.pipeline.stacking import stacked

    singles = [source.experiment(Hints()) for source in inputs]
    digests = tuple(source.digest(s.files) for source, s in zip(inputs, singles, strict=True))
    scale = scale_of(singles[0].details)
    rows = stacked([_rescaled(s, scale / scale_of(s.details), recipe) for s in singles], recipe)
    experiment, plan = make_plan(lambda _: rows, recipe)
    writer = Writer(plan.time_axes, rows.series, [None] * len(inputs))
    return experiment, Origin(plan, writer, [()] * len(inputs), (*rows.files, recipe.file), digests)


def _as_one_of_several(plan: Plan, skip: tuple[int, ...] | str | None) -> Plan:
    """Each experiment has bad increments of its own, so the shared recipe names none."""
    own = [c for c in plan.choices if c.name == "increments left out" and c.note]
    notes = [Remark("bad-increments", f"{plan.acquired.source}: {c.note}") for c in own]
    choices = tuple(replace(c, note="") if c in own else c for c in plan.choices)
    recipe = plan.recipe.overruled(skip=skip)
    return replace(plan, recipe=recipe, notes=(*plan.notes, *notes), choices=choices)


def _rescaled(experiment: Experiment, factor: float, recipe: Recipe) -> Experiment:
    """Bring an experiment onto the first one's scale, unless the recipe forbids that."""
    if factor == 1:
        return experiment
    if recipe.rescale is False:
        text = (
            f"{experiment.source}: differs from the first plane in scans or gain, by {factor:.4g}."
        )
        warn("unequal-scales", f"{text} Give `quantify` --scale.")
        return experiment
    text = f"multiplied by {factor:.4g}, for its scans and gain: --rescale no undoes that."
    note("rescaled", f"{experiment.source}: {text}")
    return replace(experiment, load=lambda numbers: experiment.load(numbers) * np.float32(factor))


def measure(
    experiment: Experiment,
    plans: Sequence[Plan],
    scratch: Path | None = None,
    progress: Progress = float,
) -> list[Interferogram]:
    """Transform the direct dimension of every plane by each plan, in one pass over the FIDs.

    The plans may differ in their window and size along x. A large result is kept in `scratch`.
    """
    each = experiment.each_plane()
    planes = [
        _planes(plane, plans, scratch, stage(progress, k / len(each), (k + 1) / len(each)))
        for k, plane in enumerate(each)
    ]
    series, plan = None if experiment.is_1d else experiment.series, plans[0]
    phased = plan.recipe.phased is not False
    return [Interferogram(p, plan.delay, phased, series) for p in zip(*planes, strict=True)]


def _planes(
    experiment: Experiment, plans: Sequence[Plan], scratch: Path | None, progress: Progress
) -> list[Plane]:
    plan, schedule = plans[0], Schedule(experiment.schedule.points, plans[0].schedule.grid)
    count, components = len(schedule), 2 ** len(experiment.indirect)
    step = max(1, CHUNK // (components * max(each.direct.size for each in plans)))
    kept = 2 if plan.recipe["x"].magnitude else 1  # the imaginary parts follow the real ones
    baselines = [_baseline(each) for each in plans]

    def blocks() -> Iterator[Array]:
        for start in range(0, count, step):
            chosen = np.arange(start, min(start + step, count))
            fids, parts = experiment.read(chosen), []
            for each, baseline in zip(plans, baselines, strict=True):
                spectra = each.direct(fids)
                parts += [
                    baseline(p)[..., each.columns[0]] for p in (spectra.real, spectra.imag)[:kept]
                ]
            yield np.concatenate(parts, -1)
            progress((chosen[-1] + 1) / count)

    ends = np.cumsum([kept * each.columns[1].size for each in plans])
    rows = mapped.spool(blocks(), (count * components, int(ends[-1])), scratch)
    each_plan = (
        Increments.compact(part, schedule, np.arange(count)) for part in np.hsplit(rows, ends[:-1])
    )
    conventions = plan.conventions or [Convention()]
    return [Plane(replace(s, conventions=conventions), s.schedule) for s in each_plan]


def _baseline(plan: Plan) -> Callable[[Array], Array]:
    recipe = plan.recipe
    if not isinstance(recipe.baseline, int) or plan.empty is None:
        return np.asarray
    notch = water_notch(plan.acquired, recipe)
    tails = (recipe.baseline_tails or 0) / plan.acquired.direct.width
    return Baseline(plan.empty, plan.direct.size, recipe.baseline, notch, tails)


def scale_of(details: Mapping[str, Any]) -> float:
    """Return the factor of scans and gain. Bruker's gain is linear, and Varian's is in dB."""
    try:
        scans, gain = (float(str(details.get(key) or 1).removesuffix(" dB")) for key in RECEIVER)
    except (TypeError, ValueError):
        return 1.0
    decibels = str(details.get("gain")).endswith(" dB")
    found = scans * (10 ** (min(gain, 200) / 20) if decibels else gain)
    return found if 0 < found < math.inf else 1.0


def read_raw(
    inputs: Sequence[Input], given: Recipe, schedules: Sequence[Name] | None, scratch: Path | None
) -> Loaded:
    """Load raw data for a reconstruction of one spectrum, or of the planes of a series."""
    found = []
    for experiment, origin in each_planned(inputs, given, schedules):
        if experiment.is_1d and len(inputs) == 1:
            raise ModernError(
                f"{inputs[0].name}: is 1D, so there is nothing to fill in. Use `modern process`."
            )
        if experiment.is_1d:
            return measure(experiment, [origin.plan], scratch)[0], origin
        standard = origin.plan.recipe
        for name in experiment.names[1:]:  # unless the user asks for another spectrum
            standard = standard.overruled(name, window=given[name].window, size=given[name].size)
        origin.check_absorptive()
        (data,) = measure(experiment, [origin.plan], scratch)
        found.append((data, replace(origin, plan=replace(origin.plan, recipe=standard))))
    return joined(found, given)
