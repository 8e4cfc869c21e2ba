"""The samples of benchmarks/quantities.py: a mixture's HSQC0 series, and a NOESY."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.io.tables import format_csv
from modern.processing.transform import spectrum
from modern.types import Array, Axis, Dataset

# Name, compound, form, protons, ¹H and ¹³C shifts, and the ¹H couplings in Hz
MIXTURE = (
    ("aH1", "glucose", "alpha", 1, 5.22, 94.8, (3.8,)),
    ("aH2", "glucose", "alpha", 1, 3.52, 74.2, (3.8, 9.8)),
    ("aH3", "glucose", "alpha", 1, 3.70, 75.5, (9.5, 9.5)),
    ("aH5", "glucose", "alpha", 1, 3.85, 74.1, (9.8, 2.3, 5.2)),
    ("bH1", "glucose", "beta", 1, 4.63, 98.6, (8.0,)),
    ("bH2", "glucose", "beta", 1, 3.23, 76.9, (8.0, 9.3)),
    ("A2", "beta-alanine", "", 2, 2.54, 36.2, (6.7, 6.7)),
    ("A3", "beta-alanine", "", 2, 3.17, 39.3, (6.7, 6.7)),
    ("Va", "valine", "", 1, 3.60, 63.1, (4.3,)),
    ("Vb", "valine", "", 1, 2.26, 31.8, (4.3, *[7.0] * 6)),
    ("Vg1", "valine", "", 3, 0.98, 19.4, (7.0,)),
    ("Vg2", "valine", "", 3, 1.03, 20.7, (7.0,)),
    # These overlap, so they are in the spectrum but not in the peak list.
    ("", "glucose", "alpha", 1, 3.40, 72.4, (9.5, 9.8)),
    ("", "glucose", "alpha", 2, 3.79, 63.3, (12.0, 4.0)),
    ("", "glucose", "beta", 1, 3.39, 72.3, (9.5, 9.8)),
    ("", "glucose", "beta", 1, 3.47, 78.5, (9.3, 9.3)),
    ("", "glucose", "beta", 1, 3.45, 78.7, (9.8, 2.2, 5.8)),
    ("", "glucose", "beta", 1, 3.88, 63.5, (12.3, 2.2)),
    ("", "glucose", "beta", 1, 3.71, 63.5, (12.3, 5.8)),
)
CONCENTRATIONS = {"glucose": 4.55, "beta-alanine": 2.4, "valine": 1.0}
_FORMS = {"alpha": 0.36, "beta": 0.64, "": 1.0}

# The aliphatic protons of a molecule like strychnine, and the distances between near ones in Å
PROTONS = {
    "13": 1.27, "15a": 1.45, "17": 1.89, "15b": 2.36, "11b": 2.66, "20b": 2.74, "18b": 2.87,
    "11a": 3.08, "14": 3.16, "18a": 3.23, "20a": 3.71, "8": 3.85, "16": 3.96, "23b": 4.06,
    "23a": 4.15, "12": 4.29,
}  # fmt: skip
DISTANCES = {
    "15a-15b": 1.76, "13-15a": 2.25, "14-15a": 2.68, "16-15a": 2.54, "15b-16": 2.47,
    "14-15b": 2.55, "13-12": 2.35, "13-14": 2.45, "13-8": 3.0, "20a-20b": 1.77, "20a-15b": 2.25,
    "18a-18b": 1.77, "18a-17": 2.4, "18b-17": 2.55, "8-18b": 2.3, "8-11b": 2.6, "8-17": 2.6,
    "11a-11b": 1.76, "11a-12": 2.4, "12-23b": 2.3, "23a-23b": 1.77, "18b-20b": 2.35,
}  # fmt: skip
MEASURED_PAIRS = ("15a-15b", "13-15a", "14-15a", "16-15a", "15b-16")  # those of the VIP paper


def hsqc0(seed: int, signal_to_noise: float) -> tuple[list[Dataset], str]:
    """HSQC1 to HSQC3 at 600 MHz, and the peak list.

    `signal_to_noise` is that of the weakest listed peak in the fully sampled HSQC1.
    """
    rng = np.random.default_rng(seed)
    axes = Axis(256, 15090.0, 150.9, 58.0, "13C"), _proton(512, 3300.0, 3.1)
    names, compounds, forms, protons, x, y, couplings = zip(*MIXTURE, strict=True)
    amounts = [CONCENTRATIONS[c] * _FORMS[f] for c, f in zip(compounds, forms, strict=True)]
    kept = rng.uniform(0.38, 0.52, len(names))  # of the signal, by each repeat of the block
    direct = _lines(axes[1], x, rng.uniform(2, 4, len(x)), couplings)
    indirect = _lines(axes[0], y, rng.uniform(5, 12, len(y)))
    indirect *= np.exp(1j * np.radians(rng.normal(0, 1.5, (len(y), 1))))
    sizes = np.multiply(amounts, protons)
    clean = [_rows(indirect, np.diag(sizes * kept**i), direct) for i in (1, 2, 3)]
    listed = [k for k, name in enumerate(names) if name]
    planes = _with_noise(clean, axes, [(y[k], x[k]) for k in listed], signal_to_noise, rng)
    heading = "name", "compound", "form", "protons", "x_ppm", "y_ppm", "x_width", "y_width"
    return planes, format_csv(heading, [(*MIXTURE[k][:6], 0.12, 2.0) for k in listed])


def noesy(seed: int, signal_to_noise: float) -> tuple[list[Dataset], str]:
    """A NOESY at 500 MHz in the initial-rate regime, and the peak list.

    A geminal cross peak has a tenth of the diagonal's volume, and the other sign.
    `signal_to_noise` is that of the weakest listed peak with full sampling.
    """
    rng = np.random.default_rng(seed)
    axes = Axis(256, 2000.0, 500.0, 2.8, "1H"), _proton(512, 2000.0, 2.8, 500.0)
    names, shifts = list(PROTONS), list(PROTONS.values())
    couplings = [rng.uniform(2, 12, 2) for _ in names]
    widths = rng.uniform(1.5, 3, len(names))
    volumes = np.eye(len(names))
    for pair, distance in DISTANCES.items():
        a, b = map(names.index, pair.split("-"))
        volumes[a, b] = volumes[b, a] = -0.1 * (1.76 / distance) ** 6
    indirect, direct = (_lines(axis, shifts, widths, couplings) for axis in axes)
    indirect *= np.exp(1j * np.radians(rng.normal(0, 0.5, (len(names), 1))))
    ends = [(pair, *map(PROTONS.get, pair.split("-"))) for pair in MEASURED_PAIRS]
    peaks = [*ends, *((pair, b, a) for pair, a, b in ends)]
    places = [(y, x) for _, x, y in peaks]
    planes = _with_noise([_rows(indirect, volumes, direct)], axes, places, signal_to_noise, rng)
    heading = "name", "x_ppm", "y_ppm", "x_width", "y_width"
    return planes, format_csv(heading, [(*peak, 0.08, 0.08) for peak in peaks])


def _proton(size: int, width: float, centre: float, frequency: float = 600.0) -> Axis:
    return Axis(size, width, frequency, centre, "1H", "frequency", is_complex=False)


def _lines(axis: Axis, ppm: Sequence[float], widths: Array, couplings: Sequence = ()) -> Array:
    """The FID of each resonance. One for a direct axis is zero-filled once, later."""
    t = np.arange(axis.size if axis.is_complex else axis.size // 2) / axis.width
    offsets = (np.array(ppm) - axis.centre) * axis.frequency
    fids = np.exp(np.outer(2j * np.pi * offsets - np.pi * widths, t))
    for fid, own in zip(fids, couplings, strict=False):
        fid *= np.cos(np.pi * np.outer(own, t)).prod(0)
    return fids


def _rows(indirect: Array, volumes: Array, direct: Array) -> Array:
    """Σ volumes[a, b] · indirect[a] ⊗ direct[b], as an interferogram."""
    parts = np.stack([indirect.real, indirect.imag], -1).reshape(len(indirect), -1)
    return _transformed(parts.T @ volumes @ direct)


def _transformed(fids: Array) -> Array:
    return spectrum(np.stack([fids.real, fids.imag], -1).reshape(len(fids), -1).T, 0.0).T


def _with_noise(
    clean: list[Array],
    axes: tuple[Axis, Axis],
    places: list[tuple[float, float]],
    signal_to_noise: float,
    rng: np.random.Generator,
) -> list[Dataset]:
    first = spectrum(clean[0], 0.0)
    shifts = replace(axes[0], size=len(first)).ppm(), axes[1].ppm()
    points = [[np.abs(a - b).argmin() for a, b in zip(shifts, p, strict=True)] for p in places]
    weakest = min(np.abs(first[y - 2 : y + 3, x - 2 : x + 3]).max() for y, x in points)
    planes = []
    for rows in clean:
        shape = len(rows), rows.shape[1] // 2
        noise = _transformed(rng.normal(size=shape) + 1j * rng.normal(size=shape))
        noise *= weakest / signal_to_noise / spectrum(noise, 0.0).std()
        planes.append(Dataset((rows + noise).astype(np.float32), axes))
    return planes
