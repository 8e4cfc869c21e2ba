"""BayesNet's two heavy steps in plain TensorFlow: the definition, and what a GPU runs.

Maps are (columns, channels, *fine grid). The solve is in double precision, because its condition
number is the square of the signal-to-noise ratio.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
import tensorflow as tf

from modern.inference.bayes.model import ABSORPTIVE, DILATIONS, fine_grid
from modern.inference.bayes.rows import deal
from modern.training.bayes_rule import Tensors, beside, spread
from modern.types import Array, Samples, Schedule


def waves(n: int, delay: float, size: int) -> Array:
    """(2, n, 2, size): the real and imaginary FID of each frequency, absorptive and dispersive."""
    angles = 2 * np.pi * np.outer(np.arange(n) + delay, np.fft.fftfreq(size))
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([cos, sin], 1), np.stack([-sin, cos], 1)])


def prepare(
    samples: Samples, schedule: Schedule, delay: tuple[float, ...], groups: int
) -> dict[str, Array]:
    """The dictionaries as dense matrices, whose rows are (sampled point, component)."""
    grid, d = schedule.grid, len(schedule.grid)
    points, group = schedule.points.repeat(2**d, 0), deal(schedule, groups).repeat(2**d)
    parts = np.tile(np.arange(2**d)[:, None] >> np.arange(d) & 1, (len(schedule), 1))
    lines = [waves(*axis) for axis in zip(grid, delay, fine_grid(grid), strict=True)]
    atoms = [
        reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            [lines[j][phase >> j & 1, points[:, j], parts[:, j]] for j in range(d)],
        )
        for phase in [0] * ABSORPTIVE + list(range(2**d))
    ]
    return {
        "y": samples.reshape(len(samples), -1).astype(float),
        "times": (points + delay) / grid,
        "atoms": np.stack(atoms),
        "blocks": groups * (group[:, None] == group).astype(float),
    }


def solve(
    x: Tensors, rates: tf.Tensor, variance: tf.Tensor, mean: tf.Tensor, noise: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """q, s and (misfit, freedom), as c/posterior.h defines them."""
    columns, _, *fine = variance.shape
    variance, mean, noise = (tf.cast(v, tf.float64) for v in (variance, mean, noise))
    maps, n = x["atoms"].shape[0], tf.shape(x["y"])[1]
    owner = np.minimum(np.arange(maps), ABSORPTIVE)
    envelope = tf.exp(-tf.matmul(tf.gather(rates, owner), x["times"], transpose_b=True))
    atoms = tf.reshape(tf.transpose(x["atoms"] * envelope[..., None], [1, 0, 2]), [n, -1])
    spectrum = tf.reshape(tf.gather(variance, owner, axis=1), [columns, 1, -1])
    covariance = tf.matmul(atoms * spectrum, atoms, transpose_b=True) * x["blocks"]
    eye = tf.eye(n, batch_shape=[columns], dtype=tf.float64)
    root = tf.linalg.cholesky(covariance + noise[:, None, None] * eye)
    inverse = tf.linalg.cholesky_solve(root, eye)
    mean = tf.reshape(mean, [columns, -1])
    residual = x["y"] - tf.matmul(mean, atoms[:, : mean.shape[1]], transpose_b=True)
    dual = tf.linalg.matvec(inverse, residual)
    q = tf.reshape(dual @ atoms, [columns, maps, *fine])
    s = tf.reshape(tf.reduce_sum(atoms * (inverse @ atoms), 1), [columns, maps, *fine])
    s = tf.concat([s[:, :ABSORPTIVE], tf.reduce_sum(s[:, ABSORPTIVE:], 1, keepdims=True)], 1)
    trace = tf.linalg.trace(inverse)
    fit = [tf.reduce_sum(dual**2, 1) / trace, 1 - noise * trace / tf.cast(n, tf.float64)]
    return tf.cast(q, tf.float32), tf.cast(s, tf.float32), tf.cast(tf.stack(fit, 1), tf.float32)


def trunk(
    w: Tensors, features: tf.Tensor, column: tf.Tensor, memory: tf.Tensor | None
) -> tuple[tf.Tensor, tf.Tensor]:
    """The network's output maps, and its hidden maps for the next round."""
    axes = list(range(2, features.shape.rank))

    def mix(matrix: tf.Tensor, maps: tf.Tensor) -> tf.Tensor:
        flat = tf.matmul(matrix, tf.reshape(maps, [*maps.shape[:2], -1]))
        return tf.reshape(flat, [*flat.shape[:2], *maps.shape[2:]])

    hidden = mix(w["enter"], features) + spread(column, features)
    if memory is not None:
        hidden += mix(w["recall"], memory)
    for layer, (step, distance) in enumerate(DILATIONS):
        active, bias = tf.nn.relu(hidden), w["layers_bias"][layer][None]
        if layer == 1:
            bias += tf.matmul(tf.reduce_mean(active, axes), w["summary"], transpose_b=True)
        around = [tf.roll(active, shift, axis) for axis in axes for shift in (-step, step)]
        stencil = [active, tf.add_n(around) / len(around), beside(active, distance) / 2]
        hidden += mix(w["layers"][layer], tf.concat(stencil, 1)) + spread(bias, hidden)
    hidden = tf.clip_by_value(hidden, 0.0, 12.0)
    return mix(w["leave"], hidden) + spread(w["leave_bias"][None], hidden), hidden
