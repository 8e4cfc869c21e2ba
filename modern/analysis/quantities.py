"""Turns intensities into relaxation rates, concentrations and distances, each with its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modern.types import Array

_TRIALS = 81  # rates on the first, coarse grid

# Thresholds, from statistical convention: a significance level of 1%, and detection at 3σ.
_SIGNIFICANCE = 0.01  # probability: a misfit that chance gives less often widens the errors
_DETECTED = 3.0  # σ: a weaker intensity is lost in the noise

# Thresholds, derived: a faster decay leaves under 10⁻⁵ of the signal in the second plane.
_FASTEST = 12.0  # rate times the step to the second delay: a faster rate is not reported

# Thresholds, empirical: they were chosen with the code, and no fit of them is recorded.
_FASTEST_RISE = 5.0  # rate times the span of delays: a decay that grows faster is not reported


@dataclass(frozen=True, eq=False)
class Decays:
    """The fitted curve of each peak, with NaN where its intensities do not determine a rate."""

    rates: Array
    rate_errors: Array
    amplitudes: Array  # at time 0, above any plateau
    amplitude_errors: Array
    plateaus: Array
    misfits: Array  # χ² over the degrees of freedom


def fit_decays(
    times: Array, values: Array, errors: Array, plateau: bool = False, rising: bool = False
) -> Decays:
    """Fit A·exp(−R·t), plus C with `plateau`, to `values` (planes, peaks) by least squares.

    With `rising`, the curve is A·(1 − exp(−R·t)), as after saturation.
    A fit of logarithms would give the noise of weak planes too much weight, and fail where it
    makes one negative. Errors grow with a misfit that chance does not explain.
    """
    floor = np.maximum(1e-7 * np.abs(values).max(0), 1e-100)
    weights = (1 / np.maximum(errors, floor)).T
    y, t = values.T * weights, times - times.min() * (not rising)
    span = t.max()

    def solve(rates: Array) -> tuple[Array, Array, Array]:
        """Fit the amplitudes for these rates in closed form. Returns χ², them, and the basis."""
        decay = -np.expm1(-rates[:, None] * t) if rising else np.exp(-rates[:, None] * t)
        basis = np.stack([decay, np.ones_like(decay)][: 1 + plateau], -1) * weights[..., None]
        normal = basis.swapaxes(1, 2) @ basis
        normal *= 1 + 1e-13 * np.eye(1 + plateau)  # at a rate of 0 the two are the same
        linear = np.linalg.solve(normal, basis.swapaxes(1, 2) @ y[..., None])
        return np.square(y - (basis @ linear)[..., 0]).sum(1), linear[..., 0], basis

    # Try rates from a slow rise to a very fast decay, and then refine the best by section search.
    fastest = np.arcsinh(_FASTEST * span / t[t > 0].min())
    slowest = 0.01 if rising else -np.arcsinh(_FASTEST_RISE)
    grid = np.sinh(np.linspace(slowest, fastest, _TRIALS)) / span
    best = np.argmin([solve(np.full(len(y), rate))[0] for rate in grid], 0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, _TRIALS - 1)]
    for _ in range(45):
        left, right = 0.6 * low + 0.4 * high, 0.4 * low + 0.6 * high
        lower = solve(left)[0] < solve(right)[0]
        low, high = np.where(lower, low, left), np.where(lower, right, high)
    rates = (low + high) / 2
    squares, linear, basis = solve(rates)

    # The derivatives by log A at time 0, by C, and by R·span
    slope = linear[:, :1] * basis[..., 0]
    fading = slope - linear[:, :1] * weights * rising
    jacobian = np.stack([slope, *[basis[..., -1]] * plateau, -fading * times / span], -1)
    lengths = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-150)
    unit = jacobian / lengths[:, None]
    inverse = np.linalg.inv(unit.swapaxes(1, 2) @ unit + 1e-14 * np.eye(2 + plateau))
    known = (best > 0) & (best < _TRIALS - 1) & (np.abs(y).max(1) > _DETECTED)
    freedom = len(times) - 2 - plateau
    misfits = squares / freedom if freedom else np.full(len(y), np.nan)
    deviations = np.sqrt(np.abs(np.diagonal(inverse, 0, 1, 2))) / lengths
    deviations *= np.sqrt(_variance_factors(misfits, freedom, known))[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        amplitudes = linear[:, 0] * np.exp(rates * times.min() * (not rising))
    columns = (
        rates,
        deviations[:, -1] / span,
        amplitudes,
        np.abs(amplitudes) * deviations[:, 0],
        linear[:, -1] * plateau,
        misfits,
    )
    return Decays(*(np.where(known, column, np.nan) for column in columns))


def _variance_factors(misfits: Array, freedom: int, known: Array) -> Array:
    """Return the factor by which each peak's variances grow because of its misfit.

    Nearly half of all χ² exceed their mean by chance, so scaling by each would widen correct
    errors. Errors that are too small show in the median χ² of all peaks, and a wrong model in a
    peak's χ².
    """
    from scipy.special import bdtrc, chdtr, chdtri

    if not freedom or not known.any():
        return np.ones(len(misfits))
    middle, count, common = chdtri(freedom, 0.5) / freedom, int(known.sum()), 1.0
    if bdtrc((misfits[known] > middle).sum() - 1, count, 0.5) < _SIGNIFICANCE:
        common = float(np.median(misfits[known]) / middle)
    return np.where(chdtr(freedom, misfits * freedom / common) > 1 - _SIGNIFICANCE, misfits, common)


def ratios(values: Array, errors: Array, reference: Array) -> tuple[Array, Array]:
    """Divide `values` (planes, peaks) by their mean in the `reference` planes, with errors.

    NaN stands for a peak whose reference is lost in the noise.
    """
    unit, unit_error = averaged(values[reference], errors[reference])
    unit = np.where(np.abs(unit) > _DETECTED * unit_error, unit, np.nan)
    return values / unit, np.hypot(errors, values * unit_error / unit) / np.abs(unit)


def averaged(values: Array, errors: Array) -> tuple[Array, Array]:
    """Return the mean of repeated planes, and its error."""
    return values.mean(0), np.linalg.norm(errors, axis=0) / len(errors)


def attenuations(gradients: Array, gamma: float, pulse: float, period: float) -> Array:
    """Return Stejskal and Tanner's b in s/m², for gradients in G/cm and γ in rad/(s·T)."""
    return np.square(gamma * gradients / 100 * pulse) * (period - pulse / 3)


def concentrations(
    amounts: Array, errors: Array, compounds: Sequence[str], forms: Sequence[str], reference: str
) -> dict[str, tuple[float, float]]:
    """Return each compound's concentration relative to `reference`, and its error.

    `amounts` are the peaks' time-zero volumes for each proton. The peaks of one form of a compound
    are averaged, and its forms, such as the anomers of a sugar, are added.
    """
    totals: dict[str, Array] = {}
    for (compound, _), rows in _rows_by_key(list(zip(compounds, forms, strict=True))).items():
        if compound:
            mean, error = weighted_mean(np.abs(amounts[rows]), errors[rows])
            totals[compound] = totals.get(compound, np.zeros(2)) + np.array([mean, error**2])
    unit, unit_variance = totals[reference]
    found = {}
    for compound, (total, variance) in totals.items():
        relative = np.sqrt(variance / total**2 + unit_variance / unit**2) * (compound != reference)
        found[compound] = float(total / unit), float(total / unit * relative)
    return found


def distances(
    volumes: Array, errors: Array, pairs: Sequence[str], reference: str
) -> dict[str, tuple[float, float]]:
    """Return each pair's distance relative to `reference`, (V / V_ref)^(−1/6), and its error.

    Peaks with the same name, as on either side of the diagonal, are averaged. NaN stands for a
    volume that is lost in the noise, or whose sign is not that of an NOE.
    """
    means = {
        pair: weighted_mean(volumes[rows], errors[rows])
        for pair, rows in _rows_by_key(pairs).items()
    }
    unit, unit_error = means[reference]
    found = {}
    for pair, (volume, error) in means.items():
        found[pair] = np.nan, np.nan
        if abs(unit) > _DETECTED * unit_error and volume * np.sign(unit) > _DETECTED * error:
            distance = (volume / unit) ** (-1 / 6)
            relative = np.hypot(error / volume, unit_error / unit) / 6 * (pair != reference)
            found[pair] = distance, float(distance * relative)
    return found


def _rows_by_key(keys: Sequence) -> dict:
    groups: dict = {}
    for k, key in enumerate(keys):
        groups.setdefault(key, []).append(k)
    return groups


def weighted_mean(values: Array, errors: Array) -> tuple[float, float]:
    """Return the weighted mean of the finite values, and its error.

    Peaks differ by more than their noise, as their couplings and overlaps do. That excess is
    estimated from the scatter (DerSimonian and Laird) and added to each variance, so the mean runs
    from weights of 1/σ² where noise explains all, to equal weights where it explains nothing.
    """
    known = np.isfinite(values)
    values, variances = values[known], np.square(errors[known])
    if len(values) < 2 or not values.any():
        return (float(values[0]), float(errors[known][0])) if len(values) else (np.nan, np.nan)
    variances = np.maximum(variances, 1e-12 * np.square(values).max())
    weights = 1 / variances
    misfit = weights @ np.square(values - np.average(values, weights=weights))
    excess = (misfit - len(values) + 1) / (weights.sum() - weights @ weights / weights.sum())
    weights = 1 / (variances + max(excess, 0))
    return float(np.average(values, weights=weights)), float(weights.sum() ** -0.5)
