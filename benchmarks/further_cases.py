"""Make cases for the benchmark from more measured spectra (docs/measured/benchmarks.md)."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from solver_tools import bench

import modern
from modern.io.pipe import read_pipe, write_values
from modern.sampling.design import count_for, make_schedule


class Spectrum(NamedTuple):
    path: str
    ppm: tuple[float, float]  # the region of the direct dimension
    delay: float = 0  # of the first point in y, in dwells


FURTHER = {
    "abietic-hsqc": Spectrum("hard/bruker-hsqc13c-abietic", (0.3, 6.2)),
    "indanone-hsqc": Spectrum("data/varian/indanone-hsqc/indanone_hsqc_std.fid", (0.5, 8.3)),
    "natural-product-hsqc": Spectrum("data/jeol/hsqc13c/hsqc.jdf", (0.5, 8.5)),
    "benchtop-hsqc": Spectrum("hard/magritek-hsqc13c", (-0.5, 5)),
    "dna-hsqc": Spectrum("data/bruker/hsqc13c-dna-bigendian", (3.5, 9)),
    "dna-aromatic-hsqc": Spectrum("hard/bruker-hsqc13c-dna-aromatic", (4, 8.5)),
    "solid-hmqc": Spectrum("hard/bruker-solid-al-p-hmqc", (0, 55)),
    "solid-nca": Spectrum("hard/nmrpipe-solid-nca/test2d.fid", (35, 75)),
    "solid-dqsq": Spectrum("hard/varian-solid-dqsq", (-28, -11)),
}
# Score these only before weights ship, and tune nothing on them.
HELD_OUT = {
    "fln5-methyl": Spectrum("data/nmrpipe/fln5-methyl-series/fid/test001.fid", (-1, 1.6)),
    "rna-imino-trosy": Spectrum("hard/bruker-artsy-interleaved", (10, 15)),
    "dna-drug-hsqc": Spectrum("hard/bruker-hsqc13c-stale-phase", (5.2, 9)),
    "dqf-cosy": Spectrum("hard/bruker-dqfcosy", (0.5, 8.6), 0.5),
    "fir-bound-hsqc": Spectrum("data/bruker/titration15n-fir/8", (6, 10.5), 0.5),
    "fluorine-exsy": Spectrum("hard/bruker-exsy19f/15", (-50, -45.5), 0.5),
}


def write_cases(folder: Path, spectra: Mapping[str, Spectrum]) -> None:
    """Write each interferogram, of a series its first, with three schedules at two densities."""
    (folder / "schedules").mkdir(parents=True)
    lines = ["name\tdims\tdelay\tpercent"]
    for name, (path, ppm, delay) in spectra.items():
        # The benchmark knows no first-order phase but that of half a dwell.
        recipe, file = {"x": {"ppm": ppm}, "y": {"p1": 360 * delay}}, folder / f"{name}.ft1"
        grid = modern.process(bench().parent / path, recipe, completed=file).schedule.grid
        if (written := read_pipe(file)).data.ndim == 3:
            write_values(file, np.array(written.data[0]), written.axes[1:])
        for percent in (15, 30) if grid[0] > 100 else (25, 40) if grid[0] > 30 else (50, 70):
            lines.append(f"{name}\t2\t{delay:g}\t{percent}")
            for seed in range(3):
                points = make_schedule(grid, count_for(grid, percent / 100), seed=seed).points
                np.savetxt(folder / "schedules" / f"{name}-{percent}-{seed}.txt", points, "%d")
    (folder / "cases.tsv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new one, for judge.py's --cases")
    parser.add_argument("--held-out", action="store_true", help="the spectra that tune nothing")
    args = parser.parse_args()
    warnings.simplefilter("ignore", modern.ModernWarning)
    write_cases(args.folder, HELD_OUT if args.held_out else FURTHER)
