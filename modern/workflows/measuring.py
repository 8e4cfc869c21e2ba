"""What `quantify` is given, raw data or spectra, and the heights and volumes of peaks in it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.integrals import Integrals, integrate
from modern.analysis.titration import Tracks
from modern.choices.recipe import Recipe
from modern.errors import ModernError, warn
from modern.io.planes import check_alike, file_names
from modern.types import NAMES, Array, Axis, Dataset, Name
from modern.workflows.curves import check_count
from modern.workflows.fitting import RawSeries
from modern.workflows.inputs import are_fids, is_raw
from modern.workflows.raw import scale_of
from modern.workflows.result import Result
from modern.workflows.saving import RECEIVER
from modern.workflows.spectra import about, open_spectrum

MEASURES = ("heights", "height_errors", "volumes", "volume_errors")


@dataclass(frozen=True, eq=False)
class Spectra:
    """Real planes on the same points."""

    planes: list[Array]
    axes: tuple[Axis, ...]
    sources: list[str]  # each plane's file
    series: Axis | None  # with the planes' values, if the input knows them
    bars: list[Array] | None = None
    raw: RawSeries | None = None  # that they were made from

    @property
    def floors(self) -> list[Array] | None:
        """The least noise of each plane: the baseline of a reconstruction does not show it."""
        if self.bars is None and self.raw is not None:
            return [np.array(self.raw.result.noise)] * len(self.planes)
        return self.bars


def measure(data: Spectra, points: Array, boxes: Array, centres: Array) -> Integrals:
    """The heights and volumes of peaks that are at `points` in every plane."""
    return integrate(data.planes, points, boxes, data.bars, centres)


def fit(raw: RawSeries, points: Array, notes: list[str]) -> tuple[Integrals, dict[str, Any], Array]:
    """Likewise, from the measured increments; with the columns and traces of a fit."""
    found = raw.fit(points, raw.result.peaks().points)
    if count := int(found.inseparable.sum()):
        notes.append(f"{count} peaks lie on top of another, and cannot be separated from it.")
    if count := int(found.bad.sum()):
        notes.append(
            f"{count} peaks fit badly: each may be a multiplet, or hide another. List every line, "
            "or sum their points with --box."
        )
    columns: dict[str, Any] = {
        f"{n}_hz": v for n, v in zip(NAMES, found.hertz.T[::-1], strict=False)
    }
    columns["fit"] = ["bad" if bad else "good" for bad in found.bad]
    measures = (getattr(found, key) for key in MEASURES)
    boxes = np.full(points.shape, np.nan)
    return Integrals(found.points, boxes, found.inseparable, *measures), columns, found.traces


def is_unprocessed(names: list[str]) -> bool:
    """Whether these are a spectrometer's data or FIDs. TopSpin's spectra are folders too."""
    first = Path(names[0])
    return (is_raw(first) and not (first / "procs").exists()) or are_fids(names, False)


def measure_moving(data: Spectra, tracks: Tracks, boxes: Array, centres: Array) -> Integrals:
    each = []
    for k, points in enumerate(tracks.points):
        plane = replace(data, planes=[data.planes[k]], bars=data.bars and [data.bars[k]])
        each.append(measure(plane, points, boxes, centres + points - tracks.points[0]))
    joined = {key: np.vstack([getattr(own, key) for own in each]) for key in MEASURES}
    return replace(each[0], overlap=np.any([own.overlap for own in each], 0), **joined)


def open_spectra(
    spectra: Result | Name | Sequence[Name],
    uncertainty: Name | Sequence[Name] | None,
    recipe: Recipe,
    inputs: list[Name | None],
    make: Callable[[list[str]], RawSeries],
) -> Spectra:
    """The planes with their error bars. Their files join `inputs`."""
    if isinstance(spectra, Result):
        data = _joined([spectra.spectrum], [spectra.title])
        if spectra.uncertainty is not None:
            data = replace(data, bars=list(spectra.values("uncertainty")))
        inputs += spectra.origin.files
    elif is_unprocessed(names := _names(spectra)):
        if uncertainty:
            raise ModernError("raw data gives its own errors. Leave out --uncertainty.")
        raw = make(names)
        spectrum, bars = raw.result.spectrum, raw.result.uncertainty
        data = replace(_joined([spectrum], [raw.result.title]), raw=raw)
        inputs += raw.result.origin.files
        bars = bars if bars is None else bars.reshape(len(data.planes), *data.planes[0].shape)
        sources = names if len(names) == len(data.planes) else data.sources
        return replace(data, sources=sources, bars=None if bars is None else list(bars))
    else:
        data = _read(names, recipe, inputs)
    if not uncertainty:
        return data
    errors = _read(_names(uncertainty), recipe, inputs)
    check_alike([data.axes, errors.axes], [data.sources[0], errors.sources[0]])
    check_count("--uncertainty", errors.planes, len(data.planes))
    if min(plane.min() for plane in errors.planes) < 0:
        raise ModernError(f"{errors.sources[0]}: has negative values. Give the error bars.")
    return replace(data, bars=errors.planes)


def check_scales(sources: Sequence[str]) -> None:
    """Warn if the recipes beside the spectra record different scans or gains."""
    facts = {name: about(name) for name in set(sources)}
    scales = [scale_of(facts[name]) for name in sources]
    if all(set(RECEIVER) & own.keys() for own in facts.values()) and len(set(scales)) > 1:
        listed = ",".join(f"{scale / scales[0]:.4g}" for scale in scales)
        warn(f"the planes differ in scans or gain, and are not on one scale. Add --scale {listed}.")


def _names(paths: Name | Sequence[Name]) -> list[str]:
    return file_names([paths] if isinstance(paths, str | Path) else paths)


def _read(names: list[str], recipe: Recipe, inputs: list[Name | None]) -> Spectra:
    spectra = []
    for name in names:
        spectrum, files = open_spectrum(name, recipe)
        inputs += files
        spectra.append(spectrum)
    return _joined(spectra, names)


def _joined(spectra: Sequence[Dataset], names: Sequence[str]) -> Spectra:
    planes = [plane for spectrum in spectra for plane in spectrum.planes()]
    sources = [name for name, own in zip(names, spectra, strict=True) for _ in own.planes()]
    check_alike([plane.axes for plane in planes], sources)
    firsts, series = [spectrum.axes[0] for spectrum in spectra], None
    if all(axis.values and axis.unit == firsts[0].unit for axis in firsts):
        values = tuple(value for axis in firsts for value in axis.values)
        series = replace(firsts[0], size=len(planes), values=values)
    return Spectra([plane.data for plane in planes], planes[0].axes, sources, series)
