"""Tells from the kind of experiment which of its peaks are positive, where both signs occur."""

from __future__ import annotations

import numpy as np

from modern.types import Array

# For each kind: ¹³C shifts in ppm, and the probability that a peak there is one of the negative
# ones. Those are the CH₂ of an edited HSQC or a DEPT, the Cβ of an HNCACB, and in an APT the CH₂
# with the carbons that have no proton attached. The figures are rough.
_NEGATIVE = {
    "edited": ((5, 18, 24, 70, 80, 100, 120, 125), (0.08, 0.1, 0.5, 0.5, 0.1, 0.15, 0.1, 0.03)),
    "attached": (
        (18, 24, 70, 77, 82, 128, 135, 160),
        (0.1, 0.55, 0.55, 0.9, 0.4, 0.25, 0.75, 0.97),
    ),
    "alpha-beta": ((42, 44, 47, 50, 61, 64, 68), (0.97, 0.5, 0.3, 0.04, 0.04, 0.5, 0.9)),
}
_METHYL = 1.1  # ppm: a proton that lies further upfield is nearly always a methyl's


def odds_of_sign(kind: str, carbon: Array, proton: Array, heights: Array, weights: Array) -> float:
    """Return the log odds that the peaks have their conventional signs, and not the opposite."""
    negative = np.interp(carbon, *_NEGATIVE[kind])
    if kind == "edited":
        negative = np.where(proton < _METHYL, np.minimum(negative, 0.15), negative)
    elif (
        kind == "alpha-beta" and len(set(np.sign(heights[weights > 0.5]))) < 2
    ):  # it was tuned for Cβ alone
        return 0.0
    return float((np.sign(heights) * weights) @ np.log((1 - negative) / negative))
