"""Errors under simulated conditions, and spikes in pure noise (docs/measured/networks.md)."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace

import numpy as np
from conditions import CONDITIONS, CUBE, PLAIN, Condition
from solver_tools import table

from modern import reconstruct
from modern.processing.transform import spectrum


def error(condition: Condition, method: str, trials: int) -> str:
    errors = []
    for seed in range(trials):
        clean, noisy, schedule = condition.simulate(seed)
        # Told the truth, IST gives up its virtual echo; the others are told nothing.
        phased = method != "ist" or condition.phase < 45
        found = reconstruct(
            noisy, schedule, method=method, first_point=condition.delay, phased=phased
        )
        errors.append(condition.error(clean, found.data))
    return f"{np.mean(errors):.2%}"


def spike(condition: Condition, method: str) -> str:
    _, noise, schedule = replace(condition, peaks=0).simulate()
    heights = np.abs(spectrum(reconstruct(noise, schedule, method=method).data, 0))
    return f"{heights.max() / (1.4826 * np.median(heights)):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["bayesnet", "peaknet", "bayes", "ist"])
    parser.add_argument("--trials", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    table(
        ["Condition", *args.methods],
        (
            [name, *(error(c, m, args.trials) for m in args.methods)]
            for name, c in CONDITIONS.items()
        ),
    )
    noises = {f"2D, {d:.0%}": replace(PLAIN, density=d, columns=512) for d in (0.1, 0.25, 0.5)}
    noises |= {f"3D, {d:.0%}": replace(CUBE, density=d, columns=64) for d in (0.02, 0.1)}
    table(
        ["Pure noise", *args.methods],
        ([name, *(spike(c, m) for m in args.methods)] for name, c in noises.items()),
    )


if __name__ == "__main__":
    main()
