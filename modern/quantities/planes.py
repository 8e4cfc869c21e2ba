"""Loads what `quantify` is given, as spectra and, where they are at hand, their increments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.recipe import Recipe
from modern.errors import ModernError, note, tell, warn
from modern.io.planes import Stack, check_alike
from modern.io.series import of_separate_planes
from modern.io.sources import PIPE, Input, open_inputs
from modern.lines.fitting import MAX_VALUES, has_shapes
from modern.lines.sampled import Sampled
from modern.pipeline.completion import complete
from modern.pipeline.inputs import Loaded, joined, read_files
from modern.pipeline.origin import RECEIVER
from modern.pipeline.raw import each_planned, measure, scale_of
from modern.pipeline.request import Request
from modern.pipeline.result import Result
from modern.pipeline.spectra import about, load_spectrum
from modern.quantities.curves import check_count
from modern.types import Array, Axis, Dataset, Name

Given = Result | Name | Sequence[Name]


@dataclass(frozen=True, eq=False)
class Spectra:
    """Real planes on the same points, and where they came from."""

    planes: list[Array]
    axes: tuple[Axis, ...]
    sources: list[str]  # each plane's file
    series: Axis | None  # with the planes' values, if the input knows them
    errors: list[Array] | None = None  # the error bar of every point
    noise: float | None = None  # of a height, unless they were read as finished spectra
    sampled: Sampled | None = None  # if lines can be fitted to the measured increments
    shapeless: bool = False  # whether they are known not to be in absorption
    stored: Sequence[int] = ()  # each axis's place among the (A, Z, Y, X) of an NMRPipe spectrum
    files: tuple[Name | None, ...] = ()  # that no output may replace
    digests: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # with which they were made or read
    ran: dict[str, Any] = field(default_factory=dict)  # as in `Result`
    scales: Sequence[float] | None = None  # by which the planes' intensities are yet to be divided

    @property
    def floors(self) -> list[Array] | None:
        """The least noise of each plane, which the baseline of a reconstruction does not show."""
        if self.errors is None and self.noise is not None:
            return [np.array(self.noise)] * len(self.planes)
        return self.errors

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
                data = _from_raw(inputs, recipe, schedules, request)
            names = [source.name for source in inputs]
            return replace(data, sources=names) if len(names) == len(data.planes) else data
        data = _of_result(given) if isinstance(given, Result) else _read(inputs, recipe)
        facts = [about(source) for source in inputs] if len(inputs) > 1 else []
        if facts and check_scales:
            data = _on_one_scale(data, facts, recipe)
        if len(facts) == len(data.planes) and (series := of_separate_planes(facts)).values:
            data = replace(data, series=series)
    if not uncertainty:
        return data
    with open_inputs(_listed(uncertainty)) as inputs:
        errors = _read(inputs, recipe)
    check_alike([data.axes, errors.axes], [data.sources[0], errors.sources[0]])
    check_count("--uncertainty", errors.planes, len(data.planes))
    if min(plane.min() for plane in errors.planes) < 0:
        raise ModernError(f"{errors.sources[0]}: has negative values. Give the error bars.")
    files, digests = data.files + errors.files, data.digests + errors.digests
    return replace(data, errors=errors.planes, sampled=None, files=files, digests=digests)


def _listed(paths: Name | Sequence[Name]) -> Sequence[Name]:
    return [paths] if isinstance(paths, str | Path) else paths


def _of_result(result: Result) -> Spectra:
    origin, shaped = result.origin, has_shapes(result.origin.plan)
    errors = None if result.uncertainty is None else list(result.values("uncertainty"))
    # With error bars, the spectra are fitted, as the command does with --uncertainty.
    sampled = result.sampled if shaped and not errors else None
    facts = errors, result.noise, sampled, not shaped, (), origin.files, origin.digests
    return _joined([result.spectrum], [result.title], *facts, origin.plan.settings(), result.ran)


def _from_raw(
    inputs: list[Input], recipe: Recipe, schedules: Sequence[Name] | None, request: Request
) -> Spectra:
    """Process raw data with one set of phases, and bring it onto the first plane's scale."""
    found, bare, values = list[Loaded](), [], 0
    for experiment, origin in each_planned(inputs, recipe, schedules):
        plans = [plan := origin.plan]
        if not request.uncertainty and has_shapes(plan):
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
    fit = not request.uncertainty and has_shapes(origin.plan)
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


def _on_one_scale(data: Spectra, facts: list[dict[str, Any]], recipe: Recipe) -> Spectra:
    """Correct finished spectra for the scans and gains that the recipes beside them record."""
    scales = list(map(scale_of, facts))
    if not all(each.keys() & set(RECEIVER) for each in facts) or len(set(scales)) == 1:
        return data
    listed = ",".join(f"{scale / scales[0]:.4g}" for scale in scales)
    if recipe.rescale is False or len(scales) != len(data.planes):
        text = (
            f"the planes differ in scans or gain, and are not on one scale: {listed}. Add --scale."
        )
        warn("unequal-scales", text)
        return data
    text = (
        f"the planes were divided by {listed}, for their scans and gain: --rescale no undoes that."
    )
    note("rescaled", text)
    return replace(data, scales=[scale / scales[0] for scale in scales])


def _read(inputs: list[Input], recipe: Recipe) -> Spectra:
    spectra, stored = [load_spectrum(source, recipe) for source in inputs], []
    # An interferogram is stored in any order, but its peaks were picked in a spectrum.
    if inputs[0].format is PIPE and inputs[0].pipe.header.axes[-2].domain != "time":
        stack, layout = Stack.of(inputs[0].pipe), inputs[0].pipe.header.layout
        stored = np.argsort([k for k in layout if not stack or k != stack.axis]).tolist()
    files = recipe.file, *(path for source in inputs for path in source.files)
    facts = stored, files, tuple(source.digest() for source in inputs), recipe.to_dict()
    return _joined(spectra, [source.name for source in inputs], None, None, None, False, *facts)


def _joined(spectra: Sequence[Dataset], names: Sequence[str], *facts: Any) -> Spectra:
    planes = [plane for spectrum in spectra for plane in spectrum.planes()]
    sources = [name for name, each in zip(names, spectra, strict=True) for _ in each.planes()]
    check_alike([plane.axes for plane in planes], sources)
    firsts, series = [spectrum.axes[0] for spectrum in spectra], None
    if all(axis.values and axis.unit == firsts[0].unit for axis in firsts):
        values = tuple(value for axis in firsts for value in axis.values)
        series = replace(firsts[0], size=len(planes), values=values)
    elif len(firsts) == 1 and firsts[0].implied:
        series = firsts[0]
    return Spectra([plane.data for plane in planes], planes[0].axes, sources, series, *facts)
