"""MoDern as published (Wang et al. 2022), on a compiled kernel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from modern.errors import ModernError
from modern.inference.checkpoint import Weights, check_shapes, find_checkpoint
from modern.inference.echo_frame import EchoFrame
from modern.inference.kernels import call
from modern.method import Problem
from modern.types import Fids, Samples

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
class MoDern:
    """Ten blocks of data consistency and learned adaptive soft thresholding on the virtual echo."""

    dimensions: ClassVar[tuple[int, ...]] = (1, 2)
    network: ClassVar[str] = "modern"

    weights: str | None = None  # a checkpoint from `modern train`, in place of the shipped one

    def complete(self, samples: Samples, problem: Problem) -> Fids:
        if not problem.phased:
            raise ModernError(
                f"method {self.network} needs phased data for its virtual echo: phase the "
                "indirect dimensions first, or use the default method."
            )
        frame = EchoFrame(samples, problem.schedule, problem.delay)
        rows, width = (1, *frame.size)[-2:]
        spectrum = frame.zero_filled
        for block in self._blocks(len(frame.size)):
            spectrum = np.array(spectrum, np.complex64, order="C")
            call("threshold_block", spectrum, len(samples), rows, width, *block)
            spectrum = frame.consistent(spectrum)
        return frame.fids(spectrum)

    def _blocks(self, dimensions: int) -> list[tuple[np.ndarray | None, ...]]:
        cache = self.__dict__.setdefault("_loaded", {})
        if dimensions not in cache:
            checkpoint = find_checkpoint(self.weights, self.network, dimensions)
            blocks, adaptive = checkpoint.card["blocks"], checkpoint.card["network"] == "modern"
            shapes = weight_shapes(dimensions, blocks, adaptive)
            weights = check_shapes(checkpoint.weights, shapes, self.weights)
            cache[dimensions] = [
                _kernel_arguments({name: value[k] for name, value in weights.items()})
                for k in range(blocks)
            ]
        return cache[dimensions]


@dataclass(frozen=True)
class FixedMoDern(MoDern):
    """MoDern with thresholds that are learned, but do not adapt to the column."""

    network: ClassVar[str] = "modern-fixed"


def _kernel_arguments(w: Weights) -> tuple[np.ndarray | None, ...]:
    """One block's arrays in the order of c/threshold.c, with the batch norm folded in."""
    filters = w["analysis"], w["analysis_bias"], w["synthesis"], w["synthesis_bias"]
    if "threshold" in w:
        return *filters, None, None, None, np.abs(w["threshold"])
    gain = w["norm_gain"] / np.sqrt(w["norm_variance"] + np.float32(1e-5))
    shift = w["norm_shift"] - gain * w["norm_mean"]
    return *filters, w["squeeze"] * gain, shift, w["excite"], w["excite_bias"]
