"""Scores of every solver and denoiser on crops of the measured spectra in $MODERN_SHARED.

python benchmarks/solver_scores.py {2d,3d,denoise} [METHOD ...]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from solver_tools import Case, crops, table

from modern.engine.denoising import denoise
from modern.processing.transform import spectrum
from modern.registry import make_method
from modern.sampling.hybrid import hybrid_mask
from modern.types import Axis, Dataset, Schedule

UNPHASED = "ist --phased no"
METHODS = {
    "2d": [
        *("ist", UNPHASED, "lrhm", "lrhmf", "wlr", "eclr", "hvaf"),
        *("sls", "slsmf", "vip", "vip-auto", "lrbhm-htf"),
    ],
    "3d": ["ist", UNPHASED, "lrhm", "lrhmf", "cp", "hmrtc"],
    "denoise": ["none", "tsvd", "rsvd", "cadzow", "rqrd", "chord"],
}
HEADER = ["Method", "R²", "Weak peaks' error", "Error", "False", "Missed", "ms a column"]


def reconstructed(name: str, case: Case, percent: int | None = None) -> tuple[Any, float]:
    """The scores of one method on one case, and its seconds for each column."""
    method, schedule, given = make_method(name.split()[0]), case.schedule(percent), case
    if name == "lrbhm-htf":  # as many points, but in its own pattern
        (size,), columns = case.grid, case.rows.shape[-1]
        count = round(schedule.density * columns)
        mask = hybrid_mask(size, columns, count, np.random.default_rng(0)).repeat(2, 0)
        given = Case(case.name, case.percent, case.rows * mask, case.delay, case.noise)
        schedule = Schedule(np.arange(size), case.grid)
    rows, seconds = given.solve(method, schedule, phased=name != UNPHASED)
    return case.compare(rows).scores, seconds / rows.shape[-1]


def denoised(name: str, case: Case) -> tuple[Any, float]:
    """The same for a denoiser, given five times the spectrum's own noise on top.

    The error is taken over the whole spectrum, as most of the noise lies between the peaks.
    """
    extra = 5 * case.noise * np.random.default_rng(0).standard_normal(case.rows.shape, np.float32)
    rows, start = case.rows + extra, time.process_time()
    if name != "none":
        direct = Axis(rows.shape[-1], 1, 1, 0, domain="frequency", is_complex=False)
        noisy = Dataset(rows, (Axis(case.grid[0], 1, 1, 0), direct))
        rows = denoise(noisy, make_method(name, "denoiser"), threads=1).dataset.data
    seconds = (time.process_time() - start) / rows.shape[-1]
    true, found = (spectrum(x, case.delay) for x in (case.rows, rows))
    everywhere = float(np.linalg.norm(found - true) / np.linalg.norm(true))
    return replace(case.compare(rows).scores, error=everywhere), seconds


def summary(name: str, results: Sequence[tuple[Any, float]]) -> list[object]:
    """Median R², geometric means of the errors, and sums of the peaks."""
    scores, seconds = zip(*results, strict=True)
    errors = np.exp(np.log([(s.weak_error, s.error) for s in scores]).mean(0))
    return [
        f"`{name}`",
        f"{np.median([s.r2 for s in scores if s.r2 is not None]):.4f}",
        *(f"{error:.1%}" for error in errors),
        sum(s.false_peaks for s in scores),
        f"{sum(s.missed_peaks for s in scores)} of {sum(s.peaks for s in scores)}",
        f"{1000 * np.mean(seconds):.3g}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=METHODS)
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--columns", type=int, default=24, help="width of the crops")
    args = parser.parse_args()
    names = args.methods or METHODS[args.what]
    if args.what == "3d":
        (case,) = crops(args.columns, dimensions=3)
        for percent in (5, 10):
            print(f"\n{case.name} at {percent}%")
            table(HEADER, (summary(n, [reconstructed(n, case, percent)]) for n in names))
    else:
        cases, score = crops(args.columns), reconstructed if args.what == "2d" else denoised
        table(HEADER, (summary(n, [score(n, case) for case in cases]) for n in names))


if __name__ == "__main__":
    main()
