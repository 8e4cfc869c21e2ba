"""The MoDern paper's claims about its network, on measured spectra (docs/measured/claims.md)."""

from __future__ import annotations

import argparse
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
from solver_claims import five_peak_fid, peak_correlations, trial
from solver_tools import Case, crops, table

from modern.inference.checkpoint import find_checkpoint
from modern.registry import make_method
from modern.sampling.design import count_for, make_schedule
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import Recipe, Signals, Training

NETWORKS = ("modern", "modern-fixed", "dlnmr")
WHOLE = 10**6  # columns: no crop
_R2_AND_ERROR = "{0:.4f}, {2:.1%}"  # of `scores`


def scores(case: Case, method: object, density: float, trials: int) -> np.ndarray:
    """Mean R², R² of the weak peaks, error and CPU seconds."""
    rows = []
    for seed in range(trials):
        schedule = make_schedule(case.grid, count_for(case.grid, density), seed=seed)
        found, seconds = case.solve(method, schedule)
        score = case.compare(found).scores
        rows.append([score.r2, score.weak_r2, score.error, seconds])
    return np.mean(rows, 0)


def shipped(names: list[str], trials: int) -> None:
    cases = [(case, 0.2) for case in crops(WHOLE, only=["ubiquitin-hsqc", "acbp-hsqc", "fir-hsqc"])]
    cases += [(crops(WHOLE, only=["gramicidin-noesy"])[0], 0.4), (crops(WHOLE, 3)[0], 0.05)]
    table(
        ["Spectrum", "Method", "R²", "R², weak peaks", "Error", "Seconds"],
        (
            [f"{case.name}, {density:.0%}", name]
            + [f"{v:.4f}" for v in scores(case, method, density, trials)]
            for case, density in cases
            for name, method in methods(names, len(case.grid) + 1).items()
        ),
    )
    for name in NETWORKS:
        print(
            name,
            "parameters:",
            *(find_checkpoint(None, name, n).card["parameters"] for n in (1, 2)),
        )


def one_density(folder: Path, dimensions: int, trials: int) -> None:
    """Train the networks on the same examples, at the paper's density alone, and try others."""
    from modern.training.loop import train

    if dimensions == 2:
        signals = Signals("realistic", 100080, ((96,),), (0.15, 0.15), columns=3, run=8)
        cases = crops(64, only=["ubiquitin-hsqc", "acbp-hsqc", "polb-hsqc"])
        shares = 0.1, 0.15, 0.25, 0.5
    else:
        signals = Signals("realistic", 100080, ((24, 20),), (0.1, 0.1), run=4)
        cases, shares = crops(32, 3), (0.05, 0.1, 0.15, 0.2)
    plan = Training(
        "modern",
        6000,
        signals.run,
        rate=0.003,
        validation=80,
        optimiser="soap",
        statistics="bounded",
    )
    plans = {
        "modern": plan,
        "modern-fixed": replace(plan, network="modern-fixed"),
        "dlnmr": replace(plan, network="dlnmr", blocks=5),
        "modern-relaxed": replace(plan, variant="relaxed"),
    }

    def row(name: str, own: Training) -> list[str]:
        run = folder / f"{name}-{dimensions}d"
        run.mkdir(parents=True, exist_ok=True)
        with redirect_stdout(sys.stderr):
            weights = train(Recipe(signals, own), Generated(signals), run, None)
        method = make_method(own.network, weights=str(weights))
        means = (np.mean([scores(c, method, s, trials) for c in cases], 0) for s in shares)
        return [name, *(_R2_AND_ERROR.format(*mean) for mean in means)]

    table(["R² and error", *(f"{s:.0%}" for s in shares)], (row(*item) for item in plans.items()))


def five_peaks(names: list[str], trials: int) -> None:
    """The mean correlation of the two broadest and weakest of five peaks, in 256 points."""
    fid, shares = five_peak_fid(0.001, 256), (0.1, 0.15, 0.2, 0.25)

    def cell(method: object, share: float) -> str:
        count = round(share * len(fid))
        found = [trial(method, fid, seed, 0.005, 0.005, count=count) for seed in range(trials)]
        return ", ".join(f"{mean:.3f}" for mean in peak_correlations(found, fid)[:2])

    table(
        ["Peaks 1 and 2", *(f"{share:.0%}" for share in shares)],
        ([name, *(cell(m, share) for share in shares)] for name, m in methods(names).items()),
    )


def weak_noesy(names: list[str], trials: int) -> None:
    """R² of the peaks under 4% of the tallest, at 40%."""
    (case,) = crops(WHOLE, only=["gramicidin-noesy"])

    def row(name: str, method: object) -> list[object]:
        figures = []
        for seed in range(trials):
            schedule = make_schedule(case.grid, round(0.4 * case.grid[0]), seed=seed)
            result = case.compare(case.solve(method, schedule)[0])
            true, found = np.abs(result.true_heights), np.abs(result.found_heights)
            weak = true < 0.04 * true.max()
            figures.append(np.corrcoef(true[weak], found[weak])[0, 1] ** 2)
        return [name, weak.sum(), f"{np.mean(figures):.4f}", f"{min(figures):.4f}"]

    table(["Method", "Weak peaks", "Mean R²", "Least"], (row(*m) for m in methods(names).items()))


def densities_3d(names: list[str], trials: int) -> None:
    (case,), shares = crops(32, 3), (0.05, 0.1, 0.15, 0.2)
    table(
        ["R² and error", *(f"{share:.0%}" for share in shares)],
        (
            [name, *(_R2_AND_ERROR.format(*scores(case, m, s, trials)) for s in shares)]
            for name, m in methods(names, 3).items()
        ),
    )


def methods(names: list[str], dimensions: int = 2) -> dict[str, object]:
    """NAME, or NAME=WEIGHTS with {} for the dimensions.

    `cs` is the paper's: 300 steps of plain IST on the virtual echo.
    """
    made = {}
    for name, _, weights in (text.partition("=") for text in names):
        options = {"weights": weights.replace("{}", str(dimensions))} if weights else {}
        made[f"{name}, given" if weights else name] = (
            make_method("ist", iterations=300, momentum=0, threshold=0.1)
            if name == "cs"
            else make_method(name, **options)
        )
    return made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, help="train each network at one density, in here")
    parser.add_argument("--dims", type=int, choices=(2, 3), default=2, help="with --runs")
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--methods", nargs="+", default=[*NETWORKS, "cs", "ist"])
    experiments = {"five-peaks": five_peaks, "weak-noesy": weak_noesy, "densities-3d": densities_3d}
    parser.add_argument("experiment", nargs="?", choices=experiments)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.experiment:
        experiments[args.experiment](args.methods, args.trials)
    elif args.runs:
        one_density(args.runs, args.dims, args.trials)
    else:
        shipped(args.methods, args.trials)


if __name__ == "__main__":
    main()
