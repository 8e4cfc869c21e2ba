"""The indirect dimensions: phasing before reconstruction, and the transforms after it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.choices.recipe import Dimension
from modern.processing.direct import crop, phase_ramp, region
from modern.processing.windows import first_point, window
from modern.types import Array, Axis


class IndirectTransform:
    """One dimension. Its phase is split in two: a rotation, which is the phase at the carrier and
    can be applied to the sampled increments, and a ramp, which needs the whole grid."""

    def __init__(self, name: str, axis: Axis, settings: Dimension, oversampling: int) -> None:
        self.size = settings.size * oversampling
        self.magnitude = settings.magnitude
        self.rotation = math.radians(settings.p0 + settings.p1 / 2)
        p1 = settings.p1 * oversampling
        self.delay = 0.5 if p1 > 90 else 0.0  # the nearest that a method can assume
        self.weights = window(settings.window, axis.size, axis.width)
        self.weights[0] *= first_point(p1)
        self.whole = replace(axis, size=self.size, domain="frequency", is_complex=False)
        inner, true = crop(self.whole, self.size // 2 - settings.size // 2, settings.size)
        part, self.axis = region(true, settings.ppm, name)
        self.kept = np.arange(self.size)[inner][part]
        self.ramp = phase_ramp(self.size, -p1 / 2, p1)[self.kept]

    def __call__(self, rows: Array) -> Array:
        """Interleaved (parts, …, 2N) -> (parts, …, points). A magnitude doubles the parts."""
        fids = np.ascontiguousarray(rows).view(np.complex64) * self.weights
        lines = np.fft.ifft(fids, self.size, norm="forward")
        lines = lines.take((self.kept - self.size // 2) % self.size, -1) * self.ramp
        return np.concatenate([lines.real, lines.imag]) if self.magnitude else lines.real


def rotation(transforms: Sequence[IndirectTransform]) -> Array:
    """The matrix (components, components) that applies every dimension's rotation."""
    matrix: Array = np.ones((1, 1))
    for transform in transforms:
        cos, sin = math.cos(transform.rotation), math.sin(transform.rotation)
        matrix = np.kron([[cos, -sin], [sin, cos]], matrix)
    return matrix.astype(np.float32)


def transform_rows(rows: Array, transforms: Sequence[IndirectTransform]) -> Array:
    """The spectrum (…, z, y, columns) of a few columns of interleaved rows."""
    slab = np.moveaxis(rows, -1, 0)[None].astype(np.float32)
    for transform in transforms:  # each takes the last axis, and leaves its own in third place
        slab = np.moveaxis(transform(slab), -1, 2)
    return np.moveaxis(slab[0] if len(slab) == 1 else np.hypot.reduce(slab), 0, -1)
