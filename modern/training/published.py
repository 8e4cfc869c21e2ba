"""MoDern as published (Wang et al. 2022): learnable adaptive soft thresholding."""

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
        weights = he_normal(weight_shapes(self.dimensions, self.blocks, self.adaptive), rng)
        weights["synthesis"] /= 4  # or ten blocks amplify the input a thousandfold
        if not self.adaptive:
            weights["threshold"] += 0.05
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
            threshold = (level * tf.sigmoid(code @ weights["excite"] + weights["excite_bias"]))[
                :, None
            ]
        else:
            threshold = tf.abs(weights["threshold"])
        kept = tf.sign(features) * tf.nn.relu(tf.abs(features) - threshold)
        return weights["synthesis_bias"] + self.narrow(
            tf.reshape(kept, [*shape, -1]), weights["synthesis"]
        )
