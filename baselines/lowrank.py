"""Steps towards low rank, M -> (P, Q) with M ≈ P Qᴴ, none of which takes a full SVD.

The matrices of successive iterations are nearly the same, so each step starts from the vectors
that the last one ended with.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from modern.types import Array

from .hankel import Matrices

Step = Callable[[Matrices, Array], tuple[Array, Array]]  # M and thresholds (signals, 1) -> P, Q
Rule = Callable[[Array, Array], Array]  # singular values and thresholds -> new singular values

_SPARE = 3  # vectors tracked beyond those that pass the threshold
_TINY = 1e-12


def soft(values: Array, level: Array) -> Array:
    """The proximal step of the nuclear norm."""
    return np.maximum(values - level, 0)


def random_vectors(signals: int, length: int, count: int, seed: int = 0) -> Array:
    """Complex Gaussian vectors of about unit norm, the same for every signal and every run."""
    parts = np.random.default_rng(seed).standard_normal((count, length, 2), np.float32)
    vectors = parts.view(np.complex64)[..., 0].T / np.float32(np.sqrt(2 * length))
    return np.tile(vectors, (signals, 1, 1))


def ritz(matrices: Matrices, basis: Array) -> tuple[Array, Array, Array]:
    """One round of subspace iteration from an orthonormal `basis`: U, σ (falling) and Mᴴ U."""
    images = matrices.times(basis)
    precise = images.astype(np.complex128)  # squaring would halve the digits of single precision
    squares, turn = np.linalg.eigh(precise.conj().mT @ precise)
    squares, turn = squares[:, ::-1], turn[..., ::-1]
    values = np.sqrt(np.maximum(squares, _TINY * squares[:, :1] + _TINY**2))
    left = (precise @ (turn / values[:, None])).astype(images.dtype)
    return left, values.astype(np.float32), matrices.adjoint_times(left)


def leading(matrices: Matrices, count: int, rounds: int = 4) -> tuple[Array, Array, Array]:
    """The first `count` singular triplets U, σ, V by randomised subspace iteration (Halko 2011)."""
    signals, rows, columns = matrices.shape
    right = random_vectors(signals, columns, min(count + 5 + count // 4, rows, columns))
    for _ in range(rounds):
        left = np.linalg.qr(matrices.times(right)).Q
        right, triangle = np.linalg.qr(matrices.adjoint_times(left))
    turn_right, values, turn_left = np.linalg.svd(triangle)  # M ≈ left · triangleᴴ · rightᴴ
    left, right = left @ turn_left.conj().mT, right @ turn_right
    return left[..., :count], values[:, :count], right[..., :count]


class Thresholding:
    """Singular value thresholding, on a subspace that grows until it holds all that passes."""

    def __init__(self, rule: Rule = soft, limit: int | None = None) -> None:
        self.rule, self.limit = rule, limit
        self.basis: Array | None = None
        self.calls = 0

    def __call__(self, matrices: Matrices, level: Array) -> tuple[Array, Array]:
        signals, rows, columns = matrices.shape
        most = min(rows, columns, self.limit or rows)
        if self.basis is None:
            self.basis = leading(matrices, min(2 * _SPARE, most), rounds=2)[2]
        left, values, right = ritz(matrices, self.basis)
        kept = self.rule(values, level)
        passed = int((kept > 0).sum(1).max())

        self.calls += 1
        width = min(passed + _SPARE, most)
        basis = right[..., :width]
        if width > basis.shape[-1]:
            fresh = random_vectors(signals, columns, width - basis.shape[-1], self.calls)
            basis = np.concatenate([basis, fresh], -1)
        self.basis = np.linalg.qr(basis).Q
        used = slice(max(passed, 1))
        return left[..., used] * (kept / values)[:, None, used], right[..., used]


class Factorisation:
    """One alternation on τ(‖P‖² + ‖Q‖²) + ‖M − P Qᴴ‖², whose minimum is soft thresholding."""

    def __init__(self, rank: int) -> None:
        self.rank = rank
        self.right: Array | None = None

    def __call__(self, matrices: Matrices, level: Array) -> tuple[Array, Array]:
        signals, rows, columns = matrices.shape
        fresh = self.right is None
        if fresh:
            self.seeds = random_vectors(signals, columns, min(self.rank, rows, columns))
            self.right = self.seeds
        ridge = level[..., None] * np.eye(self.seeds.shape[-1], dtype=np.float32)
        # A pair of vectors that has shrunk to nothing could never grow again.
        right = self.right + 1e-3 * np.sqrt(level[..., None]) * self.seeds
        left = matrices.times(right) @ np.linalg.inv(right.conj().mT @ right + ridge)
        self.right = matrices.adjoint_times(left) @ np.linalg.inv(left.conj().mT @ left + ridge)
        return left, self.right
