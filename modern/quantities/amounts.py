"""The columns of `quantify` that rest on a reference: concentrations and distances."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from modern.analysis.quantities import concentrations, distances, fit_decays
from modern.choices.values import checked, positive
from modern.errors import ModernError, note
from modern.io.peak_lists import PeakList
from modern.quantities.models.base import Columns, note_blanks
from modern.quantities.table import intensities
from modern.types import Array


def columns(
    flag: str, reference: str, table: PeakList, found: PeakList, use: str, signs: Array
) -> Columns:
    """Return the columns of `hsqc0` or `noe`. `signs` undo folding, and are 0 where unknown."""
    name, unit = checked(f"--{flag}", reference, _named_reference)
    values, errors = (each / table.protons for each in intensities(found, use))
    usual = np.sign(values[:, np.array(table.names) == name].sum()) or 1
    values = values * np.where(signs, signs, usual * np.sign(values[0]))
    if flag == "noe":
        return _distances(values, errors, table, name, unit)
    shared = np.zeros(len(table))
    if use == "volume" and found.linewidths.size:
        # The error of a fitted shape is the same in all planes, and is not extrapolated.
        per_height = np.abs(values[0] / np.where(found.heights[0], found.heights[0], np.inf))
        shared = np.sqrt(np.maximum(errors[0] ** 2 - (per_height * found.errors[0]) ** 2, 0))
        shared, errors = shared / (np.abs(values[0]) + 1e-100), per_height * found.errors
    return _concentrations(values, errors, shared, table, name, unit)


def _concentrations(
    values: Array,
    errors: Array,
    shared: Array,
    table: PeakList,
    reference: str,
    unit: float | None,
) -> Columns:
    """`shared` is the relative error that all the planes of each peak have in common."""
    if len(values) < 2:
        raise ModernError("--hsqc0 extrapolates a series. Name HSQC1, HSQC2 and HSQC3, in order.")
    reference = next(
        (c for c in table.compounds if c.casefold() == reference.casefold()), reference
    )
    _check_named(reference, table.compounds, "compound", table.source)
    if (table.protons == 1).all():
        note(
            "one-proton", "every peak counts as one proton. For CH2 and CH3, add a column protons."
        )
    fit = fit_decays(np.arange(1.0, len(values) + 1), values, errors)
    fit = replace(fit, amplitude_errors=np.hypot(fit.amplitude_errors, shared * fit.amplitudes))
    note_blanks(fit.rates, "time-zero value, and are left out: they are lost in the noise")
    if (fit.rates < 0).sum() > len(fit.rates) / 2:
        raise ModernError("most peaks grow from plane to plane. Name HSQC1 first, or give --scale.")
    found = concentrations(
        fit.amplitudes, fit.amplitude_errors, table.compounds, table.forms, reference
    )
    if math.isnan(found[reference][0]):
        raise ModernError(f"{table.source}: {reference} has no measurable peak. Check its shifts.")
    for compound, (value, error) in found.items():
        note(
            "concentration", f"{compound}: {value * (unit or 1):.4g} +/- {error * (unit or 1):.2g}"
        )
    each = np.array([found.get(name, (np.nan, np.nan)) for name in table.compounds]) * (unit or 1)
    return {
        "compound": table.compounds,
        "form": table.forms,
        "protons": table.protons,
        "concentration": each[:, 0],
        "concentration_error": each[:, 1],
        "time_zero": fit.amplitudes * table.protons,
        "time_zero_error": fit.amplitude_errors * table.protons,
        "attenuation": np.exp(-fit.rates),
        "chi2": fit.misfits,
    }


def _distances(
    values: Array,
    errors: Array,
    table: PeakList,
    reference: str,
    unit: float | None,
) -> Columns:
    if unit is None:
        raise ModernError(f"--noe needs the reference's distance, as in --noe {reference}=1.76.")
    if len(values) > 1:
        raise ModernError(f"--noe takes one spectrum, not {len(values)}. Name one mixing time.")
    _check_named(reference, table.names, "peak", table.source)
    found = distances(values[0], errors[0], table.names, reference)
    if math.isnan(found[reference][0]):
        raise ModernError(
            f"{table.source}: {reference} is lost in the noise, or overlapped. Choose another."
        )
    each = np.array([found[name] for name in table.names]) * unit
    note_blanks(
        each[:, 0], "distance: they are lost in the noise, overlapped, or have the other sign"
    )
    return {"protons": table.protons, "distance": each[:, 0], "distance_error": each[:, 1]}


def _check_named(name: str, names: list[str], kind: str, source: str) -> None:
    if name not in names:
        some = ", ".join(known[:40] for known in list(dict.fromkeys(filter(None, names)))[:8])
        cure = f"Choose one from the list, such as {some}" if some else f"Add a column {kind}"
        raise ModernError(f"{source}: has no {kind} {name!r}. {cure}.")


def _named_reference(text: str) -> tuple[str, float | None]:
    name, equals, value = text.rpartition("=")
    if not (name if equals else value).strip():
        raise ValueError("the reference needs a name, as in valine or H1-H2=1.76")
    return (name.strip(), positive(value)) if equals else (value.strip(), None)
