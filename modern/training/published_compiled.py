"""MoDern's loss and gradient without a graph: NumPy between the blocks, and C within them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import tensorflow as tf
from scipy import fft
from scipy.special import expit

from modern.inference.checkpoint import Weights
from modern.inference.echo.frame import step_length
from modern.inference.echo.method import keep_freed_memory
from modern.inference.echo.published import CHANNELS, threshold_block
from modern.inference.kernels import Struct, aligned_zeros, call
from modern.synthetic.examples import Example
from modern.synthetic.recipe import Recipe
from modern.training.published import MoDernNetwork
from modern.types import Array

_TILE = 64  # as in c/threshold_gradient.c
_STATISTICS = ("_mean", "_variance")


def modern_network(recipe: Recipe) -> MoDernNetwork:
    """The graph where there is a GPU, and the kernels elsewhere."""
    return (MoDernNetwork if tf.config.list_physical_devices("GPU") else CompiledMoDern)(recipe)


class CompiledMoDern(MoDernNetwork):
    def errors(self, weights: Weights, examples: Sequence[Example]) -> Array:
        batch = self.batch(examples)
        error = self._forward(weights, batch)[-1][-1] - batch["target"]
        return np.sqrt(self._mean(error, True)[0] / self._mean(batch["target"], True)[0]).ravel()

    def gradient(
        self, weights: Weights, examples: Sequence[Example]
    ) -> tuple[float, Weights, Weights]:
        batch = self.batch(examples)
        tape, target, density = self._forward(weights, batch), batch["target"], batch["density"]
        gradient = {name: np.zeros_like(value) for name, value in weights.items()}
        seen = {name: gradient[name].copy() for name in weights if name.endswith(_STATISTICS)}
        memory = aligned_zeros(len(target), -(-target[0].size // _TILE), 2 * CHANNELS * _TILE)
        power = self._mean(target, True)[0]
        loss = 0.0
        onward = pull = np.zeros_like(target)  # from later blocks, to an output and its residual
        for k in reversed(range(self.blocks)):
            w, d, noted = (
                {n: a[k] for n, a in group.items()} for group in (weights, gradient, seen)
            )
            residual, x, levels, spectrum = tape[k]
            error, slope = self._mean(spectrum - target, self.log_loss)
            share = 1 / (self.blocks * len(target))
            if self.log_loss:
                share *= self.emphasis[k]
                slope, error = slope / (error + 1e-5 * power), np.log(error / power + 1e-5)
            loss += float(share * error.sum())
            slope *= share
            d_output = onward + slope - self._project(slope + pull, batch)
            _block_gradient(w, x, levels, d_output, memory, d, noted)
            onward = pull = x
            if self.relaxed:
                pull = x.real * step_length(w["step"], density)
                change = (pull * residual.real).sum(tuple(self.axes), keepdims=True)
                d["step"][:] = change.sum(), -(change * np.log(density)).sum()
        return loss, gradient, seen

    def _forward(self, weights: Weights, batch: dict[str, Array]) -> list[tuple[Array, ...]]:
        """For each block: the residual before it, its input, its g, and the spectrum after it."""
        keep_freed_memory()
        tape: list[tuple[Array, ...]] = []
        residual = spectrum = batch["zero_filled"]
        output = np.zeros_like(spectrum)
        for k in range(self.blocks):
            w = {name: value[k] for name, value in weights.items()}
            if self.relaxed:
                spectrum = output + step_length(w["step"], batch["density"]) * residual.real
            levels = np.empty((len(spectrum), CHANNELS), np.float32)
            before, output = (residual, spectrum.copy()), threshold_block(w, spectrum, levels)
            residual = batch["zero_filled"] - self._project(output, batch)
            spectrum = output + residual
            tape.append((*before, levels, spectrum))
        return tape

    def _project(self, spectrum: Array, batch: dict[str, Array]) -> Array:
        """The share of a spectrum that lies at the measured points. It is its own adjoint."""
        echo = fft.ifftn(spectrum * batch["ramp"].conj(), axes=self.axes, overwrite_x=True)
        echo *= batch["known"]
        return fft.fftn(echo, axes=self.axes, overwrite_x=True) * batch["ramp"]

    def _mean(self, x: Array, smooth: bool) -> tuple[Array, Array]:
        """Each column's mean power, and its gradient."""
        slope = x = x.real if smooth else x
        for axis in self.axes if smooth else ():
            slope = slope / 2 + (np.roll(slope, 1, axis) + np.roll(slope, -1, axis)) / 4
        power = (x.conj() * slope).real.mean(tuple(self.axes), keepdims=True)
        return power, slope * (2 / x[0].size)


def _block_gradient(
    w: Weights, x: Array, levels: Array, d_output: Array, memory: Array, d: Weights, seen: Weights
) -> None:
    """Fill in `d` and `seen`, and overwrite the input `x` with its gradient."""
    thresholds, backward = _thresholds(w, levels, d, seen)
    synthesis = np.ascontiguousarray(w["synthesis"].swapaxes(1, 2))
    d_synthesis, d_thresholds = np.empty_like(synthesis), np.empty_like(levels)
    rows, width = (1, *x.shape[1:])[-2:]
    block = Struct(len(x), rows, width, x, memory, w["analysis"], w["analysis_bias"], synthesis)
    call("synthesis_gradient", block, d_output, thresholds, d_synthesis, d_thresholds)
    call("analysis_gradient", block, backward(d_thresholds), d["analysis"], d["analysis_bias"])
    d["synthesis"][:] = d_synthesis.swapaxes(1, 2)
    d["synthesis_bias"][:] = d_output.sum(keepdims=True).ravel().view(np.float32)


def _thresholds(
    w: Weights, levels: Array, d: Weights, seen: Weights
) -> tuple[Array, Callable[[Array], Array]]:
    """The thresholds, and the function that takes their gradient to `d` and to the levels."""
    if "threshold" in w:

        def fixed(d_thresholds: Array) -> Array:
            d["threshold"][:] = d_thresholds.sum(0) * np.sign(w["threshold"])
            return np.zeros_like(levels)

        return levels * np.abs(w["threshold"]), fixed

    squeezed, unit = levels @ w["squeeze"], (w["norm_variance"] + 1e-5) ** -0.5
    seen["norm_mean"][:], seen["norm_variance"][:] = squeezed.mean(0), squeezed.var(0)
    normal = (squeezed - w["norm_mean"]) * unit
    code = np.maximum(normal * w["norm_gain"] + w["norm_shift"], 0)
    gate = expit(code @ w["excite"] + w["excite_bias"])
    factor = gate * np.exp(w["ceiling"]) if "ceiling" in w else gate

    def adaptive(d_thresholds: Array) -> Array:
        d_log = d_thresholds * levels * factor
        if "ceiling" in w:
            d["ceiling"][:] = d_log.sum(0)
        d_gate = d_log * (1 - gate)
        d["excite"][:], d["excite_bias"][:] = code.T @ d_gate, d_gate.sum(0)
        d_code = d_gate @ w["excite"].T * (code > 0)
        d["norm_gain"][:], d["norm_shift"][:] = (d_code * normal).sum(0), d_code.sum(0)
        own = (squeezed - seen["norm_mean"]) / np.sqrt(seen["norm_variance"] + 1e-5)
        d_squeezed = (
            (d_code - d_code.mean(0) - own * (d_code * own).mean(0)) * w["norm_gain"] * unit
        )
        d["squeeze"][:] = levels.T @ d_squeezed
        return d_thresholds * factor + d_squeezed @ w["squeeze"].T

    return levels * factor, adaptive
