"""DLNMR in TensorFlow."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from modern.inference.checkpoint import Weights
from modern.inference.echo.dlnmr import WIDTHS, weight_shapes
from modern.training.echo_network import EchoNetwork, Tensors, batch_norm, he_normal


class DlnmrNetwork(EchoNetwork):
    def initial(self, rng: np.random.Generator) -> Weights:
        weights = he_normal(weight_shapes(self.dimensions, self.blocks), rng)
        weights["output"] /= 100  # each stage starts by changing little
        return weights

    def clean(self, weights: Tensors, x: tf.Tensor, seen: Tensors | None) -> tf.Tensor:
        maps = x
        for k in range(len(WIDTHS)):
            layer = batch_norm(self.narrow(maps, weights[f"kernel{k}"]), weights, f"norm{k}", seen)
            maps = tf.concat([maps, tf.nn.relu(layer)], -1)
        return x + self.narrow(maps, weights["output"]) + weights["output_bias"]
