"""BayesNet in TensorFlow: the sparse-Bayes solver unrolled, with learned corrections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import tensorflow as tf

from modern.inference.bayes import model
from modern.inference.bayes.model import ABSORPTIVE, fine_grid
from modern.inference.bayes.reference import waves
from modern.processing.noise import noise_gains
from modern.processing.transform import window
from modern.training.bayes_rule import Tensors, error_variance, observe, update
from modern.types import Array, Samples, Schedule


def inputs(
    samples: Samples, schedule: Schedule, delay: tuple[float, ...], rates: Array, groups: int
) -> dict[str, Array]:
    """Return what `unroll` needs besides its steps, from samples in units of the noise."""
    x = {
        "power": np.square(samples, dtype=float).mean((1, 2)) + 0.1,
        "rates": rates,
        "setting": model.setting(schedule, rates, groups),
        "gap_noise": np.array(noise_gains(schedule, delay)[1]),
    }
    gaps = reduce(lambda mask, axis: mask.repeat(2, axis), range(len(delay)), ~schedule.mask())
    x["gaps"] = gaps
    for j, axis in enumerate(zip(schedule.grid, delay, fine_grid(schedule.grid), strict=True)):
        n, first, size = axis
        x[f"lines{j}"] = waves(n, first, size).reshape(2, 2 * n, size)
        x[f"times{j}"] = (np.arange(n) + first).repeat(2)[:, None] / n
        x[f"spectrum{j}"] = x[f"lines{j}"][0].T * window(n, first).repeat(2)
    return {name: np.asarray(value, np.float32) for name, value in x.items()}


def _along(matrices: Sequence[tf.Tensor], maps: tf.Tensor) -> tf.Tensor:
    """Apply one matrix along each grid axis of (columns, *grid)."""
    maps = tf.matmul(maps, matrices[-1], transpose_b=True)
    return maps if len(matrices) == 1 else tf.matmul(matrices[0], maps)


def spectrum(x: Tensors, fids: tf.Tensor) -> tf.Tensor:
    """Transform interleaved FIDs (columns, 2·N1, 2·N2) to the standard spectrum, finely."""
    return _along([x[f"spectrum{j}"] for j in range(fids.shape.rank - 1)], fids)


def _fids(x: Tensors, state: Tensors, q: tf.Tensor, rates: tf.Tensor) -> tf.Tensor:
    """Return the posterior mean on the whole grid."""
    variances, means, parts = tf.unstack(state["variance"], axis=1), state["mean"], []
    for index, correlation in enumerate(tf.unstack(q, axis=1)):
        k, phase = min(index, ABSORPTIVE), max(index - ABSORPTIVE, 0)
        amplitude = variances[k] * correlation + (means[:, k] if k < ABSORPTIVE else 0)
        lines = [
            x[f"lines{j}"][phase >> j & 1] * tf.exp(-rates[k, j] * x[f"times{j}"])
            for j in range(rates.shape[1])
        ]
        parts.append(_along(lines, amplitude))
    return tf.add_n(parts)


def unroll(
    weights: Tensors, x: Tensors, grid: tuple[int, ...], steps: Any
) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the completed FIDs, and the predicted variance of their spectrum's error.

    `steps` provides `solve` and `trunk`: the module bayes_dense, or a `Compiled`.
    """
    fine, power, rounds = fine_grid(grid), x["power"], weights["width"].shape[0] - 1
    start = np.multiply.outer(model.starting_fractions(len(grid)), np.ones(fine) / math.prod(fine))
    state = {
        "variance": tf.tensordot(power, start.astype(np.float32), 0),
        "mean": tf.zeros([power.shape[0], ABSORPTIVE, *fine]),
        "noise": 1 + model.INSTABILITY * power,
    }
    rows, memory = {name: tf.unstack(value) for name, value in weights.items()}, None
    for r in range(rounds + 1):
        w = model.round_weights(rows, r)
        rates = tf.exp(w["width"][0, :, None]) + tf.exp(w["width"][1, :, None]) * x["rates"]
        arguments = tf.cast(rates, tf.float64), state["variance"], state["mean"], state["noise"]
        known = dict(zip(("q", "s", "fit"), steps.solve(x, *arguments), strict=True))
        known |= {"power": power, "setting": x["setting"]}
        if r == rounds:
            break
        features, column, seen = observe(_only(w, "pool", "enter_column"), state, known)
        output, memory = steps.trunk(x, w, features, column, memory)
        seen |= {"output": output, "half_step": features[:, :4]}
        state = update(
            _only(w, "noise_step"), _only(state, "variance", "noise"),
            seen | _only(known, "power", "fit"),
        )  # fmt: skip

    fids = _fids(x, state, known["q"], rates)
    # The last block only predicts the errors: its loss must not shape what it sees.
    known |= {"spectrum": spectrum(x, fids), "gap_noise": x["gap_noise"]}
    state, known = tf.nest.map_structure(tf.stop_gradient, (state, known))
    features, column, _ = observe(_only(w, "pool", "enter_column"), state, known)
    output, _ = steps.trunk(x, w, features, column, memory)
    return fids, error_variance(output, state["noise"], known)


def _only(tensors: Tensors, *names: str) -> Tensors:
    return {name: tensors[name] for name in names}
