"""Low-rank Hankel completion, with singular value thresholding or with matrix factors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from modern.types import Array

from .completion import ADMM, MOST_VECTORS, HankelMethod, Measured, descend
from .lowrank import Factorisation, Step, Thresholding
from .options import option


@dataclass(frozen=True)
class NuclearNorm(HankelMethod):
    """The options of the methods that trade a norm of Rx against (λ/2)‖y − Ux‖²."""

    threshold: float = option(0.3, "sets 1/λ, in standard errors of a line's height", 1e-3, 1e3)
    iterations: int = option(100, "most iterations in a round", 2, 10**6)
    tolerance: float = option(1e-3, "relative change of the FID that ends a round", 0, 1)

    def minimise(self, measured: Measured, step: Step) -> Array:
        """The signals of least nuclear norm."""
        if len(measured.schedule.grid) == 1:
            solver = ADMM(measured, measured.fidelity(self.threshold))
            return solver.run(step, self.iterations, self.tolerance)
        # Keeping the samples at the level 1/β weighs them by about λ = β·counts. Stopping three
        # times higher costs little, and keeps most of the noise's singular values out.
        last = measured.hankel.counts.mean() / measured.fidelity(self.threshold)
        first = 0.8 * measured.tallest()
        levels = np.geomspace(first, np.minimum(3 * last, first), self.iterations)
        momentum = min(0.95, max(0.5, 1 - measured.schedule.density))
        return descend(measured.hankel, measured.values, step, levels, measured.restore, momentum)


@dataclass(frozen=True)
class LRHM(NuclearNorm):
    """Low-rank Hankel completion; block Hankel in several dimensions (Qu et al. 2015).

    Minimises ‖Rx‖∗ + (λ/2)‖y − Ux‖².
    """

    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)

    rank: int | None = option(None, "most singular values kept", 1, MOST_VECTORS)

    def fill(self, measured: Measured) -> Array:
        block = len(measured.schedule.grid) > 1
        limit = self.rank or (usual_rank(measured) if block else None)
        return self.minimise(measured, Thresholding(limit=limit))


@dataclass(frozen=True)
class LRHMF(NuclearNorm):
    """Low-rank Hankel completion by matrix factors, without an SVD (Guo et al. 2018).

    Minimises ½‖P‖² + ½‖Q‖² + (λ/2)‖y − Ux‖² subject to Rx = P Qᴴ.
    """

    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)

    rank: int | None = option(None, "columns of P and Q", 1, MOST_VECTORS)

    def fill(self, measured: Measured) -> Array:
        return self.minimise(measured, Factorisation(self.rank or usual_rank(measured)))


def usual_rank(measured: Measured) -> int:
    """A tenth of a FID's length. A plane holds no more peaks than a FID does, so far less there."""
    grid = measured.schedule.grid
    rank = max(grid) / 10 if len(grid) == 1 else sum(grid) / 5
    return min(max(math.ceil(rank), 8), MOST_VECTORS)
