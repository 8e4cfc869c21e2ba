"""Concentrations and distances from boxes on each method's spectra, as the papers measured them.

benchmarks/truth.py scores the fit, which is the default and does not depend on the method.
"""

from __future__ import annotations

import argparse
import contextlib
import csv
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import quantity_samples as samples
from solver_tools import solve, table

from modern.cli import main
from modern.io.pipe import write_pipe
from modern.processing.noise import of_samples
from modern.processing.transform import spectrum, spectrum_axes
from modern.registry import make_method
from modern.sampling import layout
from modern.sampling.design import count_for, make_schedule
from modern.sampling.files import format_points
from modern.types import Array, Dataset

WAYS = {
    "together": [],
    "together, own schedules": [],
    "plane by plane": ["--separate"],
    "IST": ["--method", "ist"],
    "classic IST": ["--method", "ist", "--option", "threshold=0.05", "--option", "iterations=60"],
    "modern": ["--method", "modern"],
    "dlnmr": ["--method", "dlnmr"],
}
SOLVERS = "vip", "lrhm"  # too slow for whole planes, so they get the listed peaks' columns only

Table = dict[str, Array]


def modern(*words: object) -> str:
    """Run a command in this process, and return what it prints."""
    out, log = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(log):
        status = main(list(map(str, words)))
    if status:
        raise SystemExit(log.getvalue())
    return out.getvalue()


def quantify(*words: object) -> Table:
    heading, *rows = csv.reader(io.StringIO(modern("quantify", *words)))
    return dict(zip(heading, np.array(rows).T, strict=True))


def numbers(column: Array) -> Array:
    return np.array([float(text or "nan") for text in column])


def fully_sampled(planes: Sequence[Dataset]) -> list[str]:
    """Write the standard spectra, and return their names."""
    for k, plane in enumerate(planes):
        write_pipe(f"full{k}.ft2", Dataset(spectrum(plane.data, 0.0), spectrum_axes(plane.axes)))
    return [f"full{k}.ft2" for k in range(len(planes))]


def undersampled(planes: Sequence[Dataset], way: str, density: float, seed: int) -> list[str]:
    """Reconstruct from Poisson-gap schedules, and return the words for `quantify`."""
    grid, files, lists = layout.grid_of(planes[0].data), [], []
    for k, plane in enumerate(planes):
        own = seed + 1000 * k * way.endswith("schedules")
        schedule = make_schedule(grid, count_for(grid, density), seed=own)
        files.append(f"nus{k}.ft1")
        lists.append(f"nuslist{k}")
        write_pipe(files[-1], Dataset(plane.data * schedule.mask().repeat(2)[:, None], plane.axes))
        Path(lists[-1]).write_text(format_points(schedule.points))
    bars = ["--uncertainty", "bars.ft2"] * ("--method" not in WAYS[way])
    command = ["series"] if len(planes) > 1 else ["reconstruct"]
    outputs = (
        "-o",
        "out.ft1",
        "--spectrum",
        "out.ft2",
        *["--save-uncertainty", *bars[1:]] * bool(bars),
    )
    modern(*command, *files, "--schedule", *lists, *outputs, *WAYS[way], "--threads", 1)
    return ["out.ft2", *bars]


def by_solver(planes: Sequence[Dataset], name: str, density: float, seed: int) -> list[str]:
    """Each plane on its own, as in the VIP paper. IST fills the columns outside peaks.csv."""
    grid, ppm = layout.grid_of(planes[0].data), planes[0].axes[-1].ppm()
    schedule = make_schedule(grid, count_for(grid, density), seed=seed)
    peaks = csv.DictReader(Path("peaks.csv").read_text().splitlines())
    reach = [np.abs(ppm - float(peak["x_ppm"])) - float(peak["x_width"]) / 2 for peak in peaks]
    listed = np.min(reach, 0) <= abs(ppm[1] - ppm[0])
    completed = []
    for plane in planes:
        measured = layout.pick(plane.data, schedule)
        noise = of_samples(measured, schedule)
        fids = solve(make_method("ist"), measured, schedule, noise)[0]
        fids[listed] = solve(make_method(name), measured[listed], schedule, noise)[0]
        completed.append(Dataset(layout.to_rows(fids).astype(np.float32), plane.axes))
    return fully_sampled(completed)


def simulated(args: argparse.Namespace) -> None:
    """Each trial has new noise, line widths and schedules. The reference itself is not scored."""
    if args.figure == "concentrations":
        simulate, flags = samples.hsqc0, ["--hsqc0", "valine"]
        key, value, truth = "compound", "concentration", samples.CONCENTRATIONS
        scored = ["glucose", "beta-alanine"]
    else:
        simulate, flags = samples.noesy, ["--noe", "15a-15b=1.76"]
        key, value, truth = "name", "distance", samples.DISTANCES
        scored = list(samples.MEASURED_PAIRS[1:])

    def measure(way: str, seed: int) -> Array:
        planes, peaks = simulate(seed, args.signal_to_noise)
        Path("peaks.csv").write_text(peaks)
        complete = by_solver if way in SOLVERS else undersampled
        words = (
            fully_sampled(planes) if way == "full" else complete(planes, way, args.density, seed)
        )
        found = quantify(*words, "--peaks", "peaks.csv", *flags)
        at = [found[key].tolist().index(name) for name in scored]
        return np.array([numbers(found[column])[at] for column in (value, f"{value}_error")])

    true = np.array([truth[name] for name in scored])
    full = np.array([measure("full", seed)[0] for seed in range(args.trials)])

    def row(way: str) -> tuple[str, ...]:
        found, bars = np.stack([measure(way, seed) for seed in range(args.trials)], 1)
        errors = [np.nan_to_num(np.abs(found / a - 1), nan=np.inf) for a in (true, full)]
        cells = (f"{error.mean():.2%} ({error.max():.2%})" for error in errors)
        return way, *cells, f"{(np.abs(found - true) < 2 * bars).mean():.0%}"

    of_series = "together, own schedules", "plane by plane"
    ways = [way for way in args.ways if value != "distance" or way not in of_series]
    heading = ["Planes", "Mean (worst) error", "Against full sampling", "Within 2 σ"]
    table(heading, map(row, ["full", *ways]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=("concentrations", "distances"))
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--density", type=float, default=0.2)
    parser.add_argument("--signal-to-noise", type=float, default=100, help="of the weakest peak")
    parser.add_argument("--ways", nargs="+", choices=[*WAYS, *SOLVERS], default=list(WAYS))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        simulated(arguments)
