"""Writing a job's results: every format for download, and what the viewer needs."""

from __future__ import annotations

import dataclasses
import json
import shutil
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import ZipFile

import numpy as np

from modern.analysis.peak_list import PeakList, find_peaks, format_peaks
from modern.analysis.peaks import noise_levels
from modern.io.experiment import NAMES
from modern.io.pipe import read_pipe, write_pipe
from modern.io.spectra import write_spectrum
from modern.processing.transform import window
from modern.reports.figure import FORMATS, comparison_figure, save_figure
from modern.server.planes import VIEW, projection_path, skyline
from modern.types import Array, Dataset

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from modern.workflows.process import Processed

# The downloads, by the start of their names, in the order in which they are offered.
_ABOUT = {
    "completed.ft1": "Completed interferogram, NMRPipe",
    "spectrum.ft": "Spectrum, NMRPipe",
    "spectrum.ucsf": "Spectrum, Sparky and CCPN",
    "topspin.zip": "Spectrum, TopSpin pdata folder",
    "uncertainty.ft": "Error bar of each point, NMRPipe",
    "peaks.csv": "Peaks, spreadsheet",
    "peaks.list": "Peaks, Sparky",
    "peaks.tab": "Peaks, NMRPipe table",
    "recipe.toml": "Recipe",
    "report.html": "Report",
    "plot.": "Contour plot",
    "reference.ft": "Fully sampled spectrum, NMRPipe",
    "nuslist": "The schedule that was simulated",
    "scores.json": "Scores",
    "comparison.": "Comparison figure",
}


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
        from modern.reports.summary import dimension_rows, facts

        self.values |= {"description": about, "notes": about["notes"]}
        self.values |= {"facts": facts(about), "dimensions": dimension_rows(about)}

    def add_processed(self, found: Processed, threshold: float) -> str:
        """Returns the name of the NMRPipe spectrum."""
        name = f"spectrum.ft{len(found.spectrum.axes)}"
        report = self.folder / "report.html" if self.figures else None
        peaks = found.save(
            self.folder / name, peaks=self.folder / "peaks.csv", report=report, threshold=threshold
        )
        (self.folder / f"{name}.toml").rename(self.folder / "recipe.toml")
        self.add_description(found.description)
        self.values |= {"quality": found.quality, "error_note": found.error_note}
        self._add_spectrum(found.spectrum, found.title, found.noise, peaks)
        return name

    def add_reconstructed(self, spectrum: Dataset, title: str) -> None:
        """Without error bars there is no peak list: a reconstruction's baseline is no yardstick."""
        path = self.folder / f"uncertainty.ft{len(spectrum.axes)}"
        if path.exists():
            bars = read_pipe(path).data
            noise, wiggles = float(np.median(bars)), [_sidelobes(size) for size in bars.shape]
            floors = np.full(bars.shape[-1], noise)
            peaks = find_peaks(spectrum, floors, lambda at: bars[tuple(at.T)], wiggles)
            note = "Error bars are the method's estimate of one standard deviation."
        else:
            noise, peaks = float(noise_levels(spectrum.data).min()), None
            note = "This method gives no error bars, so no peaks are listed."
        self.values["error_note"] = note
        self._add_spectrum(spectrum, title, noise, peaks)

    def add_comparison(self, reference: Processed, found: Processed) -> None:
        from modern.analysis.scores import compare
        from modern.cli.evaluate import JSON_VERSION
        from modern.sampling.design import acquisition_order
        from modern.sampling.files import format_points

        full = reference.spectrum
        comparison = compare(full.data, found.spectrum.data)
        self.values["scores"] = scores = dataclasses.asdict(comparison.scores)
        write_pipe(self.folder / f"reference.ft{len(full.axes)}", full)
        self._write("nuslist", format_points(acquisition_order(found.schedule)))
        self._write("scores.json", json.dumps({"version": JSON_VERSION, **scores}, indent=2) + "\n")
        shifts = [axis.ppm()[at] for axis, at in zip(full.axes, comparison.peaks.T, strict=True)]
        heights = {"reference": comparison.true_heights, "result": comparison.found_heights}
        self._write_columns("correlation", np.stack(shifts, 1), **heights)
        self._write_projections("reference", full.data)
        if self.figures:
            spectra = {"reference": full.data, "result": found.spectrum.data}
            self._write_figure("comparison", comparison_figure(spectra, full.axes, comparison))

    def _add_spectrum(
        self, spectrum: Dataset, title: str, noise: float, peaks: PeakList | None
    ) -> None:
        """All but the NMRPipe file, which is there already."""
        self.values["axes"] = [
            {
                "name": name,
                "label": axis.label,
                "size": axis.size,
                "first_ppm": float(axis.ppm()[0]),
                "step_ppm": -axis.width / axis.size / axis.frequency,
            }
            for name, axis in zip(NAMES, spectrum.axes[::-1], strict=False)
        ]
        tallest = float(max(spectrum.data.max(), -spectrum.data.min()))
        self.values |= {"tallest": tallest, "noise": noise}
        self._write_formats(spectrum, title)
        self._write_projections("spectrum", spectrum.data)
        if peaks is None:
            self._write_columns("peaks", np.empty((0, 1)), height=np.empty(0), error=np.empty(0))
        else:
            self._write_columns("peaks", peaks.ppm, height=peaks.heights, error=peaks.errors)
            for suffix in (".csv", ".list", ".tab"):
                self._write(f"peaks{suffix}", format_peaks(peaks, suffix))
        if self.figures:
            from modern.reports.contours import spectrum_figure

            self._write_figure("plot", spectrum_figure(spectrum, title, noise))

    def _write_formats(self, spectrum: Dataset, title: str) -> None:
        pdata = self.folder / "pdata"
        with ExitStack() as together:
            write_spectrum(self.folder / "spectrum.ucsf", spectrum, "ucsf", together, title)
            write_spectrum(pdata / "900", spectrum, "topspin", together, title)
        for recipe in self.folder.glob("recipe.toml"):
            shutil.copy(recipe, pdata / "900")
        with ZipFile(self.folder / "topspin.zip", "w") as archive:
            for path in sorted((pdata / "900").iterdir()):
                archive.write(path, path.relative_to(self.folder))
        shutil.rmtree(pdata)

    def _write_projections(self, which: str, data: Array) -> None:
        (self.folder / VIEW).mkdir(exist_ok=True)
        if data.ndim > 2:
            for across, down in combinations(range(data.ndim), 2):
                path = projection_path(self.folder, which, across, down)
                np.save(path, skyline(data, across, down))

    def _write_columns(self, name: str, ppm: Array, **columns: Array) -> None:
        table = {"ppm": ppm[:, ::-1].round(5), **columns}
        text = json.dumps({key: value.tolist() for key, value in table.items()}, allow_nan=False)
        self._write(f"{VIEW}/{name}.json", text)

    def _write_figure(self, name: str, figure: Figure) -> None:
        for kind in FORMATS:
            save_figure(figure, self.folder / f"{name}.{kind}")

    def _write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text, "utf-8", "replace")


def _sidelobes(size: int) -> Array:
    """How tall those of the standard window can be, by distance in points."""
    shape = np.abs(np.fft.rfft(window(max(size // 2, 1)), size).real)
    return np.maximum.accumulate(shape[::-1])[::-1] / shape[0]
