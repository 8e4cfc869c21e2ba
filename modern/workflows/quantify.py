"""`quantify`: heights and volumes of peaks, and what follows from them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from modern.analysis.integrals import Integrals, integrate, strongest
from modern.analysis.placing import place, to_points, to_ppm
from modern.analysis.titration import Tracks, follow
from modern.choices.recipe import Recipe, RecipeLike, as_recipe
from modern.choices.values import checked, choice, positive, several
from modern.disk.atomic import cannot_write, write_text
from modern.errors import ModernError, listening
from modern.io import profiles, tables
from modern.io.planes import check_alike, file_names
from modern.reports.curves import curves_page
from modern.types import NAMES, Array, Axis, Dataset, Name
from modern.workflows import amounts, curves, listed
from modern.workflows.curves import Columns, Time, check_count
from modern.workflows.frame import workflow
from modern.workflows.guard import check_outputs
from modern.workflows.result import Result
from modern.workflows.spectra import open_spectrum

_MEASURES = ("heights", "height_errors", "volumes", "volume_errors")


@dataclass(frozen=True, eq=False)
class Table:
    columns: Columns  # those of the CSV file, each with a value for every peak
    planes: int
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Spectra:
    """Real planes on the same points."""

    planes: list[Array]
    axes: tuple[Axis, ...]
    sources: list[str]  # each plane's file
    series: Axis | None  # with the planes' values, if the input knows them
    bars: list[Array] | None = None


@workflow
def quantify(
    spectra: Result | Name | Sequence[Name],
    output: Name | None = None,
    recipe: RecipeLike = None,
    *,
    peaks: Name | None = None,
    uncertainty: Name | Sequence[Name] | None = None,
    scale: Sequence[float] | None = None,
    threshold: float | None = None,
    box: Sequence[float] | None = None,
    delays: Name | Sequence[float] | None = None,
    plateau: bool = False,
    hsqc0: str | None = None,
    noe: str | None = None,
    use: str | None = None,
    force: bool = False,
    model: str | None = None,
    loop: Time | None = None,
    period: Time | None = None,
    gradient: Time | None = None,
    protein: float | Sequence[float] | None = None,
    chemex: Name | None = None,
    relax: Name | None = None,
    report: Name | None = None,
) -> Table:
    """Measure peaks in files, or in a `Result`. The keywords are the command's flags."""
    if (model is not None or delays is not None) + (hsqc0 is not None) + (noe is not None) > 1:
        raise ModernError("give only one of --delays or --model, --hsqc0 and --noe.")
    if peaks is not None and threshold:
        raise ModernError("--threshold is for picking peaks. Leave it out, or leave out --peaks.")
    if (hsqc0 or noe) and peaks is None:
        raise ModernError("--hsqc0 and --noe need assigned peaks. Add --peaks FILE.")
    inputs = [peaks, delays if isinstance(delays, str | Path) else None]
    data = _open(spectra, uncertainty, as_recipe(recipe), inputs)
    count, axes = len(data.planes), data.axes
    series = None if hsqc0 or noe else data.series
    task = curves.choose_model(
        model, delays, series, count, plateau, loop, period, gradient, protein
    )
    if task is None and any(name is not None for name in (chemex, relax, report)):
        raise ModernError("--chemex, --relax and --report are for curves. Add --delays or --model.")
    first_column = curves.chemex_values(task, axes) if task and chemex is not None else None
    check_outputs([output], inputs, force or tables.is_quantities(output))
    check_outputs([report], inputs, force)
    factors = [1.0] * count if scale is None else checked("--scale", scale, several(positive))
    check_count("--scale", factors, count)
    kind = checked("--use", use or ("height" if task else "volume"), choice("height", "volume"))

    with listening() as doubts:
        notes = curves.describe(task, data.sources) if task else []
        if not task and series and series.values:
            cure = "--loop TIME or --model cpmg" if series.unit == "count" else "--model"
            notes.append(f"the planes have values, but no times. For their curves, add {cure}.")
        moving = task is not None and task.name == "titration"
        if moving and count < 2:
            raise ModernError("--model titration needs several planes. Name one for each step.")
        still = data.planes[:1] if moving else data.planes
        lead = Dataset(strongest(still), axes)
        if peaks is None:
            whole = listed.picked(lead, still, data.sources[0], threshold)
        else:
            file = None if isinstance(spectra, Result) else data.sources[0]
            whole = listed.listed(str(peaks), lead, file, notes)
        table, rows = listed.within(whole, axes, notes)
        placed = place(still, to_points(table.ppm, axes), data.bars)
        states = listed.placements(placed, table, axes, notes)
        boxes, centres = listed.boxes_of(table, box, placed, axes)
        tracks = follow(data.planes, placed, data.bars) if moving else None
        if tracks:
            found = _measure_moving(data, tracks, boxes, centres)
        else:
            found = measure(data, placed.points, boxes, centres)
        divisors = np.array(factors)[:, None]
        found = replace(found, **{key: getattr(found, key) / divisors for key in _MEASURES})

        values, errors = getattr(found, f"{kind}s"), getattr(found, f"{kind}_errors")
        results: Columns = {}
        if task and tracks:
            results, drawn = curves.titrate(task, tracks, axes, notes)
        elif task:
            results, drawn = curves.derive(task, values, errors, axes, notes)
        elif hsqc0 or noe:
            flag = "--hsqc0" if hsqc0 else "--noe"
            reference = checked(flag, hsqc0 or noe, amounts.named_reference)
            derive = amounts.concentration_columns if hsqc0 else amounts.distance_columns
            results = derive(
                values / table.protons, errors / table.protons, table, *reference, notes
            )
    columns = _all_rows(_columns(found, axes, states, results), whole, rows)
    columns["error_source"] = ["noise" if data.bars is None else "method"] * len(whole.names)

    texts: list[tuple[Name, str]] = []
    if output is not None:
        texts.append(
            (output, tables.format_csv(list(columns), zip(*columns.values(), strict=True)))
        )
    if task and report is not None:
        remarks = [state * (state != "top") for state in states]
        title = f"{data.sources[0]}: {task.name}"
        texts.append((report, curves_page(title, table.names, remarks, drawn, doubts + notes)))
    folders = []
    names, kept = np.array(table.names, object)[~placed.lost].tolist(), ~placed.lost
    measured = values[:, kept], errors[:, kept]
    if first_column and chemex is not None:
        folders.append((chemex, profiles.chemex_files(names, *first_column, *measured)))
    if task and relax is not None:
        marks = np.full(count, np.nan) if task.values is None else task.values
        marks = marks / (task.period if (task.name, task.unit) == ("cpmg", "count") else 1)
        ppm = to_ppm(found.points[kept], axes)
        folders.append((relax, profiles.relax_files(names, ppm, marks, *measured)))
    if folders and not names:
        raise ModernError(f"{table.source}: every peak is lost, so none is exported. Check it.")
    _write(texts, folders, inputs, force)
    return Table(columns, count, notes)


def measure(data: Spectra, points: Array, boxes: Array, centres: Array) -> Integrals:
    """The heights and volumes of peaks that are at `points` in every plane."""
    return integrate(data.planes, points, boxes, data.bars, centres)


def _measure_moving(data: Spectra, tracks: Tracks, boxes: Array, centres: Array) -> Integrals:
    each = []
    for k, points in enumerate(tracks.points):
        plane = replace(data, planes=[data.planes[k]], bars=data.bars and [data.bars[k]])
        each.append(measure(plane, points, boxes, centres + points - tracks.points[0]))
    joined = {key: np.vstack([getattr(own, key) for own in each]) for key in _MEASURES}
    return replace(each[0], overlap=np.any([own.overlap for own in each], 0), **joined)


def _open(
    spectra: Result | Name | Sequence[Name],
    uncertainty: Name | Sequence[Name] | None,
    recipe: Recipe,
    inputs: list[Name | None],
) -> Spectra:
    """The planes with their error bars. Their files join `inputs`."""
    if isinstance(spectra, Result):
        data = _joined([spectra.spectrum], [spectra.title])
        if spectra.uncertainty is not None:
            data = replace(data, bars=list(spectra.values("uncertainty")))
        inputs += spectra.origin.files
    else:
        data = _read(spectra, recipe, inputs)
    if not uncertainty:
        return data
    bars = _read(uncertainty, recipe, inputs)
    check_alike([data.axes, bars.axes], [data.sources[0], bars.sources[0]])
    check_count("--uncertainty", bars.planes, len(data.planes))
    if min(plane.min() for plane in bars.planes) < 0:
        raise ModernError(f"{bars.sources[0]}: has negative values. Give the error bars.")
    return replace(data, bars=bars.planes)


def _read(paths: Name | Sequence[Name], recipe: Recipe, inputs: list[Name | None]) -> Spectra:
    names, spectra = file_names([paths] if isinstance(paths, str | Path) else paths), []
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


def _columns(
    found: Integrals, axes: Sequence[Axis], states: list[str], results: Columns
) -> Columns:
    columns: Columns = {}
    widths = found.boxes * [abs(axis.step) for axis in axes]
    for kind, values in (("ppm", to_ppm(found.points, axes)), ("width", widths)):
        columns |= {f"{n}_{kind}": v for n, v in zip(NAMES, values.T[::-1], strict=False)}
    columns["overlap"] = ["yes" if shared else "no" for shared in found.overlap]
    columns |= results | {"placed": states}
    for kind in ("height", "volume"):
        for k, own in enumerate(getattr(found, f"{kind}s")):
            name = f"{kind}_{k + 1}" if len(found.heights) > 1 else kind
            columns[name] = own
            columns[f"{name}_error"] = getattr(found, f"{kind}_errors")[k]
    return columns


def _all_rows(columns: Columns, whole: tables.PeakTable, rows: Array) -> Columns:
    """A peak outside the spectrum keeps its row, with its name and shifts alone."""
    count = len(whole.names)
    shifts = {f"{n}_ppm": v for n, v in zip(NAMES, whole.ppm.T[::-1], strict=False)}
    filled: Columns = {"name": whole.names}
    for key, values in columns.items():
        text = isinstance(values, list)
        empty = ("outside" if key == "placed" else "") if text else shifts.get(key, np.nan)
        own = np.full(count, empty, object if text else float)
        own[rows] = values
        filled[key] = own.tolist() if text else own
    return filled


def _write(
    texts: list[tuple[Name, str]],
    folders: list[tuple[Name, dict[str, str]]],
    inputs: list[Name | None],
    force: bool,
) -> None:
    """All the files appear, or none."""

    def remove_if_empty(folder: Path) -> None:
        with suppress(OSError):
            folder.rmdir()

    with ExitStack() as together:
        for name, files in folders:
            folder = Path(name)
            if not folder.is_dir():
                with cannot_write(folder):
                    folder.mkdir()
                together.callback(remove_if_empty, folder)
            check_outputs([folder / file for file in files], inputs, force)
            texts = texts + [(folder / file, text) for file, text in files.items()]
        check_outputs([path for path, _ in texts], inputs, force=True)
        for path, text in texts:
            write_text(path, text, together)
