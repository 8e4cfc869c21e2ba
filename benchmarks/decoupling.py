"""Virtual decoupling of a simulated HNCA: are the heights right? (docs/measured/networks.md)

Each amide has its own alpha carbon and the weaker one before it. A tenth of them are glycines, with
no coupling; the others have 35 Hz with a standard deviation of 10%. Heights are compared with those
of the same spectrum made without couplings.
"""

from __future__ import annotations

import argparse
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from solver_tools import table

from modern import reconstruct
from modern.io.pipe import write_pipe
from modern.processing.transform import spectrum
from modern.sampling.design import make_schedule
from modern.types import Array, Axis, Dataset

COUPLING, _CARBON_HZ, _NITROGEN_HZ = 35.0, 4500.0, 2000.0


@dataclass(frozen=True)
class Hnca:
    grid: tuple[int, int] = (128, 32)  # 28 ms in carbon
    columns: int = 64
    amides: int = 50
    noise: float = 0.25  # the taller peaks being 1

    def simulate(self, seed: int) -> tuple[Array, Array, tuple[Array, ...], Array]:
        """The measured and the ideal interferogram, the peaks' indices, and which are glycines."""
        rng, count = np.random.default_rng(seed), 2 * self.amides
        x, z = (rng.uniform(*ends, self.amides).repeat(2) for ends in ((0.05, 0.95), (-0.45, 0.45)))
        glycine = rng.permutation(count) < count / 10
        y = np.where(glycine, rng.normal(-0.36, 0.03, count), rng.normal(0.08, 0.12, count))
        hertz = np.where(glycine, 0, rng.normal(COUPLING, COUPLING / 10, count))
        heights = np.tile([1, 0.35], self.amides) * rng.lognormal(0, 0.3, count)
        profiles = heights[:, None] * np.exp(
            -0.5 * ((np.arange(self.columns) - self.columns * x[:, None]) / 1.3) ** 2
        )

        def lines(turns: Array, rates: Array, size: int, width: float, split: Array) -> Array:
            times = np.arange(size) / width
            fids = np.exp(np.outer(2j * np.pi * turns * width - rates, times))
            return (fids * np.cos(np.pi * np.outer(split, times))).view(float)

        rates = rng.lognormal(np.log(30), 0.25, count)
        nitrogen = lines(z, 0 * z, self.grid[1], _NITROGEN_HZ, 0 * z)  # in constant time
        carbons = (lines(y, rates, self.grid[0], _CARBON_HZ, split) for split in (hertz, 0 * hertz))
        coupled, ideal = (
            np.einsum("pz,py,px->zyx", nitrogen, own, profiles, optimize=True) for own in carbons
        )
        sizes = 2 * self.grid[1], 2 * self.grid[0], self.columns
        places = zip((0.5 - z, 0.5 - y, x), sizes, strict=True)
        at = tuple(np.round(place * size).astype(int) % size for place, size in places)
        return coupled + rng.normal(0, self.noise, coupled.shape), ideal, at, glycine

    def decoupled(self, rows: Array, density: float, folder: Path) -> Array:
        axes = (
            Axis(self.grid[1], _NITROGEN_HZ, 60.8, 118.0, "15N"),
            Axis(self.grid[0], _CARBON_HZ, 150.9, 55.0, "13C"),
            Axis(self.columns, 600.0, 600.1, 8.0, "HN", "frequency", is_complex=False),
        )
        write_pipe(folder / "hnca.ft1", Dataset(rows.astype(np.float32), axes))
        points = make_schedule(self.grid, round(density * np.prod(self.grid))).points
        np.savetxt(folder / "nuslist", points, "%d")
        schedule = folder / "nuslist" if density < 1 else None
        return reconstruct(folder / "hnca.ft1", schedule, recipe={"y": {"decouple": COUPLING}}).data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    trials, rows = parser.parse_args().trials, []
    warnings.simplefilter("ignore")
    for hnca in Hnca(), Hnca(grid=(64, 32)):
        for density in None, 1.0, 0.2, 0.08:
            ratios, glycines = [], []
            for seed in range(trials):
                data, ideal, at, glycine = hnca.simulate(seed)
                with tempfile.TemporaryDirectory() as scratch:
                    data = hnca.decoupled(data, density, Path(scratch)) if density else data
                ratios.append(spectrum(data, 0.0)[at] / spectrum(ideal, 0.0)[at])
                glycines.append(glycine)
            ratio, glycine = np.concatenate(ratios), np.concatenate(glycines)
            cells = (
                "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(own, [0.05, 0.5, 0.95]))
                for own in (ratio[~glycine], ratio[glycine])
            )
            sampled = f"{density:.0%}" if density else "100%, not decoupled"
            rows.append([f"{1000 * hnca.grid[0] / _CARBON_HZ:.0f} ms", sampled, *cells])
    table(["Carbon", "Sampled", "Doublets: median height (5 to 95%)", "Glycines"], rows)


if __name__ == "__main__":
    main()
