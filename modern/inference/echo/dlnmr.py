"""DLNMR (Qu et al., arXiv 1904.05168): a densely connected network and data consistency."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from modern.inference.checkpoint import Weights
from modern.inference.echo.method import EchoMethod, fold_norm
from modern.types import Array

WIDTHS = (16, 12, 12, 12, 12, 12, 12)  # every layer sees the spectrum and all layers before it


def weight_shapes(dimensions: int, blocks: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for k, width in enumerate(WIDTHS):
        shapes[f"kernel{k}"] = (3**dimensions, 2 + sum(WIDTHS[:k]), width)
        shapes |= {f"norm{k}_{part}": (width,) for part in ("gain", "shift", "mean", "variance")}
    shapes |= {"output": (3**dimensions, 2 + sum(WIDTHS), 2), "output_bias": (2,)}
    return {name: (blocks, *shape) for name, shape in shapes.items()}


@dataclass(frozen=True)
class DLNMR(EchoMethod):
    """Five stages of an eight-layer densely connected network, each with data consistency."""

    network: ClassVar[str] = "dlnmr"
    batch: ClassVar[int] = 8

    def shapes(self, card: dict[str, Any]) -> dict[str, tuple[int, ...]]:
        return weight_shapes(card["dimensions"], card["blocks"])

    def clean(self, w: Weights, spectrum: Array) -> Array:
        maps = np.empty((2 + sum(WIDTHS), *spectrum.shape), np.float32)
        maps[0], maps[1] = spectrum.real, spectrum.imag
        filled = 2
        for k, width in enumerate(WIDTHS):
            gain, shift = fold_norm(w, f"norm{k}")
            layer = _convolve(maps[:filled], w[f"kernel{k}"] * gain, shift)
            np.maximum(layer, 0, out=maps[filled : filled + width])
            filled += width
        real, imaginary = _convolve(maps, w["output"], w["output_bias"])
        return spectrum + real + 1j * imaginary


def _convolve(maps: Array, kernel: Array, bias: Array) -> Array:
    """Periodic, on (channels, columns, *size): one matrix product, and then the taps' shifts."""
    taps, inputs, outputs = kernel.shape
    parts = kernel.swapaxes(1, 2).reshape(-1, inputs) @ maps.reshape(inputs, -1)
    parts = parts.reshape(taps, outputs, *maps.shape[1:])
    axes = tuple(range(2, maps.ndim))
    total = bias.reshape(-1, *[1] * (maps.ndim - 1))
    for part, shift in zip(parts, itertools.product((1, 0, -1), repeat=len(axes)), strict=True):
        total = total + np.roll(part, shift, axes)
    return total
