"""How BayesNet is trained: its starting point, its examples and its loss."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from modern.inference.bayes import model
from modern.inference.bayes.binning import LEAST_SPACING, bin_spacing, binned
from modern.inference.checkpoint import Checkpoint, Weights
from modern.inference.survey import decay_rates, prevailing_sign
from modern.sampling import layout
from modern.synthetic.examples import Example
from modern.synthetic.recipe import Recipe
from modern.training import bayes_dense
from modern.training.bayes_compiled import Compiled
from modern.training.bayes_rule import Tensors
from modern.training.bayes_unrolled import inputs, spectrum, unroll
from modern.training.bayes_width import with_channels
from modern.training.devices import has_gpu
from modern.training.network import Gradient, Network, mean_gradient
from modern.types import Array

_GROUP_ORDERS = (48, 130)  # training splits larger systems, so that the network learns to cope


class BayesNetwork(Network):
    matrices = ("enter", "recall", "enter_column", "layers", "summary", "leave")
    separable = True

    def __init__(self, recipe: Recipe) -> None:
        self.rounds, self.peak_weight = recipe.training.blocks, recipe.training.peak_weight
        self.bins, self.channels = recipe.training.bins, recipe.training.channels
        self.steps: Any = bayes_dense if has_gpu() else Compiled(self.channels)
        self._graphs: dict[tuple[tuple[int, ...], bool], Any] = {}

    def initial(self, rng: np.random.Generator) -> Weights:
        """Return the classical solver, plus a network whose output is zero."""
        weights = model.classical_weights(self.rounds)
        for name, shape in model.network_shapes(self.rounds, self.channels).items():
            weights[name] = np.zeros(shape)
            if not name.startswith("leave") and len(shape) > 2 and name != "layers_bias":
                for row in (0, -1):
                    weights[name][row] = rng.normal(0, 0.7 / math.sqrt(shape[-1]), shape[1:])
        return weights

    def adopt(self, start: Checkpoint) -> Weights:
        """The stencil is the same along every axis, so any weights serve any dimensionality.

        With another number of rounds, each takes the weights of the round at its stage.
        """
        before = start.card["blocks"]
        rounds = [*np.linspace(0, before - 1, self.rounds).round().astype(int), before]
        shared = [0, *(1 + r for r in rounds)]
        learned = model.network_shapes(before, self.channels)
        given = model.checked_weights(start, "--start")
        weights = {k: v[shared if k in learned else rounds] for k, v in given.items()}
        return with_channels(weights, self.channels)

    def source(self, example: Callable[[int], Example]) -> Callable[[int], Example]:
        return (lambda number: _in_bins(example(number), self.bins)) if self.bins else example

    def gradient(self, weights: Weights, examples: Sequence[Example]) -> Gradient:
        results = (self._run(weights, example, True) for example in examples)
        return mean_gradient([(loss, gradient, {}) for loss, gradient in results])

    def errors(self, weights: Weights, examples: Sequence[Example]) -> Array:
        return np.array([self._run(weights, example, False) for example in examples])

    def _run(self, weights: Weights, example: Example, training: bool) -> Any:
        x, grid = self._inputs(example), example.schedule.grid
        if (grid, training) not in self._graphs:
            job: Any = (
                partial(_gradient, peak_weight=self.peak_weight) if training else _relative_error
            )
            free = {"y": [1], "times": [0], "atoms": [1], "blocks": [0, 1]}  # as the schedule is
            specs = {
                name: tf.TensorSpec(
                    [None if i in free.get(name, ()) else n for i, n in enumerate(value.shape)],
                    value.dtype,
                )
                for name, value in x.items()
            }
            graph = tf.function(
                lambda w, x: job(w, x, grid, self.steps),
                input_signature=[{k: tf.TensorSpec(v.shape) for k, v in weights.items()}, specs],
                autograph=False,
            )
            self._graphs.setdefault((grid, training), graph)  # another thread may have come first
        tensors = tf.nest.map_structure(tf.constant, (weights, x))
        return tf.nest.map_structure(np.asarray, self._graphs[grid, training](*tensors))

    def _inputs(self, example: Example) -> dict[str, Array]:
        """The noise and the sign are sometimes wrong, as they will be for parts of a spectrum."""
        samples, schedule, delay = example.samples, example.schedule, example.delay
        rng = np.random.default_rng(zlib.crc32(samples.tobytes()))
        noise = example.noise * rng.lognormal(0.05, 0.15)
        if rng.random() < 0.3:  # no column is empty
            weakest = math.sqrt(np.square(samples).mean((1, 2)).min())
            noise *= max(weakest / noise, 1) ** rng.uniform(-0.15, 1)
        scale = noise * prevailing_sign(samples, schedule, delay) * rng.choice([1] * 6 + [-1])
        order = samples[0].size
        groups = max(1, round(order / rng.uniform(*_GROUP_ORDERS) / len(delay) ** 0.7))
        x = inputs(samples / scale, schedule, delay, decay_rates(samples, schedule, noise), groups)
        x |= self.steps.prepare(samples / scale, schedule, delay, groups)
        for name, fids in ("clean", example.clean), ("measured", example.measured):
            x[name] = layout.to_rows(fids / scale).T.astype(np.float32)
        x["true_noise"] = np.array((example.noise / noise) ** 2 * x["gap_noise"], np.float32)
        return x


def _in_bins(example: Example, count: int) -> Example:
    """Return the middle of an example as `count` bins, spaced roughly as in reconstruction."""
    rng, last = np.random.default_rng(zlib.crc32(example.samples.tobytes())), len(example.clean) - 1
    spacing = bin_spacing(example.clean[:, *example.schedule.index]) * rng.lognormal(-0.05, 0.25)
    spacing = min(spacing, last / max(count - 1, 1)) if spacing >= LEAST_SPACING else 1
    centres = (last - spacing * (count - 1)) // 2 + spacing * np.arange(count)
    clean, measured = (binned(fids, centres, spacing) for fids in (example.clean, example.measured))
    return replace(example, clean=clean, measured=measured)


def _errors(weights: Tensors, x: Tensors, grid: tuple[int, ...], steps: Any) -> list[tf.Tensor]:
    """Return the true spectrum, the errors against it and against full data, and a variance."""
    fids, variance = unroll(weights, x, grid, steps)
    signals = x["clean"], (fids - x["clean"]) * x["gaps"], (fids - x["measured"]) * x["gaps"]
    return [*(spectrum(x, signal) for signal in signals), variance]


def _maxima(power: tf.Tensor, least: tf.Tensor) -> tf.Tensor:
    """Mark the peaks with 1: heights are read there, and that is where errors are largest."""
    is_peak = power > least
    for axis in range(1, power.shape.rank):
        is_peak &= (power >= tf.roll(power, 1, axis)) & (power >= tf.roll(power, -1, axis))
    return tf.cast(is_peak, tf.float32)


def _relative_error(weights: Tensors, x: Tensors, grid: tuple[int, ...], steps: Any) -> tf.Tensor:
    truth, error, _, _ = _errors(weights, x, grid, steps)
    noise = x["true_noise"]
    return tf.sqrt((tf.reduce_mean(error**2) + 0.01 * noise) / (tf.reduce_mean(truth**2) + noise))


def _gradient(
    weights: Tensors, x: Tensors, grid: tuple[int, ...], steps: Any, peak_weight: float
) -> tuple[tf.Tensor, Tensors]:
    with tf.GradientTape() as tape:
        tape.watch(weights)
        truth, error, surprise, variance = _errors(weights, x, grid, steps)
        noise = x["true_noise"]
        signal = truth**2 / (truth**2 + 25 * noise)
        maxima = _maxima(spectrum(x, x["measured"]) ** 2, 50 * noise)
        squares = (0.2 / peak_weight + 0.8 * signal + maxima) * error**2 / noise + 0.3 * signal
        # Logs keep easy examples in play, and the term for each column keeps weak columns in it.
        each = tf.reduce_mean(squares, list(range(1, len(grid) + 1))) + 0.003 / 8 ** (len(grid) - 1)
        loss = 0.6 * tf.math.log(tf.reduce_mean(each)) + 0.4 * tf.reduce_mean(tf.math.log(each))
        # A Student likelihood with 12 degrees of freedom, counted mostly at the peaks.
        misses = tf.stop_gradient(surprise) ** 2 / variance
        likelihood = tf.math.log(variance / noise) + 13 * tf.math.log1p(misses / 10)
        emphasis = 0.02 / 4 ** (len(grid) - 1) + 0.5 * signal + 4 * len(grid) * maxima
        total = loss + 0.05 * tf.reduce_sum(emphasis * likelihood) / tf.reduce_sum(emphasis)
    gradient = tape.gradient(total, weights, unconnected_gradients="zero")
    return loss, {name: tf.convert_to_tensor(value) for name, value in gradient.items()}
