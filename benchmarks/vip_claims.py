"""The VIP paper's experiments on synthetic FIDs of 256 points (docs/measured/claims.md).

python benchmarks/vip_claims.py {automatic,peak-count,voigt} [--trials N]
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
from solver_claims import Rows, error, five_peak_fid, peak_correlations, trial
from solver_tools import run_experiment

from modern.registry import make_method
from modern.types import Array

POINTS = 256
TIMES = np.arange(POINTS)


def misfit(method: Any, fid: Array, seed: int, density: float, sigma: float, told: float) -> float:
    return error(trial(method, fid, seed, sigma, told, count=round(density * POINTS)), fid)


def automatic(args: argparse.Namespace) -> Rows:
    """Ten random peaks at 25%: mean RLNE. Tuning picks the best λ for each trial, by the truth."""
    ways = {
        "`lrhm`, tuned": [make_method("lrhm", threshold=k) for k in (0.1, 0.3, 1)],
        "`vip-auto`": [make_method("vip-auto")],
        "`vip`": [make_method("vip")],
        "`vip`, tuned": [make_method("vip", peaks=10, threshold=k) for k in (0.5, 1.5, 4)],
    }
    yield ["σ", *ways]
    for sigma in (0.005, 0.02, 0.04):
        errors = []
        for seed in range(args.trials):
            rng = np.random.default_rng([seed, 10])
            rates = 2j * np.pi * rng.uniform(0.01, 0.99, 10) - 1 / rng.uniform(15, 60, 10)
            fid = np.exp(np.outer(TIMES, rates)) @ rng.uniform(0.1, 1, 10)
            fid /= np.abs(fid).max()
            # Told of a huge noise, `vip-auto` has only the tail to go by, as in the paper.
            told = [1 if "auto" in name else sigma for name in ways]
            errors.append(
                [
                    min(misfit(method, fid, seed, 0.25, sigma, level) for method in methods)
                    for methods, level in zip(ways.values(), told, strict=True)
                ]
            )
        yield [sigma, *(f"{mean:.1%}" for mean in np.mean(errors, 0))]


def peak_count(args: argparse.Namespace) -> Rows:
    """Five peaks at 8%, with VIP told a wrong number of them: each peak's mean correlation."""
    fid, count = five_peak_fid(0.128 / args.points, args.points), round(0.08 * args.points)
    methods = {"`lrhm`": make_method("lrhm")}
    methods |= {f"`vip`, told {p}": make_method("vip", peaks=p) for p in (1, 3, 5, 7, 10)}
    yield ["Method", *(f"Peak {k}" for k in range(1, 6))]
    for name, method in methods.items():
        found = [trial(method, fid, seed, 0.005, 0.005, count=count) for seed in range(args.trials)]
        yield [name, *(f"{mean:.3f}" for mean in peak_correlations(found, fid))]


def voigt(args: argparse.Namespace) -> Rows:
    """The five peaks under a Gaussian that falls to 1/e at a quarter of the FID: mean RLNE."""
    fid = five_peak_fid(0.0005, POINTS) * np.exp(-((4 * TIMES / POINTS) ** 2))
    densities = 0.08, 0.1, 0.25
    yield ["Method", *(f"{density:.0%}" for density in densities)]
    for name in "lrhm", "vip":
        errors = [
            [misfit(make_method(name), fid, seed, density, 0.005, 0.005) for density in densities]
            for seed in range(args.trials)
        ]
        yield [f"`{name}`", *(f"{mean:.1%}" for mean in np.mean(errors, 0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=POINTS, help="for peak-count")
    run_experiment(parser, automatic, peak_count, voigt)
