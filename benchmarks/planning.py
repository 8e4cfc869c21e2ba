"""Calibrates the advice of `modern schedule` on simulated spectra, and checks it on measured ones.

    python benchmarks/planning.py calibrate 1            # or 2: the indirect dimensions
    python benchmarks/planning.py constant-time
    python benchmarks/planning.py check $MODERN_SHARED/bench
    python benchmarks/planning.py times $MODERN_SHARED

A run is good if the heights of the full spectrum's peaks are met with an R² of 0.99, and at most
two and 5% of them are missed or false. In 3D, which keeps a few percent of its grid, a peak counts
from four times the noise of the increments that are kept.
"""

import csv
import math
import re
import sys
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import modern
from modern.analysis import advice
from modern.analysis.scores import SIGNAL, Scores, compare
from modern.io.parameters import read_jcamp, read_procpar
from modern.io.pipe import read_pipe
from modern.io.prepared import read_prepared
from modern.processing.transform import spectrum
from modern.sampling.files import read_points
from modern.types import Array
from modern.workflows import planning

GRIDS = {
    1: [(64,), (128,), (256,), (512,)],
    2: [(24, 24), (32, 48), (40, 64), (64, 64)],
}
COLUMNS, CASES, STEPS, SEEDS = {1: 96, 2: 32}, {1: 120, 2: 40}, 5, 5
DENSEST = {1: 24, 2: 40}  # lines in a column


def simulated(grid: tuple[int, ...], lines: float, seed: int, decays: bool = True) -> Array:
    """Return an interferogram (…, y, x) with about so many lines in each column.

    Heights span a decade, and in half of the spectra some are up to 20 times higher. Lines decay to
    between 60% and 8%, and hide a small coupling. There is up to 3% of t1 noise. The lowest peak
    has a signal to noise of 15 to 100 in the full spectrum; in 3D three times that.
    """
    rng, columns = np.random.default_rng(seed), COLUMNS[len(grid)]
    count = max(round(lines * columns / 9), 6)
    offsets = (np.arange(columns) - rng.uniform(2, columns - 2, (count, 1))) / 1.7
    is_tall = (rng.random((count, 1)) < 0.1) & (rng.random() < 0.5)
    heights = 10 ** (rng.uniform(0, 1, (count, 1)) + is_tall * rng.uniform(0, 1.3, (count, 1)))
    factors = [heights / (1 + offsets**2 / 3) ** 3]
    for n in grid:
        frequency = rng.normal(0, 0.17, (count, 1)).clip(-0.45, 0.45)
        rate = rng.uniform(0.5, 2.5) * rng.lognormal(0, 0.25, (count, 1)) * decays / n
        phase = 1j * np.radians(rng.normal(0, 2, (count, 1)))
        fid = np.exp((2j * np.pi * frequency - rate) * np.arange(n) + phase)
        fid *= np.cos(rng.uniform(0, 1.5, (count, 1)) * decays * np.arange(n) / n)
        factors.append(np.stack([fid.real, fid.imag], -1).reshape(count, -1))
    rule = "px,py->yx" if len(grid) == 1 else "px,py,pz->zyx"
    clean = np.einsum(rule, *factors, optimize=True)
    clean *= 1 + rng.uniform(0, 0.03) * rng.normal(size=(*clean.shape[:-1], 1))
    noise = rng.normal(size=clean.shape)
    lowest = np.abs(spectrum(clean, 0.0)).max() / (1.2 * heights.max())
    ratio = 15 * 6.7 ** rng.random() * 3 ** (len(grid) - 1)
    return (clean + noise * lowest / ratio / spectrum(noise, 0.0).std()).astype(np.float32)


def grid_of(full: Array) -> tuple[int, ...]:
    return tuple(n // 2 for n in full.shape[-2::-1])


def completed(full: Array, count: int, seed: int, delay: float = 0.0, **flags: object) -> Array:
    """Undersample with the schedule that the command would make, and run the default method."""
    schedule = modern.make_schedule(grid_of(full), count=count, seed=seed, **flags).schedule
    mask = schedule.mask().T
    for axis in range(mask.ndim):
        mask = mask.repeat(2, axis)
    recipe = {name: {"p1": 360 * delay} for name in "yz"[: mask.ndim]} | {"max_error": "none"}
    return modern.reconstruct(
        full * mask[..., None], schedule.points, recipe=recipe, threads=1
    ).data


def trial(full: Array, count: int, seed: int, delay: float = 0.0) -> Scores:
    found, gain = completed(full, count, seed, delay), math.sqrt(math.prod(grid_of(full)) / count)
    signal = SIGNAL * (max(1, gain / 2) if full.ndim > 2 else 1)
    return compare(spectrum(full, delay), spectrum(found, delay), signal).scores


def is_good(scores: Scores) -> bool:
    wrong = scores.false_peaks + scores.missed_peaks
    return (scores.r2 or 0) >= 0.99 and wrong <= 2 + 0.05 * scores.peaks


def calibrate(dimensions: int) -> None:
    """Bisect the count for each spectrum, and fit a logistic curve to the chance of a good run."""
    rng, rows = np.random.default_rng(dimensions), []
    for seed in range(CASES[dimensions]):
        grid = GRIDS[dimensions][seed % 4]
        total = math.prod(grid)
        full = simulated(grid, min(DENSEST[dimensions], total / 8) ** rng.random(), seed)
        crowding = advice.crowding_of(spectrum(full, 0.0))
        low, high = 5.0 * dimensions, min(0.9 * total, 600)
        for step in range(STEPS):
            count = round(math.sqrt(low * high))
            good = is_good(trial(full, count, STEPS * seed + step))
            rows.append((1, math.log(crowding), math.log(total), math.log(count), good))
            low, high = (low, 1.15 * count) if good else (count / 1.15, high)
            high = min(high, total - 1)
    known, signs = np.array(rows)[:, :4], 2 * np.array(rows)[:, 4] - 1
    weights = minimize(lambda w: np.logaddexp(0, -signs * (known @ w)).sum(), np.zeros(4)).x
    scale, per_line, per_point = -weights[:3] / weights[3]
    margin = 19 ** (1 / weights[3])
    law = math.exp(scale), per_line, per_point, margin
    print(f"{len(rows)} runs:", advice.Law(*(float(f"{value:.3g}") for value in law)))


def constant_time() -> None:
    """Compare schedules for lines that do not decay: by the spectrum, and the FIDs' late half."""
    for dimensions, cases in ((1, 24), (2, 6)):
        errors: dict[str, list[tuple[float, float]]] = {"none": [], "y": []}
        for seed in range(cases):
            full = simulated(grid := GRIDS[dimensions][seed % 3], 2 + seed % 5, seed, decays=False)
            whole, late = spectrum(full, 0.0), np.s_[..., grid[0] :, :]
            _, count = advice.increments_for(advice.crowding_of(whole), grid)
            for name, own in errors.items():
                found = completed(full, count, seed, constant_time=name)
                tail = np.linalg.norm((found - full)[late]) / np.linalg.norm(full[late])
                own.append((compare(whole, spectrum(found, 0.0)).scores.error, tail))
        for name, own in errors.items():
            error, tail = np.exp(np.log(own).mean(0))
            print(f"{dimensions + 1}D, constant time {name:5} {error:.1%}, late half {tail:.1%}")


def check(folder: Path) -> None:
    """Undersample each measured spectrum at both kinds of advice, and below the warning."""
    with open(folder / "cases.tsv") as file:
        delays = {row["name"]: float(row["delay"]) for row in csv.DictReader(file, delimiter="\t")}
    print("spectrum, grid, peaks; then count, lowest R² and good runs: by the spectrum,")
    print("by the number of peaks, and at 0.8 of the count below which there is a warning")
    for name, delay in delays.items():
        full = read_pipe(folder / f"{name}.ft1").data
        grid, whole = grid_of(full), spectrum(full, delay)
        peaks = compare(whole, whole).scores.peaks
        least, seen = advice.increments_for(advice.crowding_of(whole), grid)
        seen = max(seen, advice.sensitive_count(advice.spread_of(whole), grid))
        _, counted = advice.increments_for(advice.crowding_for(peaks), grid)
        line = f"{name:18}{math.prod(grid):5}{peaks:5}"
        for count in (seen, counted, round(0.8 * least)):
            count = min(count, math.prod(grid) - 1)
            runs = [trial(full, count, k, delay) for k in range(SEEDS if len(grid) == 1 else 2)]
            worst, good = min(run.r2 or 0 for run in runs), sum(map(is_good, runs))
            wrong = np.mean([(run.false_peaks + run.missed_peaks) / run.peaks for run in runs])
            line += f" |{count:5} {worst:.3f} {wrong:4.0%} {good}/{len(runs)}"
        print(line, flush=True)


def times(shared: Path) -> None:
    """Compare the run time with the stamps that the spectrometer left in its parameter files."""
    ratios = []
    for path in sorted([*shared.rglob("acqus"), *shared.rglob("procpar")]):
        if "faults" in path.parts or not (logged := logged_seconds(path)):
            continue
        try:
            prepared, lists = read_prepared(path), [*path.parent.glob("nuslist")]
            lists += path.parent.glob("sampling.sch")
            grid = planning.grid_of(prepared, None)
            schedule = modern.Schedule.whole(grid)
            if lists and (prepared.vendor == "varian" or read_jcamp(path).count("FnTYPE", 0) == 2):
                schedule = modern.Schedule(np.unique(read_points(lists[0]).points, axis=0), grid)
        except modern.ModernError:
            continue
        ratios.append(prepared.seconds(schedule) / logged)
        print(f"{ratios[-1]:6.2f} {logged:8.0f} s  {path.parent.relative_to(shared)}")
    errors = np.abs(np.array(ratios) - 1)
    print(f"{len(errors)}: median error {np.median(errors):.1%}, {(errors < 0.1).sum()} within 10%")


def logged_seconds(path: Path) -> float:
    """Bruker notes the start as DATE, and stamps the file at the end. TopSpin 4 notes both."""
    if path.name == "procpar":
        procpar = read_procpar(path)
        start, *ends = (procpar.text(f"time_{when}") for when in ("run", "complete", "saved"))
        end = next((end for end in ends if start and end > start), "")
        return end and (datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds()
    acqus = read_jcamp(path)
    if "DATE_START" in acqus:
        return acqus.number("DATE") - acqus.number("DATE_START")
    stamp = re.search(r"\$\$ (\d{4}-\S+ \S+) ([-+]\d{4})", path.read_text("latin-1"))
    return stamp and datetime.fromisoformat(stamp[1] + stamp[2]).timestamp() - acqus.number("DATE")


if __name__ == "__main__":
    warnings.simplefilter("ignore", modern.ModernWarning)
    if sys.argv[1] == "calibrate":
        calibrate(int(sys.argv[2]))
    elif sys.argv[1] in ("check", "times"):
        {"check": check, "times": times}[sys.argv[1]](Path(sys.argv[2]))
    else:
        constant_time()
