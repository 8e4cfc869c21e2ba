"""Mends planes whose drift was taken out of an x that had not been zero filled.

The real part of such an axis holds the end of each FID folded onto its start. Moving the plane
moves that part of each line the wrong way, which only the fitted lines can tell.
"""

from __future__ import annotations

import numpy as np

from modern.lines.pursuit import Pursuit
from modern.lines.shapes import FREQUENCY, PHASE
from modern.processing.realign import moved
from modern.types import Array


def mend(found: Pursuit, moves: Array) -> None:
    """Give each plane its lines as they are, in place of what `moves` (planes, 2) made of them."""
    strip = found.strip
    if strip.x.size >= 2 * len(strip.x.weights) or not len(lines := found.model.lines):
        return
    first = np.zeros(len(lines), int)
    shapes = strip.shapes(lines.terms, first, strip.columns)
    for g, group in enumerate(strip.groups):
        atoms = strip.atoms(lines.terms, g)
        for k, residual in enumerate(group.residual, group.planes.start):
            points, phase = moves[strip.order[k]]
            drifted = lines.terms.copy()
            drifted[:, 0, FREQUENCY] -= points / strip.x.size
            drifted[:, 0, PHASE] -= phase
            missing = shapes - moved(strip.shapes(drifted, first, strip.columns), 1, points, phase)
            residual[: strip.columns] += (missing.T * lines.amplitudes[:, k]) @ atoms
    found.settle(2)
    found.refresh()
