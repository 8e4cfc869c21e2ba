"""Simulated Bruker NUS folders, for trying the program without data of one's own.

They have what makes real data awkward: a digital filter, an unknown phase, water, echo-antiecho
and States-TPPI quadrature, a half-dwell start, a shuffled nuslist and noise.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from modern.disk.atomic import atomic_folder
from modern.errors import ModernError
from modern.io.bruker_dimensions import FN_MODES
from modern.io.nuclei import XI
from modern.io.parameters import format_jcamp
from modern.io.topspin import check_folder
from modern.sampling.files import format_points
from modern.sampling.poisson import poisson_gap
from modern.types import NAMES, Array, Axis

_PROTON_MHZ = 600.13
_GROUP_DELAY = 67.986
_PEAKS = 70
_DELAYS = (0.008, 0.128, 0.032, 0.064, 0.016, 0.096)
_MODES = ("echo-antiecho", "states-tppi", "states-tppi")


def write_example(
    folder: str | Path, dimensions: int = 2, seed: int = 0, relaxation: bool = False
) -> Array:
    """Write a ¹⁵N HSQC (2D, 25%) or an HNCO (3D, 10%) into a new folder.

    Returns the true peaks as rows (x ppm, y ppm, …, amplitude), which also go to true_peaks.csv.
    With `relaxation` it is a series, whose peaks have a rate too, and are listed in assigned.list.
    """
    check_new(folder := Path(folder))
    rng = np.random.default_rng(seed)
    if dimensions == 2:
        axes, count = [axis_of("1H", 1024, 14, 4.7), axis_of("15N", 192, 32, 118)], 48
    else:
        axes = [
            axis_of("1H", 512, 14, 4.7),
            axis_of("15N", 40, 32, 118),
            axis_of("13C", 40, 14, 176, 0.5),
        ]
        count = 160
    spreads = [(8.3, 0.6), (119.0, 5.0), (176.0, 2.0)][:dimensions]
    shifts = np.stack([m + s * rng.normal(size=_PEAKS).clip(-2.6, 2.6) for m, s in spreads], 1)
    peaks = np.column_stack([shifts, rng.lognormal(0, 0.35, _PEAKS)])
    points = poisson_gap(tuple(axis.size for axis in axes[1:]), count, rng).points
    points = np.vstack([points[:1], rng.permutation(points[1:])])
    columns, decays = [*(f"{n}_ppm" for n in NAMES[:dimensions]), "amplitude"], np.ones((1, _PEAKS))
    if relaxation:  # the ends of a chain are more mobile
        ends = np.exp(-np.minimum(np.arange(_PEAKS), np.arange(_PEAKS)[::-1]) / 4)
        rates = (14 - 10 * ends) * rng.lognormal(0, 0.08, _PEAKS)
        decays = np.exp(-np.outer(_DELAYS, rates))
    fids = _fids(axes, peaks, decays, points, rng)

    with atomic_folder(folder) as scratch:
        write_folder(scratch, axes, fids, points, {})
        name = "15N HSQC" if dimensions == 2 else "HNCO"
        (scratch / "pdata/1/title").write_text(f"Simulated {name} of a small protein\n")
        if relaxation:
            peaks, columns = np.column_stack([peaks, rates]), [*columns, "rate"]
            _write_series(scratch, shifts)
        np.savetxt(
            scratch / "true_peaks.csv", peaks, "%.4f", ",", header=",".join(columns), comments=""
        )
    return peaks


def check_new(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ModernError(f"{folder}: already exists. Name a new folder.")
    check_folder(folder)


def write_folder(
    folder: Path, axes: list[Axis], fids: Array, points: Array, about: Mapping[str, Any]
) -> None:
    """Write one experiment. `about` overrules the parameters of its direct dimension."""
    (folder / "pdata/1").mkdir(parents=True)
    np.rint(fids.view(float) * 1e5).astype("<i4").tofile(folder / "ser")
    (folder / "nuslist").write_text(format_points(points))
    for k, axis in enumerate(axes):
        number, acquired = k + 1 if k else "", _acquired(axes, k, len(points))
        (folder / f"acqu{number}s").write_text(format_jcamp(acquired | dict({} if k else about)))
        (folder / f"pdata/1/proc{number}s").write_text(format_jcamp({"SF": axis.frequency}))


def _write_series(folder: Path, shifts: Array) -> None:
    """Write planes as the slowest loop, and a list that is a little off, as real ones are."""
    acqus, d = folder / "acqus", shifts.shape[1]
    acqus.write_text(acqus.read_text().replace(f"PARMODE= {d - 1}", f"PARMODE= {d}"))
    (folder / f"acqu{d + 1}s").write_text(format_jcamp({"FnMODE": 1, "TD": len(_DELAYS)}))
    (folder / "vdlist").write_text("".join(f"{1000 * delay:g}m\n" for delay in _DELAYS))
    listed = (shifts + [0.02, -0.15, 0.05][:d])[:, ::-1]
    rows = [
        " ".join([f"A{k}N-H", *map("{:.3f}".format, shifts)]) for k, shifts in enumerate(listed, 2)
    ]
    heading = " ".join(["Assignment", *(f"w{k + 1}" for k in range(d))])
    (folder / "assigned.list").write_text("\n".join([heading, "", *rows, ""]))


def axis_of(label: str, size: int, ppm: float, centre: float, delay: float = 0.0) -> Axis:
    frequency = _PROTON_MHZ * XI[label]
    return Axis(size, ppm * frequency, frequency, centre, label, delay=delay)


def waves(axis: Axis, shifts: Array, widths: Array, increments: Array) -> Array:
    """Decaying complex signals, (increments, peaks)."""
    rates = 2j * np.pi * (shifts - axis.centre) * axis.frequency - np.pi * widths
    return np.exp(np.outer((increments + axis.delay) / axis.width, rates))


def _fids(
    axes: list[Axis], peaks: Array, decays: Array, points: Array, rng: np.random.Generator
) -> Array:
    direct = axes[0]
    each = [
        waves(axis, peaks[:, k + 1], rng.uniform(6, 12, _PEAKS), points[:, k])
        for k, axis in enumerate(axes[1:])
    ]
    weights = (in_quadrature(each, points) * peaks[:, -1]).reshape(-1, _PEAKS)
    lines = waves(direct, peaks[:, 0], rng.uniform(14, 24, _PEAKS), np.arange(2 * direct.size))
    return received((weights * decays[:, None]).reshape(-1, _PEAKS) @ lines.T, direct, 0.8, rng)


def in_quadrature(signals: Sequence[Array], points: Array) -> Array:
    """Turn each indirect dimension's signals (points, peaks) into (points, FIDs, peaks)."""
    weights = np.ones((len(points), 1, signals[0].shape[1]), complex)
    for k, wave in enumerate(signals):
        if _MODES[k] == "echo-antiecho":
            pair = np.stack([wave.conj(), wave], 1)
        else:
            pair = np.stack([wave.real, wave.imag], 1) * (-1) ** points[:, k, None, None]
        weights = (pair[:, :, None] * weights[:, None]).reshape(len(points), -1, wave.shape[1])
    return weights


def received(fids: Array, direct: Axis, noise: float, rng: np.random.Generator) -> Array:
    """Add water, a phase, the digital filter and noise to FIDs of twice the axis's length."""
    steps = np.arange(2 * direct.size)
    water = waves(direct, np.array([direct.centre + 0.004]), np.array([10.0]), steps).T
    fids += 30 * (1 + 0.2 * rng.normal(size=(len(fids), 1))) * water
    fids *= np.exp(1j * rng.uniform(0, 2 * np.pi))
    fids[:, 0] /= 2
    delay = np.exp(-2j * np.pi * _GROUP_DELAY * np.fft.fftfreq(2 * len(steps)))
    fids = np.fft.ifft(np.fft.fft(fids, len(delay)) * delay)[:, : direct.size]
    return fids + rng.normal(0, noise, (len(fids), 2 * direct.size)).view(complex)


def _acquired(axes: list[Axis], k: int, count: int) -> dict[str, str | float]:
    axis = axes[k]
    carrier = axis.frequency * (1 + axis.centre * 1e-6)
    values: dict[str, str | float] = {
        "BF1": axis.frequency,
        "NUC1": axis.label,
        "O1": axis.centre * axis.frequency,
        "SFO1": carrier,
        "SW": axis.width / carrier,
        "SW_h": axis.width,
    }
    if k:
        mode = next(code for code, name in FN_MODES.items() if name == _MODES[k - 1])
        length = count * 2 ** (len(axes) - 1) if k == 1 else 1
        return values | {"FnMODE": mode, "NusTD": 2 * axis.size, "TD": length}
    return values | {
        "AQSEQ": 0,
        "AQ_mod": 3,
        "BYTORDA": 0,
        "DECIM": 2380,
        "DSPFVS": 20,
        "DTYPA": 0,
        "FnTYPE": 2,
        "GRPDLY": _GROUP_DELAY,
        "NC": 0,
        "PARMODE": len(axes) - 1,
        "PULPROG": "simulated",
        "SOLVENT": "H2O+D2O",
        "TD": 2 * axis.size,
    }
