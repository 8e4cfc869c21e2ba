"""Measure the heights and volumes of peaks, with errors, in one spectrum or in every plane of a
series. From them, find relaxation rates, HSQC0 concentrations or NOE distances.
"""

from __future__ import annotations

import argparse
import io
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.analysis.integrals import Integrals, integrate, strongest
from modern.analysis.peaks import THRESHOLD, pick_peaks, signal_level
from modern.analysis.quantities import concentrations, distances, fit_decays
from modern.cli.common import check_outputs, positive_number, say, write_text
from modern.errors import ModernError
from modern.io import tables
from modern.io.experiment import NAMES
from modern.io.pipe import is_series, open_pipe
from modern.io.planes import Stack, check_alike, file_names, is_pipe
from modern.io.spectra import read_spectrum
from modern.io.tables import PeakTable
from modern.types import Array, Axis

Columns = dict[str, Sequence | Array]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spectra",
        nargs="+",
        metavar="SPECTRUM",
        help="NMRPipe, UCSF or TopSpin: one for each plane, numbered files, or a pseudo-3D file",
    )
    parser.add_argument("-o", "--output", default="-", help="CSV (default: standard output)")
    parser.add_argument(
        "--uncertainty",
        nargs="+",
        metavar="FILE",
        help="error bars from `modern series` or `modern reconstruct` (default: the noise)",
    )
    parser.add_argument(
        "--scale",
        type=_numbers,
        metavar="N,N,...",
        help="divide each plane by its number, such as its scans",
    )
    group = parser.add_argument_group("peaks")
    group.add_argument(
        "--peaks", metavar="FILE", help="CSV, Sparky or NMRPipe (default: pick the strongest plane)"
    )
    group.add_argument(
        "--threshold",
        type=positive_number,
        metavar="N",
        help=f"pick what exceeds N times the noise (default: {THRESHOLD:g})",
    )
    group.add_argument(
        "--box", type=_numbers, metavar="X,Y", help="ppm to sum over (default: 4 line widths)"
    )
    group = parser.add_argument_group("quantities")
    task = group.add_mutually_exclusive_group()
    task.add_argument(
        "--delays", metavar="LIST", help="fit rates: a file such as vdlist, or 0,20ms,0.1"
    )
    task.add_argument(
        "--hsqc0",
        type=_reference,
        metavar="COMPOUND[=C]",
        help="the planes are HSQC1, HSQC2, ...: give concentrations against this compound",
    )
    task.add_argument(
        "--noe", type=_reference, metavar="PEAK=R", help="give distances, if this peak's is R"
    )
    group.add_argument(
        "--plateau", action="store_true", help="with --delays: add a constant, as for a recovery"
    )
    group.add_argument(
        "--use", choices=("height", "volume"), help="default: height for rates, else volume"
    )


def run(args: argparse.Namespace) -> None:
    if args.plateau and args.delays is None:
        raise ModernError("--plateau is for rates. Add --delays, or leave it out.")
    if args.peaks is not None and args.threshold:
        raise ModernError("--threshold is for picking peaks. Leave it out, or leave out --peaks.")
    if (args.hsqc0 or args.noe) and args.peaks is None:
        raise ModernError("--hsqc0 and --noe need assigned peaks. Add --peaks FILE.")
    planes, axes, inputs = _read(args.spectra)
    bars = None
    if args.uncertainty:
        bars, own, more = _read(args.uncertainty)
        check_alike([axes, own], [args.spectra[0], args.uncertainty[0]])
        _check_count("--uncertainty", bars, planes)
        if min(plane.min() for plane in bars) < 0:
            raise ModernError(f"{args.uncertainty[0]}: has negative values. Give the error bars.")
        inputs += more
    check_outputs([args.output], [*inputs, args.peaks, args.delays])
    scale = np.array(_check_count("--scale", args.scale or [1.0] * len(planes), planes))[:, None]

    table = (
        _picked(planes, axes, args)
        if args.peaks is None
        else tables.read_peaks(args.peaks, len(axes))
    )
    steps = np.array([axis.width / axis.size / axis.frequency for axis in axes])
    left = np.array([axis.ppm()[0] for axis in axes])
    boxes = _boxes(table, args.box) / np.abs(steps)
    found = integrate(planes, _inside((left - table.ppm) / steps, table, axes), boxes, bars)
    scaled = ("heights", "height_errors", "volumes", "volume_errors")
    found = replace(found, **{key: getattr(found, key) / scale for key in scaled})

    columns: Columns = {"name": table.names}
    letters = NAMES[: len(axes)]
    for kind, values in (("ppm", left - found.points * steps), ("width", found.boxes * abs(steps))):
        columns |= {f"{n}_{kind}": v for n, v in zip(letters, values.T[::-1], strict=True)}
    columns["overlap"] = ["yes" if shared else "no" for shared in found.overlap]
    columns |= _quantities(found, table, args)
    for kind in ("height", "volume"):
        for k in range(len(planes)):
            name = f"{kind}_{k + 1}" if len(planes) > 1 else kind
            columns[name] = getattr(found, f"{kind}s")[k]
            columns[f"{name}_error"] = getattr(found, f"{kind}_errors")[k]
    columns["error_source"] = ["noise" if bars is None else "method"] * len(table.names)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a table's names must not depend on the locale
        sys.stdout.reconfigure(encoding="utf-8")
    write_text(args.output, tables.format_csv(list(columns), zip(*columns.values(), strict=True)))
    source = "the noise alone (NUS needs --uncertainty)" if bars is None else "the method"
    say(
        f"modern: {len(table.names)} peaks in {len(planes)} plane(s), {found.overlap.sum()} with "
        f"overlapping boxes; errors from {source}"
    )


def _read(paths: Sequence[str]) -> tuple[list[Array], tuple[Axis, ...], list[str | Path]]:
    """Real spectra on the same points, their axes, and the files that they are in."""
    if "-" in paths:
        raise ModernError("spectra are read from files. Name one in place of -.")
    names, stack = file_names(paths), None
    files: list[str | Path] = []
    for name in names:
        if os.path.isdir(name):
            files += Path(name).iterdir()
        else:
            files += open_pipe(name).paths if is_series(name) else [name]
    if len(names) == 1 and (is_series(names[0]) or _is_pipe(names[0])):
        stack = Stack.open(names[0])
    if stack is None:
        spectra = [read_spectrum(name) for name in names]
        check_alike([spectrum.axes for spectrum in spectra], names)
        return [spectrum.data for spectrum in spectra], spectra[0].axes, files
    axes = stack.without(stack.file.dataset.axes)
    if any(axis.domain == "time" or axis.is_complex or axis.size < 2 for axis in axes):
        raise ModernError(
            f"{names[0]}: its planes are not real spectra. Give those from `modern series "
            "--spectrum`, or transform and phase them."
        )
    if not np.isfinite(stack.file.dataset.data).all():
        raise ModernError(f"{names[0]}: holds values that are not finite. Process the data again.")
    return [plane.data for plane in stack.planes().values()], axes, files


def _is_pipe(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return is_pipe(file.read(12))


def _check_count(flag: str, values: Sequence, planes: Sequence[Array]) -> Sequence:
    if len(values) != len(planes):
        raise ModernError(
            f"{flag} has {len(values)} entries for {len(planes)} plane(s). Give one for each."
        )
    return values


def _picked(planes: list[Array], axes: tuple[Axis, ...], args: argparse.Namespace) -> PeakTable:
    lead = strongest(planes)
    peaks = pick_peaks(lead, signal_level(lead, args.threshold or THRESHOLD))
    if not 0 < len(peaks) <= tables.MAX_PEAKS:
        raise ModernError(
            f"{args.spectra[0]}: has {len(peaks)} peaks above the threshold, and 1 to "
            f"{tables.MAX_PEAKS} can be measured. Change --threshold, or give --peaks."
        )
    ppm = np.stack([axis.ppm()[at] for axis, at in zip(axes, peaks.T, strict=True)], 1)
    names, none = [str(k + 1) for k in range(len(peaks))], [""] * len(peaks)
    return PeakTable(args.spectra[0], names, ppm, ppm * np.nan, np.ones(len(ppm)), none, none)


def _boxes(table: PeakTable, box: list[float] | None) -> Array:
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


def _quantities(found: Integrals, table: PeakTable, args: argparse.Namespace) -> Columns:
    kind = args.use or ("height" if args.delays is not None else "volume")
    values, errors = getattr(found, f"{kind}s"), getattr(found, f"{kind}_errors")
    if args.delays is not None:
        return _rates(values, errors, args)
    if args.hsqc0:
        return _concentrations(values / table.protons, errors / table.protons, table, *args.hsqc0)
    if args.noe:
        return _distances(values / table.protons, errors / table.protons, table, *args.noe)
    return {}


def _rates(values: Array, errors: Array, args: argparse.Namespace) -> Columns:
    if "," in args.delays and not os.path.exists(args.delays):
        delays = [tables.seconds(word, "--delays") for word in args.delays.split(",")]
    else:
        delays = tables.read_delays(args.delays)
    _check_count("--delays", delays, values)  # type: ignore[arg-type]
    if len(set(delays)) < 2 + args.plateau:
        raise ModernError(
            f"--delays: this fit needs {2 + args.plateau} different delays. Add some."
        )
    fit = fit_decays(np.array(delays), values, errors, args.plateau)
    _say_blanks(fit.rates, "rate: they are lost in the noise, or gone by the second delay")
    columns: Columns = {"rate": fit.rates, "rate_error": fit.rate_errors}
    columns |= {"amplitude": fit.amplitudes, "amplitude_error": fit.amplitude_errors}
    return columns | ({"plateau": fit.plateaus} if args.plateau else {}) | {"chi2": fit.misfits}


def _concentrations(
    values: Array, errors: Array, table: PeakTable, reference: str, unit: float | None
) -> Columns:
    if len(values) < 2:
        raise ModernError("--hsqc0 extrapolates a series. Name HSQC1, HSQC2 and HSQC3, in order.")
    reference = next(
        (c for c in table.compounds if c.casefold() == reference.casefold()), reference
    )
    _check_named(reference, table.compounds, "compound", table.source)
    if (table.protons == 1).all():
        say("modern: note: every peak counts as one proton. For CH2 and CH3, add a column protons.")
    fit = fit_decays(np.arange(1.0, len(values) + 1), values, errors)
    _say_blanks(fit.rates, "time-zero value, and are left out: they are lost in the noise")
    if (fit.rates < 0).sum() > len(fit.rates) / 2:
        raise ModernError("most peaks grow from plane to plane. Name HSQC1 first, or give --scale.")
    found = concentrations(
        fit.amplitudes, fit.amplitude_errors, table.compounds, table.forms, reference
    )
    if math.isnan(found[reference][0]):
        raise ModernError(f"{table.source}: {reference} has no measurable peak. Check its shifts.")
    for compound, (value, error) in found.items():
        say(f"{compound}: {value * (unit or 1):.4g} +/- {error * (unit or 1):.2g}")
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
    values: Array, errors: Array, table: PeakTable, reference: str, unit: float | None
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
    _say_blanks(each[:, 0], "distance: they are lost in the noise, or have the other sign")
    return {"protons": table.protons, "distance": each[:, 0], "distance_error": each[:, 1]}


def _check_named(name: str, names: list[str], kind: str, source: str) -> None:
    if name not in names:
        some = ", ".join(known[:40] for known in list(dict.fromkeys(filter(None, names)))[:8])
        cure = f"Choose one of its own, such as {some}" if some else f"Add a column {kind}"
        raise ModernError(f"{source}: has no {kind} {name!r}. {cure}.")


def _say_blanks(values: Array, reason: str) -> None:
    if blanks := int(np.isnan(values).sum()):
        say(f"modern: note: {blanks} of {len(values)} peaks have no {reason}.")


def _numbers(text: str) -> list[float]:
    return [positive_number(word) for word in text.split(",")]


def _reference(text: str) -> tuple[str, float | None]:
    name, equals, value = text.rpartition("=")
    if not (name if equals else value).strip():
        raise argparse.ArgumentTypeError("the reference needs a name, as in valine or H1-H2=1.76")
    return (name.strip(), positive_number(value)) if equals else (value.strip(), None)
