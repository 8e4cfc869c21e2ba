"""Rates of a measured series from `modern quantify` on its FIDs, beside peakipy's on its spectra.

    python benchmarks/fitted_rates.py COMMAND

Both get one peak list, and their amplitudes go through the same fit of a decay. peakipy is timed
without the processing that it needs, and MoDern with it.
"""

from __future__ import annotations

import argparse
import contextlib
import csv
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from solver_tools import bench

import modern
from modern.analysis.quantities import fit_decays
from modern.types import Array

RECIPE = {"x": {"ppm": [-0.8, 1.4]}}
TRIALS = 2


def ours(folder: Path, schedule: str | None) -> tuple[Array, Array, float]:
    start = time.process_time()
    table = modern.quantify(folder, None, RECIPE, peaks="peaks.tab", schedule=schedule, threads=1)
    return table.columns["rate"], table.columns["rate_error"], time.process_time() - start


def theirs(command: str, spectrum: str, delays: Array) -> tuple[Array, float]:
    """With radii of about two line widths, and its default pseudo-Voigt shape."""
    start = time.perf_counter()
    radii = "--x-radius-ppm", "0.03", "--y-radius-ppm", "0.15", "--struc-size", "3", "3"
    for words in (
        ("read", "peaks.tab", "full.ft2", "pipe", *radii),
        ("fit", "peaks.csv", spectrum, "fits.csv"),
    ):
        subprocess.run([command, *words], check=True, capture_output=True)
    seconds = time.perf_counter() - start
    with open("peaks.csv") as listed, open("fits.csv") as fits:
        names = [row["ASS"] for row in csv.DictReader(listed)]
        found = {(row["assignment"], int(row["plane"])): row["amp"] for row in csv.DictReader(fits)}
    values = np.array([[float(found.get((n, k), 0)) for n in names] for k in range(len(delays))])
    return fit_decays(delays, values, np.ones(values.shape)).rates, seconds


def beside_peakipy(command: str) -> None:
    folder = bench().parent / "data/nmrpipe/fln5-methyl-series"
    delays = np.array(
        modern.process(folder, RECIPE, spectrum="full.ft2", save_peaks="peaks.tab").axes[0].values
    )
    (rates, bars, seconds), (peer, peer_seconds) = (
        ours(folder, None),
        theirs(command, "full.ft2", delays),
    )
    known = np.isfinite(rates + peer)
    print(
        f"Fully sampled, {known.sum()} of {len(rates)} peaks: the median difference is "
        f"{np.median(np.abs(rates / peer - 1)[known]):.1%} (signed "
        f"{np.median((rates / peer - 1)[known]):+.1%}), our median bar "
        f"{np.median((bars / rates)[known]):.1%}; {seconds:.1f} s against {peer_seconds:.1f} s"
    )
    errors: dict[str, list[Array]] = {"the fit": [], "IST and peakipy": []}
    for seed in range(TRIALS):
        modern.make_schedule(170, density=0.25, seed=seed, output="nuslist", force=True)
        ist = RECIPE | {"method": "ist", "options": {"threshold": 0.05, "iterations": 60}}
        modern.process(folder, ist, schedule="nuslist", spectrum="ist.ft2")
        errors["the fit"].append(ours(folder, "nuslist")[0] / rates - 1)
        errors["IST and peakipy"].append(theirs(command, "ist.ft2", delays)[0] / peer - 1)
    for name, each in errors.items():  # against each one's own rates with full sampling
        own = np.nan_to_num(np.array(each)[:, known], nan=np.inf)
        print(f"25%, {name}: median error {np.median(np.abs(own)):.1%}, bias {np.median(own):+.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("command", nargs="?", default="peakipy")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        beside_peakipy(args.command)
