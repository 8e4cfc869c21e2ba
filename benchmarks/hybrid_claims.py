"""The LRBHM-HTF paper's experiments, on synthetic 64 x 64 planes (docs/measured/claims.md).

python benchmarks/hybrid_claims.py {ten-peaks,noise,patterns,fidelity} [--trials N]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np
from solver_claims import Rows, error, gaussian, parts
from solver_tools import run_experiment, solve

from modern.method import Problem
from modern.registry import make_method
from modern.sampling.hybrid import hybrid_mask
from modern.types import Array, Schedule

SIZE = 64
TEN = (  # the paper's Table I: both frequencies, and both decays in points
    (0.8, 0.2, 0.4, 0.2, 0.4, 0.1, 0.8, 0.6, 0.8, 0.6),
    (0.3, 0.2, 0.4, 0.4, 0.2, 0.7, 0.8, 0.8, 0.6, 0.6),
    *[(30, 40, 40, 40, 40, 60, 100, 100, 100, 100)] * 2,
)
FIVE = (  # its Table III
    (0.1, 0.44, 0.55, 0.72, 0.85),
    (0.6, 0.55, 0.24, 0.83, 0.85),
    (180, 150, 250, 230, 300),
    (200, 150, 250, 230, 300),
)
VOLUMES = 37.69, 16.79, 12.98, 12.08, 8.16, 5.23, 4.78, 1.19, 1.10  # of its Table II


def plane_of(peaks: Sequence[Sequence[float]], amplitudes: Sequence[float] = (1,)) -> Array:
    """Time along the first axis and frequency along the second, scaled to a largest value of 1."""
    frequencies, decays = np.reshape(peaks, (2, 2, 1, -1))
    first, second = np.exp(np.arange(SIZE)[:, None] * (2j * np.pi * frequencies - 1 / decays))
    plane = np.fft.fft(first * amplitudes @ second.T)
    return plane / np.abs(plane).max()


def heights(plane: Array, peaks: Sequence[Sequence[float]]) -> Array:
    return np.abs(np.fft.fft(plane, axis=0))[*np.rint(SIZE * np.array(peaks[:2])).astype(int)]


def by_columns(noisy: Array, mask: Array, sigma: float) -> Array:
    ist, result = make_method("ist"), np.zeros_like(noisy)
    for k in np.flatnonzero(mask.any(0)):
        samples, schedule = parts(noisy[mask[:, k], k])[None], np.flatnonzero(mask[:, k])
        fids = solve(ist, samples, Schedule(schedule, (SIZE,)), sigma, phased=False)[0]
        result[:, k] = fids[0] @ [1, 1j]
    return result


def jointly(noisy: Array, mask: Array, sigma: float) -> Array:
    samples, schedule = parts((noisy * mask).T), Schedule(np.arange(SIZE), (SIZE,))
    return (solve(make_method("lrbhm-htf"), samples, schedule, sigma)[0] @ [1, 1j]).T


METHODS = {"CS": by_columns, "`lrbhm-htf`": jointly}


def ten_peaks(args: argparse.Namespace) -> Rows:
    """Ten peaks, with noise of 0.01, from 20%."""
    plane = plane_of(TEN)
    yield ["Method", "Mean R² of the ten heights", "Median R²", "Median RLNE"]
    for label, method in METHODS.items():
        figures = []
        for rng in map(np.random.default_rng, range(args.trials)):
            noisy = plane + gaussian(rng, 0.01, plane.shape)
            found = method(noisy, hybrid_mask(SIZE, SIZE, 13, rng), 0.01)
            r2 = np.corrcoef(heights(found, TEN), heights(plane, TEN))[0, 1] ** 2
            figures.append([r2, error(found, plane)])
        r2, misfit = np.transpose(figures)
        yield [label, f"{r2.mean():.3f}", f"{np.median(r2):.3f}", f"{np.median(misfit):.1%}"]


def noise(args: argparse.Namespace) -> Rows:
    """The ten peaks from 20%: mean RLNE for each level of noise."""
    plane, sigmas = plane_of(TEN), (0.005, 0.05, 0.1)
    yield ["RLNE", *(f"σ = {sigma}" for sigma in sigmas)]
    for label, method in METHODS.items():
        errors = np.zeros(len(sigmas))
        for rng in map(np.random.default_rng, range(args.trials)):
            mask, unit = hybrid_mask(SIZE, SIZE, 13, rng), gaussian(rng, 1, plane.shape)
            errors += [error(method(plane + s * unit, mask, s), plane) for s in sigmas]
        yield [label, *(f"{mean:.3f}" for mean in errors / args.trials)]


def switched(rng: np.random.Generator, share: float) -> Array:
    """A gradient that turns at random: each increment sweeps back from where the last one ended."""
    place = np.arange(SIZE) / (SIZE - 1)
    while True:
        turns = (rng.uniform(-0.1, 1.1 - share, SIZE + 1) - 0.5) * (-1) ** np.arange(SIZE + 1) + 0.5
        ends = np.sort([turns[:-1], turns[1:]], 0)[..., None]
        mask = (ends[0] <= place) & (place <= ends[1])
        if abs(mask.mean() - share) < 0.01:
            return mask


def patterns(args: argparse.Namespace) -> Rows:
    """Nine peaks with the volumes of the paper's COSY, and noise of 0.005: mean QEF and RLNE."""
    peaks = [values[:9] for values in TEN]
    plane = plane_of(peaks, VOLUMES)
    true = heights(plane, peaks) / heights(plane, peaks).sum()
    masks = {
        "Poisson gaps, 20%": lambda rng: hybrid_mask(SIZE, SIZE, 13, rng),
        "Poisson gaps, 50%": lambda rng: hybrid_mask(SIZE, SIZE, 32, rng),
        "Random, 50%": lambda rng: rng.random(plane.shape) < 0.5,
        "Gradient switching, 50%": lambda rng: switched(rng, 0.5),
        "Gradient switching, 40%": lambda rng: switched(rng, 0.4),
    }
    yield ["Pattern", "Method", "QEF, peaks 1 to 4", "QEF, peaks 5 to 9", "RLNE"]
    for name, mask in masks.items():
        for label, method in METHODS.items():
            figures = []
            for rng in map(np.random.default_rng, range(args.trials)):
                found = method(plane + gaussian(rng, 0.005, plane.shape), mask(rng), 0.005)
                qef = np.abs(heights(found, peaks) / heights(found, peaks).sum() / true - 1)
                figures.append([qef[:4].mean(), qef[4:].mean(), error(found, plane)])
            yield [name, label, *(f"{mean:.3f}" for mean in np.mean(figures, 0))]


def at_fidelity(measured: Array, weight: float | None) -> Array:
    """The model's own plane, as the paper scores it: the measured points are not put back."""
    largest = float(np.abs(measured).max())  # the option is λ for a largest sample of 1
    method = make_method("lrbhm-htf", fidelity=weight and weight * largest)
    problem = Problem(Schedule(np.arange(SIZE), (SIZE,)), (0.0,), np.zeros(SIZE), False)
    return (method.complete_all(parts(measured.T), problem, map) @ [1, 1j]).T


def fidelity(args: argparse.Namespace) -> Rows:
    """The five peaks of Table III from 50%: mean RLNE for each λ."""
    plane, weights = plane_of(FIVE), (10, 50, 100, 500, 1e3, 5e3, 1e5, 1e7)
    yield ["σ", *(f"λ = {weight:g}" for weight in weights), "Automatic"]
    for sigma in 0.005, 0.05:
        errors = []
        for rng in map(np.random.default_rng, range(args.trials)):
            noisy = plane + gaussian(rng, sigma, plane.shape)
            measured = noisy * hybrid_mask(SIZE, SIZE, 32, rng)
            errors.append([error(at_fidelity(measured, w), plane) for w in (*weights, None)])
        yield [sigma, *(f"{mean:.3f}" for mean in np.mean(errors, 0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    run_experiment(parser, ten_peaks, noise, patterns, fidelity)
