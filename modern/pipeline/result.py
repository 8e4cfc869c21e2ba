"""What `process`, `reconstruct` and `series` return."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.choices.flags import with_flags
from modern.choices.recipe import RECORD
from modern.disk.atomic import atomic_path, write_text
from modern.disk.digest import short_name
from modern.errors import ModernError, Remark
from modern.lines.observed import ERROR_NOTE, Listing, Observed
from modern.lines.sampled import Sampled
from modern.pipeline.acquisition import acquisition_of
from modern.pipeline.frame import workflow
from modern.pipeline.guard import digest_key
from modern.pipeline.origin import Origin
from modern.pipeline.record import ACQUISITION, stamped
from modern.pipeline.request import Request
from modern.pipeline.saving import check_files, write_arrays
from modern.processing.convention import correct_rows
from modern.processing.noise import noise_levels
from modern.processing.transform import transform_rows
from modern.types import Array, Axis, Dataset, Name, Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from modern.analysis.areas import Integrals, Regions
    from modern.io.peak_lists import PeakList


@dataclass(frozen=True, eq=False)
class Result:
    """A completed interferogram or a spectrum, how far it can be trusted, and how it was made.

    Arrays of a series have the planes first. A run that outgrew its memory leaves them empty:
    its results are in the files that it wrote.

    Attributes:
        data: the spectrum from `process`; else the whole grid, which is complex if the input was.
        quality: the relative error that is expected over the peaks; lower is better.
        uncertainty: the standard deviation at each point of the spectrum, if it was asked for.
        axes: those of `data`.
        noise: the standard deviation that thermal noise gives a height.
        error_source: where the peaks' error bars come from, which is the `fit`.
        resumed: the slabs that an earlier run had finished, and all the slabs.
        warnings: reasons why the result may be wrong. Each is a string with a `code`.
        faintest: the detection limit, as a fraction of the highest peak.
        command: the one that made the result, and that repeats it from `recipe`.
        ran: what really ran: the `method`, its `options` and the digests of its `weights`; for a
            series `shared_prior`; and if a second method was mixed in, `blended_with` and
            `blended_columns`. It is empty if there was nothing to fill in.
        sampled: the measured increments, to which peaks are fitted.
    """

    data: Array
    quality: float | None = None
    uncertainty: Array | None = None
    axes: tuple[Axis, ...] = ()
    noise: float = 0.0
    error_source: str = "fit"
    resumed: tuple[int, int] = (0, 1)
    warnings: list[Remark] = field(default_factory=list)
    faintest: float | None = None
    command: str = "process"
    ran: dict[str, Any] = field(default_factory=dict)
    sampled: Sampled | None = field(default=None, repr=False)
    _origin: Origin | None = field(default=None, repr=False)
    _made: dict[str, Any] = field(default_factory=dict, repr=False)  # each (planes, …)
    _lists: dict[tuple[float, float | None], PeakList] = field(default_factory=dict, repr=False)

    @property
    def origin(self) -> Origin:
        if self._origin is None:
            raise ModernError("this result was not made by MoDern, and holds only its arrays.")
        return self._origin

    @cached_property
    def description(self) -> dict[str, Any]:
        """What `describe` returns for the input, with the recipe of this run."""
        return self.origin.describe() | {"recipe": self._recipe(self._listing())}

    @property
    def schedule(self) -> Schedule:
        """The increments that were measured, on the grid of the result."""
        return self.origin.plan.schedule

    @property
    def recipe(self) -> dict[str, Any]:
        """Every setting, and the record of the run. It gives the same function the same numbers."""
        return self.description["recipe"]

    def _recipe(self, listing: Listing) -> dict[str, Any]:
        settings = self.origin.plan.settings(**listing.settings())
        ran = {**self.ran, ACQUISITION: acquisition_of(self.origin)}
        ran |= {"rooted": True} if self.origin.rooted else {}
        return stamped(settings, self.command, self.origin.digests, ran)

    def _listing(self, threshold: float | None = None, rate: float | None = None) -> Listing:
        given = [("threshold", threshold), ("false-rate", rate)]
        recipe = with_flags(self.origin.plan.recipe, given)
        return Listing(recipe.false_rate, recipe.threshold)

    @property
    def notes(self) -> list[Remark]:
        """What could not be determined or should be checked. Each is a string with a `code`."""
        return list(self.description["notes"])

    @property
    def title(self) -> str:
        """The experiment's title, or its file name."""
        return self.description["details"].get("title") or short_name(self.description["source"])

    @property
    def error_note(self) -> str:
        """Where the peaks' error bars come from."""
        return ERROR_NOTE

    @property
    def spectrum(self) -> Dataset:
        """The spectrum: `.data` is (…, z, y, x), and `.axes[k].ppm()` gives the shifts."""
        values, axes = self.values("spectrum"), self.origin.plan.axes
        series = self.origin.writer.series
        return Dataset(values, (series, *axes)) if series else Dataset(values[0], axes)

    def values(self, kind: str) -> Any:
        """Return the planes of the `completed` data, the `spectrum` or its `uncertainty`."""
        origin, made = self.origin, self._made
        if kind == "spectrum" and kind not in made and "completed" in made:
            rows = made["completed"][..., :: 1 + origin.writer.axes[-1].is_complex]
            each = map(correct_rows, rows, origin.conventions)
            made[kind] = np.stack([transform_rows(plane, origin.plan.indirect) for plane in each])
        if kind not in made:
            raise ModernError(f"this result holds no {kind} data. Ask for it, or read its file.")
        return made[kind]

    @cached_property
    def _levels(self) -> Array:
        """The noise in the columns of the first plane, for the figure."""
        return noise_levels(self.spectrum.planes()[0].data)

    @workflow
    def peaks(self, threshold: float | None = None, false_rate: float | None = None) -> PeakList:
        """List the peaks of both signs, the highest first; of a series, in its strongest plane.

        They are found in, and fitted to, the measured increments.

        Args:
            threshold: the least height, in units of the noise. By default the recipe's, or none.
            false_rate: the fraction of the list that may be noise: the recipe's, or 0.01.

        Returns:
            The peaks, with their `ppm`, `heights`, `volumes` and `linewidths`, and the errors.
        """
        listing, plan = self._listing(threshold, false_rate), self.origin.plan
        key = listing.rate, listing.threshold
        if key not in self._lists and self.origin.rooted:
            self._lists[key] = self.origin.rooted.peaks(listing)
        if key not in self._lists:
            planes = [plane.data for plane in self.spectrum.planes()]
            sampled = self.sampled if plan.has_shapes else None
            least = [self.noise] * len(planes) if plan.is_modelled else []
            facts = sampled, plan.removed, least, 1.0, not (plan.has_shapes or plan.couplings)
            self._lists[key] = Observed(planes, plan.axes, *facts).leading(None, listing)
        return self._lists[key]

    def integrals(self, regions: Regions | None = None) -> Integrals:
        """Integrate a 1D spectrum, or each of a series of them.

        Args:
            regions: pairs of shifts in ppm. One may have a third number, the nuclei that it stands
                for. By default those of the recipe, or else one for each group of signals.

        Returns:
            The integrals, with their `ranges`, `areas`, `errors` and `relative` sizes.
        """
        from modern.analysis.areas import integrate

        self.origin.check_integrable()
        plan = self.origin.plan
        regions = plan.recipe.integrate if regions is None else regions
        return integrate(self.spectrum, plan, regions)

    def figure(self) -> Figure:
        """Draw the spectrum's contours, and return the Matplotlib figure."""
        from modern.reports.contours import spectrum_figure

        return spectrum_figure(*self._drawn)

    @property
    def _drawn(self) -> tuple[Dataset, str, float, Array, str]:
        kind = self.description["experiment"]["name"]
        return self.spectrum, self.title, self.noise, self._levels, kind

    @workflow
    def save(
        self,
        output: Name | None = None,
        *,
        format: str | None = None,
        peaks: Name | None = None,
        plot: Name | None = None,
        report: Name | None = None,
        threshold: float | None = None,
        completed: Name | None = None,
        uncertainty: Name | None = None,
        force: bool = False,
        integrals: Name | None = None,
        false_rate: float | None = None,
    ) -> PeakList | None:
        """Write all of these files or none, with the recipe beside the data.

        Args:
            output: the spectrum: `.ft1` to `.ft4`, `.ucsf`, `.jdx`, or a TopSpin folder `pdata/N`.
            format: `pipe`, `ucsf`, `topspin` or `jcamp`, if the spectrum's name does not tell.
            peaks: a peak list: `.csv`, `.list` (Sparky) or `.tab` (NMRPipe).
            plot: the contours: `.png`, `.pdf` or `.svg`.
            report: one self-contained HTML page.
            threshold: for the peaks of the list and the report, as for `peaks`.
            completed: the completed time-domain data, for NMRPipe or as a Bruker folder.
            uncertainty: the error bar of each point of the spectrum.
            force: replace even assignments, an edited recipe, or a part of raw data.
            integrals: those of a 1D spectrum, as `.csv`.
            false_rate: for the peaks, as for `peaks`.

        Returns:
            The peaks, if a list or a report was written.
        """
        files = output, format, completed, uncertainty, peaks, plot, report
        request = Request(self.command, *files, force, save_integrals=integrals)
        check_files(request, self.origin)
        self.write(request, threshold, false_rate)
        return self.peaks(threshold, false_rate) if peaks or report else None

    def write(
        self, request: Request, threshold: float | None = None, false_rate: float | None = None
    ) -> None:
        """Write the files of a request that has been checked. Programs should call `save`."""
        recipe, figure = self._recipe(self._listing(threshold, false_rate)), cache(self.figure)
        with ExitStack() as together:
            if path := request.save_peaks:
                from modern.io.edits import table_digest
                from modern.io.peak_lists import format_peaks, peak_format

                text = format_peaks(self.peaks(threshold, false_rate), peak_format(path))
                write_text(path, text, together)
                recipe[RECORD]["lists"] = {digest_key(path): table_digest(text)}
            write_arrays(request, self.origin, self.values, self.title, recipe, together)
            if request.save_integrals:
                write_text(request.save_integrals, self.integrals().csv(), together)
            if str(request.plot).lower().endswith(".png"):
                from modern.reports.contours import spectrum_png

                scratch = together.enter_context(atomic_path(str(request.plot)))
                scratch.write_bytes(spectrum_png(*self._drawn))
            elif request.plot:
                from modern.reports.figure import save_figure

                save_figure(figure(), request.plot, together)
            if request.report:
                from modern.reports.processing import report

                about = self.description | {"recipe": recipe}
                facts = about, self.schedule, self.quality, self.faintest
                peaks = self.noise, self.peaks(threshold, false_rate), self.error_note
                write_text(request.report, report(self.title, figure(), *facts, *peaks), together)
