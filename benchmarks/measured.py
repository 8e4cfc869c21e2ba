"""Score methods on ten public, fully sampled spectra, from their raw files.

docs/measured/benchmarks.md says where they are. Every setting is automatic but those listed here.
"""

from __future__ import annotations

import argparse
import csv
import io
import json
import statistics
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import modern
from modern.cli import main as command

Scores = dict[str, Any]  # as `modern evaluate` names them


@dataclass(frozen=True)
class Spectrum:
    path: str  # within the folder of data
    ppm: tuple[float, float]  # the region of the direct dimension that is scored
    percents: tuple[int, ...]
    p0: float | None = None  # of the direct dimension


SPECTRA = {
    "ubiquitin-hsqc": Spectrum("bruker/hsqc15n-ubq", (6, 10), (10, 20)),
    "ubiquitin-sofast": Spectrum("bruker/sofast15n-ubq", (6, 10), (15, 25)),
    "trxl2-trosy": Spectrum("bruker/trosy15n-trxl2", (6.3, 10.2), (15, 25)),
    "fir-hsqc": Spectrum("bruker/titration15n-fir/1", (6, 10.5), (10, 20)),
    "acbp-hsqc": Spectrum("nmrpipe/acbp/test.fid", (6, 11), (10, 20)),
    "polb-hsqc": Spectrum("varian/polb-hsqc/nhsqc.fid", (6, 10.5), (15, 25)),
    "hdac8-methyl": Spectrum("nmrpipe/hdac8-methyl-full/test.fid", (-1, 2.5), (10, 20)),
    "cyclosporin-hsqc": Spectrum("bruker/hsqc13c-cyclosporin", (0.3, 6.2), (10, 20)),
    "gramicidin-noesy": Spectrum("bruker/noesy-gramicidin", (0.5, 9.5), (25, 40)),
    # Its direct dimension was transformed and left unphased. `modern info` suggests this phase.
    "ubiquitin-hnco": Spectrum("nmrpipe/ubq-hnco-3d/spec%03d.ft1", (6, 10), (2, 5, 10), p0=-51),
}


def run(*words: object) -> None:
    """A `modern` command, silent unless it fails."""
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        status = command([str(word) for word in words])
    if status:
        sys.exit(said.getvalue())


def from_folder(
    path: Path, spectrum: Spectrum, percent: int, method: str, trials: int, scratch: Path
) -> Iterator[Scores]:
    """A spectrometer's folder, which `modern compare` undersamples."""
    run(
        *("compare", path, "--ppm={}:{}".format(*spectrum.ppm), "--method", method),
        *("--density", f"{percent}%", "--trials", trials, "-o", scratch / "comparison"),
    )
    with open(scratch / "comparison" / "trials.csv", newline="", encoding="utf-8") as file:
        yield from csv.DictReader(file)


def from_pipe(
    path: Path, spectrum: Spectrum, percent: int, method: str, trials: int, scratch: Path
) -> Iterator[Scores]:
    """NMRPipe data, processed whole and then with a schedule, on the same recipe."""
    direct = {"ppm": spectrum.ppm} | ({} if spectrum.p0 is None else {"p0": spectrum.p0, "p1": 0})
    grid = modern.process(path, {"x": direct}).schedule.grid
    sizes = {name: {"size": 2 * n} for name, n in zip("yz", grid, strict=False)}  # as `compare` has
    full = modern.process(path, {"x": direct, **sizes})
    reference, result = (scratch / f"{name}.ft{len(grid) + 1}" for name in ("full", "nus"))
    full.save(reference)
    for seed in range(trials):
        schedule, scores = scratch / f"nuslist-{seed}", scratch / "scores.json"
        size = ",".join(map(str, grid))
        run("schedule", "--grid", size, "--density", f"{percent}%", "--seed", seed, "-o", schedule)
        recipe = full.recipe | {"sampling": "nus", "method": method, "options": {}}
        modern.process(path, recipe, schedule=schedule).save(result)
        run("evaluate", reference, result, "--json", scores)
        yield json.loads(scores.read_text())


def score(
    folder: Path, spectrum: Spectrum, percent: int, method: str, trials: int
) -> tuple[float, float]:
    """The error and R², each the mean over the schedules."""
    path = folder / spectrum.path
    way = from_pipe if spectrum.path.startswith("nmrpipe/") else from_folder
    with tempfile.TemporaryDirectory() as scratch:
        found = list(way(path, spectrum, percent, method, trials, Path(scratch)))
    error, r2 = (statistics.fmean(_number(s[key]) for s in found) for key in ("error", "r2"))
    return error, r2


def _number(value: Any) -> float:
    """A run that failed has no scores."""
    return float("nan" if value in (None, "") else value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="that holds bruker/, varian/ and nmrpipe/")
    parser.add_argument("--method", nargs="+", default=["bayesnet", "ist"], metavar="NAME")
    parser.add_argument("--trials", type=int, default=3, help="schedules for each case (3)")
    parser.add_argument(
        "--only", nargs="+", choices=SPECTRA, default=list(SPECTRA), metavar="SPECTRUM"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore", modern.ModernWarning)  # the scores say how thin the sampling is
    for name in args.only:
        if not (path := args.folder / SPECTRA[name].path.replace("%03d", "001")).exists():
            parser.error(f"{path} is missing: fetch it, or leave {name} out with --only")

    print("| Case |", *(f"`{method}`: error | R² |" for method in args.method))
    print("|---|" + "---|---|" * len(args.method))
    errors: dict[str, list[float]] = {method: [] for method in args.method}
    for name in args.only:
        for percent in SPECTRA[name].percents:
            cells = []
            for method in args.method:
                try:
                    error, r2 = score(args.folder, SPECTRA[name], percent, method, args.trials)
                except modern.ModernError as refusal:
                    sys.exit(f"{name}: {refusal}")
                errors[method].append(error)
                cells.append(f"{error:.2%} | {r2:.4f} |")
            print(f"| {name}, {percent}% |", *cells, flush=True)
    means = (statistics.geometric_mean(errors[method]) for method in args.method)
    print("| Geometric mean |", *(f"**{mean:.2%}** | |" for mean in means))


if __name__ == "__main__":
    main()
