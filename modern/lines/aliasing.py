"""Mends planes whose drift was taken out of an x that had not been zero filled.

The real part of such an axis holds the end of each FID folded onto its start. Moving the plane
moves that part of each line the wrong way, which only the fitted lines can tell.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from modern.lines.pursuit import Pursuit
from modern.lines.shapes import FREQUENCY, PHASE
from modern.processing.realign import moved
from modern.types import Array

_ROUNDS = 4
_DAMPING = 0.6  # a whole step overshoots, because the lines' widths respond to it


def mend(found: Pursuit, moves: Array) -> None:
    """Give each plane its lines as they are, in place of what `moves` (planes, 2) made of them."""
    strip = found.strip
    if strip.x.size >= 2 * len(strip.x.weights) or not len(found.model.lines):
        return
    added = [np.zeros_like(residual) for residual in strip.residuals]
    for _ in range(_ROUNDS):
        for k, missing in enumerate(_missing(found, moves)):
            step = _DAMPING * (missing - added[k])
            strip.residuals[k] += step
            added[k] += step
        found.settle(2)
        found.refresh()


def _missing(found: Pursuit, moves: Array) -> Iterator[Array]:
    """Yield what each plane of the strip lacks of its lines."""
    strip, lines = found.strip, found.model.lines
    first = np.zeros(len(lines), int)
    shapes = strip.shapes(lines.terms, first, strip.columns)
    for g, group in enumerate(strip.groups):
        atoms = strip.atoms(lines.terms, g)
        for k in range(group.planes.start, group.planes.stop):
            (points, phase), drifted = moves[strip.order[k]], lines.terms.copy()
            drifted[:, 0, FREQUENCY] -= points / strip.x.size
            drifted[:, 0, PHASE] -= phase
            back = moved(strip.shapes(drifted, first, strip.columns), 1, points, phase)
            yield ((shapes - back).T * lines.amplitudes[:, k].astype(np.float32)) @ atoms
