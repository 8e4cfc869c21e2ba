"""The sparse-Bayes model and its classical settings, shared by training and inference.

A column is a sum of decaying lines on a fine frequency grid, from four dictionaries: sharp, medium
and broad absorptive lines, and medium lines of any phase (equations: docs/methods/bayesnet.md).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from modern.inference.checkpoint import Checkpoint, Weights, check_shapes
from modern.processing.transform import fast_length, interpolated
from modern.types import Array, Schedule

# Of the frequency grid, in 2D and beyond. The virtual echo needs 2; the rest lets a sharp line lie
# between grid points.
OVERSAMPLING = (3, 2.5)
DICTIONARIES, ABSORPTIVE = 4, 3
INSTABILITY = 1e-5  # fraction of a column's power that is taken for t1 noise, at the start
# Whatever the network says, a line that the residual plainly holds is given CLAIMED of the variance
# that would explain it (a few grid points share each line). The rule sets in where q²/s is PLAIN
# times its mean, which noise reaches at one independent frequency in 60,000.
PLAIN, CLAIMED = 11, 0.3

FEATURES, COLUMN_FEATURES = 16, 9
WIDTHS = (12, 24, 36, 48)  # the numbers of hidden channels that the kernels take (c/maps.h)
OUTPUTS = 12  # 4 variances, 3 means, 2 gates on the mean, the step, the noise, and a spare
DILATIONS = ((1, 1), (2, 2), (4, 1))  # of each layer, along frequencies and along columns


def fine_grid(grid: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(fast_length(max(int(OVERSAMPLING[len(grid) > 1] * n), 8)) for n in grid)


def starting_fractions(dimensions: int) -> Array:
    """Return each dictionary's total variance, for a column of unit power."""
    return np.array([0.3, 0.5, 0.15, 0.05 / 2**dimensions]) * 2**dimensions


def setting(schedule: Schedule, rates: Array, groups: int) -> Array:
    """Return what the network is told about the problem as a whole."""
    return np.log([len(schedule) / 32, 5 * schedule.density, rates.mean() + 0.3, groups])


def classical_weights(rounds: int) -> Weights:
    """Return the untrained solver's settings, one row for each solve: `rounds` and the last."""
    row = {
        # A dictionary decays at exp(width[0]) + exp(width[1]) times the spectrum's rate.
        "width": np.log([[0.02, 0.1, 1.0, 0.1], [0.35, 0.9, 2.0, 0.8]]),
        "pool": -0.5 * (np.arange(4) / 1.5) ** 2,  # log weights of columns 0 to 3 away
        "noise_step": np.array(0.1),
    }
    return {name: np.stack([value] * (rounds + 1)) for name, value in row.items()}


def channels_of(weights: Mapping[str, Any]) -> int:
    """Count the hidden channels of all rounds' weights, or of one's; 0 without a network."""
    return int(weights["recall"].shape[-1]) if "recall" in weights else 0


def network_shapes(rounds: int, channels: int) -> dict[str, tuple[int, ...]]:
    """Row 0 is common to all rounds, and row 1 + r is added to it in round r.

    The last row belongs to the block that predicts the errors.
    """
    shapes = {
        "enter": (channels, FEATURES),
        "recall": (channels, channels),
        "enter_column": (channels, COLUMN_FEATURES),
        "layers": (len(DILATIONS), channels, 3 * channels),
        "layers_bias": (len(DILATIONS), channels),
        "summary": (channels, channels),
        "leave": (OUTPUTS, channels),
        "leave_bias": (OUTPUTS,),
    }
    return {name: (rounds + 2, *shape) for name, shape in shapes.items()}


def checked_weights(checkpoint: Checkpoint, path: object) -> Weights:
    """Return a network's weights, in shapes that the kernels may trust."""
    rounds, found = checkpoint.card["blocks"], np.shape(checkpoint.weights.get("recall", ()))
    channels = next((width for width in WIDTHS if (width,) == found[-1:]), WIDTHS[1])
    shapes = {name: value.shape for name, value in classical_weights(rounds).items()}
    return check_shapes(checkpoint.weights, shapes | network_shapes(rounds, channels), path)


def round_weights(weights: Mapping[str, Any], r: int) -> dict[str, Any]:
    """Return the weights of round `r`, from arrays or from lists of tensors."""
    rounds, result = len(weights["width"]) - 1, {}
    for name, rows in weights.items():
        if len(rows) == rounds + 1:
            result[name] = rows[r]
        else:
            summed = rows[1 + r] + rows[0] if r < rounds else rows[1 + r]
            result[name] = (
                summed if name.startswith("enter") else 0.5 * summed
            )  # keeps the sums tame
    return result


def resample(maps: Array, size: tuple[int, ...]) -> Array:
    """Interpolate periodic maps (columns, *shape) linearly to (columns, *size)."""
    for axis, length in enumerate(size, 1):
        maps = interpolated(maps, np.arange(length) * maps.shape[axis] / length, axis)
    return maps
