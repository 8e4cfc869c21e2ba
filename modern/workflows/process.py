"""`process()` and `describe()`: from a spectrometer's files to a spectrum."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modern.analysis.peak_list import THRESHOLD, PeakList, find_peaks, format_peaks, peak_format
from modern.choices.automatic import make_plan
from modern.choices.plan import Errors, Pipeline
from modern.choices.recipe import Recipe, format_recipe, parse_recipe, read_recipe
from modern.disk.atomic import atomic_path
from modern.errors import ModernError
from modern.io.pipe import is_series
from modern.io.sources import open_source
from modern.io.spectra import spectrum_format, write_spectrum
from modern.registry import make_method
from modern.reports.contours import spectrum_figure
from modern.reports.figure import save_figure
from modern.reports.summary import summarise
from modern.types import Array, Dataset, Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Name = str | Path
RecipeLike = Name | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Processed:
    """A spectrum, with what was done to get it."""

    spectrum: Dataset  # `.data` is (…, z, y, x); `.axes[k].ppm()` gives the shifts
    description: dict[str, Any]  # as from `describe`
    schedule: Schedule
    quality: float | None  # the method's estimate of the relative error
    _errors: Errors = field(repr=False)
    _wiggles: tuple[Array, ...] = field(repr=False)
    _inputs: tuple[Path, ...] = field(repr=False)

    @property
    def recipe(self) -> dict[str, Any]:
        """Every choice that was made. Passed to `process`, it gives the same numbers."""
        return self.description["recipe"]

    @property
    def notes(self) -> list[str]:
        """What could not be determined or should be checked, with the flag that settles it."""
        return self.description["notes"]

    @property
    def noise(self) -> float:
        """The standard deviation that thermal noise gives a height."""
        return self._errors.noise

    @property
    def title(self) -> str:
        """The experiment's own title, or its file name."""
        source = Path(self.description["source"])
        name = "/".join(source.parts[-2:]) if source.name.isdecimal() else source.name
        return self.description["details"].get("title") or name or "Spectrum"

    @property
    def error_note(self) -> str:
        """Where the peaks' error bars come from."""
        if self._errors.uncertainty is not None:
            return "Error bars are the method's estimate of one standard deviation."
        rest = ": they leave out the reconstruction's own error" * (self.schedule.density < 1)
        return f"Error bars are one standard deviation of the spectrum's noise{rest}."

    def peaks(self, threshold: float = THRESHOLD) -> PeakList:
        """The peaks of both signs that exceed `threshold` times the noise."""
        errors = self._errors
        return find_peaks(self.spectrum, errors.floors, errors.at, self._wiggles, threshold)

    def figure(self) -> Figure:
        """The contour plot."""
        return spectrum_figure(self.spectrum, self.title, self.noise)

    def save(
        self,
        output: Name | None = None,
        *,
        format: str | None = None,
        peaks: Name | None = None,
        plot: Name | None = None,
        report: Name | None = None,
        threshold: float = THRESHOLD,
    ) -> PeakList | None:
        """Write all of these files or none, the recipe with `output`. Returns any peak list."""
        kind = spectrum_format(output, format) if output is not None else ""
        beside = recipe_path(output, kind) if output is not None else None
        for name in filter(None, (output, beside, peaks, plot, report)):
            for source in self._inputs:
                if os.path.exists(name) and source.exists() and source.samefile(name):
                    raise ModernError(f"{name}: is part of the raw data. Choose another path.")
        found = self.peaks(threshold) if peaks or report else None
        with ExitStack() as together:

            def write(path: Name, text: str) -> None:
                together.enter_context(atomic_path(path)).write_text(text, "utf-8", "replace")

            if output is not None and beside is not None:
                folder = write_spectrum(output, self.spectrum, kind, together, self.title)
                write(folder / beside.name if folder else beside, format_recipe(self.recipe))
            if peaks and found is not None:
                write(peaks, format_peaks(found, peak_format(peaks)))
            if plot:
                save_figure(self.figure(), plot, together)
            if report and found is not None:
                from modern.reports.page import report as page

                write(report, page(self, found))
        return found


def recipe_path(output: Name, kind: str) -> Path:
    """Where the recipe of a spectrum is kept: `a.ft2` has `a.ft2.toml`."""
    output = Path(output)
    if kind == "topspin":
        return output / "recipe.toml"
    name = output.name.partition("%")[0] or "planes" if is_series(output) else output.name
    return output.with_name(f"{name}.toml")


def process(
    path: Name,
    recipe: RecipeLike = None,
    *,
    schedule: Name | None = None,
    uncertainty: bool = False,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Processed:
    """Turn raw data into a phased spectrum, reconstructing it if it is NUS.

    Args:
        path: a Bruker or Varian folder, a zip of one, or a JEOL, NMRPipe or array file.
        recipe: a TOML file, or a mapping laid out like one, such as `{"x": {"ppm": [6, 10]}}`.
            Whatever it leaves out is found automatically.
        schedule: a list of increments or a mask, where the data does not bring its own.
        uncertainty: ask the method for the error bars of `peaks()`, which takes longer.
        threads: for the reconstruction; every core if None.
        progress: called with the share done, from 0 to 1. An exception from it ends the work.
    """
    with opened_plan(path, recipe, schedule) as pipeline:
        found = pipeline.run(threads, uncertainty, progress or (lambda _: None))
        return processed(pipeline, *found, schedule)


def processed(
    pipeline: Pipeline,
    spectrum: Dataset,
    quality: float | None,
    errors: Errors,
    schedule: Name | None,
) -> Processed:
    """What a pipeline has made. `schedule` is the user's file, which no output may replace."""
    plan, about = pipeline.plan, summarise(pipeline)
    inputs = (*plan.experiment.files, *([Path(schedule)] if schedule else []))
    return Processed(spectrum, about, plan.schedule, quality, errors, pipeline.wiggles(), inputs)


def describe(
    path: Name, recipe: RecipeLike = None, *, schedule: Name | None = None
) -> dict[str, Any]:
    """What `process` finds in the data and would do with it, as data that JSON can hold."""
    with opened_plan(path, recipe, schedule) as pipeline:
        return summarise(pipeline)


@contextmanager
def opened_plan(path: Name, recipe: RecipeLike, schedule: Name | None) -> Iterator[Pipeline]:
    if recipe is None:
        given = Recipe()
    else:
        given = parse_recipe(recipe) if isinstance(recipe, Mapping) else read_recipe(recipe)
    if given.method:
        make_method(given.method, **given.options)  # a misspelt name should not wait for the data
    try:
        with open_source(path) as read:
            yield Pipeline(make_plan(read, given, Path(schedule) if schedule else None))
    except OSError as error:
        if error.filename is None:
            raise
        raise ModernError(
            f"{error.filename}: cannot be read ({error.strerror}). Check it and its permissions."
        ) from None
