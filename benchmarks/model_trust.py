"""Do the error bars and the quality figure hold on measured spectra? (docs/measured/networks.md)"""

from __future__ import annotations

import argparse
import csv
import warnings

import numpy as np
from scipy.stats import spearmanr
from solver_tools import bench, table

from modern import reconstruct
from modern.analysis.scores import compare
from modern.io.pipe import read_pipe
from modern.processing.transform import spectrum
from modern.registry import has_error_bars


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method")
    parser.add_argument("--dims", default="23")
    parser.add_argument("--schedules", type=int, default=3, choices=[1, 2, 3])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with open(bench() / "cases.tsv", newline="") as file:
        cases = [row for row in csv.DictReader(file, delimiter="\t") if row["dims"] in args.dims]
    bars, rows, within, runs = has_error_bars(args.method), [], [], []
    for case in cases:
        label, delay = f"{case['name']}-{case['percent']}", float(case["delay"])
        full = read_pipe(bench() / f"{case['name']}.ft1").data
        reference, figures = spectrum(full, delay), []
        for k in range(args.schedules):
            points = np.loadtxt(bench() / "schedules" / f"{label}-{k}.txt", int, ndmin=2)
            result = reconstruct(
                full, points, method=args.method, first_point=delay, uncertainty=bars
            )
            found = compare(reference, spectrum(result.data, delay))
            deviation = result.uncertainty[tuple(found.peaks.T)] if bars else np.nan
            within.append(np.abs(found.found_heights - found.true_heights) <= 2 * deviation)
            figures.append([found.scores.error, result.quality, within[-1].mean()])
        runs += [quality / error for error, quality, _ in figures]
        rows.append([label, *np.mean(figures, 0)])
    table(
        ["Case", "True error", "Quality figure", "Within 2σ"],
        ([label, *(f"{value:.1%}" for value in values)] for label, *values in rows),
    )
    _, errors, qualities, _ = zip(*rows, strict=True)
    print(
        f"\nSpearman correlation of the figure and the error: {spearmanr(errors, qualities)[0]:.3f}"
    )
    ratios = np.array(runs)
    near = np.mean((ratios < 1.5) & (ratios > 1 / 1.5))
    print(f"Figure over error: {ratios.min():.2f} to {ratios.max():.2f}; {near:.0%} within 1.5")
    if bars:
        peaks = np.concatenate(within)
        print(f"Peaks within two standard deviations: {peaks.mean():.1%} of {len(peaks)}")


if __name__ == "__main__":
    main()
