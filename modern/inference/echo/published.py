"""MoDern as published (Wang et al. 2022), on a compiled kernel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from modern.inference.checkpoint import Weights
from modern.inference.echo.method import EchoMethod, fold_norm
from modern.inference.kernels import call
from modern.types import Array

CHANNELS = 32


def weight_shapes(dimensions: int, blocks: int, adaptive: bool) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {
        "analysis": (3**dimensions, 2, CHANNELS),
        "analysis_bias": (CHANNELS,),
        "synthesis": (3**dimensions, CHANNELS, 2),
        "synthesis_bias": (2,),
    }
    if adaptive:
        shapes |= {"squeeze": (CHANNELS, 2), "excite": (2, CHANNELS), "excite_bias": (CHANNELS,)}
        shapes |= {f"norm_{part}": (2,) for part in ("gain", "shift", "mean", "variance")}
    else:
        shapes["threshold"] = (CHANNELS,)
    return {name: (blocks, *shape) for name, shape in shapes.items()}


@dataclass(frozen=True)
class MoDern(EchoMethod):
    """Ten blocks of data consistency and learned adaptive soft thresholding on the virtual echo."""

    network: ClassVar[str] = "modern"

    def shapes(self, card: dict[str, Any]) -> dict[str, tuple[int, ...]]:
        return weight_shapes(card["dimensions"], card["blocks"], card["network"] == "modern")

    def clean(self, w: Weights, spectrum: Array) -> Array:
        spectrum = np.array(spectrum, np.complex64, order="C")
        rows, width = (1, *spectrum.shape[1:])[-2:]
        call("threshold_block", spectrum, len(spectrum), rows, width, *_kernel_arguments(w))
        return spectrum


@dataclass(frozen=True)
class FixedMoDern(MoDern):
    """MoDern with thresholds that are learned, but do not adapt to the column."""

    network: ClassVar[str] = "modern-fixed"


def _kernel_arguments(w: Weights) -> tuple[Array | None, ...]:
    """One block's arrays in the order of c/threshold.c, with the batch norm folded in."""
    filters = w["analysis"], w["analysis_bias"], w["synthesis"], w["synthesis_bias"]
    if "threshold" in w:
        return *filters, None, None, None, np.abs(w["threshold"])
    gain, shift = fold_norm(w, "norm")
    return *filters, w["squeeze"] * gain, shift, w["excite"], w["excite_bias"]
