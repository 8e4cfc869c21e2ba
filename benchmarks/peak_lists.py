"""What a peak list costs, and how many of its peaks are false.

    python benchmarks/peak_lists.py [cost] [growth] [false]

`cost` times the list beside the reconstruction of the same data; the target is at most 1.
`growth` times ten times the peaks; the target is a ratio of at most 12. `false` counts the listed
peaks that noise made, among weak true ones; the target is the stated rate. Times are those of the
processor, with one thread.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from solver_tools import bench

import modern
from modern.disk.system import blas
from modern.lines.fitting import fit_increments
from modern.lines.observed import Listing
from modern.pipeline import completion
from modern.workflows.demo import example

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from increments import points_of, sampled, schedule

MEASURED = (
    "data/bruker/nus-hsqc15n-ubq",
    "data/bruker/nus-hsqc13c-cheminfo",
    "data/bruker/nus-cosy-qf-cheminfo",
    "data/varian/indanone-hsqc/indanone_hsqc_nus.fid",
    "hard/varian-nus-orcinol-hsqc",
)
GRIDS = {"2D": ([1024, 256], 96), "3D": ([256, 48, 64], 460)}  # lengths from x on, and increments


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def beside_reconstruction(path: Path) -> bool:
    spent, work = [], completion._work

    def reconstruct(*arguments: Any) -> None:
        spent.append(timed(lambda: work(*arguments))[1])

    with patch.object(completion, "_work", reconstruct):
        result = modern.process(path, threads=1)
    runs = [timed(replace(result, _lists={}).peaks) for _ in range(2)]
    ratio = (seconds := min(seconds for _, seconds in runs)) / spent[0]
    listed = f"{len(runs[0][0]):4} peaks in {seconds:5.2f} s"
    print(f"{path.name:32} {listed}: {ratio:.2f} of the reconstruction's {spent[0]:.2f} s")
    return ratio <= 1


def cost() -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        example(hnco := Path(scratch, "hnco"), 3)
        paths = hnco, *(bench().parent / name for name in MEASURED)
        return all(list(map(beside_reconstruction, paths)))


def simulated(kind: str, count: int, sizes: tuple[float, float], planes: int, seed: int) -> Any:
    """Return the increments of lines that are `sizes` times their errors high, and their points."""
    rng, (lengths, increments) = np.random.default_rng(seed), GRIDS[kind]
    cycles = rng.uniform(-0.45, 0.45, (count, len(lengths)))
    rates = np.r_[4, [2] * len(lengths[1:])] / lengths * rng.lognormal(0, 0.15, cycles.shape)
    points = schedule(lengths[1:], increments, rng)
    norms = np.exp(-2 * rates[:, 1:] @ points.T).sum(1) * lengths[0] / (2 * rates[:, 0])
    heights = np.exp(rng.uniform(*np.log(sizes), count)) / np.sqrt(norms)
    amplitudes = np.outer(np.linspace(1, 0.3, planes), heights)
    return sampled(cycles, rates, amplitudes, [points] * planes, lengths, rng), points_of(
        cycles, lengths
    )


def growth() -> bool:
    met = True
    for kind, planes in ("2D", 1), ("2D", 8), ("3D", 1):
        seconds = []
        for count in 200, 2000:
            data, _ = simulated(kind, count, (10, 200), planes, 0)
            found, spent = timed(lambda data=data: fit_increments(data))
            print(f"{kind}, {planes} planes: {len(found):5} of {count:5} peaks in {spent:5.2f} s")
            seconds.append(spent)
        print(f"  ratio {seconds[1] / seconds[0]:.1f}")
        met &= seconds[1] <= 12 * seconds[0]
    return met


def false() -> bool:
    met = True
    for kind, planes, seeds in ("2D", 1, 20), ("2D", 4, 10), ("3D", 1, 10):
        for rate in 0.01, 0.05:
            listed = wrong = 0
            for seed in range(seeds):
                data, true = simulated(kind, 200, (3 / planes**0.4, 30), planes, seed)
                found = fit_increments(data, None, Listing(rate))
                apart = np.abs(found.points[:, None] - true) / np.median(found.widths, 0)
                listed, wrong = listed + len(found), wrong + int((apart.max(2).min(1) > 1).sum())
            print(
                f"{kind}, {planes} planes, at {rate:.0%}: {wrong} of {listed}, {wrong / listed:.2%}"
            )
            met &= wrong <= rate * listed + 2 * (rate * listed) ** 0.5
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, growth, false)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="|".join(parts))
    warnings.simplefilter("ignore", modern.ModernWarning)
    with blas.one_thread():
        sys.exit(not all([parts[name]() for name in parser.parse_args().parts]))  # noqa: C419
