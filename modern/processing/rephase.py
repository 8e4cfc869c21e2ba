"""Gives a finished, real spectrum other phases, or another sense, without its raw data."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from modern.processing.indirect import IndirectTransform
from modern.types import Array

# Thresholds, by judgement.
_RIDGE = 1e-7  # of the largest diagonal element: what the spectrum shows more faintly is left out


def hidden_fids(spectra: Array, made: IndirectTransform) -> Array:
    """Return the complex FIDs (…, N) whose transform has these real parts (…, points).

    They follow by least squares, which is exact for any first-order phase if the FIDs were zero
    filled. Only the imaginary part of a point at time 0 leaves no trace. It is the offset that
    gives the dispersive tails a median of zero, as those of Lorentzian lines have.
    """
    parts = spectra @ _estimator(made)
    fids = parts[..., : len(made.weights)] + 1j * parts[..., len(made.weights) :]
    if made.ramp is None and spectra.shape[-1] == made.size:
        fids[..., 0] -= 1j * np.median(made(fids).imag, -1) / made.weights[0].clip(1e-3)
    return fids


@lru_cache(4)
def _estimator(made: IndirectTransform) -> Array:
    """Return the matrix (points, 2N) that gives the real and then the imaginary parts of a FID."""
    lines = made(np.eye(len(made.weights)))
    basis = np.concatenate([lines.real, -lines.imag])
    gram = basis @ basis.T
    gram[np.diag_indices_from(gram)] += _RIDGE * gram.max()
    return np.linalg.solve(gram, basis).T.astype(np.float32)
