"""The window functions for apodization, by the names that recipes give them."""

from __future__ import annotations

import math

import numpy as np

from modern.errors import ModernError
from modern.types import Array, Window

# Start and end in units of π, and the power: NMRPipe's SP -off -end -pow
_BELLS = {
    "cos2": (0.5, 0.98, 2.0),
    "cos": (0.5, 0.98, 1.0),
    "sine": (0.0, 1.0, 1.0),
    "sine2": (0.0, 1.0, 2.0),
    "none": (0.5, 0.5, 1.0),
}
CHOICES = (
    "cos2, cos, sine, sine2, none, bell:START:END:POWER, exp:HZ or gauss:SHARPEN_HZ:BROADEN_HZ"
)


def parse_window(name: str) -> tuple[str, tuple[float, ...]]:
    """Split a window's name into its kind (bell, exp or gauss) and its numbers."""
    if name in _BELLS:
        return "bell", _BELLS[name]
    kind, *words = name.split(":")
    try:
        numbers = tuple(map(float, words))
    except ValueError:
        numbers = ()
    valid = len(numbers) == {"bell": 3, "exp": 1, "gauss": 2}.get(kind)
    if valid and kind == "bell":
        valid = 0 <= numbers[0] < numbers[1] <= 1 and numbers[2] <= 8
    if not valid or not all(0 <= number < 1e5 for number in numbers):
        raise ValueError(f"give {CHOICES}")
    return kind, numbers


def window(name: str, size: int, width: float, start: float = 0.0) -> Array:
    """Return the weights of `size` points with an SW of `width` Hz. Point `start` is at time 0."""
    kind, numbers = parse_window(name)
    steps = np.maximum(np.arange(size) - start, 0)
    if kind == "bell":
        first, last, power = numbers
        angle = first + (last - first) * steps / max(steps[-1], 1)
        return (np.abs(np.sin(np.pi * angle)) ** power).astype(np.float32)
    time = np.pi * steps / width
    if kind == "exp":
        return np.exp(-numbers[0] * time).astype(np.float32)
    exponent = numbers[0] * time - (numbers[1] * time) ** 2 / (4 * math.log(2))
    if exponent.max() > 10:
        raise ModernError(f"the window {name} would amplify noise without bound. Broaden more.")
    return np.exp(exponent).astype(np.float32)


def name_of(made: Window) -> str:
    """Return a window's name in a recipe. A header may hold one that `parse_window` refuses."""
    is_flat = tuple(made.numbers) == _BELLS["none"]
    return "none" if is_flat else ":".join(map(str, (made.kind, *made.numbers)))


def weights_of(made: Window) -> Array:
    """Return the weights that a spectrum's FID was given, with that of its first point."""
    weights = window(name_of(made), made.points, made.width).astype(float)
    weights[0] *= first_point(360 * made.delay)
    return weights


def is_valid(made: Window) -> bool:
    """Tell whether a window from a header has weights."""
    try:
        return bool(weights_of(made).any())
    except ValueError:
        return False


def first_point(p1: float) -> float:
    """Return the first point's weight that leaves no baseline offset: 0.5, or 1 at half a dwell."""
    return min(max(0.5 + p1 / 360, 0.5), 1.0)
