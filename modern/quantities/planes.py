"""Loads what `quantify` is given, as spectra and, where they are at hand, their increments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.recipe import Recipe
from modern.errors import ModernError, tell
from modern.io.planes import Stack, check_alike
from modern.io.sources import PIPE, Input, open_inputs
from modern.lines.fitting import MAX_VALUES
from modern.lines.observed import Observed
from modern.lines.sampled import Sampled
from modern.pipeline.about import facts_of, measured_in
from modern.pipeline.acquisition import acquisition_of
from modern.pipeline.completion import complete
from modern.pipeline.inputs import Loaded, joined, read_files
from modern.pipeline.raw import each_planned, measure
from modern.pipeline.record import ACQUISITION
from modern.pipeline.request import Request
from modern.pipeline.result import Result
from modern.pipeline.spectra import load_spectrum
from modern.pipeline.stored import Stored, load_stored
from modern.processing.baseline import Removed
from modern.quantities import joining
from modern.quantities.models.base import check_count
from modern.types import Array, Axis, Name, Schedule

Given = Result | Name | Sequence[Name]


@dataclass(frozen=True, eq=False)
class Spectra:
    """Real planes on the same points, and where they came from."""

    planes: list[Array]
    axes: tuple[Axis, ...]
    sources: list[str]  # each plane's file
    series: Axis | None  # with the planes' values, if the input knows them
    errors: list[Array] | None = None  # the error bar of every point
    noise: float | None = None  # of a height, if the planes may not show it
    sampled: Sampled | None = None  # if lines can be fitted to the measured increments
    shapeless: bool = False  # whether they are known not to be in absorption
    removed: Removed = field(default_factory=Removed)  # from each row of x
    error_gain: float = 1.0  # the factor for errors that come from the planes' own noise
    stored: Sequence[int] = ()  # each axis's place among the (A, Z, Y, X) of an NMRPipe spectrum
    files: tuple[Name | None, ...] = ()  # that no output may replace
    digests: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # with which they were made or read
    ran: dict[str, Any] = field(default_factory=dict)  # as in `Result`
    scales: Sequence[float] | None = None  # by which the planes' intensities are yet to be divided
    slips: Array | None = None  # the relative error that aligning each plane has given its peaks

    @property
    def floors(self) -> list[Array] | None:
        """The least noise of each plane, which the baseline of a reconstruction does not show."""
        if self.errors is None and self.noise is not None:
            return [np.array(self.noise)] * len(self.planes)
        return self.errors

    @property
    def observed(self) -> Observed:
        """All that the fit of peaks needs."""
        least = [float(np.median(floor)) for floor in self.floors or ()]
        facts = self.removed, least, self.error_gain, self.shapeless
        return Observed(self.planes, self.axes, self.sampled, *facts)

    def only(self, k: int) -> Spectra:
        errors, sampled = self.errors and [self.errors[k]], self.sampled and self.sampled.only(k)
        return replace(self, planes=[self.planes[k]], errors=errors, sampled=sampled)


def load_spectra(
    given: Given,
    uncertainty: Name | Sequence[Name] | None,
    recipe: Recipe,
    schedule: Name | None,
    request: Request,
    check_scales: bool,
) -> Spectra:
    """Load the planes. Measured data is reconstructed, and then gives its own errors.

    Its increments are kept for a fit unless the request asks for `uncertainty`. With
    `check_scales`, finished spectra whose scans or gains differ are to be corrected.
    """
    schedules = [schedule] if schedule else None
    with open_inputs([] if isinstance(given, Result) else _listed(given)) as inputs:
        kind = inputs[0].kind if inputs else "spectrum"
        if schedule and kind == "spectrum":
            raise ModernError(
                "--schedule is for raw data and interferograms, not for spectra. Leave it out."
            )
        if kind in ("raw", "fids") or schedule:
            if uncertainty:
                raise ModernError("measured data gives its own errors. Leave out --uncertainty.")
            if kind == "interferogram":
                data = _completed(read_files(inputs, recipe, schedules), request)
            else:
                data = _from_raw(inputs, recipe, schedules or _measured(inputs), request)
            names = [source.name for source in inputs]
            return replace(data, sources=names) if len(names) == len(data.planes) else data
        if isinstance(given, Result):
            data = _of_result(given)
        else:
            data = _from_stored(inputs, recipe, check_scales)
    return _with_error_bars(data, uncertainty, recipe) if uncertainty else data


def _with_error_bars(data: Spectra, files: Name | Sequence[Name], recipe: Recipe) -> Spectra:
    with open_inputs(_listed(files)) as inputs:
        planes = [(s.name, plane) for s in inputs for plane in load_spectrum(s, recipe).planes()]
        read = data.files + tuple(path for source in inputs for path in source.files)
        digests = data.digests + tuple(source.digest() for source in inputs)
    names, errors = [name for name, _ in planes], [plane.data for _, plane in planes]
    check_alike([data.axes, *(plane.axes for _, plane in planes)], [data.sources[0], *names])
    check_count("--uncertainty", errors, len(data.planes))
    if min(plane.min() for plane in errors) < 0:
        raise ModernError(f"{names[0]}: has negative values. Give the error bars.")
    return replace(data, errors=errors, error_gain=1.0, files=read, digests=digests)


def _listed(paths: Name | Sequence[Name]) -> Sequence[Name]:
    return [paths] if isinstance(paths, str | Path) else paths


def _of_result(result: Result) -> Spectra:
    origin, plan, spectrum = result.origin, result.origin.plan, result.spectrum
    errors = None if result.uncertainty is None else list(result.values("uncertainty"))
    planes, first = [plane.data for plane in spectrum.planes()], spectrum.axes[0]
    about = facts_of(origin, "spectrum", result.values("spectrum"), None)
    stored = Stored(result.title, replace(spectrum, about=about), Recipe(), Recipe(), True)
    return Spectra(
        planes,
        plan.axes,
        [result.title] * len(planes),
        first if first.values or first.implied else None,
        errors,
        result.noise,
        (result.sampled or stored.sampled) if plan.has_shapes else None,
        not plan.has_shapes,
        plan.removed,
        1.0 if errors else stored.error_gain,
        files=origin.files,
        digests=origin.digests,
        settings=plan.settings(),
        ran={**result.ran, ACQUISITION: acquisition_of(origin)},
    )


def _measured(inputs: list[Input]) -> list[Schedule | None] | None:
    found = list(map(measured_in, inputs))
    return found if any(found) else None


def _from_raw(
    inputs: list[Input], recipe: Recipe, schedules: Sequence[Any] | None, request: Request
) -> Spectra:
    """Process raw data with one set of phases, and bring it onto the first plane's scale."""
    found, bare, values = list[Loaded](), [], 0
    for experiment, origin in each_planned(inputs, recipe, schedules):
        plans = [plan := origin.plan]
        if not request.uncertainty and plan.has_shapes:
            # The real part of a FID that is zero filled once holds all of it, with white noise.
            whole = plan.recipe.overruled("x", window="none", size=2 * plan.acquired.direct.size)
            plans.append(replace(plan, recipe=whole))
            values += experiment.rows.size * plans[1].columns[1].size
            _check_size(values, origin.source)
        data, *unapodized = measure(experiment, plans)
        found.append((data, origin))
        bare += [plane for each in unapodized for plane in each.planes]
    data, origin = joined(found, recipe)
    sampled = Sampled.planned(replace(data, planes=tuple(bare)), plans[-1].columns[1], origin.plan)
    return replace(_completed((data, origin), request), sampled=sampled if bare else None)


def _completed(loaded: Loaded, request: Request) -> Spectra:
    data, origin = loaded
    fit = not request.uncertainty and origin.plan.has_shapes
    if fit:
        _check_size(sum(math.prod(plane.samples.shape) for plane in data.planes), origin.source)
    result = complete(data, origin, replace(request, uncertainty=not fit))
    for remark in result.notes:
        tell(remark)
    return _of_result(result)


def _check_size(values: int, name: str) -> None:
    if values > MAX_VALUES:
        raise ModernError(
            f"{name}: has over {MAX_VALUES:,} values to fit. Keep a narrower region with "
            "--ppm x=LOW:HIGH."
        )


def _from_stored(inputs: list[Input], recipe: Recipe, check_scales: bool) -> Spectra:
    """Read finished spectra, and go back to their increments where they can be had."""
    spectra = joining.on_common_columns([load_stored(source, recipe) for source in inputs])
    named = [(each.name, plane.axes) for each in spectra for plane in each.spectrum.planes()]
    sources, order = [name for name, _ in named], []
    check_alike([axes for _, axes in named], sources)
    # An interferogram is stored in any order, but its peaks were picked in a spectrum.
    if inputs[0].format is PIPE and [a.domain for a in inputs[0].pipe.header.axes[-2:-1]] != [
        "time"
    ]:
        stack, layout = Stack.of(inputs[0].pipe), inputs[0].pipe.header.layout
        order = np.argsort([k for k in layout if not stack or k != stack.axis]).tolist()
    planes, axes, sampled = joining.joined_planes(spectra)
    gain = max(each.error_gain for each in spectra)
    if lacking := [each for each in spectra if not each.sampled]:
        max(lacking, key=lambda each: each.noise_gain).warn_if_shrunk()
    return Spectra(
        planes,
        axes,
        sources,
        joining.series_of(spectra),
        noise=min(each.noise for each in spectra) if gain > 1 else None,
        sampled=sampled,
        removed=spectra[0].removed,
        error_gain=gain,
        stored=order,
        files=(recipe.file, *(path for source in inputs for path in source.files)),
        digests=tuple(source.digest() for source in inputs),
        settings=recipe.to_dict(),
        scales=joining.scales_of(spectra, recipe) if check_scales else None,
    )
