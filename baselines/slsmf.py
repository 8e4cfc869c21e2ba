"""Self-learning subspaces with the trace in the update of x: SLS, and its SVD-free form."""

from __future__ import annotations

from dataclasses import dataclass

from .completion import Measured
from .lowrank import Factorisation, Step
from .lrhm import usual_rank
from .options import option
from .vip import SelfLearning


@dataclass(frozen=True)
class SLS(SelfLearning):
    """Self-learning subspace completion, with singular value thresholding.

    Z thresholds Rx + D/β, and x is fitted to Z + (ABᴴ − D)/β.
    """


@dataclass(frozen=True)
class SLSMF(SelfLearning):
    """Self-learning subspace completion by matrix factors, with no SVD in the inner loop.

    P = (β Rx + D) Q (β QᴴQ + I)⁻¹, Q = (β Rx + D)ᴴ P (β PᴴP + I)⁻¹, and x is fitted to
    PQᴴ + (ABᴴ − D)/β. The paper's equation 10 misprints the last term.
    """

    rank: int | None = option(None, "columns of P and Q", 1, 4096)

    def step(self, measured: Measured) -> Step:
        return Factorisation(self.rank or usual_rank(measured))
