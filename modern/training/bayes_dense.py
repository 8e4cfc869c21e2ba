"""BayesNet's two heavy steps in plain TensorFlow, which is what a GPU runs.

Maps are (columns, channels, *fine grid). The solve is in double precision, because its condition
number is the square of the signal-to-noise ratio.
"""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from modern.inference.bayes import reference
from modern.inference.bayes.model import ABSORPTIVE, DILATIONS
from modern.training.bayes_rule import Tensors, beside, spread
from modern.types import Array, Samples, Schedule


def prepare(
    samples: Samples, schedule: Schedule, delay: tuple[float, ...], groups: int
) -> dict[str, Array]:
    """Return the dictionaries as dense matrices, whose rows are (sampled point, component)."""
    return {
        "y": samples.reshape(len(samples), -1).astype(float),
        "times": reference.times(schedule, delay),
        "atoms": reference.atoms(schedule, delay),
        "blocks": reference.blocks(schedule, groups),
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
    _: Tensors, w: Tensors, features: tf.Tensor, column: tf.Tensor, memory: tf.Tensor | None
) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the network's output maps, and its hidden maps for the next round."""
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
