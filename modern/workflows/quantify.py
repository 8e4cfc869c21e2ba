"""`quantify`: the heights and volumes of peaks, and what follows from them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.placing import place
from modern.choices.recipe import RecipeLike, parse_recipe
from modern.choices.values import checked, choice, positive, several
from modern.disk.digest import digest_line
from modern.errors import ModernError, listening
from modern.io.peak_lists import PeakList
from modern.lines.observed import Listing
from modern.pipeline import record
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs, check_recipe, check_table
from modern.pipeline.request import read_request
from modern.processing.noise import strongest
from modern.quantities import amounts, curves, exports, listed, measuring
from modern.quantities.curves import Time
from modern.quantities.drift import without_drift
from modern.quantities.folding import fold
from modern.quantities.implied import with_implied
from modern.quantities.models.base import Columns, Model, check_count
from modern.quantities.models.titration import Titration
from modern.quantities.planes import Given, Spectra, load_spectra
from modern.quantities.table import Table, intensities, measurement_of, residue_columns
from modern.quantities.titration import Course
from modern.types import NAMES, Array, Dataset, Name


@workflow
def quantify(
    spectra: Given,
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
    tracks: Name | None = None,
    b1: float | str | None = None,
    pw90: Time | None = None,
    chemex: Name | None = None,
    relax: Name | None = None,
    report: Name | None = None,
    schedule: Name | None = None,
    threads: int | None = None,
    **settings: Any,
) -> Table:
    """Measure peaks in one spectrum or a series, and derive rates, concentrations or distances.

    Args:
        spectra: raw data, finished spectra or a `Result`; a list gives one for each plane.
        output: the CSV file, or `-` for standard output. Its recipe and short table go beside it.
        recipe: as for `process`. Its table `[quantify]` holds the keywords below that are no files.
        peaks: a peak list in any format. Without one, the peaks are picked.
        uncertainty: the error bars of finished spectra, from `save_uncertainty`.
        scale: a number for each plane, such as its scans, by which it is divided.
        threshold: list only the peaks above this many times the noise.
        box: sum boxes of these widths in ppm, x first, in place of fitting lines.
        delays: each plane's delay in seconds, or other value; or a file such as vdlist.
        plateau: add a constant to the decay, as for a recovery.
        hsqc0: `COMPOUND` or `COMPOUND=CONCENTRATION`: the planes are HSQC1, HSQC2 and so on, and
            concentrations are given against this reference.
        noe: `PEAK=DISTANCE`: give distances against this reference.
        use: `height` or `volume`. By default rates come from heights, and all else from volumes.
        force: replace even assignments or an edited recipe.
        model: by default that of the experiment, or else `decay` for times. Others are
            `inversion`, `saturation`, `ratio`, `diffusion`,
            `cpmg`, `cest`, `exsy` or `titration`.
        loop: the planes' values count loops of this length, in seconds or as text such as `17ms`.
        period: the constant time of `cpmg`, the saturation of `cest`, or Δ of `diffusion`.
        gradient: δ of `diffusion`.
        protein: its concentration for a Kd, in the ligand's unit; one, or one for each plane.
        tracks: a peak list that corrects the tracks of a titration: where its peaks lie in the last
            plane, or in the one of its column `plane`.
        b1: for ChemEx: the saturating field of `cest`, in Hz.
        pw90: for ChemEx: the 90° pulse of `cpmg`.
        chemex: a folder for each peak's profile and the experiment's file, as ChemEx reads them.
        relax: a folder for each plane's Sparky list, as relax reads it.
        report: an HTML page with every curve.
        schedule: the sampled increments of data that does not bring its own.
        threads: every core by default.
        settings: any setting of a recipe, as for `process`.

    Returns:
        The `Table`, whose `columns` are those of the CSV file.
    """
    settings |= {"threshold": threshold, "threads": threads}
    given, request = read_request("quantify", recipe, **settings)
    listed_in = delays if isinstance(delays, str | Path) and os.path.exists(delays) else None
    asked: dict[str, Any] = {"model": model, "delays": delays, "plateau": plateau or None}
    asked |= {"loop": loop, "period": period, "gradient": gradient, "protein": protein}
    asked |= {"b1": b1, "pw90": pw90}
    asked |= {"use": use, "scale": scale, "box": box, "hsqc0": hsqc0, "noe": noe}
    asked = record.command_settings(given, "quantify", asked)
    amount = [key for key in ("hsqc0", "noe") if asked[key] is not None]
    if len(amount) + (asked["model"] is not None or asked["delays"] is not None) > 1:
        raise ModernError("give only one of --delays or --model, --hsqc0 and --noe.")
    if peaks is not None and (threshold or settings.get("false_rate")):
        flag = "--threshold" if threshold else "--false-rate"
        raise ModernError(f"{flag} is for picking peaks. Leave it out, or leave out --peaks.")
    if amount and peaks is None:
        raise ModernError("--hsqc0 and --noe need assigned peaks. Add --peaks FILE.")
    check_outputs([output, report], [peaks, listed_in, tracks], True)  # before the work

    with listening() as heard:
        request = replace(request, uncertainty=asked["box"] is not None)  # which boxes need
        data = load_spectra(spectra, uncertainty, given, schedule, request, asked["scale"] is None)
        filled, series = with_implied(
            asked, None if amount else data.series, len(data.planes), data.axes
        )
        task = curves.choose_model(filled, series, data.sources)
        asked |= {key: filled[key] for key in curves.TIMES}
        asked["scale"] = data.scales if asked["scale"] is None else asked["scale"]
        exports.check_wanted(task, data.axes, report, chemex, relax)
        use = checked(
            "--use", asked["use"] or (task.use if task else "volume"), choice("height", "volume")
        )
        listing = Listing(given.false_rate, given.threshold)
        picking = {} if peaks else {k: v for k, v in listing.settings().items() if v}
        course = Course.of(data, task, listing, tracks) if isinstance(task, Titration) else None
        if tracks is not None and course is None:
            raise ModernError("--tracks is for --model titration. Name that, or leave it out.")
        whole = _locate(data, peaks, listing, course)
        inputs = [peaks, listed_in, tracks, *data.files]
        check_outputs([output, report], inputs, force, whole.names + whole.compounds)
        check_table(output, inputs, force)

        asked |= {"use": use, "model": task and task.name}
        settled = {"quantify": record.plain(asked | ({"delays": None} if listed_in else {}))}
        digests = [*data.digests, *(digest_line(p, [p]) for p in (peaks, listed_in, tracks) if p)]
        saved = record.stamped(
            parse_recipe(data.settings | picking).to_dict() | settled, "quantify", digests, data.ran
        )
        record.check_replay(given, saved)
        recipe_file = check_recipe(output, given, saved, force)
        table = _tabulate(data, whole, task, course, asked, saved)
        saved["record"]["measurement"] = measurement_of(table, peaks is not None, heard)

    targets = exports.Targets(output, recipe_file, report, chemex, relax, force)
    others = [name for name in inputs if name != given.file]
    exports.save(table, task, data.sources[0], heard, targets, others)
    return table


def _tabulate(
    data: Spectra,
    whole: PeakList,
    task: Model | None,
    course: Course | None,
    asked: dict[str, Any],
    recipe: dict[str, Any],
) -> Table:
    """Place the peaks, measure them, and derive the columns of the model or the reference."""
    count, shifts = len(data.planes), None
    scale = [1] * count if asked["scale"] is None else asked["scale"]
    check_count("--scale", factors := checked("--scale", scale, several(positive)), count)
    data = data if course else without_drift(data)
    shown, folds = fold(whole, data.planes, data.axes, data.floors)
    table, rows = listed.within(shown, data.axes)
    if course:
        found, placed, shifts = course.follow(table, asked["box"])
    else:
        placed = place(data.planes, table.points, data.floors)
        if table.lines.size:  # the fit has found them, and a multiplet's centre may be no maximum
            placed = replace(placed, points=table.points, offset=0 * placed.offset)
        found = measuring.measure(data, table, placed, asked["box"])
    divided = {key: getattr(found, key) / np.array(factors)[:, None] for key in measuring.MEASURES}
    found = folds.unfolded(replace(found, names=table.names, **divided), rows)
    states = listed.placements(placed, table, found)
    values, errors = intensities(found, asked["use"])
    results, drawn = dict[str, Any](), None
    if course and shifts:
        results, drawn = course.model.from_shifts(shifts, data.axes, course.overlay(shifts, table))
    elif task:
        results, drawn = task.derive(values, errors, found)
    for key in ("hsqc0", "noe"):
        if asked[key] is not None:
            results = amounts.columns(
                key, asked[key], table, found, asked["use"], folds.signs[rows]
            )
    source = (
        "fit" if found.linewidths.size and data.sampled else "method" if data.errors else "noise"
    )
    columns = _columns(found, states, results, whole, rows) | {
        "error_source": [source] * len(whole)
    }
    columns |= residue_columns(whole)
    remarks = measuring.remarks(found, states, shifts.fates if shifts else None)
    return Table(columns, count, recipe, rows, found, drawn, remarks, shifts)


def _locate(data: Spectra, peaks: Name | None, listing: Listing, course: Course | None) -> PeakList:
    """Read the user's list, or else list the peaks: of a titration, its tracks."""
    if peaks is not None:
        clearest = Dataset(data.planes[strongest(data.planes)], data.axes)
        return listed.listed(str(peaks), clearest, data.stored)
    return course.picked() if course else listed.picked(data.observed, data.sources[0], listing)


def _columns(
    found: PeakList, states: list[str], results: Columns, whole: PeakList, rows: Array
) -> Columns:
    """Lay out the table. A peak outside the spectrum keeps its row, with its name and shifts."""

    def by_dimension(kind: str, values: Array) -> Columns:
        return {f"{name}_{kind}": v for name, v in zip(NAMES, values.T[::-1], strict=False)}

    columns = by_dimension("ppm", found.ppm) | by_dimension("width", found.boxes)
    columns |= {"overlap": np.where(found.overlap, "yes", "no").tolist()} | results
    if found.linewidths.size:
        columns |= by_dimension("hz", found.linewidths)
        flags = {"lost": np.array(states) == "lost", "bad": found.bad, "split": found.split}
        columns["fit"] = np.select(list(flags.values()), list(flags), "good").tolist()
    columns["placed"] = states
    for kind in ("height", "volume"):
        values, errors = intensities(found, kind)
        for k in range(len(values)):
            name = f"{kind}_{k + 1}" if len(values) > 1 else kind
            columns |= {name: values[k], f"{name}_error": errors[k]}
    filled: Columns = {"name": whole.labels}
    outside = by_dimension("ppm", whole.ppm) | {"placed": "outside"}
    for key, values in columns.items():
        text = isinstance(values, list)
        column = np.full(
            len(whole), outside.get(key, "" if text else np.nan), object if text else float
        )
        column[rows] = values
        filled[key] = column.tolist() if text else column
    return filled
