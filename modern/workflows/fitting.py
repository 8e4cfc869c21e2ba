"""From raw data to fitted peaks: the spectra give the start, the measured increments the fit."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from modern.analysis.placing import to_points, to_ppm
from modern.choices.plan import Plan
from modern.choices.recipe import Recipe
from modern.engine.slabs import Limits
from modern.errors import ModernError
from modern.io.experiment import Experiment
from modern.lines.fit import Measured, fit_peaks
from modern.processing import noise
from modern.types import Array, Interferogram, Name, Plane, record
from modern.workflows.completion import complete
from modern.workflows.inputs import joined
from modern.workflows.origin import Origin
from modern.workflows.process import traces
from modern.workflows.raw import measure, origin_of, planned, scale_of
from modern.workflows.result import Result

MAX_VALUES = 2**28  # of the measured increments, which are held as doubles
_SEPARABLE = 0.9  # the correlation up to which two peaks can be told apart
_BAD_FIT = 0.15


@record
class Fitted:
    """Values are (planes, peaks), in the units of the spectra. Axes are in their order."""

    points: Array  # (peaks, axes)
    hertz: Array  # (peaks, axes): the widths at half height, before any window
    heights: Array
    height_errors: Array
    volumes: Array
    volume_errors: Array
    inseparable: Array  # (peaks,)
    bad: Array  # (peaks,)
    traces: Array  # as in `Fit`


class RawSeries:
    """One experiment, or one for each plane: with one set of phases, and on the first's scale."""

    def __init__(
        self,
        paths: Sequence[Name],
        recipe: Recipe,
        schedule: Name | None,
        limits: Limits,
        fit: bool,
    ) -> None:
        """Unless peaks are to be fitted, and can be, the spectra come with error bars."""
        found: list[tuple[Interferogram, Origin]] = []
        plain: list[Plane] = []
        self.notes: list[str] = []
        with ExitStack() as stack:
            for path in paths:
                experiment, plan = stack.enter_context(planned(path, recipe, schedule))
                if experiment.series and len(paths) > 1:
                    raise ModernError(f"{path}: is a series by itself. Give it alone.")
                if not found:
                    first, self.plan, recipe = experiment, plan, plan.recipe
                    self.can_fit = fit and _has_shapes(plan)
                experiment = self._on_scale(experiment, first)
                found.append((measure(experiment, plan), origin_of(plan, schedule, recipe.file)))
                if self.can_fit:
                    plain += measure(experiment, _without_window(plan)).planes
        data, origin = joined(found, recipe)
        self.result: Result
        if first.is_1d:
            self.result = traces(data, origin, {})
        else:
            self.result = complete(
                data, origin, "spectrum", {}, limits, None, uncertainty=not self.can_fit
            )
        self._planes = plain

    def _on_scale(self, experiment: Experiment, first: Experiment) -> Experiment:
        factor, load = scale_of(first.details) / scale_of(experiment.details), experiment.load
        if factor == 1:
            return experiment
        self.notes.append(
            f"{experiment.source}: multiplied by {factor:.4g}, for its scans and gain."
        )
        return replace(experiment, load=lambda numbers: load(numbers) * np.float32(factor))

    def fit(self, points: Array, others: Array) -> Fitted:
        """Of the peaks at `points` of the spectra. `others` are picked ones, which are modelled
        too unless they are the same."""
        plan, acquired = self.plan, self.plan.acquired
        times = acquired.direct, *acquired.indirect
        centres, widths = np.array([(a.centre, a.width / a.frequency) for a in times]).T
        start, rest = (
            (to_ppm(own, plan.axes)[:, ::-1] - centres) / widths for own in (points, others)
        )
        groups, order, levels = self._measured()
        x = _without_window(plan).columns[1]
        cycles, length = (
            (x.ppm() - centres[0]) / widths[0],
            acquired.direct.size - acquired.group_delay,
        )
        fit = fit_peaks(groups, cycles, length, start, rest)

        own, rates = slice(len(points)), np.exp(fit.lines[: len(points), 1::2])
        direct = np.interp(
            np.arange(int(length)) + acquired.group_delay, range(times[0].size), plan.direct.weights
        )
        direct[0] = direct[1] / 2  # the step at time 0 counts half, however it came to be
        tops, areas = np.ones(len(points)), plan.direct.size * direct[0]
        for k, weights in enumerate([direct, *(step.weights for step in plan.indirect)]):
            delay = (plan.recipe[acquired.names[k]].p1 or 0) / 360 * (k > 0)
            tops *= np.exp(-np.outer(rates[:, k], np.arange(len(weights)) + delay)) @ weights
        for step in plan.indirect:
            areas *= step.size * step.weights[1] / 2
        values, errors, total = (
            v[order, own] * levels for v in (fit.amplitudes, fit.errors, fit.total_errors)
        )
        placed = to_points((centres + fit.lines[own, ::2] * widths)[:, ::-1], plan.axes)
        hertz = rates / np.pi * [axis.width for axis in times]
        return Fitted(
            placed, hertz[:, ::-1], values * tops, errors * tops,
            values * areas, total * areas,
            fit.closeness[own] > _SEPARABLE, fit.misfit[own] > _BAD_FIT, fit.traces[own],
        )  # fmt: skip

    def _measured(self) -> tuple[list[Measured], Array, Array]:
        """The planes by their schedules, where each went, and each one's noise."""
        planes, members = self._planes, dict[bytes, list[int]]()
        if sum(np.prod(plane.samples.shape) for plane in planes) > MAX_VALUES:
            raise ModernError(
                f"{self.plan.acquired.source}: has over {MAX_VALUES:,} values to fit. Keep a "
                "narrower region with --ppm x=LOW:HIGH."
            )
        for k, plane in enumerate(planes):
            members.setdefault(plane.schedule.points.tobytes(), []).append(k)
        samples = [plane.samples[:] for plane in planes]
        levels = np.array([_noise(own) for own in samples])
        delays = [(self.plan.recipe[name].p1 or 0) / 360 for name in self.plan.acquired.names[1:]]
        groups = [
            Measured(
                np.stack([samples[k].reshape(len(samples[k]), -1).T / levels[k] for k in own]),
                planes[own[0]].schedule.points + np.array(delays),
            )
            for own in members.values()
        ]
        return groups, np.argsort(np.concatenate(list(members.values()))), levels[:, None]


def _has_shapes(plan: Plan) -> bool:
    """Line shapes are known of FIDs with complex increments, in absorption."""
    paired = all(encoding.fids == 2 for encoding in plan.acquired.encodings)
    return plan.direct.timed and paired and bool(plan.acquired.indirect) and not plan.magnitude


def _noise(samples: Array) -> float:
    """Second differences along x have no tails. Those of single columns hold little signal either,
    but those of sums weigh the start of the FIDs as a line does, where the noise may be higher."""
    rows, found = samples.reshape(len(samples), -1), []
    for width in (1, min(8, max(len(rows) // 16, 1))):
        sums = rows[: len(rows) // width * width].reshape(-1, width, rows.shape[1]).sum(1)
        steps = np.square(np.diff(sums, 2, axis=0), dtype=float).mean(1) / (6 * width)
        found.append(noise.of_quiet_columns(steps, rows.shape[1]))
    return float(np.clip(found[1], found[0], 1.5 * found[0])) or 1.0


def _without_window(plan: Plan) -> Plan:
    """The real part of a FID that is zero filled once holds all of it, with independent noise."""
    size = 2 * plan.acquired.direct.size
    return replace(plan, recipe=plan.recipe.overruled("x", window="none", size=size))
