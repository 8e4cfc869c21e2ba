"""MoDern as published (Wang et al. 2022): learnable adaptive soft thresholding."""

from __future__ import annotations

import itertools

import numpy as np
import tensorflow as tf

from modern.inference.checkpoint import Checkpoint, Weights
from modern.inference.published import weight_shapes
from modern.synthetic.recipe import Recipe
from modern.training.echo_network import EchoNetwork, Tensors, batch_norm


class MoDernNetwork(EchoNetwork):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.adaptive = recipe.training.network == "modern"
        self.taps = list(itertools.product((-1, 0, 1), repeat=self.dimensions))

    def initial(self, rng: np.random.Generator) -> Weights:
        """He initialisation."""
        weights = {}
        for name, shape in weight_shapes(self.dimensions, self.blocks, self.adaptive).items():
            if len(shape) > 2:
                weights[name] = rng.normal(0, np.sqrt(2 / np.prod(shape[1:-1])), shape)
            else:
                weights[name] = np.full(shape, float(name in ("norm_gain", "norm_variance")))
        weights["synthesis"] /= 4  # or ten blocks amplify the input a thousandfold
        if not self.adaptive:
            weights["threshold"] += 0.05
        return weights

    def adopt(self, start: Checkpoint) -> Weights:
        """Weights for fewer dimensions serve along each axis of this network."""
        weights = dict(start.weights)
        if (start.card["dimensions"], self.dimensions) == (1, 2):
            for name in ("analysis", "synthesis"):
                line = weights[name]
                square = np.zeros((len(line), 3, *line.shape[1:]))
                square[:, 1] += line / 2
                square[:, :, 1] += line / 2
                weights[name] = square.reshape(len(line), 9, *line.shape[2:])
        return weights

    def clean(self, weights: Tensors, x: tf.Tensor, seen: Tensors | None) -> tf.Tensor:
        # Spectra are periodic, so the convolutions wrap. With two channels on one side, they are
        # much faster as a matrix product with the shifts made on that side.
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
        synthesis = tf.reshape(tf.transpose(weights["synthesis"], [1, 0, 2]), [-1, taps])
        parts = tf.reshape(tf.reshape(kept, [-1, kept.shape[-1]]) @ synthesis, [*shape, -1, 2])
        return weights["synthesis_bias"] + tf.add_n(
            [
                tf.roll(part, [-t for t in tap], self.axes)
                for part, tap in zip(tf.unstack(parts, axis=-2), self.taps, strict=True)
            ]
        )
