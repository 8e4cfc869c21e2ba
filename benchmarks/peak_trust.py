"""Do error bars, quality and faintest height hold in 3D and 4D? (docs/measured/networks.md)

The spectra are those of the judge `simulated.py`, in the folder that MODERN_SHARED names.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from importlib import import_module

import numpy as np
from solver_tools import bench, table

from modern import reconstruct
from modern.processing.transform import spectrum
from modern.types import Array

BANDS = (3, 6), (6, 15), (15, 50), (50, np.inf)  # in standard errors of a fitted height


def trial(name: str, seed: int, method: str | None) -> tuple[Array, float]:
    """Each peak's height, error, bar and the faintest height; and the figure over the error."""
    sys.path.append(str(bench()))
    judge, rng = import_module("simulated"), np.random.default_rng([seed, 1])
    _, grid, count, _, _, sigma = case = judge.CASES[name]
    clean, places = judge.simulate(case, rng)
    points = np.argwhere(np.ones(grid))
    odds = np.exp(-2 * (points / grid).mean(1))[1:]
    points = points[np.r_[0, 1 + rng.choice(len(odds), count - 1, False, odds / odds.sum())]]
    white = rng.standard_normal(clean.shape, np.float32)
    noisy = clean + sigma * judge.convolve1d(white, np.array([1, 3, 4, 3, 1]) / 6, mode="wrap")
    result = reconstruct(noisy, points, method=method, uncertainty=True)
    true, found = spectrum(clean, 0.0), spectrum(result.data, 0.0)
    sizes, (columns, turns) = 2 * np.array(grid), zip(*places, strict=True)
    indices = np.round((0.5 - np.array(turns)) * sizes).astype(int) % sizes
    at, tall = (*indices.T[::-1], np.array(columns)), np.abs(true)
    windows = [judge.window(n) for n in grid]
    limit = sigma * np.prod([w.sum() for w in windows]) / np.sqrt(count)
    noise = sigma * np.prod([np.linalg.norm(w) for w in windows])
    signal = tall > max(8 * noise, tall.max() / 500)
    error = np.linalg.norm((found - true)[signal]) / np.linalg.norm(true[signal])
    faintest = np.full(len(places), result.faintest * tall.max())
    peaks = tall[at], ((found - true) * np.sign(true))[at], result.uncertainty[at], faintest
    return np.array(peaks) / limit, result.quality / error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method")
    parser.add_argument("--cases", nargs="+", default=["hncacb", "noesy", "noesy-4d"])
    parser.add_argument("--trials", type=int, default=5)
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in args.cases:
        peaks, ratios = zip(*(trial(name, k, args.method) for k in range(args.trials)), strict=True)
        height, error, bar, faintest = np.concatenate(peaks, 1)
        within, lost = np.abs(error) <= 2 * bar, error < -height / 2
        rows.append(
            [
                name,
                *(f"{within[(height > low) & (height <= high)].mean():.0%}" for low, high in BANDS),
                f"{min(ratios):.2f} to {max(ratios):.2f}",
                f"{faintest.mean():.1f}",
                f"{lost[height > faintest].sum()} of {np.sum(height > faintest)}",
            ]
        )
    bands = (f"Within two bars, {low} to {high}" for low, high in BANDS)
    table(["Case", *bands, "Figure over true error", "Faintest", "Lost above it"], rows)


if __name__ == "__main__":
    main()
