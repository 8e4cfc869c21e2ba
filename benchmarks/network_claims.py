"""The MoDern paper's claims about its network, on measured spectra (docs/claims.md)."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
from solver_tools import Case, crops, table

from modern.inference.checkpoint import find_checkpoint
from modern.registry import make_method
from modern.sampling.design import make_schedule

NETWORKS = ("modern", "modern-fixed", "dlnmr")
WHOLE = 10**6  # columns: no crop


def scores(case: Case, method: object, density: float, trials: int) -> np.ndarray:
    """Mean R², R² of the weak peaks, error and CPU seconds."""
    rows = []
    for seed in range(trials):
        schedule = make_schedule(case.grid, round(density * np.prod(case.grid)), seed=seed)
        found, seconds = case.solve(method, schedule)
        score = case.compare(found).scores
        rows.append([score.r2, score.weak_r2, score.error, seconds])
    return np.mean(rows, 0)


def shipped(trials: int) -> None:
    cases = [(case, 0.2) for case in crops(WHOLE, only=["ubiquitin-hsqc", "acbp-hsqc", "fir-hsqc"])]
    cases += [(crops(WHOLE, only=["gramicidin-noesy"])[0], 0.4), (crops(WHOLE, 3)[0], 0.05)]
    table(
        ["Spectrum", "Method", "R²", "R², weak peaks", "Error", "Seconds"],
        (
            [f"{case.name}, {density:.0%}", name]
            + [f"{v:.4f}" for v in scores(case, make_method(name), density, trials)]
            for case, density in cases
            for name in (NETWORKS if len(case.grid) == 1 else NETWORKS[:1]) + ("ist",)
        ),
    )
    for name in NETWORKS:
        print(name, "has", find_checkpoint(None, name, 1).card["parameters"], "parameters")


def densities(folder: Path, trials: int) -> None:
    cases, shares = (
        crops(64, only=["ubiquitin-hsqc", "acbp-hsqc", "polb-hsqc"]),
        (0.1, 0.2, 0.3, 0.5),
    )
    methods = {n: make_method(n, weights=str(folder / n / "weights.npz")) for n in NETWORKS}
    table(
        ["Error, trained at 20%", *(f"{share:.0%}" for share in shares)],
        (
            [name, *(f"{np.mean([scores(c, m, s, trials)[2] for c in cases]):.1%}" for s in shares)]
            for name, m in methods.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, help="holds a run of each network at one density")
    parser.add_argument("--trials", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    densities(args.runs, args.trials) if args.runs else shipped(args.trials)


if __name__ == "__main__":
    main()
