"""The steps of bayes_dense.py on the C kernels, with their gradients: faster on a CPU."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
import tensorflow as tf

from modern.inference.bayes.model import DILATIONS, FEATURES, OUTPUTS, fine_grid
from modern.inference.bayes.rows import MARGIN, FineGrid, Rows, line_stride
from modern.inference.kernels import Struct, aligned_zeros, call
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
        self.fine = FineGrid(fine_grid(schedule.grid), delay)
        self.rows = Rows(schedule, self.fine, groups)
        self.y = self.rows.values(samples)
        # A line's wrapped end would otherwise lie in the next one's margin.
        stride = line_stride(self.fine.shape[-1]) + MARGIN
        self.maps = self.fine.maps(stride, channels)
        self.map_size = math.prod(self.fine.shape[:-1]) * stride
        self.flow = aligned_zeros(len(samples), channels, self.map_size)
        self.scratch = aligned_zeros(4, *self.flow.shape)
        self.memory: Array | None = None
        self.rounds: list[tuple[Struct, Struct, list[tuple[int, ...]]]] = []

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

    def trunk(self, number: Array, features: Array, column: Array, *weights: Array) -> list[Array]:
        columns = len(column)
        padded = aligned_zeros(columns, FEATURES, self.map_size)
        *hidden, memory = aligned_zeros(len(DILATIONS) + 2, *self.flow.shape)
        maps = padded, self.memory, *hidden, memory, np.empty_like(column)
        held = Struct(self.maps, columns, np.array(DILATIONS, np.intp), *maps)
        w = Struct(*(value.copy() for value in weights))  # the graph takes its own back
        output = np.empty((columns, OUTPUTS, *self.fine.shape), np.float32)
        call("trunk_forward", held, w, features, column, output)
        self.memory = memory
        self.rounds.append((held, w, [a.shape for a in (features, column, *weights)]))
        return [output, np.array(number + 1, np.float32)]

    def trunk_back(self, number: Array, by_output: Array, _: Array) -> list[Array]:
        held, w, shapes = self.rounds[int(number) - 1]
        by = [np.zeros(shape, np.float32) for shape in shapes]
        call(
            "trunk_backward", held, w, by_output, self.flow, self.scratch, Struct(*by[2:]), *by[:2]
        )
        return [np.zeros((), np.float32), *by]
