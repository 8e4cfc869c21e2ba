"""`quantify`: heights and volumes of peaks, and from them rates, concentrations or distances."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.integrals import integrate, strongest
from modern.analysis.peaks import find_peaks
from modern.analysis.quantities import concentrations, distances, fit_decays
from modern.choices.recipe import Recipe, RecipeLike, as_recipe
from modern.choices.values import checked, choice, positive, several
from modern.disk.atomic import write_text
from modern.errors import ModernError
from modern.io import tables
from modern.io.planes import check_alike, file_names
from modern.io.tables import PeakTable
from modern.processing.noise import THRESHOLD
from modern.types import NAMES, Array, Axis, Dataset, Name
from modern.workflows.frame import workflow
from modern.workflows.guard import check_outputs
from modern.workflows.result import Result
from modern.workflows.spectra import open_spectrum

Columns = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Table:
    columns: Columns  # those of the CSV file, each with a value for every peak
    planes: int
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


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
) -> Table:
    """Measure peaks in files, or in a `Result`. The keywords are the command's flags."""
    if sum(task is not None for task in (delays, hsqc0, noe)) > 1:
        raise ModernError("give only one of --delays, --hsqc0 and --noe.")
    if plateau and delays is None:
        raise ModernError("--plateau is for rates. Add --delays, or leave it out.")
    if peaks is not None and threshold:
        raise ModernError("--threshold is for picking peaks. Leave it out, or leave out --peaks.")
    if (hsqc0 or noe) and peaks is None:
        raise ModernError("--hsqc0 and --noe need assigned peaks. Add --peaks FILE.")
    given, inputs, bars = as_recipe(recipe), [peaks], None
    if isinstance(spectra, Result):
        each, name = spectra.spectrum.planes(), spectra.title
        bars = None if spectra.uncertainty is None else list(spectra.values("uncertainty"))
        inputs += spectra.origin.files
    else:
        each, name = _read(spectra, given, inputs)
    planes, axes = [plane.data for plane in each], each[0].axes
    if uncertainty:
        own, first = _read(uncertainty, given, inputs)
        check_alike([axes, own[0].axes], [name, first])
        bars = [plane.data for plane in _check_count("--uncertainty", own, planes)]
        if min(plane.min() for plane in bars) < 0:
            raise ModernError(f"{first}: has negative values. Give the error bars.")
    inputs += [delays] if isinstance(delays, str | Path) else []
    check_outputs([output], inputs, force or tables.is_quantities(output))
    factors = [1.0] * len(planes) if scale is None else checked("--scale", scale, several(positive))
    divisors = np.array(_check_count("--scale", factors, planes))[:, None]

    if peaks is None:
        table = _picked(Dataset(strongest(planes), axes), name, threshold)
    else:
        table = tables.read_peaks(str(peaks), len(axes))
    steps, left = np.array([(axis.step, axis.ppm()[0]) for axis in axes]).T
    boxes = _boxes(table, box) / np.abs(steps)
    found = integrate(planes, _inside((left - table.ppm) / steps, table, axes), boxes, bars)
    scaled = ("heights", "height_errors", "volumes", "volume_errors")
    found = replace(found, **{key: getattr(found, key) / divisors for key in scaled})

    columns: Columns = {"name": table.names}
    for kind, values in (("ppm", left - found.points * steps), ("width", found.boxes * abs(steps))):
        columns |= {f"{n}_{kind}": v for n, v in zip(NAMES, values.T[::-1], strict=False)}
    columns["overlap"] = ["yes" if shared else "no" for shared in found.overlap]
    notes: list[str] = []
    kind = checked(
        "--use", use or ("volume" if delays is None else "height"), choice("height", "volume")
    )
    values, errors = getattr(found, f"{kind}s"), getattr(found, f"{kind}_errors")
    if delays is not None:
        columns |= _rates(values, errors, delays, plateau, notes)
    elif hsqc0 or noe:
        reference = checked("--hsqc0" if hsqc0 else "--noe", hsqc0 or noe, _reference)
        derive = _concentrations if hsqc0 else _distances
        columns |= derive(values / table.protons, errors / table.protons, table, *reference, notes)
    for kind in ("height", "volume"):
        for k in range(len(planes)):
            name = f"{kind}_{k + 1}" if len(planes) > 1 else kind
            columns[name] = getattr(found, f"{kind}s")[k]
            columns[f"{name}_error"] = getattr(found, f"{kind}_errors")[k]
    columns["error_source"] = ["noise" if bars is None else "method"] * len(table.names)
    if output is not None:
        write_text(output, tables.format_csv(list(columns), zip(*columns.values(), strict=True)))
    return Table(columns, len(planes), notes)


def _read(
    paths: Name | Sequence[Name], recipe: Recipe, inputs: list[Name | None]
) -> tuple[list[Dataset], str]:
    """Real spectra on the same points, and the first one's name. Their files join `inputs`."""
    planes, sources = [], []
    for name in file_names([paths] if isinstance(paths, str | Path) else paths):
        spectrum, files = open_spectrum(name, recipe)
        inputs += files
        planes += spectrum.planes()
        sources += [name] * len(spectrum.planes())
    check_alike([plane.axes for plane in planes], sources)
    return planes, sources[0]


def _check_count(flag: str, values: Sequence, planes: Sequence[Array]) -> Sequence:
    if len(values) != len(planes):
        raise ModernError(
            f"{flag} has {len(values)} entries for {len(planes)} plane(s). Give one for each."
        )
    return values


def _picked(spectrum: Dataset, name: str, threshold: float | None) -> PeakTable:
    ppm = find_peaks(spectrum, checked("--threshold", threshold or THRESHOLD, positive)).ppm
    if not len(ppm):
        raise ModernError(f"{name}: has 0 peaks above the threshold. Lower it, or give --peaks.")
    names, none = [str(k + 1) for k in range(len(ppm))], [""] * len(ppm)
    return PeakTable(name, names, ppm, ppm * np.nan, np.ones(len(ppm)), none, none)


def _boxes(table: PeakTable, box: Sequence[float] | None) -> Array:
    box = None if box is None else checked("--box", box, several(positive))
    if box and len(box) != table.ppm.shape[1]:
        raise ModernError(
            f"--box has {len(box)} widths for {table.ppm.shape[1]}D spectra. Give one for each "
            "dimension, the direct one first."
        )
    return np.where(np.isnan(table.widths), box[::-1] if box else np.nan, table.widths)


def _inside(points: Array, table: PeakTable, axes: tuple[Axis, ...]) -> Array:
    for peak, k in np.argwhere((points < -0.5) | (points > [a.size - 0.5 for a in axes]))[:1]:
        ppm = axes[k].ppm()
        raise ModernError(
            f"{table.source}: peak {table.names[peak][:40]} has {NAMES[len(axes) - 1 - k]}_ppm "
            f"{table.ppm[peak, k]:g}, outside the spectrum ({ppm[-1]:.2f} to {ppm[0]:.2f}). x is "
            "the direct dimension, and the last in a Sparky list; give a folded peak as it shows."
        )
    return points


def _rates(
    values: Array, errors: Array, given: Name | Sequence[float], plateau: bool, notes: list[str]
) -> Columns:
    if isinstance(given, str | Path) and ("," not in str(given) or os.path.exists(given)):
        delays = tables.read_delays(str(given))
    else:
        delays = [tables.seconds(word, "--delays") for word in several(str)(given)]
    _check_count("--delays", delays, values)  # type: ignore[arg-type]
    if len(set(delays)) < 2 + plateau:
        raise ModernError(f"--delays: this fit needs {2 + plateau} different delays. Add some.")
    fit = fit_decays(np.array(delays), values, errors, plateau)
    notes += _blanks(fit.rates, "rate: they are lost in the noise, or gone by the second delay")
    columns: Columns = {"rate": fit.rates, "rate_error": fit.rate_errors}
    columns |= {"amplitude": fit.amplitudes, "amplitude_error": fit.amplitude_errors}
    return columns | ({"plateau": fit.plateaus} if plateau else {}) | {"chi2": fit.misfits}


def _concentrations(
    values: Array,
    errors: Array,
    table: PeakTable,
    reference: str,
    unit: float | None,
    notes: list[str],
) -> Columns:
    if len(values) < 2:
        raise ModernError("--hsqc0 extrapolates a series. Name HSQC1, HSQC2 and HSQC3, in order.")
    reference = next(
        (c for c in table.compounds if c.casefold() == reference.casefold()), reference
    )
    _check_named(reference, table.compounds, "compound", table.source)
    if (table.protons == 1).all():
        notes.append("every peak counts as one proton. For CH2 and CH3, add a column protons.")
    fit = fit_decays(np.arange(1.0, len(values) + 1), values, errors)
    notes += _blanks(fit.rates, "time-zero value, and are left out: they are lost in the noise")
    if (fit.rates < 0).sum() > len(fit.rates) / 2:
        raise ModernError("most peaks grow from plane to plane. Name HSQC1 first, or give --scale.")
    found = concentrations(
        fit.amplitudes, fit.amplitude_errors, table.compounds, table.forms, reference
    )
    if math.isnan(found[reference][0]):
        raise ModernError(f"{table.source}: {reference} has no measurable peak. Check its shifts.")
    for compound, (value, error) in found.items():
        notes.append(f"{compound}: {value * (unit or 1):.4g} +/- {error * (unit or 1):.2g}")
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
    table: PeakTable,
    reference: str,
    unit: float | None,
    notes: list[str],
) -> Columns:
    if unit is None:
        raise ModernError(f"--noe needs the reference's distance, as in --noe {reference}=1.76.")
    if len(values) > 1:
        raise ModernError(f"--noe takes one spectrum, not {len(values)}. Name one mixing time.")
    _check_named(reference, table.names, "peak", table.source)
    found = distances(values[0], errors[0], table.names, reference)
    if math.isnan(found[reference][0]):
        raise ModernError(f"{table.source}: {reference} is lost in the noise. Check its shifts.")
    each = np.array([found[name] for name in table.names]) * unit
    notes += _blanks(each[:, 0], "distance: they are lost in the noise, or have the other sign")
    return {"protons": table.protons, "distance": each[:, 0], "distance_error": each[:, 1]}


def _check_named(name: str, names: list[str], kind: str, source: str) -> None:
    if name not in names:
        some = ", ".join(known[:40] for known in list(dict.fromkeys(filter(None, names)))[:8])
        cure = f"Choose one of its own, such as {some}" if some else f"Add a column {kind}"
        raise ModernError(f"{source}: has no {kind} {name!r}. {cure}.")


def _blanks(values: Array, reason: str) -> list[str]:
    blanks = int(np.isnan(values).sum())
    return [f"{blanks} of {len(values)} peaks have no {reason}."] * bool(blanks)


def _reference(text: str) -> tuple[str, float | None]:
    name, equals, value = text.rpartition("=")
    if not (name if equals else value).strip():
        raise ValueError("the reference needs a name, as in valine or H1-H2=1.76")
    return (name.strip(), positive(value)) if equals else (value.strip(), None)
