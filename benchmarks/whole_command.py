"""The processor time of `modern process`, from a raw folder to spectrum, peaks and plot.

    python benchmarks/whole_command.py small large night [--against OTHER/bin/modern]

small: two measured NUS sets from $MODERN_SHARED, and the example HNCO.
large: an HNCO of 2048 x 64 x 128 at 15%, whose amides fill a third of the columns.
night: a folder of 100 experiments beside one of 20, to show that memory does not grow.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from commands import MODERN, measure

from modern.sampling.poisson import poisson_gap
from modern.synthetic.folders import write_example

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import spectrometer
import tubes

_MEASURED = ("nus-hsqc15n-ubq", "nus-hsqc13c-cheminfo")


def large_hnco(folder: Path) -> Path:
    """Write 150 peaks from 6.5 to 10.5 ppm, in a width of 12 ppm around water."""
    rng, grid, count = np.random.default_rng(0), (64, 128), 150
    channels = [
        ("1H", 800.0, 4.7, 9600.0),
        ("15N", 81.06, 118.0, 2600.0),
        ("13C", 201.2, 176.0, 2800.0),
    ]
    shifts = rng.uniform([6.5, 104, 170], [10.5, 132, 182], (count, 3))
    points = poisson_gap(grid, round(0.15 * math.prod(grid)), rng).points

    def waves(k: int, steps: np.ndarray, width: float) -> np.ndarray:
        _, mhz, carrier, hertz = channels[k]
        rates = 2j * np.pi * (shifts[:, k] - carrier) * mhz - np.pi * width * rng.uniform(
            0.8, 1.3, count
        )
        return np.exp(np.outer(steps / hertz, rates))

    y, z = (waves(k, points[:, k - 1], 8) for k in (1, 2))
    weights = np.stack([a * b for b in (z.real, z.imag) for a in (y.real, y.imag)], 1)
    direct = waves(0, np.arange(2048), 20).T * rng.lognormal(0, 0.5, (count, 1)) * np.exp(0.7j)
    fids = weights.reshape(-1, count) @ direct
    fids += rng.normal(0, 2.0, (len(fids), 4096)).view(complex)
    more = {"GRPDLY": 0, "DIGMOD": 0, "PULPROG": "<hncogp3d>", "SOLVENT": "<H2O+D2O>"}
    modes = ["states"] * 2
    return spectrometer.bruker_folder(
        folder, fids, channels, modes, grid, points.tolist(), [0, 1], "<i4", more
    )


def night_of(folder: Path, samples: int) -> Path:
    """Write samples of five experiments: two ¹H, a ¹³C, a full HSQC and a NUS one."""
    for k in range(samples):
        proton, carbon = (tube.but(seed=k) for tube in (tubes.PROTON, tubes.CARBON))
        proton.bruker(folder / f"sample{k}/10")
        carbon.bruker(folder / f"sample{k}/11")
        tubes.hsqc(folder / f"sample{k}/12", proton, carbon, 128)
        tubes.hsqc(
            folder / f"sample{k}/13", proton, carbon, 128, spectrometer.random_points([128], 40, k)
        )
        tubes.random_tube(k).bruker(folder / f"sample{k}/14")
    return folder


def compare(
    inputs: dict[str, Path], scratch: Path, args: argparse.Namespace, *flags: str
) -> list[float]:
    """Run the commands in turn on each input, on one core, and print the least time of each."""
    commands, ratios = [MODERN, *[[args.against]] * bool(args.against)], []
    for name, path in inputs.items():
        files = [
            "-o",
            scratch / "a.ft",
            "--save-peaks",
            scratch / "a.csv",
            "--plot",
            scratch / "a.png",
        ]
        runs = [
            [
                measure([*command, "process", path, *files, *flags, "--force"], 1)
                for command in commands
            ]
            for _ in range(args.repeats)
        ]
        ours, *theirs = (min(costs, key=lambda cost: cost.cpu) for costs in zip(*runs, strict=True))
        ratios += [ours.cpu / other.cpu for other in theirs]
        beside = "".join(
            f", against {o.cpu:.2f} s and {o.peak / 1e6:.0f} MB: {ratios[-1]:.2f}" for o in theirs
        )
        print(f"{name}: {ours.cpu:.2f} s and {ours.peak / 1e6:.0f} MB{beside}", flush=True)
    return ratios


def small(scratch: Path, args: argparse.Namespace) -> None:
    shared = os.environ.get("MODERN_SHARED")
    inputs = {name: Path(shared, "data/bruker", name) for name in _MEASURED} if shared else {}
    write_example(scratch / "hnco", 3)
    if ratios := compare(inputs | {"example HNCO": scratch / "hnco"}, scratch, args):
        print(f"geometric mean: {math.prod(ratios) ** (1 / len(ratios)):.2f}")


def large(scratch: Path, args: argparse.Namespace) -> None:
    folder = large_hnco(scratch / "large")
    compare({"2048 x 64 x 128": folder}, scratch, args)
    compare({"with all its columns": folder}, scratch, args, "--ppm", "all")


def night(scratch: Path, args: argparse.Namespace) -> None:
    for samples in (4, 20):
        folder = night_of(scratch / f"night{samples}", samples)
        command = [*MODERN, "process", folder, "-o", f"{scratch}/out{samples}/"]
        for when in ("", ", again"):
            cost = measure([*command, "--threads", args.threads])
            print(
                f"{5 * samples} experiments{when}: {cost.cpu:.1f} s and {cost.peak / 1e6:.0f} MB",
                flush=True,
            )


def main() -> None:
    cases = {"small": small, "large": large, "night": night}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--against", help="another version's command, to be run in turn with this")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1, help="for the night")
    args = parser.parse_args()
    for name in args.cases:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch), args)


if __name__ == "__main__":
    main()
