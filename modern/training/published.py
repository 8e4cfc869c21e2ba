"""MoDern (Wang et al. 2022) in TensorFlow: learnable adaptive soft thresholding."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from modern.inference.checkpoint import Weights
from modern.inference.echo.published import weight_shapes
from modern.synthetic.recipe import Recipe
from modern.training.echo_network import EchoNetwork, Tensors, batch_norm, he_normal


class MoDernNetwork(EchoNetwork):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.adaptive = recipe.training.network == "modern"

    def initial(self, rng: np.random.Generator) -> Weights:
        shapes = weight_shapes(self.dimensions, self.blocks, self.adaptive, self.relaxed)
        weights = he_normal(shapes, rng)
        if self.relaxed:
            return self._as_ist(weights, rng)
        weights["synthesis"] /= 4  # or ten blocks amplify the input a thousandfold
        if not self.adaptive:
            weights["threshold"] += 0.05
        return weights

    def _as_ist(self, weights: Weights, rng: np.random.Generator) -> Weights:
        """Start near plain soft thresholding: long steps amplify what a block wrongly lets by."""
        analysis, synthesis, centre = weights["analysis"], weights["synthesis"], len(self.taps) // 2
        analysis *= 0.15
        taps = analysis[:, centre, 0]
        taps += rng.choice([-0.5, 0.5], taps.shape)
        synthesis *= 0.005
        synthesis[:, centre, :, 0] += taps / np.square(taps).sum(1, keepdims=True)
        weights["step"][:, 1] = -0.25
        if self.adaptive:
            weights["excite"] *= 0.1
            weights["excite_bias"] += rng.normal(0, 0.5, taps.shape)
            weights["ceiling"] += np.log(3 * self.dimensions)
        else:
            falling = np.geomspace(0.1, 0.01, self.blocks)[:, None]
            weights["threshold"] += falling * rng.lognormal(0, 0.3, taps.shape)
        return weights

    def clean(self, weights: Tensors, x: tf.Tensor, seen: Tensors | None) -> tf.Tensor:
        # Spectra are periodic, so the convolutions wrap. They are much faster as matrix products,
        # with the shifts made on the side that has two channels.
        shape, columns = x.shape[:-1], x.shape[0]
        shifted = tf.concat([tf.roll(x, [-t for t in tap], self.axes) for tap in self.taps], -1)
        taps = 2 * len(self.taps)
        features = tf.reshape(shifted, [-1, taps]) @ tf.reshape(weights["analysis"], [taps, -1])
        features = tf.reshape(
            features + weights["analysis_bias"], [columns, -1, features.shape[-1]]
        )
        if self.adaptive:
            level = tf.reduce_mean(tf.abs(features), 1)
            code = tf.nn.relu(batch_norm(level @ weights["squeeze"], weights, "norm", seen))
            gate = tf.sigmoid(code @ weights["excite"] + weights["excite_bias"])
            threshold = (level * gate * tf.exp(weights.get("ceiling", 0.0)))[:, None]
        else:
            threshold = tf.abs(weights["threshold"])
        kept = tf.sign(features) * tf.nn.relu(tf.abs(features) - threshold)
        return weights["synthesis_bias"] + self.narrow(
            tf.reshape(kept, [*shape, -1]), weights["synthesis"]
        )
