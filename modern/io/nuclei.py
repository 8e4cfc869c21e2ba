"""Nuclei and solvents, however a spectrometer spells them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from modern.types import Axis

# Frequency of 0 ppm relative to that of ¹H, on the DSS scale (Markley et al. 1998)
XI = {"1H": 1.0, "2H": 0.153506088, "13C": 0.251449530, "15N": 0.101329118, "31P": 0.404808636}

# The same on the TMS scale (Harris et al. 2001), with ¹⁵N from liquid ammonia as on the other
XI_TMS = {"1H": 1.0, "2H": 0.15350609, "7Li": 0.38863797, "11B": 0.32083974, "13C": 0.25145020}
XI_TMS |= {"15N": 0.10132912, "19F": 0.94094011, "23Na": 0.26451900, "27Al": 0.26056859}
XI_TMS |= {"29Si": 0.19867187, "31P": 0.40480742}

_SHIFTS = {"1H": (-1, 16), "13C": (0, 230), "15N": (-400, 600), "31P": (-300, 300)}
_HYDRIDES = -50.0  # ppm, down to which metal hydrides are found
_MASSES = {"H": "1H", "C": "13C", "N": "15N", "P": "31P", "F": "19F"}
_WORDS = {"proton": "1H", "deuterium": "2H", "phosphorus31": "31P", "silicon29": "29Si"}


def nucleus(label: str) -> str:
    """Spell a nucleus such as `H1`, `HN` or `Carbon13` as `1H` or `13C`. Keep unknown labels."""
    if label.lower() in _WORDS:
        return _WORDS[label.lower()]
    if found := re.fullmatch(r"([A-Z][a-z]?)(\d{1,3})", label):
        return found[2] + found[1]
    if found := re.fullmatch(r"(Carbon|Nitrogen|Fluorine|Boron|Oxygen)(\d\d)", label):
        return found[2] + found[1][0]
    if re.fullmatch(r"[HCNPF]|H[NACBxyz]|C[OAB]|CAB|NH", label):
        return _MASSES[label[0]]
    return label


def elements(axes: Sequence[Axis]) -> list[str]:
    """Return each axis's element, such as N, or nothing where it is unknown.

    A label that names none, such as Y, leaves it to the frequency, if the highest is that of ¹H.
    """
    highest, found = max(axis.frequency for axis in axes), []
    for axis in axes:
        alike = (n for n, xi in XI_TMS.items() if abs(axis.frequency / highest / xi - 1) < 0.002)
        names = (nucleus(axis.label), *alike)
        spelled = (re.fullmatch(r"\d+([A-Z][a-w]?)[xyz]?", name) for name in names)
        found.append(next((match[1] for match in spelled if match), ""))
    return found


def ratios(solvent: str) -> dict[str, float]:
    """Return each nucleus's frequency at 0 ppm over that of ¹H: for DSS in water, else for TMS."""
    return XI_TMS | XI if is_aqueous(solvent) else XI_TMS


def is_credible(axis: Axis, solvent: str = "") -> bool:
    """Whether an axis reaches any of the usual shifts of its nucleus, in this solvent if known."""
    low, high = _SHIFTS.get(nucleus(axis.label), (-math.inf, math.inf))
    if (
        nucleus(axis.label) == "1H"
        and solvent.lower() not in ("", "none")
        and not is_aqueous(solvent)
    ):
        low = _HYDRIDES
    radius = axis.width / axis.frequency / 2
    return axis.centre - radius < high and axis.centre + radius > low


def is_aqueous(solvent: str) -> bool:
    """Tell whether the lock solvent means that a water signal is to be expected."""
    return bool(re.search("h2o|d2o|water|urine|plasma|serum|juice", solvent.lower()))


def water_shift(celsius: float | None) -> float:
    """Return the shift of water against DSS in ppm (Wishart et al. 1995)."""
    return 7.83 - (273.15 + (celsius if celsius and 0 < celsius < 100 else 25)) / 96.9
