"""The steps of bayes_dense.py on the C kernels, with their gradients: faster on a CPU."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import tensorflow as tf

from modern.inference.bayes.model import DILATIONS, OUTPUTS, fine_grid
from modern.inference.bayes.rows import MARGIN, FineGrid, Rows, line_stride
from modern.inference.kernels import aligned_zeros, call
from modern.training.bayes_rule import Tensors
from modern.types import Array, Samples, Schedule

_TRUNK = ("enter", "recall", "layers", "layers_bias", "summary", "leave", "leave_bias")


class Compiled:
    """The graph's side. It serves any number of threads, each with one example at a time."""

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self._held: dict[int, _Pass] = {}

    def prepare(
        self, samples: Samples, schedule: Schedule, delay: tuple[float, ...], groups: int
    ) -> dict[str, Array]:
        thread = threading.get_native_id()
        self._held[thread] = _Pass(samples, schedule, delay, groups, self.channels)
        return {"thread": np.array(thread)}

    def solve(self, x: Tensors, *arguments: tf.Tensor) -> tuple[tf.Tensor, ...]:
        columns, _, *fine = arguments[1].shape
        shapes = [(columns, 3 + 2 ** len(fine), *fine), arguments[1].shape, (columns, 2)]

        @tf.custom_gradient
        def step(*inputs: tf.Tensor) -> tuple[list[tf.Tensor], Any]:
            def back(*by: tf.Tensor) -> list[tf.Tensor]:
                kinds = [(v.shape, v.dtype) for v in inputs]
                return self._through(x, _Pass.solve_back, [*inputs, *by], kinds)

            return self._through(x, _Pass.solve, inputs, [(s, tf.float32) for s in shapes]), back

        return tuple(step(*arguments))

    def trunk(
        self, x: Tensors, w: Tensors, features: tf.Tensor, column: tf.Tensor, memory: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The hidden maps stay with the pass. In the graph, the round's number stands for them."""
        columns, _, *fine = features.shape

        @tf.custom_gradient
        def step(*inputs: tf.Tensor) -> tuple[list[tf.Tensor], Any]:
            def back(by_output: tf.Tensor, by_number: tf.Tensor) -> list[tf.Tensor]:
                kinds = [(v.shape, v.dtype) for v in inputs]
                return self._through(x, _Pass.trunk_back, [out[1], by_output, by_number], kinds)

            kinds = [((columns, OUTPUTS, *fine), tf.float32), ((), tf.float32)]
            out = self._through(x, _Pass.trunk, inputs, kinds)
            return out, back

        number = tf.constant(0.0) if memory is None else memory
        output, number = step(number, features, column, *(w[name] for name in _TRUNK))
        return output, number

    def _through(
        self, x: Tensors, method: Any, inputs: Any, kinds: list[tuple[Any, Any]]
    ) -> list[tf.Tensor]:
        """Call the pass's method from the graph; `kinds` are the results' shapes and types."""

        def function(thread: Array, *arrays: Array) -> Any:
            return method(self._held[int(thread)], *arrays)

        results = tf.numpy_function(function, [x["thread"], *inputs], [kind for _, kind in kinds])
        for result, (shape, _) in zip(results, kinds, strict=True):
            result.set_shape(shape)
        return list(results)


class _Pass:
    """The kernels' side: one example, and what the backward pass needs of the forward one."""

    def __init__(
        self,
        samples: Samples,
        schedule: Schedule,
        delay: tuple[float, ...],
        groups: int,
        channels: int,
    ) -> None:
        self.channels, self.scratch = channels, np.zeros(0)
        self.fine = FineGrid(fine_grid(schedule.grid), delay)
        # Products over whole arrays would pick up a line's wrapped end in the next one's margin.
        self.stride = line_stride(self.fine.shape[-1]) + MARGIN
        self.maps = self.fine.maps(self.stride, self.channels)
        self.rows = Rows(schedule, self.fine, groups)
        self.y = self.rows.values(samples)
        self.rounds: list[dict[str, Any]] = []

    def solve(self, rates: Array, variance: Array, mean: Array, noise: Array) -> list[Array]:
        q = np.empty((len(noise), 3 + 2 ** len(self.fine.shape), *self.fine.shape), np.float32)
        s, fit = np.empty_like(variance), np.empty((len(noise), 2), np.float32)
        rows = self.rows.struct(rates)
        call("solve_columns", rows, len(noise), self.y, variance, mean, noise, q, s, fit)
        return [q, s, fit]

    def solve_back(self, rates: Array, *arrays: Array) -> list[Array]:
        out = [np.empty_like(array) for array in arrays[:3]]
        by_envelope = np.zeros((self.y.shape[1], 4))
        rows = self.rows.struct(rates)
        call("solve_columns_gradient", rows, len(self.y), self.y, *arrays, *out, by_envelope)
        return [-by_envelope.T @ self.rows.times, *out]

    def _pad(self, maps: Array) -> Array:
        """Turn (columns, channels, *fine) into the layout of c/maps.h."""
        lines = maps.reshape(*maps.shape[:2], -1, maps.shape[-1]).swapaxes(1, 2)
        padded = aligned_zeros(*lines.shape[:-1], self.stride)
        padded[..., MARGIN : MARGIN + maps.shape[-1]] = lines
        return padded

    def _unpad(self, padded: Array) -> Array:
        lines = padded[..., MARGIN : MARGIN + self.fine.shape[-1]].swapaxes(1, 2)
        return np.ascontiguousarray(lines).reshape(*lines.shape[:2], *self.fine.shape)

    def _layer(self, layer: int, maps: Array, weights: Array, bias: Array, *back: Any) -> Any:
        out, mean = aligned_zeros(*maps.shape), np.empty_like(bias)
        arguments = *DILATIONS[layer], np.ascontiguousarray(weights), bias, mean
        call("layer_columns", self.maps, len(maps), maps, out, *arguments, *(back or (0, 0)))
        return out, mean

    def trunk(self, number: Array, features: Array, column: Array, *weights: Array) -> list[Array]:
        w = {name: value.copy() for name, value in zip(_TRUNK, weights, strict=True)}
        features = self._pad(features)
        hidden = [w["enter"] @ features + column[:, None, :, None]]
        if self.rounds:
            hidden[0] += w["recall"] @ self.rounds[-1]["memory"]
        means: list[Array] = []
        for layer in range(len(DILATIONS)):
            bias = np.tile(w["layers_bias"][layer], (len(column), 1))
            if layer == 1:
                bias += means[0] @ w["summary"].T
            out, mean = self._layer(layer, hidden[-1], w["layers"][layer].T, bias)
            hidden.append(out)
            means.append(mean)
        memory = np.clip(hidden[-1], 0, 12)
        self.rounds.append(
            {"w": w, "features": features, "hidden": hidden, "mean": means[0], "memory": memory}
        )
        output = self._unpad(w["leave"] @ memory + w["leave_bias"][:, None])
        return [output, np.array(number + 1, np.float32)]

    def trunk_back(self, number: Array, by_output: Array, _: Array) -> list[Array]:
        index = int(number) - 1
        saved = self.rounds[index]
        w, hidden, channels = saved["w"], saved["hidden"], self.channels
        by = {name: np.zeros_like(value) for name, value in w.items()}
        inside = slice(MARGIN, MARGIN + self.fine.shape[-1])

        def products(a: Array, b: Array, rectify: bool = False) -> Array:
            out = np.empty((a.shape[2], channels), np.float32)
            call("map_products", self.maps, len(a) * a.shape[1], a, len(out), b, rectify, out)
            return out

        upstream = self._pad(by_output)
        by["leave"], by["leave_bias"] = (
            products(upstream, saved["memory"]),
            by_output.reshape(*by_output.shape[:2], -1).sum((0, 2)),
        )
        flow = w["leave"].T @ upstream
        if "by_memory" in saved:
            flow += saved["by_memory"]
        flow *= hidden[-1] == saved["memory"]
        sums = flow.sum(1)[..., inside].sum(-1)
        shape = (*flow.shape[:2], 3 * channels, flow.shape[3])
        kept = self.scratch = self.scratch if self.scratch.shape == shape else aligned_zeros(*shape)
        for layer in reversed(range(len(DILATIONS))):
            by["layers_bias"][layer], bias = sums.sum(0), np.zeros_like(sums)
            if layer == 1:
                by["summary"] = sums.T @ saved["mean"]
                bias = sums @ w["summary"] / self.fine.size
            parts = w["layers"][layer].reshape(channels, 3, channels).swapaxes(0, 1)
            flow, mean = self._layer(layer, flow, parts, bias, hidden[layer], kept)
            parts = products(kept, hidden[layer], True).reshape(3, channels, channels)
            by["layers"][layer], sums = np.hstack(list(parts)), mean * self.fine.size
        by["enter"] = products(saved["features"], flow).T
        if index > 0:
            flow[..., inside.stop :] = 0
            by["recall"] = products(flow, self.rounds[index - 1]["memory"])
            self.rounds[index - 1]["by_memory"] = w["recall"].T @ flow
        by_features = self._unpad(w["enter"].T @ flow)
        return [np.zeros((), np.float32), by_features, sums, *(by[name] for name in _TRUNK)]
