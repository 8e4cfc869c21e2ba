"""BayesNet's layer in 16 bits, against its definition in NumPy."""

import numpy as np
import pytest

from modern.inference.bayes.model import WIDTHS
from modern.inference.bayes.rows import MARGIN, FineGrid, line_stride
from modern.inference.kernels import Struct, aligned_zeros, call

ONE, COLUMNS, REACH, CHANNELS = 512, 5, 4, max(WIDTHS)


def run_layer(steps, dilation, distance, weights, bias):
    """`steps` is (columns, *shape, channels). Returns the same, the means, and if it saturated."""
    shape, (width, channels) = steps.shape[1:-1], steps.shape[-2:]
    stride = line_stride(width)
    lines = steps.reshape(COLUMNS, -1, width, channels // 2, 2).swapaxes(2, 3)
    rings = [aligned_zeros(lines[..., 0, 0].size * stride + MARGIN) for _ in range(2)]
    starts = np.arange(lines[..., 0, 0].size).reshape(*lines.shape[:3], 1) * stride + MARGIN
    source, target = (ring.view(np.int16).reshape(-1, 2) for ring in rings)
    around = np.arange(-REACH, width + REACH)
    source[starts + around] = lines[:, :, :, around % width]
    rings = [Struct(ring, COLUMNS, lines[0, ..., 0, 0].size * stride) for ring in rings]
    maps = FineGrid(shape, (0,) * len(shape)).maps(stride, channels)
    state = Struct(maps, COLUMNS, *[None] * 9, *rings)
    means = np.zeros_like(bias)
    saturated = call("stage_layer", state, 0, COLUMNS, 0, dilation, distance, weights, bias, means)
    found = target[starts + np.arange(width)]
    assert np.array_equal(target[starts + around], found[:, :, :, around % width])
    return found.swapaxes(2, 3).reshape(steps.shape), means, saturated


@pytest.mark.parametrize("shape", [(8,), (32,), (75,), (10, 64), (9, 18), (8, 10, 20)])
@pytest.mark.parametrize(("dilation", "distance"), [(1, 1), (2, 2), (4, 1)])
@pytest.mark.parametrize("channels", WIDTHS)
def test_a_layer_equals_its_definition(shape, dilation, distance, channels, builds):
    rng = np.random.default_rng(0)
    steps = np.round(ONE * rng.uniform(-9, 9, (COLUMNS, *shape, channels))).astype(np.int16)
    weights = rng.normal(0, 2.4 / channels, (3 * channels, channels)).astype("f4")
    bias = rng.normal(size=(COLUMNS, channels)).astype("f4")
    active, axes = np.maximum(steps / ONE, 0), tuple(range(1, 1 + len(shape)))
    near = np.mean([np.roll(active, k, axis) for axis in axes for k in (dilation, -dilation)], 0)
    beside = np.zeros_like(active)
    beside[distance:] += active[:-distance] / 2
    beside[:-distance] += active[distance:] / 2
    mixed = np.concatenate([active, near, beside], -1) @ weights
    expected = steps / ONE + mixed + np.expand_dims(bias, axes)
    for build in builds:
        found, means, saturated = run_layer(steps, dilation, distance, weights, bias)
        assert not saturated, build
        assert np.abs(found / ONE - expected).max() < 4 / ONE, build
        assert np.abs(means - np.maximum(expected, 0).mean(axes)).max() < 2 / ONE, build


@pytest.mark.parametrize(
    ("value", "change", "beyond"),
    [(50, 13, False), (50, 15, True), (-50, -13, False), (-50, -15, True)],
)
def test_one_value_out_of_range_is_reported(value, change, beyond, builds):
    steps = np.zeros((COLUMNS, 9, 18, CHANNELS), np.int16)
    steps[2, 4, 17, 7] = value * ONE
    weights, bias = np.zeros((3 * CHANNELS, CHANNELS), "f4"), np.zeros((COLUMNS, CHANNELS), "f4")
    bias[2, 7] = change
    for build in builds:
        assert run_layer(steps, 1, 1, weights, bias)[2] == beyond, build


def test_the_largest_sums_do_not_wrap_around(builds):
    steps = np.full((COLUMNS, 8, CHANNELS), 32000, np.int16)
    weights, bias = np.ones((3 * CHANNELS, CHANNELS), "f4"), np.zeros((COLUMNS, CHANNELS), "f4")
    for build in builds:
        found, _, saturated = run_layer(steps, 1, 1, weights, bias)
        assert saturated and (found == 32767).all(), build
