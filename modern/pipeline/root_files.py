"""Reads the peaks of a root, from raw data, a spectrum or a list."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from modern.choices.recipe import Recipe
from modern.disk.digest import digest_line
from modern.errors import ModernError, listening, note
from modern.io.nuclei import elements
from modern.io.peak_lists import PeakList
from modern.io.peak_readers import read_lists
from modern.io.sources import Input, open_input
from modern.lines.fitting import fit_increments
from modern.lines.roots import Roots
from modern.lines.sampled import Sampled
from modern.pipeline.completion import complete
from modern.pipeline.raw import each_planned, measure
from modern.pipeline.request import Request
from modern.pipeline.stored import load_stored
from modern.types import Array, Name, record

MAX_ROOTS = 5000
_LISTS = (".list", ".csv", ".tab", ".tsv", ".txt", ".peaks", ".save", ".xpk", ".nef")

# Thresholds, from chemistry.
_PROTONS = 16.0  # ppm: a list's column that reaches further is not of protons...
_AMIDES = (100.0, 140.0)  # ppm: ...and one whose median lies here may be of nitrogen


@record
class RootFile:
    """The roots, and where they came from."""

    roots: Roots
    files: tuple[Name | None, ...]  # that no output may replace
    digest: str
    doubts: tuple[str, ...] = ()  # the flags of its unsure senses and scales


def root_path(recipe: Recipe) -> Path:
    """Return a recipe's root. If there is no such path, it may lie beside the recipe's file."""
    path = Path(str(recipe.root))
    beside = Path(recipe.file or "").parent / path
    return beside if beside.exists() and not path.exists() else path


def load_roots(path: Name) -> RootFile:
    """Open a 2D or 3D root. Raw data is processed automatically."""
    if Path(path).suffix.lower() in _LISTS and not Path(path).is_dir():
        found = RootFile(_of_list(str(path)), (path,), digest_line(path, [path]))
    else:
        with open_input(path) as source, listening(alone=True):
            found = _of_data(source)
    if not 0 < len(found.roots) <= MAX_ROOTS:
        raise ModernError(
            f"{found.roots.source}: has {len(found.roots)} peaks, and a root needs 1 to "
            f"{MAX_ROOTS}. Give the sample's HSQC or HNCO, or a list of its peaks."
        )
    if found.doubts:
        note(
            "unsure-root",
            f"{found.roots.source}: is unsure of {', '.join(found.doubts)}, and the other spectra "
            "follow it. To settle that, process it first, and give its spectrum as the root.",
        )
    return found


def _of_data(source: Input) -> RootFile:
    if source.kind == "spectrum":
        observed = load_stored(source, Recipe()).observed
        _check_dimensions(source.name, len(observed.axes))
        peaks = observed.leading()
        return RootFile(
            of_peaks(peaks, source.name), (source.path,), digest_line(source.name, [peaks.ppm])
        )
    ((experiment, origin),) = each_planned([source], Recipe(), [None])
    plan = origin.plan
    _check_dimensions(source.name, len(plan.axes))
    (data,) = measure(experiment, [plan])
    if plan.has_shapes and len(data.planes) == 1:
        peaks = fit_increments(Sampled.planned(data, plan.columns[1], plan)).plane(0)
    else:
        peaks = complete(data, origin, Request("process")).peaks()
    shown = [name for name, e in zip("xyz", elements(plan.axes)[::-1], strict=False) if e != "C"]
    doubts = (
        choice.flag
        for choice in plan.choices
        if not choice.sure and choice.name in ("sense", "shifts", "quadrature")
        if choice.dimension in shown or len(plan.axes) == 2
    )
    return RootFile(of_peaks(peaks, source.name), origin.files, origin.digests[0], tuple(doubts))


def _check_dimensions(name: str, count: int) -> None:
    if count not in (2, 3):
        raise ModernError(f"{name}: is {count}D, which is no root. Give an HSQC or an HNCO.")


def of_peaks(peaks: PeakList, source: str) -> Roots:
    """Take the fitted peaks of a spectrum as roots."""
    errors = peaks.point_errors * [abs(axis.step) for axis in peaks.axes]
    own, names = tuple(elements(peaks.axes)[::-1]), [""] * len(peaks)
    ppm, errors, linewidths = (values[:, ::-1] for values in (peaks.ppm, errors, peaks.linewidths))
    return Roots(source, ppm, own, errors, linewidths, np.abs(peaks.heights), names)


def _of_list(path: str) -> Roots:
    try:
        lists = read_lists(path, 2)
    except ModernError as error:
        try:
            lists = read_lists(path, 3)
        except ModernError:
            raise error from None
    peaks = max(lists, key=lambda each: (sum(map(bool, each.names)), len(each)))
    ppm, names = peaks.ppm[:, ::-1], peaks.names or [""] * len(peaks)
    names = [name * (peaks.numbered or bool(name.strip("0123456789*?-"))) for name in names]
    kept, unknown = np.flatnonzero(np.isfinite(ppm).all(1)), np.full(ppm.shape, np.nan)
    own = tuple(_elements_at(shifts) for shifts in ppm[kept].T) if len(kept) else ()
    return Roots(path, ppm, own, unknown, unknown, unknown[:, 0], names).take(kept)


def _elements_at(shifts: Array) -> str:
    """Return the elements that a column of shifts may be of."""
    if np.percentile(shifts, 90) < _PROTONS:
        return "H"
    return "NC" if _AMIDES[0] < np.median(shifts) < _AMIDES[1] else "C"
