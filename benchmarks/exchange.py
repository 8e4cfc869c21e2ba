"""Rates of exchange against known truth, and against a fit that shares no code with ours.

    python benchmarks/exchange.py zz [SEEDS]
    python benchmarks/exchange.py chemex PATH/TO/chemex
    python benchmarks/exchange.py measured

`zz` and `chemex` simulate raw NUS folders. `measured` needs $MODERN_SHARED.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nmrglue as ng
import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from truth_samples import Dimension, Sample

import modern

AMIDE = Dimension("1H", 256, 8.0, 8.2, (6.6, 10.0), 20.0)
NITROGEN = Dimension("15N", 64, 32.0, 118.0, (108.0, 128.0), 12.0)
MHZ = 60.8


class Series(Sample):
    """Each peak has a `curve`: its share of its size, as a function of the plane's value."""

    def amplitudes(self, delay: float) -> np.ndarray:
        return np.array([peak["size"] * peak["curve"](delay) for peak in self.peaks])


def arrived(motion: np.ndarray, source: int, target: int, time: float) -> float:
    return float(expm(time * motion)[source, target])


def zz(seeds: str = "4") -> None:
    """Ten residues in two states, among 40 that do not exchange."""
    rows, false = [], 0
    for seed in range(int(seeds)):
        rng, true = np.random.default_rng(seed), []
        sample = Series([AMIDE, NITROGEN], rng, 0.5, 0.1, (0.01, 0.04, 0.08, 0.15, 0.3, 0.5, 0.8))
        while len(true) < 40:
            kex, minor, a, b = (
                rng.uniform(1, 15),
                rng.uniform(0.2, 0.5),
                sample.place(),
                sample.place(),
            )
            corners = [a, b, np.array([b[0], a[1]]), np.array([a[0], b[1]])]
            places = np.array(corners + [peak["ppm"] for peak in sample.peaks])
            places = places / [AMIDE.ppm_width, NITROGEN.ppm_width]
            if np.sort(np.linalg.norm(places[:4, None] - places, axis=2))[:, 1].min() < 2:
                continue
            k = kex * np.array([[-minor, minor], [1 - minor, minor - 1]])
            motion, widths = k - np.diag(rng.uniform(1, 2, 2)), rng.lognormal(0, 0.2, (2, 2))
            for ppm, (i, j) in zip(corners, ((0, 0), (1, 1), (0, 1), (1, 0)), strict=True):
                hertz = np.array([AMIDE.hertz * widths[j, 0], NITROGEN.hertz * widths[i, 1]])
                curve = partial(arrived, motion, i, j)
                sample.add("peak", ppm, (1 - minor, minor)[i], hertz=hertz, curve=curve)
                true.append((k[i, j], kex) if i != j else (np.nan, np.nan))
        for _ in range(40):
            sample.add(
                "peak",
                sample.place(),
                1.0,
                curve=partial(arrived, -rng.uniform(1, 2, (1, 1)), 0, 0),
            )
            true.append((np.nan, np.nan))
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            named = {"peaks": "peaks.csv", "model": "exsy", "delays": sample.delays}
            columns = modern.quantify(sample.write(Path()), **named).columns
        crosses = np.isfinite(true)[:, 0]
        false += np.isfinite(columns["k"][~crosses]).sum()
        found = np.array([[columns[key], columns[f"{key}_error"]] for key in ("k", "kex")])
        rows.append(np.concatenate([found, np.transpose(true)[:, None]], 1)[..., crosses])
    for key, (value, error, truth) in zip(("k", "kex"), np.concatenate(rows, 2), strict=True):
        misses = np.abs(value - truth)[given := np.isfinite(value)] / error[given]
        bias = np.nanmedian(value / truth - 1)
        print(
            f"{key}: {given.sum()} of {len(given)} given, bias {bias:+.1%},"
            f" error {np.nanmedian(error / truth):.1%}, {np.mean(misses < 2):.0%} within 2σ,"
            f" {np.sum(misses > 5)} off by 5σ"
        )
    print(f"{false} other peaks have a rate")


def _motion(offsets: np.ndarray, field: float, kex: float, minor: float) -> np.ndarray:
    """Return Bloch and McConnell's matrix for two states, with offsets and a field in Hz."""
    motion = np.kron(kex * np.array([[-minor, 1 - minor], [minor, minor - 1]]), np.eye(3))
    for k, offset in zip((0, 3), offsets, strict=True):
        turns = 2 * np.pi * np.array([[0, -offset, 0], [offset, 0, -field], [0, field, 0]])
        motion[k : k + 3, k : k + 3] += turns - np.diag([10, 10, 1.5])
    return motion


def _cest(shifts: np.ndarray, offset: float) -> float:
    """0.4 s in 25 Hz ± 10%, with a kex of 150 and 3% of the second state."""
    if offset == 5000:
        return 0.97
    spread, start = np.linspace(-2, 2, 11), [0, 0, 0.97, 0, 0, 0.03]
    each = [expm(0.4 * _motion(shifts - offset, 25 + 2.5 * s, 150, 0.03)) @ start for s in spread]
    return float(np.average(each, 0, np.exp(-(spread**2) / 2))[2])


def _cpmg(shifts: np.ndarray, cycles: float) -> float:
    """40 ms of ideal pulses about a central one, with a kex of 800 and 5% of the second state."""
    if not cycles:
        return 0.95
    free = expm(0.01 / cycles * _motion(shifts, 0, 800, 0.05))
    half = np.linalg.matrix_power(free @ np.diag([1, -1, -1] * 2) @ free, int(cycles))
    return float(-(half @ np.diag([-1, 1, -1] * 2) @ half @ [0.95, 0, 0, 0.05, 0, 0])[0])


def chemex(program: str) -> None:
    """Run ChemEx on the folders that `quantify` writes, as they are."""
    cases: dict[str, tuple[Callable, tuple, float, dict]] = {
        "cest": (_cest, (5000, *range(-1000, 1001, 50)), 1.0, {"period": 0.4, "b1": 25}),
        "cpmg": (_cpmg, (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 40), 0.5, {"period": 0.04, "pw90": 1e-8}),
    }
    for model, (curve, values, size, named) in cases.items():
        sample = Series([AMIDE, NITROGEN], np.random.default_rng(0), 0.5, 0.03, values)
        true = {f"A{k}N": size * dw for k, dw in enumerate([3, -4, 2.5, 5, -3, 4, -2.5, 3.5], 1)}
        for name, difference in true.items():
            ppm = sample.place()
            shifts = (ppm[1] - NITROGEN.carrier + np.array([0, difference])) * MHZ
            sample.add("peak", ppm, 1.0, name=f"{name}-H", curve=partial(curve, shifts))
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            named |= {"peaks": "peaks.csv", "model": model, "delays": values, "chemex": "c"}
            modern.quantify(sample.write(Path()), **named)
            words = "fit -e experiment.toml -p parameters.toml -m method.toml -o fit --plot nothing"
            subprocess.run([program, *words.split()], cwd="c", check=True, capture_output=True)
            fitted = tomllib.loads(Path("c/fit/Parameters/fitted.toml").read_text())
        worst = max(abs(abs(fitted["DW_AB"][name]) - abs(dw)) for name, dw in true.items())
        print(f"{model}: {fitted['GLOBAL']}; the worst DW_AB is {worst:.3f} ppm off")


def measured() -> None:
    """Compare with a fit of two exchanging sites to the FIDs, through t1, the mixing and t2."""
    folders = [f"{os.environ['MODERN_SHARED']}/hard/bruker-exsy19f/{k}" for k in range(10, 21)]
    table = modern.quantify(folders)
    print(*(note for note in table.notes if note.code == "exchange"), *table.warnings, sep="\n")
    fids, mixing = [], []
    for folder in folders:
        parameters, data = ng.bruker.read(folder, read_pulseprogram=False)
        acqus = parameters["acqus"]
        turns = np.exp(2j * np.pi * acqus["GRPDLY"] * np.fft.fftfreq(data.shape[1]))
        fids.append(np.fft.ifft(np.fft.fft(data) * turns)[:, 4:64] * 2.0 ** acqus["NC"])
        mixing.append(acqus["D"][8])
    t1, t2 = (np.arange(16) + 0.5) * acqus["IN"][0], np.arange(4, 64) / acqus["SW_h"]
    data = np.array(fids) / np.abs(fids).max()

    def evolved(matrix: np.ndarray, times: np.ndarray) -> np.ndarray:
        roots, vectors = np.linalg.eig(matrix)
        return vectors * np.exp(np.outer(times, roots))[:, None] @ np.linalg.inv(vectors)

    def misses(p: np.ndarray, sense: int) -> np.ndarray:
        """p has two k, shifts and R2; a phase, R1, t2's origin, a complex scale, t1's origin."""
        rates = np.array([[-p[0], p[1]], [p[0], -p[1]]])
        free = rates + np.diag(2j * np.pi * p[2:4] - p[4:6])
        start = evolved(free, t1 + 1e-6 * p[11]) @ p[1::-1] / p[:2].sum() * np.exp(1j * p[6])
        start *= (-1.0) ** np.arange(16)[:, None]  # States-TPPI
        stored = np.stack([start.real, sense * start.imag], 1).reshape(32, 2)
        mixed = evolved(rates - p[7] * np.eye(2), np.array(mixing))
        model = np.einsum("xj,tji,yi->tyx", evolved(free, t2 + 1e-6 * p[8]).sum(1), mixed, stored)
        return (complex(*p[9:11]) * model - data).ravel().view(float)

    start = [50, 100, 134, -481, 350, 300, 0, 1, 0, 0.3, 0.3, 0]
    tries = (least_squares(misses, start, args=(s,), x_scale="jac", max_nfev=30) for s in (1, -1))
    fit = min(tries, key=lambda found: found.cost)
    covariance = np.linalg.inv(fit.jac.T @ fit.jac)[:2, :2] * fit.fun.var()
    (a, b), (da, db) = fit.x[:2], np.sqrt(np.diag(covariance))
    print(f"From the FIDs: kex {a + b:.1f} +/- {covariance.sum() ** 0.5:.1f},", end=" ")
    print(f"k {a:.1f} +/- {da:.1f} and {b:.1f} +/- {db:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"zz": zz, "chemex": chemex, "measured": measured}[sys.argv[1]](*sys.argv[2:])
