"""Fitting an edited list. A large spectrum is fitted `apart`, within a job's limits."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from modern.server.apart import ask
from modern.server.config import Limits
from modern.types import Array
from modern.workflows import editing

_SMALL = 2**25  # bytes of a spectrum that is not worth the start of a process


@lru_cache(16)
def fitted(
    path: Path, plane: int, shifts: bytes, dimensions: int, limits: Limits
) -> dict[str, Array]:
    """Return the fitted fields of a `PeakList`, which new names or referencing do not change."""
    ppm = np.frombuffer(shifts).reshape(-1, dimensions)
    order = {"path": str(path), "plane": plane, "ppm": ppm.tolist(), "dimensions": dimensions}
    if path.stat().st_size > _SMALL:
        found = ask("heights", order, limits.memory, limits.seconds, "Keep a narrower region.")
    else:
        found = answer(order)
    return {key: np.reshape(values, shape) for key, (shape, values) in found.items()}


def answer(order: dict[str, Any]) -> dict[str, Any]:
    ppm = np.reshape(order["ppm"], (-1, order["dimensions"]))
    peaks = editing.measured(Path(order["path"]), order["plane"], ppm)
    arrays = {key: getattr(peaks, key) for key in ("points", *editing.FITTED)}
    return {key: (values.shape, values.tolist()) for key, values in arrays.items()}
