"""Magritek Spinsolve folders: data.2d or data.1d, acqu.par, and the sense of t1 from proc.par."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.disk.delimited import number
from modern.disk.mapped import take_rows
from modern.disk.text import read_text
from modern.errors import ModernError, Remark
from modern.io import experiment as raw
from modern.io.description import Description
from modern.io.experiment import Encoding, Experiment, Hints
from modern.io.nuclei import XI_TMS, nucleus
from modern.io.parameters import Parameters, read_par
from modern.io.planes import check_count
from modern.io.series import as_series
from modern.sampling.layout import grouped_rows
from modern.types import Array, Axis, Choice, check_grid

_HEADER = 32  # owner, kind and version as reversed words; the type of the values; four sizes
_COMPLEX, _WITH_TIMES = 501, 504  # types of values; the second lists its times first
_SERIES = re.compile(r"(?<![A-Za-z])T[12]|PGS[ET]|DOSY|CPMG|diffusion|monitor", re.IGNORECASE)
_DELAYS, _GRADIENTS = "delayTimes.txt", "gradients.par"
_SPARSE = re.compile(r"(use)?nus|nus(enabled?|on)", re.IGNORECASE)


def read_experiment(folder: Path, hints: Hints) -> Experiment:
    """Read the experiment in a folder that holds acqu.par."""
    acqu, stored = read_par(folder / "acqu.par"), folder / "proc.par"
    program = acqu.text("experiment") or acqu.text("Protocol")
    if not (folder / "data.2d").is_file():
        if path := next(filter(Path.is_file, (folder / "data.1d", folder / "fid.1d")), None):
            return _read_1d(path, acqu, program)
        name = "data.2d" if "nrSteps" in acqu else "data.1d"
        raise ModernError(f"{folder}: has no {name}, the raw data. Copy the whole folder.")
    if _SERIES.search(program) or "bandwidth2" not in acqu:
        return _read_series(folder, acqu, program)
    proc = read_par(stored) if stored.is_file() and stored.stat().st_size else Parameters("", {})
    fids, notes = _map_data(folder / "data.2d", acqu), list[Remark]()
    choices: list[Choice] = []
    nuslist = hints.schedule or next(iter(sorted(folder.glob("[nN][uU][sS][lL]ist*"))), None)
    listed = raw.listed_points(nuslist, hints) if nuslist and hints.sampling != "uniform" else None
    steps = acqu.count("nrSteps") if listed is None else len(listed)
    encoding = _encoding(folder, proc, hints, len(fids) == 2 * steps, choices)
    count, rest = divmod(len(fids), encoding.fids)
    if rest or steps not in ((count, len(fids)) if listed is None else (count,)):
        raise ModernError(
            f"{folder / 'data.2d'}: has {len(fids)} FIDs, which do not fit the {steps} increments "
            f"of {'acqu.par' if listed is None else nuslist} as {encoding.mode} data. Copy the "
            "folder again, or name its NUS list with --schedule."
        )
    check_grid((count,))
    rows = grouped_rows(count, [encoding.fids], [0])
    whole = np.arange(count)[:, None] if listed is None else listed
    points, rows = raw.complete(whole, rows, raw.recorded(fids))
    grid = raw.grid_for(points, [0 if listed is None else acqu.count("nrSteps", 0)])
    if listed is None and len(points) == grid[0]:
        flags = (acqu.text(key).lower() for key in acqu.values if _SPARSE.fullmatch(key))
        if hints.sampling == "nus" or ({*flags} & {"yes", "true", "1"} and not hints.sampling):
            raise ModernError(
                f"{folder}: is NUS data, but has no list of its increments. Name one with "
                "--schedule, or pass --sampling uniform."
            )
        notes += raw.stopped_early(rows.size, len(fids))
    direct, indirect = _direct_axis(acqu, fids.shape[1] // 2), _indirect_axis(acqu, grid[0])
    return Experiment(
        source=str(folder),
        format="Spinsolve",
        direct=direct,
        indirect=(indirect,),
        encodings=(encoding,),
        points=points,
        rows=rows,
        load=lambda numbers: raw.as_complex(take_rows(fids, numbers)).conj(),
        details=_details(acqu, program),
        description=Description.named(program),
        notes=tuple(notes),
        choices=tuple(choices),
        files=(folder / "data.2d", folder / "acqu.par", stored, *filter(None, [nuslist])),
    )


def _details(acqu: Parameters, program: str) -> dict[str, str]:
    keys = {"title": "expName", "solvent": "Solvent", "scans": "nrScans", "gain": "rxGain"}
    details = {name: acqu.text(key)[:200] for name, key in (keys | {"sample": "Sample"}).items()}
    details["gain"] += " dB" * bool(details["gain"])
    return {"pulse program": program} | details


def _read_1d(path: Path, acqu: Parameters, program: str) -> Experiment:
    fids = _map_data(path, acqu)
    if len(fids) != 1:
        raise ModernError(f"{path}: holds {len(fids)} FIDs, not one. Copy the folder again.")
    return raw.one_fid(
        path.parent,
        _direct_axis(acqu, fids.shape[1] // 2),
        raw.as_complex(fids[0]).conj(),
        format="Spinsolve",
        details=_details(acqu, program),
        description=Description().in_1d(program),
        files=(path, path.parent / "acqu.par"),
    )


def _read_series(folder: Path, acqu: Parameters, program: str) -> Experiment:
    """Read a series of 1D spectra: a recovery, a CPMG decay or a diffusion experiment."""
    fids, description = _map_data(folder / "data.2d", acqu), Description.named(program)
    count, kind = len(fids), description.series
    check_count(count, str(folder))
    values, unit, times = _plane_values(folder, acqu, kind.name, count)
    series = Axis.series(count)
    if len(values) == count and np.isfinite(values).all():
        model = "inversion" if (kind.name, kind.model) == ("R1", "decay") else kind.model
        implied = {"experiment": kind.name, "model": model, **times}
        series = replace(series, values=tuple(values.tolist()), unit=unit, implied=implied)
    rows = np.arange(count)[:, None]
    points, rows = raw.complete(rows, rows, raw.recorded(fids))
    found = Experiment(
        source=str(folder),
        format="Spinsolve",
        direct=_direct_axis(acqu, fids.shape[1] // 2),
        indirect=(Axis.series(count),),
        encodings=(Encoding("series"),),
        points=points,
        rows=rows,
        load=lambda numbers: raw.as_complex(take_rows(fids, numbers)).conj(),
        details=_details(acqu, program),
        description=description,
        notes=tuple(raw.stopped_early(rows.size, count)),
        files=tuple(folder / name for name in ("data.2d", "acqu.par", _DELAYS, _GRADIENTS)),
    )
    return as_series(found, 0, series)


def _plane_values(
    folder: Path, acqu: Parameters, kind: str, count: int
) -> tuple[Array, str, dict[str, float]]:
    """Return the planes' values, their unit, and δ and Δ of a diffusion experiment."""

    def listed(name: str) -> Array:
        words = read_text(folder / name, 2**20).split() if (folder / name).is_file() else []
        return np.array([number(word) for word in words], float)

    if kind == "diffusion" and {"lDelta", "bDelta"} <= acqu.values.keys():
        pulse = acqu.number("lDelta") + acqu.number("gradRamp", 0)  # ms, with its two half ramps
        times = {"gradient": pulse / 1e3, "period": acqu.number("bDelta") / 1e3}
        return 100 * listed(_GRADIENTS), "G/cm", times  # from T/m
    if kind == "R1" and {"minDelay", "maxDelay"} <= acqu.values.keys():
        first, last = acqu.number("minDelay") / 1e3, acqu.number("maxDelay") / 1e3
        is_log = acqu.text("delaySpacing") == "log" and min(first, last) > 0
        return (np.geomspace if is_log else np.linspace)(first, last, count), "s", {}
    if kind == "R2" and {"techo", "echoesperstep"} <= acqu.values.keys():
        step = acqu.number("techo") * 1e-6 * acqu.number("echoesperstep")
        return step * np.arange(count), "s", {}
    return listed(_DELAYS) if kind in ("R1", "R2") else np.zeros(0), "s", {}


def _map_data(path: Path, acqu: Parameters) -> Array:
    """Map the data as (FIDs, interleaved real and imaginary values)."""
    with open(path, "rb") as file:
        head = file.read(_HEADER)
    if len(head) < _HEADER or not head.startswith(b"SORPATAD"):
        raise ModernError(f"{path}: is not Spinsolve data, or is cut off. Copy it again.")
    kind, points, count, *further = np.frombuffer(head, "<u4", offset=12).tolist()
    times = 4 * points * (kind == _WITH_TIMES and count == 1)
    if (
        not (kind == _COMPLEX or times)
        or further != [1, 1]
        or points != acqu.count("nrPnts", points)
    ):
        raise ModernError(
            f"{path}: does not hold the complex FIDs that acqu.par describes (type {kind}, "
            f"{points} points). Copy the folder again, as the spectrometer wrote it."
        )
    size = path.stat().st_size - _HEADER
    if not size or size != times + 8 * points * count:
        raise ModernError(
            f"{path}: has the wrong length: {size:,} bytes for {count} FIDs of {points} points. "
            "Copy it again, in binary mode."
        )
    return np.memmap(path, "<f4", "r", _HEADER + times, (count, 2 * points))


def _encoding(
    folder: Path, proc: Parameters, hints: Hints, paired: bool, choices: list[Choice]
) -> Encoding:
    """Return the quadrature of y.

    The receiver's sense is the opposite of ours, and so is that of States pairs. One FID for each
    increment is the echo, for which the vendor inverts f1.
    """
    kinds = {proc.text(f"f{k}FTType").lower() for k in (1, 2)} - {""}
    mode = hints.modes.get("y") or ("states" if paired or "hypercomplex" in kinds else "qf")
    if "y" not in hints.modes:
        if unknown := kinds - {"complex", "hypercomplex"}:
            raise ModernError(
                f"{folder / 'proc.par'}: names an unknown transform, {max(unknown)[:40]}. "
                "Pass --mode y=MODE, such as states or echo-antiecho."
            )
        if mode == "states" and "hypercomplex" not in kinds:
            note = (
                "No proc.par says what the pairs of FIDs are, so they were taken as States: if "
                "peaks come twice in y, pass --mode y=echo-antiecho."
            )
            choices.append(Choice.unsure("quadrature", "y", note))
    usual = "yes" if mode == "qf" else "no"
    return Encoding(mode, proc.text("f1FTInvert", usual).lower() == usual)


def _direct_nucleus(acqu: Parameters) -> str:
    return nucleus(acqu.text("rxChannel") or acqu.text("nucleus").split("-")[0])


def _axis(acqu: Parameters, size: int, width: float, mhz: float, label: str, edge: str) -> Axis:
    return Axis(size, width, mhz, (acqu.number(edge) + width / 2) / (mhz or 1), label)


def _direct_axis(acqu: Parameters, points: int) -> Axis:
    dwell = acqu.number("dwellTime", 0)  # in µs, and not rounded as the bandwidth is
    width = 1e6 / dwell if dwell else 1e3 * acqu.number("bandwidth")
    if abs(width / (acqu.number("bandwidth", 0) or math.inf) / 1e6 - 1) < 0.01:  # or else in ms
        width /= 1e3
    frequency = acqu.number("b1Freq")
    return _axis(acqu, points, width, frequency, _direct_nucleus(acqu), "lowestFrequency")


def _indirect_axis(acqu: Parameters, increments: int) -> Axis:
    first, last = _direct_nucleus(acqu), acqu.text("nucleus").split("-")[-1]
    label = nucleus(acqu.text("rxChannel2") or acqu.text("nucleus2") or last) or first
    frequency = acqu.number("b1Freq")
    if "b1Freq2" in acqu or (label != first and not {first, label} <= XI_TMS.keys()):
        frequency = acqu.number("b1Freq2")
    elif label != first:
        frequency *= XI_TMS[label] / XI_TMS[first]
    width = 1e3 * acqu.number("bandwidth2")
    return _axis(acqu, increments, width, frequency, label, "lowestFrequency2")
