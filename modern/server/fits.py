"""The job that runs `modern quantify` on another job's series, at the peaks of its workbench."""

from __future__ import annotations

import json
import os
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.titration.following import SURE
from modern.choices.recipe import ABOUT, format_recipe
from modern.io.tables import format_columns
from modern.quantities.models.titration import Shifts
from modern.quantities.table import short_table
from modern.reports.curves import Curves, curves_page
from modern.server import disk
from modern.server.flags import flag_pairs
from modern.server.recognition import protected
from modern.types import NAMES, Array
from modern.workflows.cite import cite
from modern.workflows.quantify import Table, quantify

LISTS = {"peaks": "peaks.csv", "tracks": "tracks.csv"}  # that a fit is given, by their flags


def run_fit(
    settings: dict[str, Any], threads: int | None, output: Path, scratch: Path
) -> dict[str, Any]:
    """Run a fit. `settings["of"]` has the other job's settings, and `folder` names its result."""
    order = {key: value for key, value in settings["order"].items() if value not in (None, False)}
    order |= dict(flag_pairs("fit", order.pop("flags", "")))
    given = output.parents[1] / "input"
    lists: dict[str, Any] = {
        flag: given / name for flag, name in LISTS.items() if (given / name).is_file()
    }
    sources, recipe, named = _data(settings, output.parents[2] / settings["folder"])
    table = quantify(sources, None, recipe, threads=threads, **lists, **named, **order)
    os.chdir(scratch)

    columns, short = dict(table.columns), short_table(table)
    for key in filter(re.compile(f"[{NAMES}]_(ppm|last)").fullmatch, columns):
        columns[key] = columns[key] + settings["offsets"][NAMES.index(key[0])]
    texts = {"table.csv": format_columns(columns), "short.csv": short and format_columns(short)}
    if table.curves and settings["of"]["figures"]:
        facts = table.peaks, table.remarks, table.curves, [*table.warnings, *table.notes]
        texts["report.html"] = curves_page(settings["of"]["title"], *facts, short, table.recipe)
    texts = {name: text for name, text in texts.items() if text}
    for name, text in texts.items():
        (output / name).write_bytes(str(text).encode(errors="replace"))
    drawn = json.dumps(_drawn(table, settings["series"]), allow_nan=False)
    (output / "curves.json").write_text(drawn)
    flags = {"recipe": recipe and recipe.name} | {flag: LISTS[flag] for flag in lists}
    words = (
        f"--{flag}" if value is True else f"--{flag}={','.join(map(str, np.ravel(value)))}"
        for flag, value in (flags | named | order).items()
        if value
    )
    return {
        "notes": table.notes,
        "files": list(texts),
        "headline": list(table.curves.headline) if table.curves else [],
        "methods": str(cite(table)),
        "command": shlex.join(["modern", "quantify", *sources, *words]),
    }


def _data(settings: dict[str, Any], results: Path) -> tuple[list[str], Path | None, dict[str, Any]]:
    """Enter the folder of the series. Returns its inputs, its recipe, and any further files."""
    of, named = settings["of"], dict[str, Any]()
    if of["task"] in ("process", "series"):  # from the upload, which has the measured increments
        if not of["example"]:
            os.chdir(results.parents[1] / "input")
        named["schedule"] = protected(of["schedule"] or "") or None
        recipe = results / "recipe.toml"
        sources = list(map(protected, of.get("inputs") or [of["input"]]))
        return sources, recipe if recipe.is_file() else None, named
    source = settings["file"]
    for name in (source, source.replace("spectrum", "uncertainty")):
        if (results / name).is_file():
            disk.link_or_copy(str(results / name), name)
            named["uncertainty"] = None if name == source else name
    about = {key: settings["series"][key] for key in ("values", "unit")}
    Path(f"{source}.toml").write_text(format_recipe({ABOUT: about}), "utf-8")
    return [source], None, named


def _drawn(table: Table, series: dict[str, Any]) -> dict[str, Any]:
    """Return what the page draws of each peak of the list. With no model, that is its heights."""
    curves, traces, columns = table.curves, table.peaks.traces, table.columns
    if curves is None:
        heights, errors = table.peaks.heights, table.peaks.errors
        x, none = np.array(series["values"] or range(1, table.planes + 1)), heights[0] * np.nan
        label = f"value ({series['unit'] or 'no unit'})" if series["values"] else "plane"
        curves = Curves(label, "height", x, heights, errors, "", none, none)
    peaks: list[dict[str, Any] | None] = [None] * len(columns["name"])
    for k, row in enumerate(table.rows):
        peaks[row] = {
            "y": _plain(curves.y[:, k]),
            "errors": _plain(curves.errors[:, k]),
            "result": _plain(np.array([curves.results[k], curves.result_errors[k]])),
            "model": curves.fit and _plain(curves.fit[1][:, k]),
            "line": [_plain(trace) for trace in traces[k]] if traces.size else None,
            "remarks": table.remarks[k],
            **_track(table.shifts, k),
        }
    return {
        "version": 1,
        "labels": [curves.x_label, curves.y_label, curves.result_label],
        "x": _plain(curves.x),
        "model_x": curves.fit and _plain(curves.fit[0]),
        "error_source": columns["error_source"][0],
        "peaks": peaks,
    }


def _track(shifts: Shifts | None, k: int) -> dict[str, Any]:
    """Return where a peak of a titration lies in each plane's spectrum, x first."""
    if shifts is None or shifts.fates[k] in ("lost", "overlapped"):
        return {}
    ppm = (shifts.ppm[:, k] + shifts.drift)[:, ::-1]
    return {"track": ppm.round(5).tolist(), "sure": shifts.fates[k] in SURE}


def _plain(values: Array) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]
