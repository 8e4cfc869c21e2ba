"""Simulates titrations of a protein with known truth, as raw Bruker folders.

The lines follow the Bloch-McConnell equations for two sites, so they broaden or split as exchange
slows. Nothing here comes from the code that it tests.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import spectrometer

CHANNELS = [("1H", 600.0, 8.3, 3000.0), ("15N", 60.8, 118.0, 2000.0)]
POINTS, INCREMENTS = 256, 80
HERTZ = np.array([channel[1] for channel in CHANNELS])  # in a ppm


@dataclass(frozen=True)
class Design:
    """One kind of titration. Concentrations are in µM."""

    peaks: int = 120
    ligand: tuple[float, ...] = (0, 15, 35, 60, 100, 180, 400)
    protein: float = 50.0
    kd: float = 30.0
    off_rate: float = 20_000.0  # 1/s
    moving: float = 0.4  # the fraction of the peaks near the site
    signal: tuple[float, ...] = (1.0,)  # of each plane, or of all
    noise: float = 0.12
    drift: float = 0.004  # ppm of ¹H: the σ of each plane's offset
    crowding: float = 1.0  # divides the spread of the shifts
    curvature: float = 0.0  # of a track's length: how far its middle bows out
    density: float = 1.0


DESIGNS = {
    "usual": Design(),
    "four planes": Design(ligand=(0, 25, 75, 200)),
    "crowded, weak start": Design(
        230, signal=(0.15, 0.3, 0.5, 0.7, 1, 1, 1), crowding=1.2, moving=0.6, curvature=0.05
    ),
    "intermediate": Design(off_rate=800.0),
    "weak binding": Design(ligand=(0, 100, 250, 500, 1000, 2000), kd=600.0),
    "25% sampled": Design(density=0.25, noise=0.08),
    "tight binding": Design(kd=0.02, ligand=(0, 12, 25, 40, 65, 100)),
    "slow": Design(kd=1.0, off_rate=8.0, ligand=(0, 12, 25, 40, 65, 100)),
}


def bound_fractions(design: Design) -> np.ndarray:
    """Solve the mass balance for the free ligand."""

    def excess(free: float, total: float) -> float:
        return free + design.protein * free / (design.kd + free) - total

    free = np.array([brentq(excess, 0, total + 1, (total,)) for total in design.ligand])
    return free / (design.kd + free)


def _exchanging(
    free: np.ndarray, bound: np.ndarray, fraction: float, off_rate: float, times: np.ndarray
) -> np.ndarray:
    """Return the propagators (peaks, times, 2, 2) of two sites with these complex rates."""
    on_rate = off_rate * fraction / (1 - fraction)
    matrices = np.tile(
        np.array([[-on_rate, off_rate], [on_rate, -off_rate]], complex), (len(free), 1, 1)
    )
    matrices[:, 0, 0] += free
    matrices[:, 1, 1] += bound
    rates, modes = np.linalg.eig(matrices)
    waves = np.exp(rates[:, None] * times[:, None])
    return np.einsum("pij,ptj,pjk->ptik", modes, waves, np.linalg.inv(modes))


def write(folder: Path, design: Design, seed: int) -> np.ndarray:
    """Write the folders 1, 2, … and free.list. Returns the true ppm: (planes, peaks, x and y)."""
    rng, count = np.random.default_rng(seed), design.peaks
    spread = rng.standard_t(6, (count, 2)) * [0.5, 4.2] / design.crowding
    free = [8.3, 119] + np.tanh(spread / [2, 13]) * [2, 13]
    sizes = np.where(rng.random(count) < design.moving, rng.exponential(0.07, count), 0.003)
    moves = rng.normal(size=(count, 2)).clip(-2, 2) * sizes.clip(0, 0.16)[:, None] * [1, 6]
    bows = design.curvature * rng.normal(size=(count, 1)) * moves[:, ::-1] * [-1 / 6, 6]
    amplitudes = rng.lognormal(0, 0.4, count)
    rates = rng.lognormal(0, 0.2, (count, 1)) * [55, 22]
    fractions, truth = bound_fractions(design), []
    signals = np.broadcast_to(design.signal, fractions.shape)
    for k, fraction in enumerate(fractions):
        start = free + 4 * fraction * (1 - fraction) * bows
        truth.append(start + fraction * moves)
        start = start + rng.normal(0, design.drift) * np.array([1, 2]) * (k > 0)
        points = np.arange(INCREMENTS)[:, None].tolist()
        if design.density < 1:
            odds = np.exp(-np.arange(1, INCREMENTS - 1) / 40)
            drawn = rng.choice(
                INCREMENTS - 2, round(design.density * INCREMENTS) - 2, False, odds / odds.sum()
            )
            points = [[0], *sorted([1 + int(point)] for point in drawn), [INCREMENTS - 1]]
        each = []
        for j, steps in enumerate((np.arange(POINTS), np.ravel(points))):
            _, mhz, carrier, width = CHANNELS[j]
            sites = (
                2j * np.pi * (ppm[:, j] - carrier) * mhz - rates[:, j]
                for ppm in (start, start + moves)
            )
            each.append(_exchanging(*sites, fraction, design.off_rate, steps / width))
        evolved = each[1] @ [1 - fraction, fraction] * amplitudes[:, None, None]
        parts = np.stack([evolved.real, evolved.imag], 2)
        fids = np.einsum("ptcs,pus->tcu", parts, each[0].sum(2), optimize=True).reshape(-1, POINTS)
        fids = fids * signals[k] + rng.normal(0, design.noise * 8, (len(fids), 2 * POINTS)).view(
            complex
        )
        sampled, stored = points if design.density < 1 else None, [{"PHC0": 0, "PHC1": 0}] * 2
        layout = CHANNELS, ["states"], [INCREMENTS], sampled, [0], "<i4"
        acqus = {"GRPDLY": 0, "SOLVENT": "<D2O>"}
        spectrometer.bruker_folder(folder / str(k + 1), fids, *layout, acqus, stored)
    listed = free + rng.normal(size=free.shape) * [0.003, 0.03] + [0.012, -0.1]
    rows = (f"A{k + 1}N-H {y:.3f} {x:.3f}\n" for k, (x, y) in enumerate(listed))
    (folder / "free.list").write_text("".join(rows))
    return np.array(truth)
