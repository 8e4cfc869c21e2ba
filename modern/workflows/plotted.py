"""Reads and checks what `plot` is to draw: spectra, their planes, traces, and lists of peaks."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.analysis.placing import column_order
from modern.choices import values
from modern.choices.recipe import Recipe
from modern.disk.delimited import headed_table, is_summary, number
from modern.disk.text import read_text
from modern.errors import ModernError
from modern.io.nuclei import nucleus
from modern.io.peak_lists import PeakList
from modern.io.peak_readers import read_peaks
from modern.io.sources import open_input
from modern.pipeline.record import acquisition_beside
from modern.pipeline.result import Result
from modern.pipeline.spectra import load_spectrum
from modern.processing.direct import region
from modern.reports import strips, views
from modern.reports.panels import Panel
from modern.types import NAMES, Array, Dataset, Name, record

if TYPE_CHECKING:
    from modern.reports.journal import Marks

MAX_SPECTRA = 64
MAX_LABELS = 1000
_SAME_ROOT = 1.5  # points: peaks of a 3D list that are this near in both dimensions share a strip


@record
class Shown:
    """Spectra with their axes in one order, or a lone series, and a name for each."""

    spectra: list[Dataset]
    names: list[str]
    slope: float = 0.0  # ppm by which the tilt moved the first one's lines, for each Hz
    measured: Dataset | None = None  # the first one before its tilt
    were_series: bool = False  # whether they are the planes of one, and so share their scale
    at: Mapping[str, float | None] = field(default_factory=dict)  # the plane that was numbered

    @property
    def is_series(self) -> bool:
        return self.spectra[0].axes[0].domain == "series"

    @property
    def first(self) -> Dataset:
        return self.spectra[0].planes()[0]


class Reader:
    """Reads inputs, and remembers their files."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.files: list[Name | None] = [recipe.file]

    def _load(self, given: Any, recipe: Recipe) -> tuple[Dataset, str, str]:
        """Return a whole spectrum, its name, and the kind of experiment if that is known."""
        if isinstance(given, Result):
            self.files += given.origin.files
            return given.spectrum, given.title, given.description["experiment"]["name"]
        if isinstance(given, Dataset):
            return given, "", ""
        if not isinstance(given, str | os.PathLike):
            raise ModernError(
                f"a {type(given).__name__} has no axes to draw. Give a spectrum's file, or a "
                "result of `process`."
            )
        whole = {name: replace(each, ppm=None) for name, each in recipe.dimensions.items()}
        with open_input(os.fspath(given)) as source:
            self.files += source.files
            spectrum = load_spectrum(source, replace(recipe, dimensions=whole))
            kind = str(acquisition_beside(source.path).get("experiment", ""))
        parts = Path(given).absolute().parts
        return spectrum, "/".join(parts[-3:]) if "pdata" in parts[-2:-1] else parts[-1], kind

    def spectra(
        self, given: Sequence[Any], plane: int | None, overlay: bool, tilt: bool | None
    ) -> Shown:
        """Load what is to be drawn. A series stays one, unless it is in an overlay."""
        if not 1 <= len(given) <= MAX_SPECTRA:
            raise ModernError(f"{len(given)} spectra: give 1 to {MAX_SPECTRA}.")
        spectra, names, kinds = map(
            list, zip(*(self._load(g, self.recipe) for g in given), strict=True)
        )
        if len(set(names)) < len(names) and all(isinstance(g, str | os.PathLike) for g in given):
            paths = [os.path.abspath(name) for name in given]
            names = [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
        at, were_series = {}, len(spectra) == 1 and spectra[0].axes[0].domain == "series"
        if (
            plane is not None
            and spectra[0].axes[0].domain != "series"
            and spectra[0].data.ndim == 3
        ):
            at["z"] = float(_numbered(spectra[0].axes[0].ppm(), plane, names[0]))
        elif plane is not None:
            spectra = [_numbered(s.planes(), plane, n) for s, n in zip(spectra, names, strict=True)]
        elif overlay or len(spectra) > 1:
            names = [n for pair in zip(spectra, names, strict=True) for n in _plane_names(*pair)]
            spectra = [each for spectrum in spectra for each in spectrum.planes()]
        if len(spectra) > MAX_SPECTRA:
            raise ModernError(
                f"{len(spectra)} planes are too many to overlay. Give --plane, or at most "
                f"{MAX_SPECTRA} spectra."
            )
        spectra = [views.aligned(s, spectra[0], n) for s, n in zip(spectra, names, strict=True)]
        if tilt is None and not all(map(views.is_j_spectrum, spectra, kinds)):
            return Shown(spectra, names, were_series=were_series, at=at)
        in_hertz = list(map(views.with_couplings, spectra, names))
        pairs = [(one, 0.0) if tilt is False else views.tilted(one) for one in in_hertz]
        return Shown([one for one, _ in pairs], names, pairs[0][1], spectra[0])

    def spans(self, spectrum: Dataset, name: str) -> dict[str, views.Span]:
        """Return the limits that the recipe gives, within those of the spectrum."""
        found, axes = {}, views.named_axes(spectrum)
        for key, span in self.recipe.fitted("".join(axes), name).each("ppm").items():
            region(axes[key], span, key)  # refuses one that holds no points
            low, high = views.extent(axes[key])
            found[key] = (low, high) if span == "all" else (max(span[0], low), min(span[1], high))
        return found

    def traces(self, given: Sequence[Any], panels: Sequence[Panel]) -> list[list[Dataset | None]]:
        """Return for each axis of each panel the 1D spectrum of its nucleus, if one is given."""
        if len(panels[0].dimensions) == 1:
            raise ModernError("--traces go along the axes of a 2D plot. Leave it out for 1D.")
        each = [[nucleus(axis.label) for axis in panel.layers[0].axes] for panel in panels]
        found: dict[str, Dataset] = {}
        for one in given:
            spectrum, name, _ = self._load(one, Recipe())
            label = nucleus(spectrum.axes[0].label)
            if len(spectrum.axes) > 1 or label in found or all(label not in e for e in each):
                wanted = " or ".join(sorted({label for labels in each for label in labels}))
                raise ModernError(
                    f"{name or 'a trace'}: fits no free axis. Give --traces at most one 1D "
                    f"spectrum of each nucleus: {wanted}."
                )
            found[label] = spectrum
        return [[found.get(label) for label in labels] for labels in each]

    def integrals(self, given: Any, spectrum: Dataset) -> Array:
        """Return a row for each region of a 1D spectrum: its two shifts, and its relative size."""
        cure = "Give --integrals a 1D spectrum, and what --save-integrals wrote for it."
        if len(spectrum.axes) > 1:
            raise ModernError(f"the spectrum is {len(spectrum.axes)}D. {cure}")
        if hasattr(given, "relative"):
            return np.column_stack([given.ranges, np.atleast_2d(given.relative)[0]])
        self.files.append(given)
        keys, lines = ("from_ppm", "to_ppm", "relative"), read_text(given, 2**20).split("\n")
        table = headed_table(lines, str(given), lambda cells: set(keys) <= set(cells), MAX_LABELS)
        heading, rows = table or ([], [])
        cells = [dict(zip(heading, row, strict=False)) for _, row in rows if not is_summary(row)]
        found = np.array([[number(row.get(key, "")) for key in keys] for row in cells], float)
        if not len(found) or np.isnan(found).any():
            raise ModernError(f"{given}: is no table of integrals. {cure}")
        return found

    def _peaks(self, given: Any, spectrum: Dataset) -> PeakList:
        """Return a list with its columns in the order of the spectrum's axes."""
        count = len(spectrum.axes)
        if isinstance(given, Mapping):
            check = values.several(values.number(-1e7, 1e7))
            rows = [values.checked(f"peak {key}", at, check)[::-1] for key, at in given.items()]
            if any(len(row) != count for row in rows):
                raise ModernError(f"give {count} shift(s) for each peak, the direct one first.")
            return PeakList(np.reshape(rows, (-1, count)), names=list(map(str, given)))
        if not isinstance(given, PeakList):
            self.files.append(given)
            given = read_peaks(os.fspath(given), count)
        if given.ppm.shape[1] != count:
            raise ModernError(f"the peaks are {given.ppm.shape[1]}D. Give a list that is {count}D.")
        order = column_order(given.ppm, spectrum.axes, spectrum.data) if count > 1 else [0]
        return replace(given, ppm=given.ppm[:, order])

    def marks(self, given: Any, shown: Shown, only: str | Sequence[str] | None) -> Marks:
        """Return the peaks to label: those with a name, or if none has one, all by their number."""
        from modern.reports.journal import Marks

        spectrum = shown.measured or shown.first
        peaks = self._peaks(given, spectrum)
        names = [short_name(name) for name in (peaks.names if any(peaks.names) else peaks.labels)]
        if len(spectrum.axes) == 1 and not any(peaks.names):
            digits = 2 if nucleus(spectrum.axes[0].label) == "1H" else 1
            names = [f"{shift:z.{digits}f}" for shift in peaks.ppm[:, 0]]
        rows = [k for k in _chosen(names, only) if names[k]]
        if len(rows) > MAX_LABELS:
            raise ModernError(
                f"{len(rows)} peaks are too many to label. Choose up to {MAX_LABELS} with --only."
            )
        shifts = dict(zip(NAMES, peaks.ppm[rows].T[::-1], strict=False))
        if shown.measured:
            y = spectrum.axes[0]
            shifts["y"] = (shifts["y"] - y.centre) * y.frequency
            shifts["x"] = shifts["x"] + shown.slope * shifts["y"]
        return Marks([names[k] for k in rows], shifts)

    def roots(
        self, given: Any, shown: Shown, along: str, only: str | Sequence[str] | None
    ) -> tuple[list[str], Array]:
        """Return the strips' names and shifts, from a 2D list or one of the 3D spectrum itself."""
        spectrum, kept = shown.first, (int(along == "z"), 2)
        axes = tuple(spectrum.axes[k] for k in kept)
        (ends,) = views.skylines(spectrum.data, [kept])
        try:
            peaks = self._peaks(given, Dataset(np.abs(ends).max(0), axes))
            roots = peaks.ppm
        except ModernError as as_2d:
            try:
                peaks = self._peaks(given, spectrum)
            except ModernError:
                raise as_2d from None
            points = peaks.ppm[:, kept] / [axis.step for axis in axes]
            is_new = [
                not (np.abs(points[:k] - at) < _SAME_ROOT).all(1).any()
                for k, at in enumerate(points)
            ]
            peaks = replace(peaks, names=peaks.labels).take(np.flatnonzero(is_new))
            roots = peaks.ppm[:, kept]
        names = [short_name(name) for name in peaks.labels]
        rows = _chosen(names, only)
        if not 1 <= len(rows) <= strips.MAX_STRIPS:
            raise ModernError(
                f"--strips: {len(rows)} do not make a figure. Choose 1 to {strips.MAX_STRIPS}, as "
                f"in --only {':'.join(names[:10:9]) or 'T7:G10'}."
            )
        for k in rows:
            if None in map(views.nearest, axes, roots[k]):
                raise ModernError(
                    f"--strips: {names[k][:40]} lies outside {shown.names[0]}. Give a folded peak "
                    "as it shows, leave it out with --only, or correct --along."
                )
        return [names[k] for k in rows], roots[rows]


def short_name(name: str) -> str:
    """Name a backbone amide by its residue alone, as figures do: G10N-H is G10."""
    return re.sub(r"(?<=\d)(N-HN?|HN?-N)$", "", name)


def _chosen(names: Sequence[str], only: str | Sequence[str] | None) -> list[int]:
    """Return the rows of these names, where `A:B` stands for all from A to B."""
    if only is None:
        return list(range(len(names)))
    rows: list[int] = []
    for item in map(str, only.split(",") if isinstance(only, str) else only):
        ends = [
            short_name(end.strip()) for end in ([item] if item in names else item.split(":", 1))
        ]
        for end in set(ends) - set(names):
            raise ModernError(
                f"--only: the list has no peak {end[:40]!r}. Its names begin "
                f"{', '.join(names[:4])[:80]}."
            )
        first, last = names.index(ends[0]), names.index(ends[-1])
        rows += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return rows


def _numbered(planes: Any, plane: int, name: str) -> Any:
    if not 1 <= plane <= len(planes):
        raise ModernError(f"{name}: has no plane {plane}. Give --plane 1 to {len(planes)}.")
    return planes[plane - 1]


def _plane_names(spectrum: Dataset, name: str) -> list[str]:
    if (axis := spectrum.axes[0]).domain != "series":
        return [name]
    named = [f"{value:g} {axis.unit}".strip() for value in axis.values]
    return named or [f"plane {k + 1}" for k in range(axis.size)]


def _dimension(flag: str, key: str, shown: Shown) -> str:
    """Return the letter of a dimension that is named by it, or by its nucleus."""
    axes = views.named_axes(shown.first)
    found = [n for n, a in axes.items() if key in (n, a.label) or nucleus(key) == nucleus(a.label)]
    if len(found) != 1:
        listed = ", ".join(f"{name} ({axis.label})" for name, axis in axes.items())
        raise ModernError(f"{flag} {key[:20]}: name one dimension of {listed}.")
    return found[0]


def sections(at: str | Mapping[str, Any] | None, shown: Shown) -> dict[str, float | None]:
    """Return the dimensions that are not drawn: each with its shift, or None to project."""
    if isinstance(at, str):
        at = {key.strip(): text for key, _, text in (i.partition("=") for i in at.split(","))}
    found: dict[str, float | None] = {}
    for key, shift in (at or {}).items():
        name = _dimension("--at", key, shown)
        found[name] = None
        if shift != "all":
            found[name] = shift = values.checked(f"--at {key}", shift, values.number(-1e7, 1e7))
            for spectrum, source in zip(shown.spectra, shown.names, strict=True):
                if views.nearest(axis := views.named_axes(spectrum)[name], shift) is None:
                    raise ModernError(
                        "{}: {} spans {:.2f} to {:.2f} ppm. Correct --at.".format(
                            source, name, *views.extent(axis)
                        )
                    )
    if found and (shown.is_series or len({**shown.at, **found}) >= len(shown.first.axes)):
        raise ModernError("--at must leave a dimension to draw, and of a series it needs --plane.")
    return found


def caption(at: Mapping[str, float | None], spectrum: Dataset) -> str:
    """Say where a plane lies, by the shifts of its own points: `¹⁵N 120.46 ppm`."""
    axes, parts = views.named_axes(spectrum), []
    for name, shift in at.items():
        if shift is not None:
            there = axes[name].ppm()[views.nearest(axes[name], shift)]
            parts.append(f"{views.axis_name(axes[name], name)} {there:.2f} ppm")
    return ", ".join(parts)


def long_dimension(along: str | None, shown: Shown) -> str:
    """Return the dimension that runs along the strips."""
    if shown.is_series or len(shown.first.axes) != 3:
        raise ModernError(f"{shown.names[0]}: is no 3D spectrum. Leave out --strips.")
    found = _dimension("--along", along, shown) if along else strips.long_dimension(shown.first)
    if found == "x":
        raise ModernError("--along x: strips are narrow in x. Give y or z.")
    return found
