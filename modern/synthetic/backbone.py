"""A simulated project of backbone experiments, as Bruker folders, with its true shifts.

The protein has helices and strands, prolines, side-chain amides and mobile ends. Protons and
carbons are coupled, ¹⁵N evolves in constant time, and each experiment warms the sample differently.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from modern.disk.atomic import atomic_folder
from modern.io.tables import format_columns
from modern.sampling.poisson import poisson_gap
from modern.synthetic import folders
from modern.systems.chemistry import CARBONS, RESIDUES, element_of
from modern.types import Array

_SECONDARY = np.array([(2.6, -0.5, 1.8), (-1.4, 2.0, -1.4), (0, 0, 0)])  # ppm of CA, CB and C
_SIDE_CHAINS = {"N": (176.8, 38.7, 53.5), "Q": (179.9, 33.9, 29.2)}  # the carbons beside an NH₂
_COUPLINGS = {"C": 0.0, "CA": 35.0, "CB": 35.0}  # Hz, to other carbons


class Setup(NamedTuple):
    """How one 3D experiment is recorded."""

    program: str
    heights: dict[str, float]  # of each carbon's peak
    carrier: float  # ppm of the carbon, as are its width...
    width: float
    grid: tuple[int, int]  # the increments of ¹⁵N and ¹³C
    points: int
    offsets: tuple[float, float, float] = (0, 0, 0)  # ppm by which ¹H, ¹⁵N and ¹³C read too high
    mirrored: bool = False  # the carbon
    carbon_first: bool = False  # whether it is y
    constant_time: bool = False  # of the carbon, which inverts the glycines
    nitrogen: float = 34.0  # ppm: its spectral width


SETUPS = {
    "hnco": Setup("hncogp3d", {"C-1": 1.0, "C": 0.03}, 174, 16, (40, 40), 100),
    "hnca": Setup("hncagp3d", {"CA": 0.5, "CA-1": 0.16}, 54, 32, (40, 48), 160),
    "cbcaconh": Setup("cbcaconhgp3d", {"CA-1": 0.25, "CB-1": 0.2}, 43, 70, (40, 56), 200),
    "hncacb": Setup(
        "hncacbgp3d", {"CA": 0.25, "CB": -0.2, "CA-1": 0.08, "CB-1": -0.07}, 43, 70, (40, 56), 280
    ),
}


def simulate(residues: int, rng: np.random.Generator) -> dict[str, Array]:
    """Return the `name`, `kind`, shifts, `size` and ¹H `width` of each amide."""
    table = np.array(list(RESIDUES.values()))
    kinds = rng.choice(len(table), residues, p=table[:, 0] / table[:, 0].sum())
    letters, (_, n, ca, cb) = np.char.upper(np.array(list(RESIDUES)))[kinds], table[kinds].T
    own = _SECONDARY[rng.integers(3, size=residues).repeat(7)[:residues]]
    own = own + rng.normal(0, 1.1, own.shape)
    is_glycine = letters == "G"
    ca, cb, c = ca + own[:, 0] / (1 + is_glycine), cb + own[:, 1], 176 - 2 * is_glycine + own[:, 2]
    ends = np.exp(-np.minimum(np.arange(residues), np.arange(residues)[::-1]) / 3)
    widths = (20 - 9 * ends) * rng.lognormal(0, 0.2, residues)
    h, n = rng.normal(8.3, 0.6, residues).clip(6.4, 10.2), n + rng.normal(0, 3.6, residues)
    n = n.clip(102, 133)
    rows: list[tuple[object, ...]] = [
        (f"{letters[k]}{k + 1}", "glycine" if is_glycine[k] else "backbone", h[k], n[k],
         c[k], ca[k], cb[k], c[k - 1], ca[k - 1], cb[k - 1], 20 / widths[k], widths[k])
        for k in range(1, residues)
        if letters[k] != "P"
    ]  # fmt: skip
    for k in np.flatnonzero(np.isin(letters, ["N", "Q", "W"])):
        name, none = (f"{letters[k]}{k + 1}", "side chain"), [np.nan] * 3
        if letters[k] == "W":
            rows.append((*name, *rng.normal((10.1, 129.5), (0.2, 0.8)), *none, *none, 1, 18))
            continue
        beside = rng.normal(_SIDE_CHAINS[letters[k]], 0.6)
        *protons, nitrogen = rng.normal((7.55, 6.85, 112.4), (0.15, 0.12, 1.2))
        rows += [(*name, proton, nitrogen, *none, *beside, 0.7, 17) for proton in protons]
    keys = "name", "kind", "H", "N", *CARBONS, "size", "width"
    found = {key: np.array(v) for key, v in zip(keys, zip(*rows, strict=True), strict=True)}
    found["size"] = found["size"] * rng.lognormal(0, 0.3, len(rows))
    return found


def write_project(
    folder: str | Path,
    seed: int = 0,
    residues: int = 80,
    setups: dict[str, Setup] = SETUPS,
    noise: float = 1.8,
) -> dict[str, Array]:
    """Write `hsqc`, a folder for each setup, and true_shifts.csv. Returns the amides."""
    folders.check_new(folder := Path(folder))
    rng = np.random.default_rng(seed)
    amides = simulate(residues, rng)
    with atomic_folder(folder) as scratch:
        axes = [folders.axis_of("1H", 512, 14, 4.7), folders.axis_of("15N", 128, 34, 118)]
        waves = folders.waves(axes[1], amides["N"], 0.35 * amides["width"], np.arange(128))
        fids = _fids(amides, amides["H"], [waves * 3 * amides["size"]], np.arange(128)[:, None])
        about = {"PULPROG": "hsqcetf3gpsi", "NS": 4}
        fids = folders.received(fids, axes[0], noise, rng)
        folders.write_folder(scratch / "hsqc", axes, fids, np.arange(128)[:, None], about)
        for name, setup in setups.items():
            _write_3d(scratch / name, amides, setup, noise, rng)
        columns = {key: amides[key].tolist() for key in ("name", "kind", "H", "N", *CARBONS)}
        (scratch / "true_shifts.csv").write_text(format_columns(columns))
    return amides


def _write_3d(
    folder: Path, amides: dict[str, Array], setup: Setup, noise: float, rng: np.random.Generator
) -> None:
    count, order = len(amides["H"]), slice(None, None, -1 if setup.carbon_first else 1)
    nitrogen = folders.axis_of("15N", setup.grid[0], setup.nitrogen, 118)
    carbon = folders.axis_of("13C", setup.grid[1], setup.width, setup.carrier, 0.5)
    points = poisson_gap(tuple(list(setup.grid)[order]), setup.points, rng).points
    warming = rng.normal(0, 1) * rng.normal(-0.004, 0.002, count)
    h, n = amides["H"] + warming, amides["N"] + 5 * warming + rng.normal(0, 0.01, count)
    sizes = amides["size"] * (20 / amides["width"]) * rng.lognormal(0, 0.2, count)
    sizes *= np.where(amides["kind"] == "side chain", 0.35, 1)
    steps, signal = points[:, order][:, 1], np.zeros((len(points), count), complex)
    for atom, height in setup.heights.items():
        shifts = amides[atom] + setup.offsets[2] + rng.normal(0, 0.015, count)
        is_alone = np.isnan(amides[atom.replace("A", "B")]) & ("CA" in atom)  # a glycine's CA
        heights = height * sizes * rng.lognormal(0, 0.25, count) * np.isfinite(shifts)
        shifts = np.nan_to_num(2 * setup.carrier - shifts if setup.mirrored else shifts)
        if setup.constant_time:
            waves = folders.waves(carbon, shifts, 0 * h, steps) * np.where(is_alone, -1, 1)
        else:
            hertz = _COUPLINGS[element_of(atom)] * ~is_alone
            waves = folders.waves(carbon, shifts, amides["width"], steps)
            waves *= np.cos(np.pi * np.outer((steps + carbon.delay) / carbon.width, hertz))
        signal += heights * waves
    waves = folders.waves(nitrogen, n + setup.offsets[1], 0 * h + 1, points[:, order][:, 0])
    fids = _fids(amides, h + setup.offsets[0], [waves, signal][order], points)
    axes = [folders.axis_of("1H", 512, 14, 4.7), *[nitrogen, carbon][order]]
    fids = folders.received(fids, axes[0], noise, rng)
    folders.write_folder(folder, axes, fids, points, {"PULPROG": setup.program, "NS": 8})


def _fids(amides: dict[str, Array], h: Array, waves: Sequence[Array], points: Array) -> Array:
    """Return the FIDs of amides whose signals in the indirect dimensions are (points, amides)."""
    direct, steps = folders.axis_of("1H", 512, 14, 4.7), np.arange(1024)
    hertz = np.where(amides["kind"] == "side chain", 0, 7.0)
    lines = folders.waves(direct, h, amides["width"], steps)
    lines *= np.cos(np.pi * np.outer(steps / direct.width, hertz))
    return np.asarray(folders.in_quadrature(waves, points).reshape(-1, len(h)) @ lines.T)
