"""Planes and projections of a stored spectrum. Dimensions are numbered from the direct one, 0."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from modern.errors import ModernError
from modern.io.pipe import read_pipe
from modern.types import NAMES, Array

VIEW = "view"  # the folder, within a result, of what only the viewer needs


def projection_path(folder: Path, which: str, across: int, down: int) -> Path:
    return folder / VIEW / f"{which}-{NAMES[across]}{NAMES[down]}.npy"


def read_plane(
    folder: Path, which: str, sizes: list[int], plane: str, at: Mapping[str, int]
) -> Array:
    """The rows of a plane such as `xz`, whose first letter runs along them.

    `at` has a point of every other dimension, or is empty for a projection.
    """
    names = NAMES[: len(sizes)]
    across, down = (names.find(name) for name in plane)
    if not 0 <= across < down:
        known = ", ".join(a + b for k, a in enumerate(names) for b in names[k + 1 :])
        raise ModernError(f"there is no plane {plane}. Choose from {known}.")
    others = [name for name in names if name not in plane]
    if others and not at:
        return np.load(projection_path(folder, which, across, down), allow_pickle=False)
    if sorted(at) != sorted(others):
        raise ModernError(f"plane {plane} takes a point of: {', '.join(others) or 'nothing else'}.")
    for name, size in zip(names, sizes, strict=True):
        if not 0 <= at.get(name, 0) < size:
            raise ModernError(f"{name}={at[name]} is outside the spectrum. Give 0 to {size - 1}.")
    data = read_pipe(folder / f"{which}.ft{len(sizes)}").data
    return data[tuple(at.get(name, slice(None)) for name in names[::-1])]
