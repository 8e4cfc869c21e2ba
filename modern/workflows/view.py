"""`view`: a finished spectrum of any program, with its noise and its peaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modern.choices.recipe import Recipe
from modern.errors import ModernError, Remark, warn
from modern.io.peak_lists import PeakList
from modern.io.sources import Input
from modern.lines.observed import Listing
from modern.pipeline.frame import workflow
from modern.pipeline.request import Request
from modern.pipeline.stored import load_stored
from modern.processing.noise import noise_levels, strongest
from modern.types import Axis, Dataset, Name


@dataclass(frozen=True, eq=False)
class Viewed:
    spectrum: Dataset
    noise: float
    peaks: PeakList  # of a series' leading plane
    warnings: list[Remark] = field(default_factory=list)


@workflow
def view(source: Input, threshold: float | None = None, false_rate: float | None = None) -> Viewed:
    """Read a spectrum, and list its peaks as `Result.peaks` does."""
    stored = load_stored(source, Recipe())
    spectrum = stored.spectrum
    if source.kind == "interferogram":
        warn(
            "standard-transform",
            f"{source.name}: is an interferogram, and was given the standard transform with no "
            "phase correction. For any other, run `modern process` on it.",
        )
    peaks = stored.observed.leading(None, Listing(false_rate, threshold))
    return Viewed(spectrum, stored.noise, peaks)


@workflow
def view_series(paths: Sequence[Name], recipe: Recipe) -> Viewed:
    """Join finished spectra as `quantify` does, and list the peaks of the strongest."""
    from modern.quantities.planes import load_spectra

    data = load_spectra(paths, None, recipe, None, Request("quantify"), False)
    if len(data.planes) < 2:
        raise ModernError(f"{paths[0]}: is one spectrum. Name the others of its series too.")
    series = data.series or Axis.series(len(data.planes))
    peaks = data.observed.leading(None, Listing(recipe.false_rate, recipe.threshold))
    noise = data.noise or float(np.median(noise_levels(data.planes[0])))
    return Viewed(Dataset(np.stack(data.planes), (series, *data.axes)), noise, peaks)


def leading_plane(spectrum: Dataset) -> int:
    """Return the plane of a series in which peaks are picked."""
    return strongest([plane.data for plane in spectrum.planes()])
