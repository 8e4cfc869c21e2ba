"""Fills in what `quantify` need not be told: the model and its times follow from the experiment."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from modern.errors import Remark, note, tell
from modern.io.bruker_series import LEAST_FIELD, axis_in
from modern.io.nuclei import elements
from modern.quantities.curves import MODELS
from modern.quantities.models.base import check_count
from modern.types import Axis


def with_implied(
    asked: Mapping[str, Any], series: Axis | None, planes: int, axes: Sequence[Axis]
) -> tuple[dict[str, Any], Axis | None]:
    """Return the keywords of `quantify` with the gaps filled, and the axis of planes to go by.

    What the user gives always counts. The axis is None if no model should be drawn from it.
    """
    asked = dict(asked)
    if listed := _bruker_list(asked, planes):
        implied = {**(series.implied if series else {}), **listed.implied}
        series, asked["delays"] = replace(listed, implied=implied), None
        asked["model"] = asked["model"] or implied.get("model") or "decay"
    if series is None:
        return asked, None
    if asked["model"] == "cpmg" and series.unit == "s" and max(series.values) >= LEAST_FIELD:
        series = replace(series, unit="Hz")  # the program has read its list of delays as fields
    experiment, model = (series.implied.get(key) for key in ("experiment", "model"))
    is_free = asked["model"] is None and asked["protein"] is None
    if experiment in ("EXSY", "NOESY") and len(axes) == 2:
        # Between protons, the cross peaks of a NOESY are more often NOEs.
        model = "exsy" if experiment == "EXSY" or elements(axes)[-1] != "H" else model
    takes = MODELS[model].takes if model in MODELS else ()
    is_free &= all(flag in takes or not asked[flag] for flag in ("loop", "plateau"))
    if model not in MODELS:
        if experiment and is_free and asked["delays"] is None and series.values:
            note(
                "no-model",
                f"no model is known for this experiment, {experiment}. Name one with --model.",
            )
            return asked, None
        return asked, series
    if not is_free and asked["model"] != model:
        return asked, series
    times = {flag: series.implied.get(flag) for flag in MODELS[model].needs if asked[flag] is None}
    if is_free and (missing := _missing(asked, series, model, times, planes)):
        note("no-model", f"the experiment is {experiment or model}. For its curves, add {missing}.")
        return asked, None
    known = ", ".join(f"--{flag} {1000 * time:.6g}ms" for flag, time in times.items() if time)
    if is_free or known:
        settings = ", ".join(filter(None, [f"--model {model}" * is_free, known]))
        note("implied-model", f"the experiment is {experiment or model}, which gives {settings}.")
    return asked | times | {"model": model}, series


def _missing(
    asked: Mapping[str, Any], series: Axis, model: str, times: Mapping[str, Any], planes: int
) -> str:
    """Return the flags without which the experiment's model cannot be fitted, if there are any."""
    flags = [f"--{flag} TIME" for flag, time in times.items() if time is None]
    units = MODELS[model].units
    if asked["delays"] is None and not (model == "ratio" and planes == 2):
        if series.unit == "count" and "loop" in MODELS[model].takes:
            flags += ["--loop TIME"] * (asked["loop"] is None)
        elif model == "ratio" or not series.values or series.unit not in units:
            flags.append(f"--delays in {units[0] or 'marks of 0 and 1'}")
    return " and ".join([f"--model {model}", *flags]) if flags else ""


def _bruker_list(asked: Mapping[str, Any], planes: int) -> Axis | None:
    """Read `--delays` in its experiment's terms, if it names one of Bruker's lists."""
    path, model, notes = asked["delays"], asked["model"], list[Remark]()
    if not isinstance(path, str | Path) or asked["loop"] is not None or not os.path.isfile(path):
        return None
    axis = axis_in(Path(path), notes)
    if axis is None:
        return None
    holds_fields = model == "cpmg" and axis.unit == "s" and max(axis.values) >= LEAST_FIELD
    units = MODELS[model].units if model in MODELS else ()
    if model is not None and axis.unit not in units and not holds_fields:
        return None
    check_count("--delays", axis.values, planes)
    for remark in notes:
        tell(remark)
    return axis
