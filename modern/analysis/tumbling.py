"""The rotational correlation time of a rigid amide: from a TRACT (Lee et al. 2006), or R2/R1."""

from __future__ import annotations

import math

import numpy as np

from modern.analysis.quantities import weighted_mean
from modern.types import Array

_GAMMA_H, _GAMMA_N = 2.6752218744e8, 2.7116e7  # rad/(s·T), without the sign
_HBAR_MU = 1.054571817e-34 * 1e-7  # ħ·μ0/4π, in SI units
BOND = 1.02e-10  # metres from N to H
ANISOTROPY = 160e-6  # of the ¹⁵N shielding
_ANGLE = math.radians(17)  # between the bond and the shielding's axis

# Thresholds, from statistical convention.
_OUTLIER = 3.0  # σ of the residues' scatter, or of its own error: a τc further off is left out


def correlation_times(differences: Array, errors: Array, megahertz: float) -> tuple[Array, Array]:
    """Return τc and its error in ns, from Rβ − Rα in 1/s and the frequency of ¹H."""
    omega = 2e6 * math.pi * megahertz * _GAMMA_N / _GAMMA_H
    dipolar = _HBAR_MU * _GAMMA_H * _GAMMA_N / BOND**3 / (2 * math.sqrt(2))
    shielding = omega * ANISOTROPY / (3 * math.sqrt(2))
    times = np.geomspace(1e-12, 1e-5, 4000)
    densities = 0.4 * times * (4 + 3 / (1 + np.square(omega * times)))  # 4J(0) + 3J(ω)
    curve = 2 * dipolar * shielding * (3 * math.cos(_ANGLE) ** 2 - 1) * densities
    found, above = (np.interp(d, curve, 1e9 * times) for d in (differences, differences + errors))
    return found, above - found


def times_from_rates(ratios: Array, errors: Array, megahertz: float) -> tuple[Array, Array]:
    """Return τc and its error in ns, from R2/R1 of ¹⁵N and the frequency of ¹H.

    Dipolar coupling and shielding anisotropy relax the spin at all five frequencies. The order
    parameter cancels in the ratio. NaN stands for one that no τc from 0.5 to 300 ns gives.
    """
    proton = 2e6 * math.pi * megahertz
    nitrogen, times = proton * _GAMMA_N / _GAMMA_H, np.geomspace(5e-10, 3e-7, 4000)
    dipolar = (_HBAR_MU * _GAMMA_H * _GAMMA_N / BOND**3) ** 2 / 4
    shielding = (nitrogen * ANISOTROPY) ** 2 / 3
    # γ of ¹⁵N is negative, so double-quantum transitions have the difference of the frequencies.
    frequencies = np.array([0, nitrogen, proton, proton + nitrogen, proton - nitrogen])[:, None]
    slow, own, partner, zero, double = times / (1 + np.square(frequencies * times))
    r1 = dipolar * (zero + 3 * own + 6 * double) + shielding * own
    r2 = r1 / 2 + dipolar * (2 * slow + 3 * partner) + shielding * 2 / 3 * slow
    found = np.interp(ratios, r2 / r1, 1e9 * times, np.nan, np.nan)
    return found, errors * np.interp(ratios, r2 / r1, np.gradient(1e9 * times, r2 / r1)) + 0 * found


def overall_time(times: Array, errors: Array) -> tuple[float, float, Array]:
    """Return the mean τc of the residues, its error, and which of them it rests on.

    Exchange raises a residue's R2/R1, and internal motion lowers it, so outliers are left out.
    """
    if np.isnan(times).all():
        return math.nan, math.nan, np.zeros(len(times), bool)
    misses = np.abs(times - np.nanmedian(times))
    used = misses <= _OUTLIER * np.maximum(1.4826 * np.nanmedian(misses), errors)
    # A rate's error grows with the rate, so its own would favour the low ones.
    relative = errors[used] / times[used]
    return *weighted_mean(times[used], relative * np.median(times[used])), used


def transverse_rates(
    offsets: Array, locked: Array, locked_errors: Array, r1: Array, r1_errors: Array
) -> tuple[Array, Array]:
    """Return R2 and its error, from R1ρ = R1·cos²θ + R2·sin²θ. `offsets` are cot θ."""
    tilt = np.square(offsets)
    return locked * (1 + tilt) - r1 * tilt, np.hypot(locked_errors * (1 + tilt), r1_errors * tilt)
