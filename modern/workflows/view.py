"""`view`: a finished spectrum of any program, with its noise and its peaks."""

from __future__ import annotations

from dataclasses import dataclass, field

from modern.choices.recipe import Recipe
from modern.errors import Remark, warn
from modern.io.peak_lists import PeakList
from modern.io.sources import Input
from modern.lines.observed import Listing
from modern.pipeline.frame import workflow
from modern.pipeline.stored import load_stored
from modern.processing.noise import strongest
from modern.types import Dataset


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


def leading_plane(spectrum: Dataset) -> int:
    """Return the plane of a series in which peaks are picked."""
    return strongest([plane.data for plane in spectrum.planes()])
