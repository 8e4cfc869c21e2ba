"""Writing a job's results: every format for download, and what the viewer needs."""

from __future__ import annotations

import dataclasses
import json
import shutil
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import ZipFile

import numpy as np

from modern.analysis.scores import compare
from modern.errors import ModernError
from modern.io.nuclei import nucleus
from modern.io.peak_lists import PeakList, format_peaks
from modern.io.spectra import write_spectrum
from modern.lines.observed import ERROR_NOTE
from modern.pipeline.record import recipe_path
from modern.pipeline.result import Result
from modern.reports.contours import skyline
from modern.reports.figure import FORMATS, comparison_figure, save_figure
from modern.reports.summary import choice_rows, dimension_rows, facts
from modern.sampling.files import format_points
from modern.sampling.ordering import progressive
from modern.server.planes import VIEW, projection_path
from modern.types import NAMES, Array, Axis, Dataset
from modern.workflows.cite import cite
from modern.workflows.view import Viewed, leading_plane

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The downloads, by the start of their names, in the order in which they are offered.
_ABOUT = {
    "results.zip": "Every spectrum, list and plot, with a page for each sample and an index",
    "systems.": "Spin systems",
    "sparky.zip": "Peaks of each experiment, Sparky",
    "mars": "Input for MARS",
    "completed.ft1": "Completed interferogram, NMRPipe",
    "spectrum.ft": "Spectrum, NMRPipe",
    "spectrum.ucsf": "Spectrum, Sparky and CCPN",
    "spectrum.jdx": "Spectrum, JCAMP-DX",
    "topspin.zip": "Spectrum, TopSpin pdata folder",
    "uncertainty.ft": "Error bar of each point, NMRPipe",
    "peaks.csv": "Peaks, spreadsheet",
    "peaks.list": "Peaks, Sparky",
    "peaks.tab": "Peaks, NMRPipe table",
    "integrals.csv": "Integrals",
    "recipe.toml": "Recipe",
    "methods.txt": "Methods paragraph",
    "report.html": "Report",
    "plot.": "Contour plot",
    "reference.ft": "Fully sampled spectrum, NMRPipe",
    "nuslist": "The schedule that was simulated",
    "scores.json": "Scores",
    "comparison.": "Comparison figure",
}


def axis_facts(axes: Sequence[Axis]) -> list[dict[str, Any]]:
    """Describe a spectrum's axes as `models.Axis` does, the direct one first."""
    return [
        {"name": name, "label": nucleus(axis.label), "size": axis.size}
        | {"first_ppm": float(axis.ppm()[0]), "step_ppm": -axis.step}
        for name, axis in zip(NAMES, axes[::-1], strict=False)
    ]


class Results:
    """A folder of files, and the `values` that the API reports."""

    def __init__(self, folder: Path, figures: bool) -> None:
        self.folder, self.figures = folder, figures
        self.values: dict[str, Any] = {}

    def summary(self) -> dict[str, Any]:
        files = [
            {"name": path.name, "about": about, "bytes": path.stat().st_size}
            for start, about in _ABOUT.items()
            for path in sorted(self.folder.glob(f"{start}*"))
        ]
        return self.values | {"files": files}

    def add_description(self, about: dict[str, Any]) -> None:
        self.values |= {"description": about, "notes": about["notes"]}
        self.values |= {"facts": facts(about), "dimensions": dimension_rows(about)}
        self.values["choices"] = choice_rows(about)

    def add_result(self, found: Result) -> list[tuple[str, str]]:
        """Write it in every format. Returns the flags with which the command writes the same."""
        folder, spectrum = self.folder, found.spectrum
        ending = f".ft{len(spectrum.axes)}"
        files = {"spectrum": f"spectrum{ending}", "save-peaks": "peaks.csv"}
        more: dict[str, Any] = {}
        if self.figures:
            more = {"report": folder / "report.html", "plot": folder / "plot.png"}
        if found.axes != spectrum.axes:
            files["completed"] = "completed.ft1"
            more["completed"] = folder / files["completed"]
            if found.uncertainty is not None:
                files["save-uncertainty"] = f"uncertainty{ending}"
                more["uncertainty"] = folder / files["save-uncertainty"]
        if found.origin.is_integrable:
            files["save-integrals"] = "integrals.csv"
            more["integrals"] = folder / files["save-integrals"]
        found.save(folder / files["spectrum"], peaks=folder / files["save-peaks"], **more)
        (folder / f"{files['spectrum']}.toml").replace(folder / "recipe.toml")
        if len(spectrum.axes) == 1 or len(spectrum.planes()[0].axes) > 1:
            found.save(folder / ("spectrum.ucsf" if len(spectrum.axes) > 1 else "spectrum.jdx"))
            found.save(pdata := folder / "pdata" / "900")
            with ZipFile(folder / "topspin.zip", "w") as archive:
                for path in sorted(pdata.iterdir()):
                    archive.write(path, path.relative_to(folder))
            shutil.rmtree(pdata.parent)
        for path in folder.glob("spectrum.*.toml"):
            path.unlink()

        self._add_spectrum(spectrum, found.peaks(), found.noise)
        if self.figures:
            self._write_figure("plot", found.figure(), ("pdf", "svg"))
        self.add_description(found.description)
        self.values["methods"] = str(cite(found, folder / "methods.txt"))
        if len(spectrum.axes) == 1 and found.origin.is_integrable:
            areas = found.integrals()
            each = zip(areas.ranges.tolist(), areas.relative.tolist(), areas.remarks, strict=True)
            keys = "ppm", "relative", "remark"
            self.values["integrals"] = [dict(zip(keys, row, strict=True)) for row in each]
        self.values |= {"quality": found.quality, "error_note": found.error_note}
        return list(files.items())

    def add_view(self, found: Viewed) -> None:
        spectrum = found.spectrum
        write_spectrum(self.folder / f"spectrum.ft{len(spectrum.axes)}", spectrum)
        self._add_spectrum(spectrum, found.peaks, found.noise)
        self.values["error_note"] = ERROR_NOTE

    def _add_spectrum(self, spectrum: Dataset, peaks: PeakList, noise: float) -> None:
        """Write the peak lists, and what the viewer needs."""
        (self.folder / VIEW).mkdir()
        names = {"name": np.array(peaks.names)} if any(peaks.names) else {}  # after a root
        self._write_columns("peaks", peaks.ppm, height=peaks.heights, error=peaks.errors, **names)
        for suffix in (".csv", ".list", ".tab"):
            self._write(f"peaks{suffix}", format_peaks(peaks, suffix))
        if (first := spectrum.axes[0]).domain == "series":
            self.values["series"] = {"planes": first.size, "values": list(first.values)}
            self.values["series"] |= {"unit": first.unit, "lead": leading_plane(spectrum)}
        else:
            self._write_projections("spectrum", spectrum.data)
        self.values["noise"] = noise
        self.values["tallest"] = float(max(spectrum.data.max(), -spectrum.data.min()))
        self.values["axes"] = axis_facts(peaks.axes)

    def add_comparison(self, reference: Result, found: Result, kind: str, seed: int) -> None:
        full = reference.spectrum
        if full.axes[0].domain == "series":
            raise ModernError("the simulator takes one spectrum, and this is a series. Process it.")
        comparison = compare(full.data, found.spectrum.data)
        self.values["scores"] = dataclasses.asdict(comparison.scores)
        reference.save(path := self.folder / f"reference.ft{len(full.axes)}")
        recipe_path(path).unlink()
        self._write("nuslist", format_points(progressive(found.schedule, kind, seed)))
        self._write("scores.json", json.dumps(comparison.scores.record(), indent=2) + "\n")
        shifts = [axis.ppm()[at] for axis, at in zip(full.axes, comparison.peaks.T, strict=True)]
        heights = {"reference": comparison.true_heights, "result": comparison.found_heights}
        self._write_columns("correlation", np.stack(shifts, 1), **heights)
        self._write_projections("reference", full.data)
        if self.figures:
            spectra = {"reference": full.data, "result": found.spectrum.data}
            self._write_figure("comparison", comparison_figure(spectra, full.axes, comparison))

    def _write_projections(self, which: str, data: Array) -> None:
        if data.ndim > 2:
            for across, down in combinations(range(data.ndim), 2):
                path = projection_path(self.folder, which, across, down)
                np.save(path, skyline(data, across, down))

    def _write_columns(self, name: str, ppm: Array, /, **columns: Array) -> None:
        table = {"ppm": ppm[:, ::-1].round(5), **columns}
        text = json.dumps({key: value.tolist() for key, value in table.items()}, allow_nan=False)
        self._write(f"{VIEW}/{name}.json", text)

    def _write_figure(self, name: str, figure: Figure, kinds: Iterable[str] = FORMATS) -> None:
        for kind in kinds:
            save_figure(figure, self.folder / f"{name}.{kind}")

    def _write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text, "utf-8", "replace")
