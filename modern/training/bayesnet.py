"""BayesNet in TensorFlow: the sparse-Bayes solver unrolled, with a learned correction to each round.

Maps are (channels, *fine grid, columns). The solves are in double precision, because their
condition number is the square of the signal-to-noise ratio.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from modern import layout
from modern.inference import bayes_model as model
from modern.inference.bayes_model import ABSORPTIVE, DICTIONARIES, fine_grid
from modern.inference.checkpoint import Checkpoint, Weights
from modern.inference.survey import decay_rates, prevailing_sign
from modern.synthetic.examples import Example
from modern.synthetic.recipe import Recipe
from modern.training.bayes_block import Tensors, predict_variance, update
from modern.training.bayes_geometry import geometry, waves
from modern.types import Array, Samples, Schedule


def inputs(
    samples: Samples, schedule: Schedule, delay: tuple[float, ...], rates: Array
) -> dict[str, Array]:
    """What `unroll` needs, from samples in units of the noise."""
    return geometry(schedule, delay) | {
        "y": samples.reshape(len(samples), -1).T.astype(float),
        "rates": rates,
        "setting": np.log([len(schedule) / 32, 5 * schedule.density, rates.mean() + 0.3]),
    }


def _along(matrices: Sequence[Any], maps: tf.Tensor) -> tf.Tensor:
    """Apply one matrix along each grid axis of (channels, *grid, columns)."""
    if len(matrices) == 1:
        return tf.matmul(matrices[0], maps)
    channels, _, _, columns = maps.shape
    maps = tf.matmul(matrices[1], maps)
    rest = maps.shape[2] * columns
    maps = tf.matmul(matrices[0], tf.reshape(maps, [channels, -1, rest]))
    return tf.reshape(maps, [channels, maps.shape[1], -1, columns])


@tf.custom_gradient
def _invert(matrix: tf.Tensor) -> tuple[tf.Tensor, Any]:
    eye = tf.eye(tf.shape(matrix)[-1], batch_shape=matrix.shape[:1], dtype=matrix.dtype)
    root = tf.linalg.triangular_solve(tf.linalg.cholesky(matrix), eye)
    inverse = tf.matmul(root, root, transpose_a=True)
    return inverse, lambda upstream: -inverse @ upstream @ inverse


def _solve(w: Tensors, x: Tensors, state: Tensors, grid: tuple[int, ...]) -> Tensors:
    """The exact posterior of the amplitudes, given their prior and the noise."""
    fine, columns, n = fine_grid(grid), x["y"].shape[1], tf.shape(x["y"], tf.int64)[0]
    to_lags = [
        waves(np.arange(2 * size + 1), f).reshape(-1, f) for size, f in zip(grid, fine, strict=True)
    ]
    table = [len(matrix) for matrix in to_lags]
    pairs = tf.SparseTensor(x["pairs"], x["signs"], [4 * n * n, 4 * math.prod(table)])
    width = tf.exp(tf.cast(w["width"], tf.float64))
    rates = width[0, :, None] + width[1, :, None] * x["rates"]
    envelope = tf.exp(-tf.matmul(rates, x["times"], transpose_b=True))[..., None]
    both = envelope[:, :, None] * envelope[:, None]
    variance, mean, noise = (tf.cast(state[k], tf.float64) for k in ("variance", "mean", "noise"))

    lags = tf.reshape(_along(to_lags, variance), [-1, columns])
    covariance = tf.reshape(tf.sparse.sparse_dense_matmul(pairs, lags), [4, n, n, columns])
    covariance = tf.transpose(tf.reduce_sum(covariance * both, 0), [2, 0, 1])
    inverse = _invert(covariance + noise[:, None, None] * tf.eye(n, dtype=tf.float64))
    expected = tf.matmul(x["atoms"][0], tf.reshape(mean, [ABSORPTIVE, -1, columns]))
    residual = x["y"] - tf.reduce_sum(expected * envelope[:ABSORPTIVE], 0)
    dual = tf.transpose(tf.linalg.matvec(inverse, tf.transpose(residual)))
    q = tf.concat(
        [
            tf.matmul(x["atoms"][0], dual * envelope[:ABSORPTIVE], transpose_a=True),
            tf.matmul(x["atoms"], dual * envelope[ABSORPTIVE], transpose_a=True),
        ],
        0,
    )
    weighted = tf.reshape(tf.transpose(inverse, [1, 2, 0]) * both, [-1, columns])
    lags = tf.sparse.sparse_dense_matmul(pairs, weighted, adjoint_a=True)
    s = _along([m.T for m in to_lags], tf.reshape(lags, [DICTIONARIES, *table, columns]))
    trace = tf.linalg.trace(inverse)
    return {
        "q": tf.reshape(q, [ABSORPTIVE + 2 ** len(grid), *fine, columns]),
        "s": s,
        "misfit": tf.reduce_sum(dual**2, 0) / trace,
        "freedom": 1 - noise * trace / tf.cast(n, tf.float64),
        "rates": rates,
    }


def _fids(x: Tensors, state: Tensors, found: Tensors, d: int) -> tf.Tensor:
    """The posterior mean on the whole grid: (1, 2·N1, 2·N2, columns)."""
    variance, total = tf.cast(state["variance"], tf.float64), 0
    for index in range(ABSORPTIVE + 2**d):
        k, phase = min(index, ABSORPTIVE), max(index - ABSORPTIVE, 0)
        amplitude = variance[k] * found["q"][index]
        if k < ABSORPTIVE:
            amplitude += tf.cast(state["mean"][k], tf.float64)
        lines = [
            x[f"lines{j}"][phase >> j & 1]
            * tf.exp(-found["rates"][k, j] * x[f"grid_times{j}"])[:, None]
            for j in range(d)
        ]
        total += _along(lines, amplitude[None])
    return total


def unroll(weights: Tensors, x: Tensors, grid: tuple[int, ...]) -> tuple[tf.Tensor, tf.Tensor]:
    """The completed FIDs, and the predicted variance of their spectrum's error."""
    d, fine, columns = len(grid), fine_grid(grid), x["y"].shape[1]
    rounds = weights["width"].shape[0] - 1
    power = tf.cast(tf.reduce_mean(x["y"] ** 2, 0), tf.float32) + 0.1
    shares = np.array(model.SHARES) * [2**d, 2**d, 2**d, 1] / math.prod(fine)
    state = {
        "variance": tf.ones([*fine, 1]) * np.float32(shares).reshape(-1, *[1] * d, 1) * power,
        "mean": tf.zeros([ABSORPTIVE, *fine, columns]),
        "noise": 1 + model.INSTABILITY * power,
        "hidden": tf.zeros([model.CHANNELS, *fine, columns]),
    }
    fixed = {"power": power, "setting": tf.cast(x["setting"], tf.float32)}
    learned = model.network_shapes(rounds)
    for r in range(rounds + 1):
        w = {k: v[1 + r] if k in learned else v[r] for k, v in weights.items()}
        found = _solve(w, x, state, grid)
        known = {k: tf.cast(found[k], tf.float32) for k in ("q", "s", "misfit", "freedom")} | fixed
        if r < rounds:
            state = update(w | {k: w[k] + weights[k][0] for k in learned}, state, known)

    fids = _fids(x, state, found, d)
    known["spectrum"] = tf.cast(_spectrum(x, fids, d), tf.float32)
    known["gap_noise"] = tf.cast(x["gap_noise"], tf.float32)
    w["pool"], state, known = tf.nest.map_structure(tf.stop_gradient, (w["pool"], state, known))
    return fids, predict_variance(w, state, known)


def _spectrum(x: Tensors, fids: tf.Tensor, d: int) -> tf.Tensor:
    return _along([x[f"spectrum{j}"] for j in range(d)], fids)[0]


class BayesNetwork:
    def __init__(self, recipe: Recipe) -> None:
        self.rounds = recipe.training.blocks
        self._graphs: dict[tuple[tuple[int, ...], bool], Any] = {}

    def initial(self, rng: np.random.Generator) -> Weights:
        """The classical solver, plus a network whose output is zero."""
        weights = model.classical_weights(self.rounds)
        for name, shape in model.network_shapes(self.rounds).items():
            weights[name] = np.zeros(shape)
            if name in ("enter", "enter_column", "layers", "summary"):
                for row in (0, -1):
                    weights[name][row] = rng.normal(0, 0.7 / math.sqrt(shape[-1]), shape[1:])
        return weights

    def adopt(self, start: Checkpoint) -> Weights:
        """The stencil is the same along every axis, so any weights serve any dimensionality."""
        return start.weights

    def gradient(
        self, weights: Weights, examples: Sequence[Example]
    ) -> tuple[float, Weights, Weights]:
        results = [self._run(weights, example, True) for example in examples]
        gradient = {k: np.mean([g[k] for _, g in results], 0) for k in weights}
        return float(np.mean([loss for loss, _ in results])), gradient, {}

    def errors(self, weights: Weights, examples: Sequence[Example]) -> Array:
        return np.array([self._run(weights, example, False) for example in examples])

    def _run(self, weights: Weights, example: Example, training: bool) -> Any:
        x, grid = _training_inputs(example), example.schedule.grid
        if (grid, training) not in self._graphs:
            free = {
                "y": 0,
                "times": 0,
                "atoms": 1,
                "pairs": 0,
                "signs": 0,
            }  # vary with the schedule
            specs = {
                k: tf.TensorSpec(
                    [None if free.get(k) == i else n for i, n in enumerate(v.shape)], v.dtype
                )
                for k, v in x.items()
            }
            job = _gradient if training else _relative_error
            shapes = {k: tf.TensorSpec(v.shape) for k, v in weights.items()}
            self._graphs[grid, training] = tf.function(
                lambda w, x: job(w, x, grid), input_signature=[shapes, specs], autograph=False
            )
        tensors = tf.nest.map_structure(tf.constant, (weights, x))
        return tf.nest.map_structure(np.asarray, self._graphs[grid, training](*tensors))


def _training_inputs(example: Example) -> dict[str, Array]:
    """The noise level and the sign are sometimes wrong, as they will be for parts of a spectrum."""
    samples, schedule = example.samples, example.schedule
    rng = np.random.default_rng(zlib.crc32(samples.tobytes()))
    noise = example.noise * rng.lognormal(0.05, 0.15)
    if rng.random() < 0.25:  # no column is empty
        weakest = math.sqrt(np.square(samples).mean((1, 2)).min())
        noise *= max(weakest / noise, 1) ** rng.random()
    scale = noise * prevailing_sign(samples, schedule, example.delay) * rng.choice([1] * 6 + [-1])
    x = inputs(samples / scale, schedule, example.delay, decay_rates(samples, schedule, noise))
    for name, fids in ("clean", example.clean), ("measured", example.measured):
        rows = layout.to_rows(fids / scale).astype(float)
        x[name] = np.moveaxis(rows.T, 0, -1)[None]
    x["true_noise"] = np.array((example.noise / noise) ** 2)
    return x


def _errors(weights: Tensors, x: Tensors, grid: tuple[int, ...]) -> tuple[tf.Tensor, ...]:
    """Spectra of the truth, and of the errors against truth and full sampling; the variance."""
    fids, variance = unroll(weights, x, grid)
    gaps = x["gaps"][..., None]
    signals = x["clean"], (fids - x["clean"]) * gaps, (fids - x["measured"]) * gaps
    return *(_spectrum(x, signal, len(grid)) for signal in signals), tf.cast(variance, tf.float64)


def _relative_error(weights: Tensors, x: Tensors, grid: tuple[int, ...]) -> tf.Tensor:
    truth, error, _, _ = _errors(weights, x, grid)
    noise = x["true_noise"] * x["gap_noise"]
    return tf.sqrt((tf.reduce_mean(error**2) + 0.01 * noise) / (tf.reduce_mean(truth**2) + noise))


def _gradient(weights: Tensors, x: Tensors, grid: tuple[int, ...]) -> tuple[tf.Tensor, Tensors]:
    with tf.GradientTape() as tape:
        tape.watch(weights)
        truth, error, surprise, variance = _errors(weights, x, grid)
        noise = x["true_noise"] * x["gap_noise"]
        signal = truth**2 / (truth**2 + 25 * noise)
        squares = (0.2 + 0.8 * signal) * error**2 + noise * (0.003 + 0.3 * signal)
        # Logs keep easy examples in play, and the term for each column keeps weak columns in it.
        each = tf.reduce_mean(squares, list(range(len(grid))))
        loss = 0.6 * tf.math.log(tf.reduce_mean(each) / noise)
        loss += 0.4 * tf.reduce_mean(tf.math.log(each / noise))
        # A Student likelihood with 12 degrees of freedom, counted mostly at the peaks.
        misses = tf.stop_gradient(surprise) ** 2 / variance
        likelihood = tf.math.log(variance / noise) + 13 * tf.math.log1p(misses / 10)
        emphasis = 0.02 + signal
        total = loss + 0.1 * tf.reduce_sum(emphasis * likelihood) / tf.reduce_sum(emphasis)
    gradient = tape.gradient(total, weights, unconnected_gradients="zero")
    return loss, {name: tf.convert_to_tensor(value) for name, value in gradient.items()}
