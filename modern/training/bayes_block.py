"""One round of BayesNet: MacKay's rule, and the small network that corrects it."""

from __future__ import annotations

import math

import tensorflow as tf

from modern.inference.bayes_model import ABSORPTIVE, CHANNELS, DILATIONS

Tensors = dict[str, tf.Tensor]


def _beside(maps: tf.Tensor, distance: int) -> tf.Tensor:
    """The sum of the columns that far to either side, with zeros beyond the edges."""
    padded = tf.pad(maps, [[0, 0]] * (maps.shape.rank - 1) + [[distance, distance]])
    return padded[..., : maps.shape[-1]] + padded[..., 2 * distance :]


def _around(maps: tf.Tensor, distance: int) -> tf.Tensor:
    """The sum of the frequencies that far to either side, averaged over the dimensions."""
    axes = range(1, maps.shape.rank - 1)
    shifted = [tf.roll(maps, step, axis) for axis in axes for step in (-distance, distance)]
    return tf.add_n(shifted) / len(axes)


def _mix(matrix: tf.Tensor, maps: tf.Tensor) -> tf.Tensor:
    return tf.reshape(matrix @ tf.reshape(maps, [maps.shape[0], -1]), [-1, *maps.shape[1:]])


def _spread(values: tf.Tensor, maps: tf.Tensor) -> tf.Tensor:
    """(channels,) or (channels, columns), shaped to broadcast against maps."""
    return tf.reshape(values, [values.shape[0], *[1] * (maps.shape.rank - 2), -1])


def _squash(x: tf.Tensor) -> tf.Tensor:
    """Odd, linear near zero, and logarithmic far from it."""
    root = tf.sqrt(1 + x * x)
    return x / root * (1 + tf.math.log(root))


def _look(w: Tensors, state: Tensors, known: Tensors) -> tuple[tf.Tensor, ...]:
    """The network's output and hidden maps, MacKay's step, and the posterior mean amplitudes."""
    variance, noise, q = state["variance"], state["noise"], known["q"]
    axes = list(range(1, variance.shape.rank - 1))
    points = 32 * tf.exp(known["setting"][0])
    s = tf.maximum(known["s"], 1e-9 / known["power"])
    q2 = tf.concat([q[:ABSORPTIVE] ** 2, tf.reduce_sum(q[ABSORPTIVE:] ** 2, 0, keepdims=True)], 0)
    amplitude = state["mean"] + variance[:ABSORPTIVE] * q[:ABSORPTIVE]

    def pooled(maps: tf.Tensor) -> tf.Tensor:
        weights = tf.exp(w["pool"])
        return weights[0] * maps + tf.add_n([weights[k] * _beside(maps, k) for k in (1, 2, 3)])

    spent = variance * s
    share = variance / known["power"]
    gained = share * (variance * q2 + 0.02 * spent)
    step = tf.math.log(pooled(gained) / (pooled(spent) * share))

    if "spectrum" in known:
        height = known["spectrum"] * tf.math.rsqrt(noise * known["gap_noise"])
    else:
        height = tf.reduce_sum(amplitude, 0) * tf.sqrt(points / noise)
    features = [
        0.2 * tf.math.log(variance * (points / noise)) + 0.6,
        0.3 * tf.math.log(spent) + 1.5,
        0.6 * _squash(q[:ABSORPTIVE] * tf.math.rsqrt(s[:ABSORPTIVE])),
        0.5 * step,
        0.5 * _squash(height)[None],
    ]
    ones = tf.ones_like(noise)
    column = [
        ones,
        0.5 * tf.math.log(known["misfit"] + 1e-3),
        2 * known["freedom"] - 1,
        0.3 * tf.math.log(noise),
        0.2 * tf.math.log(known["power"] / noise),
        *(0.5 * ones * known["setting"][k] for k in range(3)),
    ]
    hidden = _mix(w["enter"], tf.concat([*features, 0.5 * state["hidden"]], 0))
    hidden += _spread(w["enter_column"] @ tf.stack(column), hidden)
    for layer, (frequencies, columns) in enumerate(DILATIONS):
        bias = w["layers_bias"][layer][:, None]
        active = tf.nn.relu(hidden)
        if layer == 1:
            bias += w["summary"] @ tf.reduce_mean(active, axes)
        stencil = [active, 0.5 * _around(active, frequencies), 0.5 * _beside(active, columns)]
        hidden += 0.5 * (_mix(w["layers"][layer], tf.concat(stencil, 0)) + _spread(bias, hidden))
    hidden = tf.clip_by_value(hidden, 0.0, 12.0)
    output = (_mix(w["leave"], hidden) + _spread(w["leave_bias"], hidden)) / math.sqrt(CHANNELS / 6)
    return output, hidden, step, amplitude


@tf.function(jit_compile=True, autograph=False)
def update(w: Tensors, state: Tensors, known: Tensors) -> Tensors:
    """The prior and the noise for the next solve."""
    output, hidden, step, amplitude = _look(w, state, known)
    power, fine = known["power"], hidden.shape[1:-1]
    change = tf.clip_by_value((1 + 0.5 * output[9]) * step + output[:4], -12.0, 12.0)
    variance = tf.minimum(state["variance"] * tf.exp(change), 100 * power)
    variance += 1e-4 * state["noise"] / math.prod(fine)
    mean = 0.3 * output[4:7] * tf.sqrt(variance[:ABSORPTIVE])
    mean += 0.3 * (output[7] * amplitude + 0.5 * output[8] * _beside(amplitude, 1))
    change = w["noise_step"] * tf.math.log(known["misfit"] + 1e-3)
    change += 0.5 * tf.reduce_mean(output[10], list(range(len(fine))))
    noise = state["noise"] * tf.exp(tf.clip_by_value(change, -3.0, 3.0)) + 1e-8 * power
    return {"variance": variance, "mean": mean, "noise": noise, "hidden": hidden}


@tf.function(jit_compile=True, autograph=False)
def predict_variance(w: Tensors, state: Tensors, known: Tensors) -> tf.Tensor:
    """The variance of the spectrum's error: a multiple of the noise's, and a share of the height."""
    output = tf.clip_by_value(2 * _look(w, state, known)[0], -15.0, 15.0)
    noise = state["noise"] * known["gap_noise"]
    return noise * tf.exp(output[0]) + known["spectrum"] ** 2 * tf.exp(output[1] - 5)
