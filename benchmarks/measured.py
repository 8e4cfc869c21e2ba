"""The README's figures: the error and the processor time on ten public, fully sampled spectra.

    python benchmarks/measured.py data --fetch --trials 1

Each spectrum is taken from its raw files to an interferogram, undersampled, reconstructed by
`modern reconstruct` on one core, and scored against the original. Every setting is automatic but
those listed here. It prints a table of the cases, and then the README's.
"""

from __future__ import annotations

import argparse
import compileall
import io
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean, median
from typing import NamedTuple

from commands import MODERN, Failed, heading, measure, row

import modern
import modern_baselines
from modern.cli import main as command

DEFAULT = "default"  # stands for no --method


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


_UBIQUITIN = "jlorieau/pocket-chemist-nmr", "34a36fcba8d1025cd5be5a35ea27f0e47107410c"
SOURCES = {  # the repository on GitHub, the commit and the path
    "ubiquitin-hsqc": (*_UBIQUITIN, "data/bruker/CD20170124_av500hd_101_ubq_hsqcsi2d"),
    "ubiquitin-sofast": (
        "waudbylab/NMRTools.jl",
        "9e0f9ab3570f3bbd51e3b08f6cc1bc20e1e42596",
        "exampledata/2D_HN/1",
    ),
    "trxl2-trosy": (
        "waudbylab/NMRTools.jl",
        "d6f2478d061aa583b91e19d51fff38491e8e504c",
        "test/test-data/15n-trosy-ts3",
    ),
    "fir-hsqc": (
        "waudbylab/NMRTools.jl",
        "9ae167b46bdef92bb0e8b2401ddafeda4b9b7d74",
        "exampledata/2D_HN_titration/1",
    ),
    "acbp-hsqc": (
        "tlinnet/qNLS",
        "88e2a9f4d9a2aaa3b6ec0a7926a669f674c89a79",
        "test_suite/shared_data/ACBP/ncyc_0/test.fid",
    ),
    "polb-hsqc": (
        "CONNJUR/CONNJUR_widgets",
        "726e7709dd74cdffe1779e59110c1f79184a4d32",
        "example_files/nhsqc.fid",
    ),
    "hdac8-methyl": (
        "gogulan-k/FID-Net",
        "c1da5b86770dbd81c94e22fef6e021b6682ce18e",
        "example/methyl/test.fid",
    ),
    "cyclosporin-hsqc": (
        "cheminfo/bruker-data-test",
        "99e94344ffefd16335183a87934310088fe0c187",
        "data/zipped/cyclosporin/cyclosporin_hsqc.zip",
    ),
    "gramicidin-noesy": (
        "yongrenjie/penguins-testdata",
        "18b9490d887260ed2cfd7d46d7dfc60cb4c7e367",
        "22004",
    ),
    "ubiquitin-hnco": (*_UBIQUITIN, "data/bruker/CD20170124_av500hd_103_ubq_hnco3d/ft"),
}


class Outcome(NamedTuple):
    """One method on one case, as means over the schedules."""

    error: float
    r2: float
    seconds: float  # of processor time


def fetch(name: str, target: Path) -> None:
    """Check out one spectrum's files, and nothing else of their repository."""
    repository, commit, path = SOURCES[name]
    with tempfile.TemporaryDirectory() as clone:
        for words in (
            ["init", "-q"],
            ["remote", "add", "origin", f"https://github.com/{repository}"],
            ["fetch", "-q", "--depth", "1", "--filter=blob:none", "origin", commit],
            ["checkout", "-q", "FETCH_HEAD", "--", path],
        ):
            subprocess.run(["git", "-C", clone, *words], check=True)
        found = Path(clone, path)
        if found.suffix == ".zip":  # it holds experiment 3
            shutil.unpack_archive(found, found.parent)
            found = found.with_suffix("") / "3"
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(found, target)


def run(*words: object) -> None:
    """A `modern` command, silent unless it fails."""
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        status = command([str(word) for word in words])
    if status:
        sys.exit(said.getvalue())


def write_interferogram(path: Path, spectrum: Spectrum, output: Path) -> int:
    """Write the fully sampled, phased interferogram. Returns its number of dimensions."""
    direct = {"ppm": spectrum.ppm} | ({} if spectrum.p0 is None else {"p0": spectrum.p0, "p1": 0})
    return len(modern.process(path, {"x": direct}, completed=output).schedule.grid) + 1


def score(full: Path, percent: int, method: str, trials: int) -> Outcome:
    """Undersample, reconstruct and evaluate. Every method gets the same schedules."""
    schedule, nus, result, scores = map(full.with_name, ("list", "nus.ft1", "out.ft1", "out.json"))
    chosen = [] if method == DEFAULT else ["--method", method]
    outcomes = []
    for seed in range(trials):
        drawn = "--density", f"{percent}%", "--seed", seed, "--save-schedule", schedule
        run("undersample", full, *drawn, "-o", nus, "--force")
        files = nus, "--schedule", schedule, "-o", result, "--force"
        cost = measure([*MODERN, "reconstruct", *files, *chosen], cores=1)
        run("evaluate", full, result, "--json", scores)
        found = json.loads(scores.read_text())
        outcomes.append((found["error"], found["r2"], cost.cpu))
    return Outcome(*map(fmean, zip(*outcomes, strict=True)))


def summarise(cases: dict[tuple[int, str], list[Outcome]]) -> None:
    heading("Data", "Method", "Error", "R² of the heights: median, lowest", "CPU seconds")
    for (dimensions, method), outcomes in cases.items():
        errors, r2, seconds = zip(*outcomes, strict=True)
        row(
            f"{dimensions}D, {len(outcomes)} cases",
            "The default" if method == DEFAULT else f"`{method}`",
            f"{geometric_mean(errors):.1%}",
            f"{median(r2):.3f}, {min(r2):.3f}",
            f"{geometric_mean(seconds):.2f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="that holds bruker/, varian/ and nmrpipe/")
    parser.add_argument("--fetch", action="store_true", help="what is missing, with git")
    parser.add_argument("--method", nargs="+", default=[DEFAULT, "ist"], metavar="NAME")
    parser.add_argument("--trials", type=int, default=3, help="schedules for each case (3)")
    parser.add_argument(
        "--only", nargs="+", choices=SPECTRA, default=list(SPECTRA), metavar="SPECTRUM"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore", modern.ModernWarning)  # the scores say how thin the sampling is
    for name in args.only:
        path = args.folder / SPECTRA[name].path.removesuffix("/spec%03d.ft1")
        if not path.exists():
            if not args.fetch:
                parser.error(f"{path} is missing: add --fetch, or leave {name} out with --only")
            fetch(name, path)
    for package in (modern, modern_baselines):  # as an installation would have done
        compileall.compile_dir(package.__path__[0], quiet=2)

    heading("Case", *(cell for m in args.method for cell in (f"{m}: error", "R²", "CPU seconds")))
    cases: dict[tuple[int, str], list[Outcome]] = {}
    for name in args.only:
        with tempfile.TemporaryDirectory() as scratch:
            spectrum, full = SPECTRA[name], Path(scratch, "full.ft1")
            dimensions = write_interferogram(args.folder / spectrum.path, spectrum, full)
            for percent in spectrum.percents:
                cells = []
                for method in args.method:
                    try:
                        outcome = score(full, percent, method, args.trials)
                    except Failed as failure:
                        sys.exit(f"{name} at {percent}%, by {method}: {failure}")
                    cases.setdefault((dimensions, method), []).append(outcome)
                    cells += [f"{outcome.error:.2%}", f"{outcome.r2:.4f}", f"{outcome.seconds:.2f}"]
                row(f"{name}, {percent}%", *cells)
    summarise(cases)


if __name__ == "__main__":
    main()
