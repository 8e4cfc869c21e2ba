"""The models of `quantify`: which value each plane has, and the columns that follow from them."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.quantities import attenuations, averaged, fit_decays, ratios
from modern.analysis.titration import Tracks, bound_fraction, fit_binding
from modern.analysis.tumbling import correlation_times
from modern.choices.values import checked, choice, positive, several
from modern.errors import ModernError, note, warn
from modern.io.nuclei import XI_TMS, nucleus
from modern.io.peak_lists import PeakList
from modern.io.values import parse_values, read_values, typed_values
from modern.reports.curves import Curves
from modern.types import NAMES, Array, Axis, Name

Columns = dict[str, Any]
Time = float | str  # seconds, or text such as 16.96ms

UNITS = {  # that each model takes; the first is that of a plain number
    "decay": ("s", "count"),
    "inversion": ("s", "count"),
    "saturation": ("s", "count"),
    "ratio": ("",),
    "diffusion": ("G/cm",),
    "cpmg": ("count", "Hz"),
    "cest": ("Hz", "ppm"),
    "titration": ("",),
}
RATES = ("decay", "inversion", "saturation")
TIMES = {"period": ("cpmg", "diffusion"), "gradient": ("diffusion",)}  # the models that need each
_CONSTANTS = {  # the models that take each
    "plateau": (*RATES, "diffusion"),
    "loop": RATES,
    **TIMES,
    "protein": ("titration",),
}
_TYPED = r",|^\s*[-+.\d][^/\\]*[\s;][-+.\d]"  # tells values from the name of a missing file
_GAMMA = 2.6752218744e8  # of the proton, in rad/(s·T)
_SHIFT_WEIGHTS = {"15N": 0.14, "13C": 0.3}  # against 1H

# Thresholds, by judgement.
_FAR_OFF = 1e4  # Hz: a CEST plane that is saturated further away is a reference, as in ChemEx
_BAD_FIT = 10.0  # χ² for each degree of freedom: above it, the model does not fit a peak
_WHOLE_CYCLES = 0.05  # CPMG cycles: a count further from a whole number is refused
_HIGHEST_NOE = 1.02  # median ratio: no ¹⁵N NOE is higher
_LOWEST_SURE_NOE = 0.0  # median ratio: below it, an NOE and its inverse are both possible


@dataclass(frozen=True, eq=False)
class Model:
    """What is to be made of a series. Times are in seconds."""

    name: str
    values: Array | None  # of each plane; a ratio and a titration can do without
    unit: str
    plateau: bool
    period: float
    gradient: float
    protein: Array | None
    implied: Mapping[str, Any]  # as in `Axis.implied`
    use = "height"  # or volume: what is fitted unless the user says otherwise


def choose_model(
    asked: Mapping[str, Any], series: Axis | None, sources: Sequence[str]
) -> Model | None:
    """Return the named model, or else a decay if the planes have times, and note their values.

    `asked` has the keywords of `quantify`, `series` is the data's own axis of planes, and `sources`
    names each plane's file.
    """
    name, delays, loop, protein = map(asked.get, ("model", "delays", "loop", "protein"))
    planes = len(sources)
    known = series if series is not None and len(series.values) == planes > 1 else None
    if name is not None:
        name = checked("--model", name, choice(*UNITS))
    elif delays is not None or (known and (known.unit == "s" or loop is not None)):
        name = "decay"
    for flag in (flag for flag in _CONSTANTS if asked.get(flag) is not None):
        if flag in ("plateau", "loop") and name is None:
            raise ModernError(f"--{flag} is for rates. Add --delays, or leave it out.")
        if name not in _CONSTANTS[flag]:
            models = " or ".join(_CONSTANTS[flag])
            raise ModernError(f"--{flag} is for --model {models}. Name that, or leave it out.")
    if name is None and series and series.values:
        cure = "--loop TIME or --model cpmg" if series.unit == "count" else "--model"
        note("no-model", f"the planes have values, but no times. For their curves, add {cure}.")
    if name is None:
        return None
    for flag in ("period", "gradient"):
        if asked.get(flag) is None and name in _CONSTANTS[flag]:
            raise ModernError(f"--model {name} needs a time. Add it, as in --{flag} 40ms.")

    values, unit = None, ""
    if delays is not None:
        values, unit = _listed(delays, name, loop is not None)
        check_count("--delays", values, planes)
    elif name not in ("ratio", "titration") or protein is not None:
        if known is None or name == "titration":
            raise ModernError(f"--model {name} needs a value for each plane. Add --delays LIST.")
        values, unit = np.array(known.values, float), known.unit
        unit = unit or ("count" if loop is not None else UNITS[name][0])
    if unit not in UNITS[name]:
        raise ModernError(
            f"the planes' values are in {unit}, which --model {name} does not take. Choose another "
            f"model, or give --delays in {UNITS[name][0] or 'plain numbers'}."
        )
    if name in RATES and values is not None:
        if unit == "count" and loop is None:
            raise ModernError(
                f"{delays or 'the series'}: counts loops. Add the length of one, as in --loop "
                "16.96ms, or for a dispersion --model cpmg."
            )
        if unit == "s" and loop is not None:
            raise ModernError("--loop is for counts, but the planes have times. Leave it out.")
        values, unit = values * (1 if loop is None else _time("--loop", loop)), "s"
    if values is not None and name != "cest" and (values < 0).any() and name != "diffusion":
        raise ModernError(f"--delays: --model {name} takes no negative values. Correct them.")
    amounts = None
    if protein is not None:
        amounts = np.array(checked("--protein", protein, several(positive)))
        check_count("--protein", amounts if len(amounts) > 1 else range(planes), planes)
    times = [_time(f"--{flag}", asked.get(flag)) for flag in ("period", "gradient")]
    if times[1] > times[0]:
        raise ModernError("--gradient is longer than --period. Give δ and Δ, as 2ms and 100ms.")
    plateau = bool(asked.get("plateau")) or name == "inversion"
    implied = dict(series.implied) if series else {}
    if delays is not None:  # the user's values are in the spectrum's terms, and mark any reference
        implied = {key: implied[key] for key in implied.keys() - {"carrier", "reference"}}
    model = Model(name, values, unit, plateau, times[0], times[1], amounts, implied)
    _note_values(model, sources)
    return model


def check_count(flag: str, values: Sequence | Array, planes: int) -> None:
    if len(values) != planes:
        raise ModernError(
            f"{flag} has {len(values)} entries for {planes} plane(s). Give one for each."
        )


def note_blanks(values: Array, reason: str) -> None:
    """Note how many peaks have no value, and why."""
    if count := int(np.isnan(values).sum()):
        note("no-result", f"{count} of {len(values)} peaks have no {reason}.")


def _time(flag: str, value: Time | None) -> float:
    return (
        math.nan
        if value is None
        else checked(flag, parse_values([(str(value), flag)], True)[0][0], positive)
    )


def _listed(given: Name | Sequence[float], model: str, loops: bool) -> tuple[Array, str]:
    text = str(given) if isinstance(given, str | Path) else ",".join(several(str)(given))
    file = isinstance(given, str | Path) and (os.path.exists(text) or not re.search(_TYPED, text))
    counts = model in RATES and (loops or (file and "vclist" in Path(text).name.lower()))
    times = model in RATES and not counts
    values, unit = read_values(text, times) if file else typed_values(text, "--delays", times)
    return np.array(values), unit or ("count" if counts else UNITS[model][0])


def _note_values(model: Model, sources: Sequence[str]) -> None:
    """Note which plane has which value, and warn if a shell has sorted t10 before t8."""
    names = list(sources)
    if len(set(names)) < len(names):
        names = [f"plane {k + 1}" for k in range(len(names))]
    elif len({re.sub(r"\d+", "0", name) for name in names}) == 1 and names == sorted(names):
        numbers = [[int(n[:18]) for n in re.findall(r"\d+", name)] for name in names]
        if late := [k for k in range(1, len(names)) if numbers[k] < numbers[k - 1]]:
            warn(
                "file-order",
                f"{names[late[0] - 1]} comes before {names[late[0]]}, out of numerical order. "
                "Name the files in the order of their values.",
            )
    if model.values is not None:
        unit = "" if model.unit == "count" else model.unit
        each = (f"{n} = {v:g} {unit}".strip() for n, v in zip(names, model.values, strict=True))
        note("plane-values", f"{model.name}: {', '.join(each)}.")
    elif names == list(sources):
        note("plane-values", f"the planes are, in order: {', '.join(names)}.")


def derive(model: Model, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
    """Return the columns of any model but a titration, from intensities (planes, peaks)."""
    axes = peaks.axes
    if model.values is None or model.name == "ratio":
        return _ratio(model, values, errors, axes)
    if model.name == "cpmg":
        return _dispersion(model, model.values, values, errors)
    if model.name == "cest":
        return _cest(model, model.values, values, errors, axes)
    if model.name != "diffusion" and len(model.implied.get("groups", ())) == len(values):
        return _grouped(model, model.values, values, errors, axes)
    if model.name != "diffusion":
        return _decay(model, model.values, lambda times: times, values, errors)
    kind = model.implied.get("nucleus") or nucleus(axes[-1].label)
    gamma = _GAMMA * XI_TMS.get(kind, math.nan)
    if math.isnan(gamma):
        warn(
            "unknown-nucleus",
            f"the direct dimension is called {kind!r}, so the gradients are taken to act on 1H.",
        )
        gamma = _GAMMA

    def b(gradients: Array) -> Array:
        return attenuations(gradients, gamma, model.gradient, model.period)

    return _decay(model, model.values, b, values, errors)


def _decay(
    model: Model, x: Array, times: Callable[[Array], Array], values: Array, errors: Array
) -> tuple[Columns, Curves]:
    if len(set(times(x))) < 2 + model.plateau:
        raise ModernError(
            f"--delays: this fit needs {2 + model.plateau} different delays. Add some."
        )
    rising = model.name == "saturation" and not model.plateau
    fit = fit_decays(times(x), values, errors, model.plateau, rising)
    key, unit = ("diffusion", "m²/s") if model.name == "diffusion" else ("rate", "1/s")
    note_blanks(fit.rates, f"{key}: they are lost in the noise, or gone by the second delay")
    half, cure = np.isfinite(fit.rates).sum() / 2, "Check the order of the planes, and --scale."
    if (fit.rates < 0).sum() > half:
        warn(
            "negative-rates",
            f"most peaks grow, and their {key} is negative. For a recovery, add --model. {cure}",
        )
    elif (fit.misfits > _BAD_FIT).sum() > half:
        warn(
            "bad-curves",
            f"most fits are bad (the median chi2 is {np.nanmedian(fit.misfits):.0f}). {cure}",
        )
    columns: Columns = {key: fit.rates, f"{key}_error": fit.rate_errors}
    columns |= {"amplitude": fit.amplitudes, "amplitude_error": fit.amplitude_errors}
    columns |= ({"plateau": fit.plateaus} if model.plateau else {}) | {"chi2": fit.misfits}
    fine = np.linspace(x.min(), x.max(), 50)
    with np.errstate(over="ignore", invalid="ignore"):
        shape = np.exp(-np.outer(times(fine), fit.rates))
        line = fit.amplitudes * (1 - shape if rising else shape) + fit.plateaus
    title = "gradient (G/cm)" if model.name == "diffusion" else "delay (s)"
    result = (f"{key} ({unit})", fit.rates, fit.rate_errors)
    return columns, Curves(title, "intensity", x, values, errors, *result, (fine, line))


def _grouped(
    model: Model, x: Array, values: Array, errors: Array, axes: Sequence[Axis]
) -> tuple[Columns, Curves]:
    """Fit a decay to each group of planes: to each spin-lock power, or to each state of a TRACT."""
    groups, columns, drawn = np.array(model.implied["groups"]), dict[str, Any](), []
    labels, unit = list(dict.fromkeys(groups.tolist())), model.implied.get("by", "")
    for k, label in enumerate(labels, 1):
        own = groups == label
        found, curves = _decay(model, x[own], lambda times: times, values[own], errors[own])
        drawn.append(curves)
        for key, column in found.items():
            stem, error, _ = key.partition("_error")
            columns[f"{stem}_{k}{error}"] = column
    each = (
        f"rate_{k} is of {f'{label:g} {unit}' if unit else f'spectrum {label:g} of each delay'}"
        for k, label in enumerate(labels, 1)
    )
    note("groups", f"{', '.join(each)}. The report draws the first.")
    if model.implied.get("experiment") == "TRACT" and len(labels) == 2:
        difference = np.abs(columns["rate_2"] - columns["rate_1"])
        error = np.hypot(columns["rate_1_error"], columns["rate_2_error"])
        times, time_errors = correlation_times(difference, error, axes[-1].frequency)
        columns = {"tau_c": times, "tau_c_error": time_errors} | columns
        note("tract", "tau_c is in ns, for a rigid amide. Flexible residues give less.")
    return columns, drawn[0]


def _reference_first(model: Model, values: Array, errors: Array, axes: Sequence[Axis]) -> bool:
    """Say whether the first of two planes is the reference. No ¹⁵N NOE lies above 1."""
    stated, is_noe = model.implied.get("reference"), model.implied.get("experiment") == "NOE"
    first = stated != 2
    if "15N" not in [nucleus(axis.label) for axis in axes]:
        if is_noe and not stated:
            warn(
                "unknown-reference",
                "the reference was taken to come first. If not, add --delays 1,0.",
            )
        return first
    pair = ratios(values, errors, np.array([first, not first]))[0][int(first)]
    median = float(np.median(pair[np.isfinite(pair)])) if np.isfinite(pair).any() else 0.0
    finding = f"with plane {2 - first} as the reference the median ratio is {median:.2f}"
    undo = f"--delays {int(not first)},{int(first)}"
    if median > _HIGHEST_NOE and is_noe:
        text = f"{finding}, which no 15N NOE is, so the other was used: {undo} undoes that."
        (warn if stated else note)("reference-swapped", text)
        return not first
    if median > _HIGHEST_NOE:
        warn("ratio-above-one", f"{finding}. If that plane is the saturated one, add --delays 1,0.")
    elif is_noe and not stated and median < _LOWEST_SURE_NOE:
        text = (
            f"{finding}, and the files do not say which is. If it is the other, add --delays 1,0."
        )
        warn("unknown-reference", text)
    return first


def _ratio(
    model: Model, values: Array, errors: Array, axes: Sequence[Axis]
) -> tuple[Columns, Curves]:
    marks = np.arange(len(values)) if model.values is None else model.values
    if (
        model.values is None
        and len(values) == 2
        and not _reference_first(model, values, errors, axes)
    ):
        marks = marks[::-1]
    if len(set(marks)) != 2 or 0 not in marks:
        raise ModernError(
            "--model ratio takes two planes, the reference first. For others, mark each reference "
            "with 0 and the rest with 1, as in --delays 1,0,1,0."
        )
    means, mean_errors = np.stack(
        [averaged(values[k], errors[k]) for k in (marks == 0, marks != 0)], 1
    )
    ratio, error = (values[1] for values in ratios(means, mean_errors, np.array([True, False])))
    first = ", ".join(str(k + 1) for k in np.flatnonzero(marks == 0))
    note("reference-plane", f"the ratio's reference is plane {first}.")
    note_blanks(ratio, "ratio: their reference is lost in the noise")
    curves = Curves("0 is the reference", "intensity", marks, values, errors, "ratio", ratio, error)
    return {"ratio": ratio, "ratio_error": error}, curves


def _profile(key: str, planes: Array, values: Array, errors: Array) -> Columns:
    columns: Columns = {}
    for k in np.flatnonzero(planes):
        columns |= {f"{key}_{k + 1}": values[k], f"{key}_{k + 1}_error": errors[k]}
    return columns


def _dispersion(model: Model, x: Array, values: Array, errors: Array) -> tuple[Columns, Curves]:
    active = x != 0
    if active.all() or not active.any():
        raise ModernError("--model cpmg needs a reference plane and others. Give it the value 0.")
    ratio, ratio_error = ratios(values, errors, ~active)
    ratio = np.where(ratio > ratio_error, ratio, np.nan)
    rates, deviations = -np.log(ratio) / model.period, ratio_error / ratio / model.period
    hertz = x / model.period if model.unit == "count" else x
    ends = [hertz == end for end in (hertz[active].min(), hertz.max())]
    (slow, a), (fast, b) = (averaged(rates[end], deviations[end]) for end in ends)
    note_blanks(rates[active].sum(0), "R2,eff in some plane: they are lost in its noise")
    if (rates[active] < 0).sum() > np.isfinite(rates[active]).sum() / 2:
        warn(
            "negative-rates",
            "most R2,eff are negative. Check which plane is the reference, and --scale.",
        )
    rex, error = slow - fast, np.hypot(a, b)
    columns = {"rex": rex, "rex_error": error} | _profile("r2eff", active, rates, deviations)
    points = hertz[active], rates[active], deviations[active]
    return columns, Curves("CPMG field (Hz)", "R2,eff (1/s)", *points, "Rex (1/s)", rex, error)


def _cest(
    model: Model, x: Array, values: Array, errors: Array, axes: Sequence[Axis]
) -> tuple[Columns, Curves]:
    away = np.abs(_offsets(model, x, axes))
    active = away <= _FAR_OFF
    if active.all() and model.implied.get("reference") == 1:
        active[0] = False
        note(
            "reference-plane",
            "the reference is plane 1, whose offset of 0 stands before the sweep.",
        )
    elif active.all():
        active = away < away.max()
        note(
            "reference-plane",
            "no plane is beyond 10 kHz, so the reference is the farthest from the carrier: plane "
            f"{', '.join(str(k + 1) for k in np.flatnonzero(~active))}.",
        )
    if not active.any():
        raise ModernError(
            "--model cest: every plane would be a reference plane. Give --delays as offsets from "
            "the carrier in Hz, or as shifts such as 118ppm."
        )
    ratio, ratio_error = ratios(values, errors, ~active)
    note_blanks(ratio[0], "profile: their reference is lost in the noise")
    points = x[active], ratio[active], ratio_error[active]
    result = (
        "median I/I0",
        np.median(ratio[active], 0),
        np.median(ratio_error[active], 0) / active.sum() ** 0.5,
    )
    curves = Curves(f"offset ({model.unit})", "I/I0", *points, *result)
    return _profile("ratio", active, ratio, ratio_error), curves


def _offsets(model: Model, x: Array, axes: Sequence[Axis]) -> Array:
    """Return the Hz from the carrier of the first indirect dimension, or of the only dimension."""
    axis = axes[-2:][0]
    carrier, frequency = axis.centre, axis.frequency
    if {"carrier", "frequency"} <= model.implied.keys():  # of a list that counts from BF
        carrier, frequency = model.implied["carrier"], model.implied["frequency"]
    return ((x - carrier) * frequency).round(2) + 0.0 if model.unit == "ppm" else x


def chemex_values(model: Model, axes: Sequence[Axis]) -> tuple[str, Array]:
    """Return the first column of ChemEx's profiles, and its title."""
    if model.values is None or model.name not in (*RATES, "cpmg", "cest"):
        raise ModernError(f"--chemex is for rates, cpmg and cest, not {model.name}. Leave it out.")
    if model.name == "cest":
        return "offset", _offsets(model, model.values, axes)
    if model.name != "cpmg":
        return "time", model.values
    cycles = model.values * (model.period if model.unit == "Hz" else 1)
    if np.abs(cycles - np.rint(cycles)).max() > _WHOLE_CYCLES:
        raise ModernError("--chemex: the planes have no whole numbers of cycles. Check --period.")
    return "ncyc", np.rint(cycles)


def relax_values(model: Model, planes: int) -> Array:
    """Return each plane's value as relax expects it, which for CPMG is the field in Hz."""
    values = np.full(planes, np.nan) if model.values is None else model.values
    return values / (model.period if (model.name, model.unit) == ("cpmg", "count") else 1)


def titrate(model: Model, tracks: Tracks, axes: Sequence[Axis]) -> tuple[Columns, Curves]:
    """Return each peak's changes of shift from the first plane, and with concentrations its Kd."""
    steps = np.array([-axis.step for axis in axes])
    weights = np.array([_SHIFT_WEIGHTS.get(nucleus(axis.label), 1.0) for axis in axes])
    moved, found = (tracks.points - tracks.points[0]) * steps, tracks.found
    shift_errors = np.abs(tracks.errors * steps * weights)
    changes = np.where(found[..., None], moved, np.nan)
    lengths = np.linalg.norm(changes * weights, axis=2)
    errors = np.where(found, np.hypot(shift_errors, shift_errors[0]).mean(2), np.nan)
    note_blanks(lengths.sum(0), "resolved maximum in some plane, and no shift change there")
    x = np.arange(1.0, len(moved) + 1) if model.values is None else model.values
    columns: Columns = {"shift_change": lengths[-1], "shift_change_error": errors[-1]}
    line = None
    if model.protein is not None:
        if len(set(x)) < 3:
            raise ModernError("--delays: a Kd needs 3 different concentrations. Add some.")
        fit = fit_binding(x, model.protein, moved * weights, shift_errors)
        columns |= {"kd": fit.constants, "kd_error": fit.constant_errors}
        columns |= {"shift_change_bound": fit.limits, "chi2": fit.misfits}
        note_blanks(fit.constants, "Kd: they move too little, or their curve does not tell")
        if not math.isnan(fit.common[0]):
            note(
                "common-kd",
                "the peaks that move share a Kd of {:.4g} +/- {:.2g}.".format(*fit.common),
            )
        fine, order = np.linspace(x.min(), x.max(), 50), np.argsort(x)
        protein = np.interp(fine, x[order], np.broadcast_to(model.protein, x.shape)[order])
        bound = bound_fraction(fine[:, None], protein[:, None], fit.constants)
        line = fine, fit.limits * (bound - bound[0])
    elif model.values is not None:
        note("no-protein", "for a Kd, add the protein's concentration: --protein C.")
    for k in range(1, len(moved)):
        columns[f"shift_change_{k + 1}"] = lengths[k]
        columns |= {
            f"{n}_change_{k + 1}": v for n, v in zip(NAMES, changes[k].T[::-1], strict=False)
        }
    title, label = "plane" if model.values is None else "ligand", "shift change (ppm)"
    return columns, Curves(title, label, x, lengths, errors, label, lengths[-1], errors[-1], line)
