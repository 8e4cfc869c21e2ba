"""Small strips, and what the NumPy definition of the default model makes of them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from conditions import PLAIN

from modern.inference.bayes import model, reference
from modern.inference.checkpoint import find_checkpoint
from modern.processing.transform import standard_spectra
from modern.sampling import layout

COLUMNS = 19  # more than the kernels' rings hold, so that they wrap


def columns(grid, delay):
    """In units of the noise. Each dimension decays differently, so none can pass for another."""
    density = 0.45 if len(grid) < 3 else 0.2
    condition = replace(PLAIN, grid=grid, density=density, columns=COLUMNS, peaks=5, delay=delay[0])
    _, noisy, schedule = condition.simulate()
    samples = layout.pick(noisy, schedule) / np.float32(condition.noise)
    return reference.Columns(samples, schedule, delay, np.array([1.2, 0.4, 0.8][: len(grid)]))


def shipped(grid):
    weights = find_checkpoint(None, "bayesnet", min(len(grid), 2)).weights
    return {name: value.copy() for name, value in weights.items()}


def expected(x, weights, groups):
    """The state after each round, the completed FIDs, and the variance of their spectrum."""
    rounds, states = len(weights["width"]) - 1, [reference.start(x, model.channels_of(weights))]
    for r in range(rounds):
        states.append(reference.one_round(x, states[-1], model.round_weights(weights, r), groups))
    w = model.round_weights(weights, rounds)
    found = reference.solve(x, states[-1], w, groups)
    fids, variance = reference.complete(x, w, found), None
    if "enter" in w:
        fine = model.fine_grid(x.schedule.grid)
        spectrum = standard_spectra(fids, x.delay, fine).reshape(COLUMNS, 1, -1)
        variance = reference.error_variance(x, states[-1], w, found, groups, spectrum)
        variance = variance.reshape(COLUMNS, *fine)
    return SimpleNamespace(states=states[1:], fids=fids, variance=variance)


def apart(found, true):
    """The largest difference, over the largest value."""
    return np.abs(found - true).max() / np.abs(true).max()


def log_apart(found, true):
    """The largest relative difference at any point, however small its value."""
    return np.abs(np.log(found.reshape(true.shape) / true)).max()
